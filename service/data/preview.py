"""A small sample of a table's values, for its owner to look at. Its size does not grow with the file."""

import math

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from ...core.observing.calendars import GREGORIAN
from ...core.observing.overview import Overview, assumptions, overview
from ...core.observing.series import written
from ...core.observing.table import Table
from ...core.schema.section import Floats
from ..documents import described

_ROWS = 8
_COLUMNS = 12
_OUTLINES = 6
_STRETCHES = 500
_WARNINGS = 10
_LONGEST_TEXT = 100


@described
class Row(TypedDict):
    time: str
    """The file's own number or date."""
    t: float
    """The same in model time."""
    series: str | None
    """Its label, with `observations.series`."""
    values: list[float | str | None]
    """One for each of `columns`: a number, a record's label, or null if it is missing."""


@described
class Outline(TypedDict):
    name: str
    times: list[float | str]
    """The file's numbers or dates; model time if the dates are not of the Gregorian calendar."""
    values: list[float | None]
    """Null at a gap. Of over 1,000 rows, only the least and the greatest of each of 500 stretches."""


@described
class Preview(TypedDict):
    data: Overview
    warnings: list[str]
    columns: list[str]
    """The first 12 that could be read."""
    rows: list[Row]
    """The first 8, in the order of time."""
    outlines: list[Outline]
    """Of the first 6 columns of numbers."""
    axis: str
    """The name of the outlines' times."""
    joined: bool
    """Whether the rows form one path, which a line may join. Records, replicates and series do not."""


def doubts(table: Table) -> list[str]:
    """Why some columns cannot be read, and what the reader assumed."""
    return [*table.problems.values(), *(f"{key}: {message}" for key, message in assumptions(table))]


def _words(table: Table, column: int) -> tuple[str, ...] | None:
    return table.header.words.get(table.names[column]) if table.header else None


def _value(table: Table, row: int, column: int) -> float | str | None:
    value = float(table.values[row, column])
    if math.isnan(value):
        return None
    words = _words(table, column)
    return words[int(value)][:_LONGEST_TEXT] if words else value


def _own_times(table: Table, rows: NDArray[np.intp]) -> list[float]:
    dates = table.series and table.series.dates
    return (table.own_times(table.times[rows]) if dates is None else dates[rows]).tolist()


def _first_rows(table: Table, columns: list[int]) -> list[Row]:
    times = _own_times(table, np.arange(min(len(table.times), _ROWS)))
    index = table.series
    return [
        {
            "time": table.file_time.text(time),
            "t": float(table.times[row]),
            "series": written(index.labels[index.codes[row]])[:_LONGEST_TEXT] if index else None,
            "values": [_value(table, row, column) for column in columns],
        }
        for row, time in enumerate(times)
    ]


def _extreme_rows(values: Floats) -> NDArray[np.intp]:
    """Every k-th row would hide a lone -999, which is what the plot is there to show."""
    if len(values) <= 2 * _STRETCHES:
        return np.arange(len(values))
    rows = []
    first = 0
    for stretch in np.array_split(values, _STRETCHES):
        extremes = [0] if np.isnan(stretch).all() else [np.nanargmin(stretch), np.nanargmax(stretch)]
        rows += [first + place for place in extremes]
        first += len(stretch)
    return np.unique(rows)


def _has_usual_times(table: Table) -> bool:
    return table.file_time.calendar in (None, GREGORIAN)


def _outline(table: Table, column: int) -> Outline:
    rows = _extreme_rows(table.values[:, column])
    times = _own_times(table, rows) if _has_usual_times(table) else table.times[rows].tolist()
    is_dated = table.file_time.calendar == GREGORIAN
    return {
        "name": table.names[column][:_LONGEST_TEXT],
        "times": [table.file_time.text(time) if is_dated else time for time in times],
        "values": [None if math.isnan(value) else value for value in table.values[rows, column].tolist()],
    }


def preview(table: Table) -> Preview:
    columns = [n for n in range(len(table.names)) if n not in table.problems][:_COLUMNS]
    plotted = [column for column in columns if _words(table, column) is None][:_OUTLINES]
    timed = (name for name, role in table.others.items() if role == "time" and _has_usual_times(table))
    has_replicates = (table.times[1:] == table.times[:-1]).any()
    return {
        "data": overview(table),
        "warnings": doubts(table)[-_WARNINGS:],
        "columns": [table.names[column][:_LONGEST_TEXT] for column in columns],
        "rows": _first_rows(table, columns),
        "outlines": [_outline(table, column) for column in plotted],
        "axis": next(timed, "t")[:_LONGEST_TEXT],
        "joined": not (table.header or table.series or has_replicates),
    }
