"""Files of measurements, read as people save them. What is ambiguous is an error, never a guess."""

import gzip
import io
import zlib
from pathlib import Path
from typing import IO

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD, Table
from ...core.spec.limits import NONE, Limits
from ..scratch import scratch
from . import netcdf, sheets, text
from .grid import tabulate

_BLOCK = 2**20


def _unpack(packed: IO[bytes], file: IO[bytes], limits: Limits) -> None:
    try:
        with gzip.GzipFile(fileobj=packed, mode="rb") as source:
            while block := source.read(_BLOCK):
                file.write(block)
                limits.enforce("dataset_bytes", file.tell(), FIELD)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise SpecError((FIELD, f"is a damaged gzip file ({error})")) from None


def _start(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(4)
    file.seek(0)
    return start


def parse(content: bytes | IO[bytes], format: Format, limits: Limits, *, early: bool = False) -> Table:
    """With `early`, rows before the origin are kept, at negative times."""
    table = _parse(content, format, limits)
    if table.times[0] < 0 and not early:
        message = f"{table.place(0)}: the time {table.times[0]:g} is before the start"
        raise SpecError((FIELD, f"{message}; set observations.format.origin"))
    return table


def _parse(content: bytes | IO[bytes], format: Format, limits: Limits) -> Table:
    """The kind of file is told from its first bytes."""
    file = io.BytesIO(content) if isinstance(content, bytes) else content
    with scratch() as unpacked:
        if _start(file).startswith(b"\x1f\x8b"):
            _unpack(file, unpacked, limits)
            file = unpacked
        start = _start(file)
        if start in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"):
            return netcdf.read(file, start.startswith(b"CDF"), format, limits)
        if start == b"\xd0\xcf\x11\xe0":
            raise SpecError((FIELD, "is an old or encrypted Excel file; save it as xlsx or CSV"))
        if start == b"PK\x03\x04":
            return tabulate(sheets.rows(file, format, limits), format, None, limits)
        delimiter, rows = text.rows(file, format, limits)
        return tabulate(rows, format, delimiter, limits)


def read_file(name: str, format: Format, limits: Limits, *, early: bool = False) -> Table:
    """For a local run, which may use all of its machine's memory."""
    limits = NONE.model_copy(update={"dataset_bytes": limits.dataset_bytes})
    try:
        path = Path(name).expanduser()
        limits.enforce("dataset_bytes", path.stat().st_size, FIELD)
        with path.open("rb") as file:
            return parse(file if file.seekable() else file.read(), format, limits, early=early)
    except OSError as error:
        raise SpecError((FIELD, f"cannot read {name}: {error.strerror}")) from None
