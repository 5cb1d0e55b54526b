"""CSV and its relatives, as rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import IO

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits
from ...core.spec.reading import marked_encoding
from .room import check_columns, check_memory, check_table

Rows = Iterator[tuple[int, list[str]]]  # each with its number in the file

_SAMPLE = 2**18
_LETTER_BYTES = 48  # the memory for each letter of a row, while it is cut into cells


class _Borrowed(io.TextIOWrapper):
    def close(self) -> None:
        """The file beneath is its owner's to close."""


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    return iter(lambda: file.read(_SAMPLE), b"")


def _encoding(file: IO[bytes], format: Format) -> str:
    """A code page changes only letters outside ASCII, so a wrong one cannot change a number."""
    marked = marked_encoding(next(_blocks(file), b""))
    for encoding in filter(None, [marked or format.encoding or "utf-8", "cp1252", "latin-1"]):
        try:
            "".encode(encoding)  # which refuses a codec that is not for text, such as zlib
            for _ in codecs.iterdecode(_blocks(file), encoding):
                pass
        except (LookupError, ValueError) as error:
            if encoding not in ("utf-8", "cp1252"):
                raise SpecError(
                    (FIELD, f"cannot be read as {encoding[:40]!r} ({error}); save it as UTF-8")
                ) from None
        else:
            return encoding
    raise AssertionError("latin-1 decodes anything")


def _delimiter(sample: str, format: Format) -> str:
    """The first candidate that cuts most lines with a digit into several cells."""
    if declared := re.match(r'\W?"?sep=(.)', sample, re.IGNORECASE):
        return declared[1]
    lines = [
        line
        for line in sample.splitlines()
        if re.search(r"\d", line) and not line.lstrip().startswith(("#", "%"))
    ][:500]
    # One column of numbers with decimal commas has no delimiter.
    for candidate in "\t;|" if format.every and format.decimal == "," else "\t;|,":
        widths = Counter(len(next(csv.reader([line[:100_000]], delimiter=candidate))) > 1 for line in lines)
        if widths[True] >= max(widths[False], 1):
            return candidate
    return " "


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """A quoted note may have several lines, but they should not look like rows of numbers."""
    further = (line for cell in cells for line in cell.split("\n")[1:])
    return any(delimiter in line and re.search(r"\d", line) for line in further)


def _check_size(content: IO[bytes], delimiter: str, limits: Limits) -> None:
    """From the delimiters alone, so that a refusal comes at once."""
    if delimiter in "\t;|,":
        marks, lines = 0, 0
        for block in _blocks(content):
            marks, lines = marks + block.count(delimiter.encode()), lines + block.count(b"\n")
        check_table(marks + min(lines, marks), min(lines, marks), limits)


def rows(content: IO[bytes], format: Format, limits: Limits) -> tuple[str, Rows]:
    """The delimiter, and the rows."""
    file = _Borrowed(content, _encoding(content, format), newline=None)  # type: ignore
    file.seek(0)
    sample = file.read(_SAMPLE)
    if "\0" in sample:
        raise SpecError((FIELD, "is not a text, xlsx, NetCDF, Parquet, npy, npz or mat file"))
    delimiter = _delimiter(sample, format)
    _check_size(content, delimiter, limits)
    file.seek(0)
    longest = max(limits.table_bytes // _LETTER_BYTES, _SAMPLE)
    letters = 0

    def bounded() -> Iterator[str]:
        nonlocal letters
        while line := file.readline(longest + 1):
            letters += len(line)
            if letters > longest:
                check_memory(letters * _LETTER_BYTES, limits, "save it with shorter rows")
            yield line.strip("\ufeff\x1a")

    def numbered() -> Rows:
        nonlocal letters
        lines = bounded()
        if delimiter == " ":
            lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        done = 0
        try:
            for cells in reader:
                if reader.line_num > done + 1 and _swallows_rows(cells, delimiter):
                    raise csv.Error("a cell runs on into the rows below")
                check_columns(len(cells), limits)
                done, letters = reader.line_num, 0
                yield done, cells
        except csv.Error as error:
            raise SpecError((FIELD, f"row {done + 1}: {error}; look for an unclosed quote")) from None

    return delimiter, numbered()
