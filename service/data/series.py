"""A column whose labels each mark a series with its own times."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...core.errors import SpecError
from ...core.observing.calendars import DATES
from ...core.observing.calendars import written as written_date
from ...core.observing.file_time import FileTime
from ...core.observing.format import SeriesFormat
from ...core.observing.names import Names, listed
from ...core.observing.series import KEY, Label, SeriesIndex, ordered, written
from ...core.observing.table import FIELD
from ...core.schema.section import Floats
from . import times
from .frame import Frame, Series

ROLE = "labels the series"
_EXACT = 2**53


def _labels(frame: Frame, column: Series, distinct: Floats) -> list[Label]:
    if column.words is not None:
        return [column.words[int(n)] for n in distinct]
    if column.unit == DATES:
        return [written_date(date, frame.calendar) for date in distinct.tolist()]
    if np.abs(distinct).max() >= _EXACT:
        cause = f"{column.label[:40]!r} has numbers too long to tell apart"
        raise SpecError((KEY, f"{cause}; put a letter before each"))
    return (distinct if (distinct % 1).any() else distinct.astype(int)).tolist()


def read_labels(frame: Frame, format: SeriesFormat) -> tuple[Series, tuple[Label, ...]]:
    """The column, whose values become places among the labels; and those labels."""
    names = [each.label for each in frame.columns]
    if (place := Names(names).find(format.series)) is None:
        cause = f"has no column {format.series[:40]!r} to label the series"
        raise SpecError((FIELD, f"{cause}; its columns are {listed(names)}"))
    column = frame.columns[place]
    if column.problem and column.words is None:
        raise SpecError((KEY, f"must name a column of labels; {column.problem}"))
    is_missing = np.isnan(column.values) | np.isin(column.values, [*frame.missing])
    for index in np.flatnonzero(is_missing)[:1]:
        raise SpecError((FIELD, frame.blame(column, index, "the label of the series is missing; give one")))
    distinct, codes = np.unique(column.values, return_inverse=True)
    found = _labels(frame, column, distinct)
    labels = ordered(found)
    places = {label: n for n, label in enumerate(labels)}
    column.values[:] = np.array([places[label] for label in found])[codes]
    column.unit = column.words = column.problem = None
    return column, labels


def number_rows(codes: Floats) -> Floats:
    """Each row's place within its series."""
    order = np.argsort(codes, kind="stable")
    places = np.empty(len(codes))
    places[order] = np.arange(len(codes)) - codes[order].searchsorted(codes[order])
    return places


def string_together(frame: Frame, column: Series, time: Series) -> Floats:
    """Put one series after the other. The time becomes a count of the distinct pairs of series and time.

    So rows count as simultaneous only within a series. The answer has those pairs as its two rows.
    """
    frame.take(np.lexsort((time.values, column.values)))
    pairs = np.array([column.values, time.values])
    is_new = np.append(True, (pairs[:, 1:] != pairs[:, :-1]).any(axis=0))
    time.values[:] = is_new.cumsum() - 1
    return pairs[:, is_new]


@contextmanager
def without_traits(frame: Frame, column: Series) -> Iterator[None]:
    """Hide the columns that have one value in each series, such as a weight. They are no labels."""
    inside = column.values[1:] == column.values[:-1]
    everything = frame.columns
    frame.columns = [
        each
        for each in everything
        if (each.role or "").startswith("time") or (each.values[1:] != each.values[:-1])[inside].any()
    ]
    if not (inside.any() and frame.measured):
        frame.columns = [each for each in everything if each is not column]
    try:
        yield
    finally:
        frame.columns = everything


def own_clocks(
    time: Series,
    index: SeriesIndex,
    format: SeriesFormat,
    calendar: str,
    finest: str | None,
    counting: str | None,
) -> tuple[FileTime, ...]:
    """Turn the dates of each series into model time, in place. By default t = 0 is its own first."""
    clocks = []
    for label, rows in zip(index.labels, index.rows(), strict=True):
        own = Series(time.name, time.place, time.values[rows], time.unit)
        origin = format.origin or format.origins.get(written(label))
        clocks.append(
            times.to_model_time(own, format.model_copy(update={"origin": origin}), calendar, finest, counting)
        )
        time.values[rows] = own.values
    return tuple(clocks)
