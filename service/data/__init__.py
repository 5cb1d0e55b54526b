"""Files of measurements, read as people save them. What is ambiguous is an error, never a guess."""

import gzip
import io
import zlib
from pathlib import Path

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD, Table
from ...core.spec.limits import Limits
from . import netcdf, sheets, text
from .grid import tabulate


def _unpacked(content: bytes, limits: Limits) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.dataset_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise SpecError((FIELD, f"is a damaged gzip file ({error})")) from None
    limits.enforce("dataset_bytes", len(content), FIELD)
    return content


def parse(content: bytes, format: Format, limits: Limits) -> Table:
    """The kind of file is told from its first bytes."""
    if content.startswith(b"\x1f\x8b"):
        content = _unpacked(content, limits)
    if content.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")):
        return netcdf.read(content, format, limits)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise SpecError((FIELD, "is an old or encrypted Excel file; save it as xlsx or CSV"))
    if content.startswith(b"PK\x03\x04"):
        return tabulate(sheets.rows(content, format, limits), format, None, limits)
    delimiter, rows = text.rows(content, format)
    return tabulate(rows, format, delimiter, limits)


def read_file(name: str, format: Format, limits: Limits) -> Table:
    try:
        path = Path(name).expanduser()
        limits.enforce("dataset_bytes", path.stat().st_size, FIELD)
        return parse(path.read_bytes(), format, limits)
    except OSError as error:
        raise SpecError((FIELD, f"cannot read {name}: {error.strerror}")) from None
