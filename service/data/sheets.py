"""An xlsx workbook, as rows of cells."""

import datetime
import re
import warnings
import zipfile
from typing import IO, Any

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits
from .room import check_memory
from .text import Rows

_UNCOMPUTED = re.compile(rb'<c r="([A-Z]+[0-9]+)"(?![^>]*t="str")[^>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_BLOCK, _OVERLAP = 2**20, 2**14
_UNREAD = re.compile(r"calcChain|pivot|drawing|media|comments|externalLink|printerSettings|\.bin$")
_ITEM = re.compile(rb"<(?:\w+:)?(?:row|si)\b([^>]*)")


def _memory(archive: zipfile.ZipFile, name: str) -> int:
    """Roughly, what openpyxl keeps: a trace of each row, each shared text, and all of any other XML."""
    total = 0
    with archive.open(name) as part:
        while block := part.read(_BLOCK):
            items = _ITEM.findall(block)
            total += sum(700 if each.count(b"=") > 3 or b"ht=" in each else 100 for each in items)
            if not items:
                total += 25 * len(block)
            elif b"si>" in block:
                total += len(block)
    return total


def _check(archive: zipfile.ZipFile, limits: Limits) -> None:
    limits.enforce("dataset_bytes", sum(part.file_size for part in archive.infolist()), FIELD)
    total = 0
    for name in archive.namelist():
        total += 0 if _UNREAD.search(name) else _memory(archive, name)
        check_memory(total, limits, "save the sheet as CSV")


def _uncomputed(part: IO[bytes]) -> re.Match[bytes] | None:
    before = b""
    while block := part.read(_BLOCK):
        if formula := _UNCOMPUTED.search(before + block):
            return formula
        before = block[-_OVERLAP:]
    return None


def _cell(value: Any) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return f"{value.days} days {datetime.timedelta(0, value.seconds, value.microseconds)}"
    if isinstance(value, float):
        return f"{value:.17e}"  # which no one could read as having a thousands separator
    return "" if value is None else str(value)


def _sheet(book: Any, format: Format) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if format.sheet is None:
        visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
        filled = [
            s
            for s in visible
            if any(sum(c is not None for c in row) > 1 for row in s.iter_rows(max_row=100, values_only=True))
        ]
        if len(filled) <= 1:
            return (filled or book.worksheets)[0]
    elif format.sheet in sheets:
        return sheets[format.sheet]
    raise SpecError(("observations.format.sheet", f"must name one of the sheets: {', '.join(sheets)}"))


def rows(content: IO[bytes], format: Format, limits: Limits) -> Rows:
    import openpyxl

    try:
        archive = zipfile.ZipFile(content)
        _check(archive, limits)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
        for each in book.worksheets:
            each.reset_dimensions()  # type: ignore  # some programs state them wrongly
        sheet = _sheet(book, format)
        if formula := _uncomputed(archive.open(sheet._worksheet_path)):
            raise SpecError(
                (FIELD, f"cell {formula[1].decode()} has a formula but no value; save it in a spreadsheet")
            )
        for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, list(map(_cell, cells))
    except SpecError:
        raise
    except Exception as error:  # openpyxl passes on those of zip, XML and its own checks
        raise SpecError(
            (FIELD, f"is not a readable xlsx file ({str(error)[:200]}); save it as xlsx or CSV")
        ) from None
