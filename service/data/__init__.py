"""Files of measurements, read as people save them. What is ambiguous is an error, never a guess."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from ...core.errors import SpecError, TwinrunError
from ...core.observing.format import Format
from ...core.observing.names import listed
from ...core.observing.table import FIELD, Table
from ...core.spec.limits import NONE, Limits
from ..scratch import scratch
from . import arrays, grid, sheets, text
from .assembly import assemble
from .frame import Frame
from .unsettled import UnsettledError

_BLOCK = 2**20
_REFUSED = {
    (b"CDF\x05",): (
        "is NetCDF in the CDF-5 (64-bit data) form, which cannot be read; convert it with "
        "`nccopy -k nc4 old.nc new.nc`, or xarray.open_dataset(old).to_netcdf(new)"
    ),
    (b"\xd0\xcf\x11\xe0",): "is an old or encrypted Excel file; save it as xlsx or CSV",
    (
        b"\x80\x02",
        b"\x80\x03",
        b"\x80\x04",
        b"\x80\x05",
    ): "is a pickle, which could run code; save it as Parquet or CSV",
}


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
    start = file.read(128)
    file.seek(0)
    return start


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except TwinrunError:
        raise
    except Exception as error:  # the libraries pass on whatever a damaged file causes
        raise SpecError((FIELD, f"is not a readable {kind} file ({str(error)[:200]})")) from None


def _zipped(file: IO[bytes], format: Format, limits: Limits) -> Frame:
    with _reading("xlsx or npz"):
        archive = zipfile.ZipFile(file)
    names = archive.namelist()
    if all(name.endswith(".npy") for name in names):
        with _reading("npz"):
            return arrays.read(arrays.of_npz(archive), format, limits)
    if "[Content_Types].xml" not in names:
        raise SpecError((FIELD, f"is a zip file of {listed(names)}; unpack it, or save it as xlsx or CSV"))
    return grid.read(sheets.rows(file, format, limits), format, None, limits)


def _frame(file: IO[bytes], format: Format, limits: Limits) -> Frame:
    """The kind of file is told from its first bytes. The readers that are slow to import wait until then."""
    start = _start(file)
    if start.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")):
        from . import netcdf

        with _reading("NetCDF 3 or 4"):
            return netcdf.read(file, start.startswith(b"CDF"), format, limits)
    if start.startswith(b"PAR1") and b"\0" in start:
        from . import parquet

        with _reading("Parquet"):
            return parquet.read(file, format, limits)
    if start.startswith(b"\x93NUMPY"):
        with _reading("npy"):
            return arrays.read(arrays.of_npy(file), format, limits)
    if start.startswith(b"MATLAB") and start[126:] in (b"IM", b"MI"):
        from . import matlab

        with _reading("mat"):
            return (matlab.read_hdf5 if start.startswith(b"MATLAB 7.3") else matlab.read)(
                file, format, limits
            )
    if start.startswith(b"PK\x03\x04"):
        return _zipped(file, format, limits)
    for marks, message in _REFUSED.items():
        if start.startswith(marks):
            raise SpecError((FIELD, message))
    delimiter, rows = text.rows(file, format, limits)
    return grid.read(rows, format, delimiter, limits)


@contextmanager
def opened_frame(file: IO[bytes], format: Format, limits: Limits) -> Iterator[Frame]:
    with scratch() as unpacked, np.errstate(all="ignore"):
        if _start(file).startswith(b"\x1f\x8b"):
            _unpack(file, unpacked, limits)
            file = unpacked
        yield _frame(file, format, limits)


def parse(content: bytes | IO[bytes], format: Format, limits: Limits, *, early: bool = False) -> Table:
    """With `early`, rows before the origin are kept, at negative times."""
    file = io.BytesIO(content) if isinstance(content, bytes) else content
    with opened_frame(file, format, limits) as frame:
        table = assemble(frame, format, limits)
    if table.times[0] < 0 and not early:
        message = f"{table.place(0)}: the time {table.times[0]:g} is before the start"
        first = table.file_time.text(float(table.row_times(slice(1))[0]))
        raise UnsettledError((FIELD, f"{message}; set observations.format.origin"), origin=first)
    return table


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
