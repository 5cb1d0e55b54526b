"""CSV and its relatives, as rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD
from ...core.spec.reading import marked_encoding

Rows = Iterator[tuple[int, list[str]]]  # each with its number in the file

_SAMPLE = 2**18


def _encoding(content: bytes, format: Format) -> str:
    """A code page changes only letters outside ASCII, so a wrong one cannot change a number."""
    for encoding in filter(
        None, [marked_encoding(content) or format.encoding or "utf-8", "cp1252", "latin-1"]
    ):
        try:
            content.decode(encoding)
        except (LookupError, ValueError) as error:
            if encoding not in ("utf-8", "cp1252"):
                raise SpecError(
                    (FIELD, f"cannot be read as {encoding[:40]!r} ({error}); save it as UTF-8")
                ) from None
        else:
            return encoding
    raise AssertionError("latin-1 decodes anything")


def _delimiter(sample: str) -> str:
    """The first candidate that cuts most lines with a digit into several cells."""
    if declared := re.match(r'\W?"?sep=(.)', sample, re.IGNORECASE):
        return declared[1]
    lines = [
        line for line in sample.splitlines()[:500] if re.search(r"\d", line) and not line.startswith("#")
    ]
    for candidate in "\t;|,":
        widths = Counter(len(next(csv.reader([line[:100_000]], delimiter=candidate))) > 1 for line in lines)
        if widths[True] >= max(widths[False], 1):
            return candidate
    return " "


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """A quoted note may have several lines, but they should not look like rows of numbers."""
    further = (line for cell in cells for line in cell.split("\n")[1:])
    return any(delimiter in line and re.search(r"\d", line) for line in further)


def rows(content: bytes, format: Format) -> tuple[str, Rows]:
    """The delimiter, and the rows."""
    file = io.TextIOWrapper(io.BytesIO(content), _encoding(content, format), newline=None)
    sample = file.read(_SAMPLE)
    if "\0" in sample:
        raise SpecError((FIELD, "is not a CSV, TSV, xlsx or NetCDF file"))
    delimiter = _delimiter(sample)
    file.seek(0)

    def numbered() -> Rows:
        lines = (line.strip("\ufeff\x1a") for line in file)
        if delimiter == " ":
            lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                if reader.line_num > done + 1 and _swallows_rows(cells, delimiter):
                    raise csv.Error("a cell runs on into the rows below")
                done = reader.line_num
                yield done, cells
        except csv.Error as error:
            raise SpecError((FIELD, f"row {done + 1}: {error}; look for an unclosed quote")) from None

    return delimiter, numbered()
