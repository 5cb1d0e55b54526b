"""Long tables: a column of labels says whose each row is, or what it measures."""

import re

import numpy as np
from numpy.typing import NDArray

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.names import listed
from ...core.spec.limits import Limits
from .frame import KEYS, Frame, Series, pieces
from .room import check_beside
from .unsettled import UnsettledError
from .vocabulary import (
    IDENTITY,
    INSTRUMENT,
    PARTS,
    REMARK,
    REPLICATE,
    SPREAD,
    SUBJECT,
    TIME,
    VALUE,
    VARIABLE,
    is_period,
    says,
)

_MOST_LABELS = 2**16
_APART = "in observations.series, to run each on its own"
_PIVOT_BYTES = 72  # for each row


def _distinct(series: Series) -> NDArray[np.float64]:
    """The values that it has; only some, if they are too many for labels."""
    found = np.empty(0)
    for piece in pieces(len(series.values)):
        if len(found := np.union1d(found, series.values[piece])) > _MOST_LABELS:
            break
    return found[~np.isnan(found)]


def words(series: Series) -> list[str]:
    return [series.words[int(n)] if series.words is not None else f"{n:.15g}" for n in _distinct(series)]


def _holds(series: Series, value: str) -> NDArray[np.bool_]:
    if series.words is None:
        try:
            number = (
                float(value) if value.lower() not in ("true", "false") else float(value.lower() == "true")
            )
        except ValueError:
            number = np.nan
        return (series.values == number) & (not series.problem)
    exact = [n for n, word in enumerate(series.words) if word == value]
    alike = [n for n, word in enumerate(series.words) if word.casefold() == value.strip().casefold()]
    return np.isin(series.values, exact or alike)


def keep_rows(frame: Frame, format: Format) -> None:
    for name, value in format.where.items():
        if name in frame.picked:
            continue
        series = frame.named(name, "where")
        if series.unit or (series.problem and series.words is None):
            raise SpecError(
                (f"{KEYS}.where", f"{name[:40]!r} holds times, or too many labels; cut the file down")
            )
        if not (chosen := _holds(series, value)).any():
            message = (
                f"no row has {value[:40]!r} in {series.label[:40]!r}; use one of {listed(words(series))}"
            )
            raise SpecError((f"{KEYS}.where", message))
        frame.take(chosen)
        series.role = f"picks the rows: {value[:40]}"


def _extents(label: Series, values: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The least and the greatest of the values under each label that has any, from the lowest up."""
    distinct = _distinct(label)
    low, high = np.full((2, len(distinct) + 1), np.nan)
    for piece in pieces(len(values)):
        codes = distinct.searchsorted(label.values[piece])
        np.fmin.at(low, codes, values[piece])
        np.fmax.at(high, codes, values[piece])
    order = np.argsort(low[:-1])[: np.isfinite(low[:-1]).sum()]
    return low[order], high[order]


def _overlap(label: Series, values: NDArray[np.float64]) -> bool:
    low, high = _extents(label, values)
    return bool((low[1:] <= high[:-1]).any())


def _values(frame: Frame, label: Series) -> list[Series]:
    return [series for series in frame.measured if series is not label]


def _shares_a_column(frame: Frame, label: Series) -> bool:
    """Sensors that each fill a column of their own make a wide table."""
    values = [s for s in _values(frame, label) if not says(SPREAD, s.name)] or _values(frame, label)
    return any(s.problem or len(_extents(label, s.values)[0]) > 1 for s in values)


def restarts(frame: Frame, time: Series) -> list[Series]:
    """The columns that change just where the times, in the file's order, start again."""
    back = time.values[1:] < time.values[:-1]
    if not 0 < back.sum() < len(back) / 2:
        return []
    return [s for s in frame.columns if s is not time and np.array_equal(s.values[1:] != s.values[:-1], back)]


def _is_like(series: Series, *patterns: re.Pattern[str]) -> bool:
    return any(says(pattern, series.name) for pattern in patterns)


def _tells_apart(series: Series, repeated: NDArray[np.bool_]) -> bool:
    """Whether rows at one time differ in it."""
    return bool((series.values[1:] != series.values[:-1])[repeated].mean() > 0.9) if repeated.any() else False


def _is_worded(series: Series) -> bool:
    """Words that begin with digits are broken numbers, unless the column's name says otherwise."""
    is_named = not series.role and _is_like(series, SUBJECT, VARIABLE, INSTRUMENT)
    return series.words is not None and (series.role == "text" or is_named)


def _cuts_across(frame: Frame, series: Series, time: Series, repeated: NDArray[np.bool_]) -> bool:
    """Whether its values cut the rows into series that run side by side, in the same columns."""
    if _is_like(series, REPLICATE, REMARK, SPREAD) or not _values(frame, series):
        return False
    count = len(_distinct(series))
    numbers_rows = count == len(series.values) and not repeated.all()
    if not 1 < count <= _MOST_LABELS or numbers_rows:
        return False
    return _overlap(series, time.values) and _shares_a_column(frame, series)


def _words_are_labels(frame: Frame, series: Series, repeated: NDArray[np.bool_], restarting: bool) -> bool:
    """They might be weekdays, or instruments that take turns at one quantity."""
    differs = (series.values[1:] != series.values[:-1])[repeated].any() and not np.isnan(series.values).any()
    values = _values(frame, series)
    is_named = _is_like(series, SUBJECT, VARIABLE, INSTRUMENT)
    is_generic = any(_is_like(each, VALUE) for each in values)
    if differs or restarting or _is_like(series, IDENTITY):
        return True
    if (is_named and is_generic) or (len(values) == 1 and _is_like(series, VARIABLE)):
        return True
    is_few = len(series.values) >= 2 * len(_distinct(series))
    if is_named or (len(values) == 1 and is_few and not _overlap(series, values[0].values)):
        doubt = f"the rows are taken as one series, though {series.label[:40]!r} has {listed(words(series))}"
        remedy = f"keep one, or name the column in {KEYS}.pivot or {KEYS}.ignore, or {_APART}"
        frame.notes.append((f"{KEYS}.where", f"is not set, so {doubt}; {remedy}"))
    return False


def _numbers_are_labels(series: Series, repeated: NDArray[np.bool_], restarting: bool) -> bool:
    """Those that only may be are left to the spec, which shows whether they are measurements."""
    apart = _tells_apart(series, repeated)
    rows = len(series.values)
    if (restarting or apart) and _is_like(series, SUBJECT, INSTRUMENT):
        return True
    if restarting or (apart and len(_distinct(series)) * (rows - repeated.sum()) <= 2 * rows):
        remedy = f"keep one with {KEYS}.where, or list it in {KEYS}.ignore if they are replicates"
        remedy += f", or name it {_APART}"
        series.suspicion = f"column {series.label[:40]!r} seems to tell several series apart; {remedy}"
    return False


def _is_label(
    frame: Frame, series: Series, time: Series, repeated: NDArray[np.bool_], restarting: bool
) -> bool:
    if _is_worded(series):
        crosses = _cuts_across(frame, series, time, repeated)
        return crosses and _words_are_labels(frame, series, repeated, restarting)
    is_named = _is_like(series, IDENTITY)
    is_named |= _is_like(series, VARIABLE, INSTRUMENT) and any(_is_like(s, VALUE) for s in frame.measured)
    if series.role or not (restarting or is_named or repeated.any()) or not series.is_whole:
        return False
    crosses = _cuts_across(frame, series, time, repeated)
    return crosses and (is_named or _numbers_are_labels(series, repeated, restarting))


def _follows(series: Series, label: Series) -> bool:
    """Whether it has one value for each label, as a unit does for each variable."""
    low, high = _extents(label, series.values)
    return bool((low == high).all())


def _note_finer_times(frame: Frame, time: Series, repeated: NDArray[np.bool_]) -> None:
    """Rows that a week or an hour tells apart are no replicates."""
    for series in frame.columns:
        is_time = is_period(series.name) or _is_like(series, TIME, *PARTS.values()) or series.unit
        is_free = series.role in (None, "dates", "hours and minutes", "durations") and series.name != "T"
        if is_free and is_time and _tells_apart(series, repeated):
            doubt = (
                f"rows with one {time.label[:40]!r} differ in {series.label[:40]!r}, which looks like a time"
            )
            series.suspicion = f"{doubt}; write the whole time in one column, or list it in {KEYS}.ignore"


def _several(series: Series) -> SpecError:
    name = series.label[:40]
    labels = words(series)
    cause = f"the table is in long format: {name!r} tells {len(labels)} series apart ({listed(labels)})"
    remedy = f"keep one, as in {{{name}: {labels[0][:40]}}}, or name the column in {KEYS}.pivot"
    message = f"is required, since {cause}; {remedy} (in .ignore, for replicates; {_APART})"
    return UnsettledError((f"{KEYS}.where", message), series=series.label)


def refuse_several(frame: Frame) -> None:
    """In a file with no times, the rows of several series would be strung together."""
    for series in frame.columns:
        worded = _is_worded(series) and _is_like(series, SUBJECT, VARIABLE, INSTRUMENT)
        numbered = not series.role and _is_like(series, SUBJECT) and series.is_whole
        if (worded or numbered) and 1 < len(_distinct(series)) <= len(series.values) / 2:
            raise _several(series)


def find(frame: Frame, time: Series, restarting: list[Series], format: Format) -> Series | None:
    """The column to pivot, of rows in the order of time. It raises if they are several series even so."""
    repeated = time.values[1:] == time.values[:-1]
    chosen = frame.named(format.pivot, "pivot") if format.pivot else None
    if chosen and (chosen is time or (chosen.problem and chosen.words is None)):
        raise SpecError((f"{KEYS}.pivot", "must name a column of labels"))
    others = [series for series in frame.columns if series is not chosen]
    found = [series for series in others if _is_label(frame, series, time, repeated, series in restarting)]
    _note_finer_times(frame, time, repeated)
    if found and not chosen:
        best = max(found, key=lambda s: (_is_like(s, VARIABLE, INSTRUMENT), len(_distinct(s)), -s.place))
        values = [series for series in frame.measured if series not in found]
        if best.words is not None and (len(values) == 1 or any(_is_like(series, VALUE) for series in values)):
            chosen = best
    for series in found:
        if not (chosen and _follows(series, chosen)):
            raise _several(series)
        series.role = "labels"
    return chosen


def pivoted(frame: Frame, time: Series, label: Series, limits: Limits) -> Frame:
    """With the time first, and a column for each label. Replicates get further rows."""
    for index in np.flatnonzero(np.isnan(label.values))[:1]:
        raise SpecError((f"{KEYS}.pivot", frame.blame(label, index, "the label is missing; give one")))
    label.role = "names the columns"
    count = len(frame.rows)
    check_beside(frame.block.nbytes + _PIVOT_BYTES * count, limits)
    distinct, codes = np.unique(label.values, return_inverse=True)
    groups = np.append(0, np.cumsum(time.values[1:] != time.values[:-1]))
    order = np.lexsort((codes, groups))
    starts = np.append(True, np.diff((groups * len(distinct) + codes)[order]) != 0)
    ranks = np.empty(count, np.intp)
    ranks[order] = np.arange(count) - np.flatnonzero(starts)[starts.cumsum() - 1]
    heights = np.maximum.reduceat(ranks, np.flatnonzero(np.diff(groups, prepend=-1))) + 1
    places = (heights.cumsum() - heights)[groups] + ranks
    values = frame.measured
    height = int(heights.sum())
    check_beside(frame.block.nbytes + _PIVOT_BYTES * count + 8 * height * len(distinct) * len(values), limits)
    labels = [label.words[int(n)] if label.words is not None else f"{label.label} {n:.15g}" for n in distinct]
    main = values[0] if len(values) == 1 else next((s for s in values if _is_like(s, VALUE)), None)
    names = [word if series is main else f"{word} {series.label}" for series in values for word in labels]
    wide = Frame([time.label, *names], height, limits)
    wide.block[:], wide.notes, wide.missing = np.nan, frame.notes, frame.missing
    wide.rows[places[::-1]] = frame.rows[::-1]
    wide.block[0, places], wide.columns[0].role, wide.columns[0].unit = time.values, time.role, time.unit
    for n, series in enumerate(values):
        wide.block[1 + n * len(labels) + codes, places] = series.values
        for column in wide.columns[1 + n * len(labels) :][: len(labels)]:
            column.problem, column.suspicion, column.doubt = series.problem, series.suspicion, series.doubt
    return wide
