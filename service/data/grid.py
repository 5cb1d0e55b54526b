"""From rows of cells to a table: finding the header, the time column and the columns of numbers."""

import itertools
import re
from array import array

import numpy as np

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD, Table
from ...core.spec.limits import Limits
from .numbers import MISSING, CellError, decimal_mark, numbers
from .text import Rows
from .times import assemble, instants

_PREAMBLE, _CHUNK = 200, 20_000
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


def _columns(
    rows: Rows, names: list[str], delimiter: str | None, limits: Limits
) -> tuple[list[str], np.ndarray]:
    """Each column as one text with a line for each row, which takes little memory; and the rows' numbers."""
    width, numbers = len(names), array("q")
    pieces: list[list[str]] = [[] for _ in names]
    while chunk := list(itertools.islice(rows, max(_CHUNK // width, 1))):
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
        for piece, column in zip(pieces, zip(*kept, strict=True), strict=False):
            text = "\n".join(column)
            piece.append(text if text.count("\n") < len(column) else "\n".join(map(_tidy, column)))
    if not numbers:
        raise SpecError((FIELD, "has a header but no rows"))
    return ["\n".join(piece) for piece in pieces], np.array(numbers)


def _time_columns(names: list[str], columns: list[str], format: Format) -> list[int]:
    found = [n for n, name in enumerate(names) if _is_time(name, format)]
    if (
        len(found) == 2
        and [":" in columns[n][:30] for n in found] == [False, True]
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
    rows = (row for row in rows if "".join(row[1]).strip())
    head = list(itertools.islice(rows, _PREAMBLE))
    if delimiter == " ":
        head = [
            (number, cells[1:] if cells[0] == "#" and _TIME.fullmatch("".join(cells[1:2])) else cells)
            for number, cells in head
        ]
    names, skip = _header(head, format)
    columns, places = _columns(itertools.chain(head[skip:], rows), names, delimiter, limits)
    labels = [name or f"column {n + 1}" for n, name in enumerate(names)]
    used = [n for n, name in enumerate(names) if name or columns[n].strip()]
    timed = _time_columns(names, columns, format)
    counting = ("\n".join(map(str, range(first, first + len(places)))) for first in (0, 1))
    if timed and not names[0] and columns[0] in counting:  # the row numbers that pandas and R write
        used.remove(0)
    guessed, timed = (None, timed) if timed else (names[used[0]] or None, used[:1])

    def blame(error: CellError, column: int) -> str:
        return f"row {places[error.index]}, column {labels[column][:40]!r}: {error}"

    try:
        mark = format.decimal or decimal_mark({n: columns[n] for n in used}, delimiter)
        parts = (columns[n].split("\n") for n in timed)
        times = instants(
            columns[timed[0]] if len(timed) == 1 else "\n".join(map(" ".join, zip(*parts, strict=True))),
            mark,
            format,
        )
    except CellError as error:
        raise SpecError((FIELD, blame(error, timed[0] if error.column is None else error.column))) from None
    values, kept, problems = [], [], {}
    for n in (n for n in used if n not in timed):
        try:
            values.append(numbers(columns[n], mark, format.missing))
        except CellError as error:
            if not re.search(r"(?m)^\W*\d", columns[n]):  # a column of words, such as a station's name
                continue
            problems[len(values)] = blame(error, n)
            values.append(np.full(len(places), np.nan))
        kept.append(labels[n])
    return assemble(times, values, kept, places, format, problems=problems, guessed_time=guessed)
