"""From rows of cells to a frame."""

import itertools
import re
from array import array
from collections.abc import Iterator
from typing import IO

import numpy as np

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits
from ..scratch import scratch
from . import across, sentinels
from .column import Column
from .decimal_marks import Mark, decimal_marks
from .frame import KEYS, Frame
from .header import Row, header, is_comment, is_value, tidy
from .room import check_columns, check_table
from .text import Rows

_PREAMBLE, _COMMENTS, _CHUNK_ROWS = 200, 2_000, 2_000
_CHUNK_BYTES = 2**26
_CELL_BYTES = 64
_DATE_AND_TIME = re.compile(r"[0-9]+[-/.][0-9]+[-/.][0-9]+ [0-9]+:[0-9:.]+")
_TOTAL = re.compile(
    r"\W*((grand|sub|overall)\W?)?(totals?|totale|sum|summe|gesamt|insgesamt|mean|average|avg|median|mittelwert"
    r"|min|max|minimum|maximum|std|stdev|sd|count)\b",
    re.IGNORECASE,
)


def _is_blank(cells: list[str]) -> bool:
    return not "".join(cells).strip()


def _take(rows: Rows, most: int) -> Iterator[Row]:
    """The next rows; fewer if they are long."""
    size = 0
    for count, row in enumerate(itertools.islice(rows, most), 1):
        yield row
        size += _CELL_BYTES * len(row[1]) + 4 * len("".join(row[1]))
        if size > _CHUNK_BYTES and count > 2:
            break


def _head(rows: Rows) -> list[Row]:
    head = []
    plain = 0
    for row in _take(rows, _COMMENTS):
        head.append(row)
        if (plain := plain + (not is_comment(row[1]))) == _PREAMBLE:
            break
    return head


def _with_gaps(rows: Rows, notes: list[tuple[str, str]], width: int) -> Rows:
    """Where rows are counted for time, an empty one among them is a time with no values."""
    gap, last, noted = 0, None, False
    for number, cells in rows:
        if _is_blank(cells):
            gap += last is not None and (len(cells) > 1 or width == 1)
            continue
        if gap and not noted:
            notes.append((f"{KEYS}.every", f"counts the empty rows, such as row {number - 1}, as times"))
            noted = True
        yield from ((number - n, [""] * width) for n in range(gap, 0, -1))
        yield number, cells
        gap, last = 0, number


def _fitted(number: int, cells: list[str], width: int, delimiter: str | None) -> list[str]:
    if delimiter == " " and len(cells) == width + 1 and _DATE_AND_TIME.fullmatch(" ".join(cells[:2])):
        return [" ".join(cells[:2]), *cells[2:]]
    if "".join(cells[width:]).strip() or delimiter == " ":
        counts = f"row {number} has {len(cells)} cells, but the table has {width} columns"
        remedy = f"mend it, use semicolons between decimal commas, or set {KEYS}.header"
        raise SpecError((FIELD, f"{counts}; {remedy}"))
    return (cells + [""] * width)[:width]


def _without_totals(rows: Rows, notes: list[tuple[str, str]], format: Format) -> Rows:
    """A row of totals has a word such as Total where the first row has its first number or date."""
    place = None
    totals: list[int] = []
    for number, cells in rows:
        if place is None:
            place = next((n for n, cell in enumerate(cells) if is_value(tidy(cell))), None)
        elif any(map(_TOTAL.match, cells[: place + 1])):
            has_time = place < len(cells) and is_value(tidy(cells[place]))
            if not has_time or (format.every and tidy(cells[0]).lower() == "total"):
                totals.append(number)
                continue
        yield number, cells
    if totals:
        more = f", as are {len(totals) - 1} more" if len(totals) > 1 else ""
        notes.append((FIELD, f"row {totals[0]} is taken as a total or a summary, and left out{more}"))


def _of_values(rows: Rows, names: list[str], delimiter: str | None) -> Rows:
    """The rows that are no further headers, with a cell for each name."""
    width = len(names)
    is_named = any(names)
    for number, cells in rows:
        if is_named and cells[0].strip() == names[0] and _repeats(cells, names):
            continue
        yield number, cells if len(cells) == width else _fitted(number, cells, width, delimiter)


def _columns(
    rows: Rows, names: list[str], limits: Limits, file: IO[bytes]
) -> tuple[list[Column], np.ndarray]:
    """The columns, which are kept in `file`; and the rows' numbers."""
    width = len(names)
    numbers = array("q")
    check_columns(width, limits)
    columns = [Column(file) for _ in names]
    while chunk := list(_take(rows, min(_CHUNK_ROWS, _CHUNK_BYTES // (_CELL_BYTES * width) + 1))):
        numbers.extend(number for number, _ in chunk)
        kept = [cells for _, cells in chunk]
        limits.enforce("dataset_bytes", len(numbers) * width, FIELD)
        check_table(len(numbers) * width, len(numbers), limits)
        for column, cells in zip(columns, zip(*kept, strict=True), strict=False):
            text = "\n".join(cells)
            column.append(text if text.count("\n") < len(cells) else "\n".join(map(tidy, cells)))
    if not numbers:
        raise SpecError((FIELD, "has a header but no rows"))
    return columns, np.asarray(numbers)


def _repeats(cells: list[str], names: list[str]) -> bool:
    """The header again, where files were joined. One of numbers cannot be told from values."""
    return list(map(tidy, cells)) == names and not "".join(names).isdecimal()


def _read_columns(frame: Frame, columns: list[Column], format: Format, delimiter: str | None) -> None:
    frame.columns = [s for s in frame.columns if s.name or any(map(str.strip, columns[s.place]))]
    texts = {series.place: columns[series.place] for series in frame.columns}
    marks = dict.fromkeys(texts, Mark(format.decimal)) if format.decimal else decimal_marks(texts, delimiter)
    for series in frame.columns:
        found = marks[series.place]
        frame.read(series, texts[series.place], found.mark, format, found.error)
    doubts = ((s, doubt) for s in frame.columns if s.is_numeric and (doubt := marks[s.place].doubt))
    for series, doubt in itertools.islice(doubts, 1):
        taken = f"is not set, so {marks[series.place].mark!r} is taken as the decimal mark"
        frame.notes.append((f"{KEYS}.decimal", f"{taken}, though {frame.blame(series, doubt.index, doubt)}"))


def read(rows: Rows, format: Format, delimiter: str | None, limits: Limits) -> Frame:
    if not format.every:
        rows = (row for row in rows if not _is_blank(row[1]))
    head = _head(rows)
    left_out = []
    if times := across.TimesAcross.find(head, format):
        skip = times.index + 1
        notes = []
        left_out = times.names[: times.places[0]]
        names, body = times.turned(itertools.chain(head[skip:], rows), format, limits)
    else:
        names, skip, notes = header(head, format, delimiter)
        body = itertools.chain(head[skip:], rows)
        if format.every:
            body = _with_gaps(body, notes, len(names))
        body = (row for row in body if not is_comment(row[1]))
        body = _of_values(_without_totals(body, notes, format), names, delimiter)
        if months := across.month_places(names, format):
            left_out = names[max(months) + 1 :]
            names, body = across.by_month(names, body, months)
    with scratch() as file:
        columns, places = _columns(body, names, limits, file)
        frame = Frame(names, places, limits)
        frame.notes += notes
        frame.missing = sentinels.declared(" ".join(cells) for _, cells in head[:skip])
        frame.left_out = set(left_out)
        if times:
            frame.is_transposed = True
            frame.picked = set(format.where)
        _read_columns(frame, columns, format, delimiter)
    return frame
