"""From rows of cells to a table: finding the header, the time column and the columns of numbers."""

import itertools
import re
from array import array
from typing import IO

import numpy as np

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD, Table
from ...core.spec.limits import Limits
from ..scratch import scratch
from .column import Column
from .numbers import MISSING, CellError, decimal_mark, fill, numbers, placed
from .room import check_columns, check_table
from .text import Rows
from .times import assemble, instants

_PREAMBLE, _CHUNK_ROWS = 200, 2_000
_CHUNK_BYTES, _CELL_BYTES = 2**26, 64
_TIME = re.compile(r"(t|times?|dates?|date[ _]?time|time[ _]?stamp)(\s*[(\[].*|_(s|h|utc))?", re.IGNORECASE)
_VALUE = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d\s.,:/+TZeE-]*([AP]M)?")
_COMMENT = re.compile(r"#(?!(N/?A|[A-Z/0]+[!?])\s*$)")  # a spreadsheet's errors start with # too
_NO_UNIT = re.compile(r"^\W*\d|\d{4}")


def _tidy(cell: str) -> str:
    return " ".join(cell.replace("\N{ZERO WIDTH SPACE}", "").split()).lstrip("# ")


def _is_time(name: str, format: Format) -> bool:
    return (
        name.casefold() == format.time_column.casefold()
        if format.time_column
        else bool(_TIME.fullmatch(name))
    )


def _header(head: list[tuple[int, list[str]]], format: Format) -> tuple[list[str], int]:
    """The names, and how many rows come before the values."""
    rows = [[_tidy(cell) for cell in cells] for _, cells in head]
    filled = [[cell for cell in cells if cell] for cells in rows]
    known = [[cell for cell in cells if cell.lower() not in MISSING] for cells in filled]
    named = [
        n for n, cells in enumerate(filled) if len(cells) > 1 and any(_is_time(c, format) for c in cells)
    ]
    values = [n for n, cells in enumerate(known) if cells and _VALUE.fullmatch(cells[0])]
    if named:
        # A title may mention the time too, but it is narrower, or has no values right below.
        best = max(named, key=lambda n: (len(filled[n]), n + 1 in values, -n))
        units = sum(not any(map(_NO_UNIT.search, cells)) for cells in known[best + 1 : best + 2])
        return rows[best], best + 1 + units
    first = next((n for n in values if len(rows[n]) > 1), None)
    if first is None:
        raise SpecError((FIELD, "has no row with a time and a value; check that it is the right file"))
    if first and len(filled[first - 1]) > 1:
        if (
            first > 1
            and len(filled[first - 2]) == len(rows[first])
            and not head[first - 2][1][0].startswith("#")
        ):
            doubt = f"row {head[first - 2][0]} or row {head[first - 1][0]} may be the header"
            raise SpecError(("observations.format.time_column", f"is required, since {doubt}; add it"))
        return rows[first - 1], first
    return [""] * max(len(rows[n]) for n in values), first


def _take(rows: Rows, most: int) -> list[tuple[int, list[str]]]:
    """The next rows; fewer if they are long."""
    taken, size = [], 0
    for row in itertools.islice(rows, most):
        taken.append(row)
        size += _CELL_BYTES * len(row[1]) + 4 * len("".join(row[1]))
        if size > _CHUNK_BYTES and len(taken) > 2:
            break
    return taken


def _columns(
    rows: Rows, names: list[str], delimiter: str | None, limits: Limits, file: IO[bytes]
) -> tuple[list[Column], np.ndarray]:
    """The columns, which are kept in `file`; and the rows' numbers."""
    width, numbers = len(names), array("q")
    check_columns(width, limits)
    columns = [Column(file) for _ in names]
    while chunk := _take(rows, min(_CHUNK_ROWS, _CHUNK_BYTES // (_CELL_BYTES * width) + 1)):
        kept = []
        for number, cells in chunk:
            if _COMMENT.match(cells[0]) or (
                cells[0].strip() == names[0] and list(map(_tidy, cells)) == names
            ):
                continue
            if len(cells) != width:
                if "".join(cells[width:]).strip() or delimiter == " ":
                    counts = f"row {number} has {len(cells)} cells, but the table has {width} columns"
                    raise SpecError((FIELD, f"{counts}; mend it, and use semicolons between decimal commas"))
                cells = (cells + [""] * width)[:width]
            numbers.append(number)
            kept.append(cells)
        limits.enforce("dataset_bytes", len(numbers) * width, FIELD)
        check_table(len(numbers) * width, len(numbers), limits)
        for column, cells in zip(columns, zip(*kept, strict=True), strict=False):
            text = "\n".join(cells)
            column.append(text if text.count("\n") < len(cells) else "\n".join(map(_tidy, cells)))
    if not numbers:
        raise SpecError((FIELD, "has a header but no rows"))
    return columns, np.asarray(numbers)


def _counts_from(start: int, column: Column) -> bool:
    return all(
        text == "\n".join(map(str, range(start + first, start + first + text.count("\n") + 1)))
        for first, text in placed(column)
    )


def _joined(columns: list[Column], file: IO[bytes]) -> Column:
    """A date and a time of day, side by side."""
    joined = Column(file)
    for texts in zip(*map(Column.parts, columns), strict=True):
        joined.append("\n".join(map(" ".join, zip(*(text.split("\n") for text in texts), strict=True))))
    return joined


def _time_columns(names: list[str], columns: list[Column], format: Format) -> list[int]:
    found = [n for n, name in enumerate(names) if _is_time(name, format)]
    if (
        len(found) == 2
        and [":" in next(iter(columns[n]))[:30] for n in found] == [False, True]
        and "date" in names[found[0]].lower()
    ):
        return found
    # T is more often a temperature than a time.
    found = [n for n in found if names[n].partition(" ")[0] != "T"] or found
    if len(found) > 1 or (format.time_column and not found):
        choices = ", ".join(names[n][:40] for n in (found or range(len(names)))[:20])
        raise SpecError(("observations.format.time_column", f"must name one of the columns: {choices}"))
    return found


def tabulate(rows: Rows, format: Format, delimiter: str | None, limits: Limits) -> Table:
    with scratch() as file:
        return _tabulate(rows, format, delimiter, limits, file)


def _tabulate(rows: Rows, format: Format, delimiter: str | None, limits: Limits, file: IO[bytes]) -> Table:
    rows = (row for row in rows if "".join(row[1]).strip())
    head = _take(rows, _PREAMBLE)
    if delimiter == " ":
        head = [
            (number, cells[1:] if cells[0] == "#" and _TIME.fullmatch("".join(cells[1:2])) else cells)
            for number, cells in head
        ]
    names, skip = _header(head, format)
    columns, places = _columns(itertools.chain(head[skip:], rows), names, delimiter, limits, file)
    labels = [name or f"column {n + 1}" for n, name in enumerate(names)]
    used = [n for n, name in enumerate(names) if name or any(map(str.strip, columns[n]))]
    timed = _time_columns(names, columns, format)
    # The row numbers that pandas and R write:
    if timed and not names[0] and any(_counts_from(start, columns[0]) for start in (0, 1)):
        used.remove(0)
    guessed, timed = (None, timed) if timed else (names[used[0]] or None, used[:1])

    def blame(error: CellError, column: int) -> str:
        return f"row {places[error.index]}, column {labels[column][:40]!r}: {error}"

    try:
        mark = format.decimal or decimal_mark({n: columns[n] for n in used}, delimiter)
        when = columns[timed[0]] if len(timed) == 1 else _joined([columns[n] for n in timed], file)
        times = instants(when, len(places), mark, format)
    except CellError as error:
        raise SpecError((FIELD, blame(error, timed[0] if error.column is None else error.column))) from None
    values, kept, problems = np.empty((len(used) - len(timed), len(places))).T, [], {}
    for n in (n for n in used if n not in timed):
        try:
            fill(values[:, len(kept)], columns[n], lambda text: numbers(text, mark, format.missing))
        except CellError as error:
            if not any(re.search(r"(?m)^[^\w\n]*\d", text) for text in columns[n]):
                continue  # a column of words, such as a station's name
            problems[len(kept)] = blame(error, n)
            values[:, len(kept)] = np.nan
        kept.append(labels[n])
    return assemble(
        times, values[:, : len(kept)], kept, places, format, problems=problems, guessed_time=guessed
    )
