"""Measurements as they were read."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from .file_time import FileTime
from .format import Format
from .names import Names
from .series import Label, SeriesIndex, written

FIELD = "observations.data"


class RecordsHeader(NamedTuple):
    """What a table of records holds besides its numbers."""

    words: dict[str, tuple[str, ...]]
    """Of the columns of fields and of groups, whose values are places in these lists."""
    value_column: str | None = None
    """The one that the file shows to hold the values, by another name than `value`."""


@dataclass(frozen=True, eq=False)
class Table:
    times: Floats
    """In model time, from zero or later unless they were read `early`. Replicates have equal times."""
    values: Floats
    """One row for each time, with NaN for a missing value."""
    names: tuple[str, ...]
    rows: NDArray[np.intp] | range | None = None
    """Where each time was in the file. None for a store's copy."""
    problems: dict[int, str] = field(default_factory=dict)
    """Why a column cannot be used. That matters only if it is."""
    guessed_time: str | None = None
    """The name of the first column, if it was taken as time for want of a better one."""
    file_time: FileTime = field(default_factory=FileTime)
    dates: Floats | None = None
    """Of each row, if they are whole months apart."""
    others: dict[str, str] = field(default_factory=dict)
    """What became of the file's other columns, the time first."""
    notes: tuple[tuple[str, str], ...] = ()
    """What was assumed, each after the key that settles it."""
    doubts: dict[int, str] = field(default_factory=dict)
    """About a column's missing values. That too matters only if it is used."""
    suspects: dict[int, str] = field(default_factory=dict)
    """Why a column that is not used may be the time, or tell several series apart."""
    labels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The words of each column that has a few."""
    pivot: str | None = None
    """The column of a long table whose labels became the names."""
    header: RecordsHeader | None = None
    """If it was read as records."""
    series: SeriesIndex | None = None
    """If it holds several. Its rows are in the order of time all the same, and only its `parts` are run."""
    label: Label | None = None
    """If it is one of such `parts`."""

    @cached_property
    def parts(self) -> dict[str, "Table"]:
        """Each series on its own, by its label as it is `written`."""
        index = self.series
        assert index
        places = None if self.rows is None else np.asarray(self.rows)
        parts = {}
        for n, (label, rows) in enumerate(zip(index.labels, index.rows(), strict=True)):
            clock = index.clocks[n] if index.clocks else self.file_time
            parts[written(label)] = replace(
                self,
                times=self.times[rows],
                values=self.values[rows],
                rows=None if places is None else places[rows],
                file_time=clock,
                dates=index.dates[rows] if index.dates is not None and clock.months else None,
                series=None,
                label=label,
            )
        return parts

    @cached_property
    def lookup(self) -> Names:
        return Names(self.names)

    @cached_property
    def magnitude(self) -> float:
        low, high = (end.reduce(self.values, axis=None, initial=0.0) for end in (np.fmin, np.fmax))
        return float(min(max(-low, high), 1e140))

    @cached_property
    def missing(self) -> list[int]:
        """The count in each column."""
        return np.isnan(self.values).sum(axis=0).tolist()

    def place(self, index: int) -> str:
        return f"row {index + 1 if self.rows is None else self.rows[index]}"

    def row_times(self, rows: slice) -> Floats:
        """The file's numbers or dates in these rows."""
        dates = self.series and self.series.dates
        return self.own_times(self.times[rows]) if dates is None else dates[rows]

    def own_times(self, times: Floats) -> Floats:
        """The file's numbers or dates at these model times."""
        if self.dates is None:
            return self.file_time.evenly(times)
        return self.file_time.monthly(times, self.times, self.dates)


class Reader(Protocol):
    def __call__(self, data: str, format: Format, /, *, early: bool = False) -> Table:
        """From a spec's `data` and `format`. With `early`, rows before the origin have negative times."""
        ...
