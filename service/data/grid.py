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
from . import sentinels
from .column import Column
from .frame import KEYS, Frame
from .header import Row, header, is_comment, tidy
from .numbers import CellError, decimal_mark
from .room import check_columns, check_table
from .text import Rows

_PREAMBLE, _COMMENTS, _CHUNK_ROWS = 200, 2_000, 2_000
_CHUNK_BYTES = 2**26
_CELL_BYTES = 64
_DATE_AND_TIME = re.compile(r"[0-9]+[-/.][0-9]+[-/.][0-9]+ [0-9]+:[0-9:.]+")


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


def _columns(
    rows: Rows, names: list[str], delimiter: str | None, limits: Limits, file: IO[bytes]
) -> tuple[list[Column], np.ndarray]:
    """The columns, which are kept in `file`; and the rows' numbers."""
    width = len(names)
    numbers = array("q")
    check_columns(width, limits)
    columns = [Column(file) for _ in names]
    while chunk := list(_take(rows, min(_CHUNK_ROWS, _CHUNK_BYTES // (_CELL_BYTES * width) + 1))):
        kept = []
        for number, cells in chunk:
            if is_comment(cells) or (any(names) and cells[0].strip() == names[0] and _repeats(cells, names)):
                continue
            numbers.append(number)
            kept.append(cells if len(cells) == width else _fitted(number, cells, width, delimiter))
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


def read(rows: Rows, format: Format, delimiter: str | None, limits: Limits) -> Frame:
    if not format.every:
        rows = (row for row in rows if not _is_blank(row[1]))
    head = _head(rows)
    names, skip, notes = header(head, format, delimiter)
    body = itertools.chain(head[skip:], rows)
    if format.every:
        body = _with_gaps(body, notes, len(names))
    with scratch() as file:
        columns, places = _columns(body, names, delimiter, limits, file)
        frame = Frame(names, places, limits)
        frame.notes += notes
        frame.missing = sentinels.declared(" ".join(cells) for _, cells in head[:skip])
        frame.columns = [s for s in frame.columns if s.name or any(map(str.strip, columns[s.place]))]
        try:
            mark = format.decimal or decimal_mark(
                {s.place: columns[s.place] for s in frame.columns}, delimiter
            )
        except CellError as error:
            series = next(series for series in frame.columns if series.place == error.column)
            raise SpecError((FIELD, frame.blame(series, error.index, error))) from None
        for series in frame.columns:
            frame.read(series, columns[series.place], mark, format)
    return frame
