"""Several rows at one time: copies of a row, parts of one row, or repeated measurements."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...core.observing.format import EventFormat, Format
from ...core.observing.names import bare
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits
from .frame import KEYS, Frame, Series
from .room import check_beside
from .timing import ROW_NUMBERS
from .vocabulary import REPLICATE, says

if TYPE_CHECKING:
    import pandas as pd

_WORK_BYTES = 72  # for each row


def _numeric(frame: Frame) -> list[Series]:
    return [series for series in frame.measured if not series.problem]


def _triggers(frame: Frame, format: Format) -> list[Series]:
    """The columns whose every value fires an event, as a dose does."""
    names = {bare(name).casefold() for name in (format.triggers if isinstance(format, EventFormat) else ())}
    return [series for series in _numeric(frame) if bare(series.label).casefold() in names] if names else []


def _firing(frame: Frame, format: Format) -> NDArray[np.bool_]:
    """Whether each row fires one."""
    fires = np.zeros(len(frame.rows), dtype=bool)
    for series in _triggers(frame, format):
        fires |= ~np.isnan(series.values)
    return fires


def _digests(columns: list[Series]) -> "pd.Series":
    """A number for each row, which is equal for rows that are equal in these columns."""
    import pandas as pd  # which is slow to import

    table = pd.DataFrame({series.place: series.values for series in columns}, copy=False)
    return pd.util.hash_pandas_object(table, index=False)  # type: ignore


def are_marked(frame: Frame) -> bool:
    """Whether a column, or the format, shows that the file's owner knows of its replicates."""
    return any(series.role == "ignored" or says(REPLICATE, series.name) for series in frame.columns)


def drop_copies(frame: Frame, time: Series, label: Series | None, format: Format, limits: Limits) -> None:
    """Rows that are identical in every column count once, unless the file has other replicates too.

    Among replicates, equal counts or rounded values are to be expected, and dropping them would bias a fit.
    `label` is the column of a long table that says what each row measures.
    """
    if (time.values[1:] != time.values[:-1]).all():
        return
    check_beside(frame.block.nbytes + _WORK_BYTES * len(frame.rows), limits)
    compared = [series for series in frame.columns if series.role != ROW_NUMBERS]
    if any(series.problem and series.words is None for series in compared):
        return  # its cells were not kept, and may tell the rows apart
    digests = _digests(compared)
    fires = _firing(frame, format)
    is_copy = digests.duplicated().to_numpy() & ~fires
    if not is_copy.any():
        return
    copy = int(is_copy.argmax())
    original = int((digests == digests[copy]).to_numpy().argmax())
    found = f"row {frame.rows[copy]} is identical to row {frame.rows[original]}"
    places = _digests([time, label] if label else [time])
    measured = (
        ~is_copy & ~fires & ~np.isnan(series.values) for series in _numeric(frame) if series is not label
    )
    if any(places.loc[rows].duplicated().any() for rows in measured):
        kept = "such rows are kept, since the file has other replicates too"
        frame.notes.append((FIELD, f"{found}; {kept}. If they are copies, use df.drop_duplicates()"))
        return
    remedy = f"If they are replicates, number them in a column, and list it in {KEYS}.ignore"
    frame.notes.append((FIELD, f"{found}; such duplicates are dropped ({is_copy.sum()} in all). {remedy}"))
    frame.take(~is_copy)


def note_copies(frame: Frame, limits: Limits) -> None:
    """Of records. They are kept, since two instruments at one place may agree."""
    check_beside(frame.block.nbytes + _WORK_BYTES * len(frame.rows), limits)
    compared = [series for series in frame.columns if series.role != ROW_NUMBERS]
    if any(series.problem and series.words is None for series in compared):
        return
    is_copy = _digests(compared).duplicated().to_numpy()
    if is_copy.any():
        found = (
            f"{is_copy.sum():,} rows are identical to earlier ones, as is row {frame.rows[is_copy.argmax()]}"
        )
        frame.notes.append((FIELD, f"{found}, and each counts; if they are copies, use df.drop_duplicates()"))


def _counts(series: Series, starts: NDArray[np.intp]) -> NDArray[np.intp]:
    """How many values it has at each time."""
    return np.add.reduceat(~np.isnan(series.values), starts, dtype=np.intp)


def merge(frame: Frame, time: Series, is_marked: bool, format: Format, limits: Limits) -> None:
    """Rows at one time fill each other's gaps. Every value is kept.

    Where a column has two different values the rows stay as they are, since a value may belong with
    another in its row, such as its standard deviation.
    """
    first = np.append(True, time.values[1:] != time.values[:-1])
    if first.all():
        return
    check_beside(frame.block.nbytes + _WORK_BYTES * len(first), limits)
    starts, groups = np.flatnonzero(first), first.cumsum() - 1
    ranks = np.arange(len(first)) - starts[groups]
    differs = np.zeros(len(starts), dtype=bool)
    heights = np.ones(len(starts), dtype=np.intp)
    repeats = np.zeros(len(starts), dtype=bool)
    quiet = ~_firing(frame, format)
    for series in _numeric(frame):
        repeats |= np.add.reduceat(quiet & ~np.isnan(series.values), starts, dtype=np.intp) > 1
        differs |= np.fmin.reduceat(series.values, starts) < np.fmax.reduceat(series.values, starts)
        heights = np.maximum(heights, _counts(series, starts))
    if repeats.any() and not is_marked:
        rows = frame.rows[starts[repeats.argmax()] :][:2]
        found = f"rows {rows[0]} and {rows[1]} have the same time" if rows[0] != rows[1] else "a time repeats"
        frame.notes.append((f"{KEYS}.where", f"is not set, and {found}; such rows are taken as replicates"))
    stays = differs[groups]
    for series in _numeric(frame):
        is_filled = ranks < _counts(series, starts)[groups]
        packed = np.where(is_filled, np.fmin.reduceat(series.values, starts)[groups], np.nan)
        np.copyto(series.values, packed, where=~stays)
    frame.take(stays | (ranks < heights[groups]))
