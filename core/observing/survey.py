"""What checking a spec needs to know of a table. Nothing here copies it, or keeps it alive."""

from collections.abc import Callable, Hashable, Iterator
from functools import wraps
from typing import Concatenate, NamedTuple, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..errors import SpecError
from ..schema.section import Floats
from .measurements import Std, filled, longest_bridged, series
from .table import FIELD, Table
from .time_grid import is_between

_PIECE_ROWS = 2**20
_MOST_ANSWERS = 64
_CLOSE = 0.05  # of the mean gap between times

_Options = ParamSpec("_Options")
_Answer = TypeVar("_Answer")


def _remembered(
    function: Callable[Concatenate[Table, _Options], _Answer],
) -> Callable[Concatenate[Table, _Options], _Answer]:
    """A cache for the small answers that checking a spec needs. It keeps no table alive."""
    tables: WeakKeyDictionary[Table, dict[Hashable, _Answer]] = WeakKeyDictionary()

    @wraps(function)
    def cached(table: Table, /, *options: _Options.args, **named: _Options.kwargs) -> _Answer:
        answers = tables.setdefault(table, {})
        key = (*options, *named.items())
        if (answer := answers.get(key)) is None:
            if len(answers) >= _MOST_ANSWERS:
                answers.clear()
            answer = answers[key] = function(table, *options, **named)
        return answer

    return cached


def _pieces(values: Floats) -> Iterator[Floats]:
    return (values[first : first + _PIECE_ROWS] for first in range(0, len(values), _PIECE_ROWS))


@_remembered
def rows_between(table: Table, step: float) -> int:
    """How many have a time that is no multiple of `step`."""
    return sum(int(is_between(piece, step).sum()) for piece in _pieces(table.times))


def require_whole_steps(table: Table, dt: float, why: str) -> None:
    if not rows_between(table, dt):
        return
    index = int(np.concatenate([is_between(piece, dt) for piece in _pieces(table.times)]).argmax())
    message = f"{table.place(index)}: the time {table.times[index]:.15g} is not a multiple of time.dt"
    raise SpecError((FIELD, f"{message} ({dt:.15g}), and {why}; round the times, or change time.dt"))


@_remembered
def first_time(table: Table, columns: tuple[int, ...]) -> float:
    """Of a row that has a value; infinite if there is none."""
    known = filled(table, columns)
    return float(table.times[known.argmax()]) if known.any() else np.inf


@_remembered
def count_until(table: Table, columns: tuple[int, ...], time: float) -> int:
    """The rows with a value, up to this time."""
    return int(filled(table, columns)[: table.times.searchsorted(time, "right")].sum())


@_remembered
def last_time(table: Table, columns: tuple[int, ...]) -> float:
    return float(table.times[-1 - filled(table, columns)[::-1].argmax()])


@_remembered
def has_replicates(table: Table, columns: tuple[int, ...]) -> bool:
    known = filled(table, columns)
    times = table.times if known.all() else table.times[known]
    return bool((times[1:] == times[:-1]).any())


def _distinct(times: Floats, dt: float) -> Floats:
    """Those that a run tells apart: times that differ only by rounding fall on one step."""
    times = np.where(is_between(times, dt), times, np.round(times / dt) * dt)
    return times[np.diff(times, prepend=-np.inf) > 4e-12 * times]


class Bursts(NamedTuple):
    """Runs of times that are nearly equal."""

    times: int
    """The number of different times in all."""
    close: int
    """How many of them nearly equal the one before."""
    longest: int
    """The times in the longest run, which begins at `start`."""
    start: float


@_remembered
def bursts(table: Table, columns: tuple[int, ...], end: float, dt: float) -> Bursts:
    """Among the rows with a value, up to `end`."""
    times = _distinct(table.times[filled(table, columns) & (table.times <= end * (1 + 1e-12))], dt)
    if not len(times):
        return Bursts(0, 0, 0, 0.0)
    # The gaps are measured against the rows' own span, unless all of that is but a moment of the run.
    span = times[-1] - times[0]
    usual = (span if span > 1e-3 * end else end) / len(times)
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf) >= _CLOSE * usual)
    lengths = np.diff(starts, append=len(times))
    return Bursts(
        len(times), len(times) - len(starts), int(lengths.max()), float(times[starts[lengths.argmax()]])
    )


@_remembered
def magnitudes(table: Table, columns: tuple[int, ...]) -> Floats:
    """The largest absolute value in each column."""
    low, high = (end.reduce(table.values, axis=0, initial=0.0) for end in (np.fmin, np.fmax))
    return np.maximum(-low, high)[list(columns)]


@_remembered
def require_one_value(table: Table, column: int, field: str) -> bool:
    """That an input has no two different values at one time."""
    if (table.times[1:] != table.times[:-1]).all():
        return True
    known = np.flatnonzero(~np.isnan(table.values[:, column]))
    times, values = table.times[known], table.values[known, column]
    for n in np.flatnonzero((times[1:] == times[:-1]) & (values[1:] != values[:-1]))[:1]:
        first, second = (f"{values[each]:.15g} in {table.place(int(known[each]))}" for each in (n, n + 1))
        cause = f"the input {table.names[column][:60]!r} is {first} and {second}, both at t = {times[n]:.15g}"
        where = field.removesuffix("data") + "format.where"
        remedy = f"give it one value at each time, or keep one series with {where}"
        raise SpecError((field, f"{cause}; {remedy}"))
    return True


@_remembered
def first_line(table: Table, columns: tuple[int, ...], max_gap: float | None) -> float:
    """For a continuous filter: the time from which `lines` first has a value; infinite if it has none."""
    first = np.inf
    for n in columns:
        at, _ = series(table, n)
        if len(at) > 1:
            bridged = longest_bridged(at, max_gap) >= np.diff(at)
            first = min(first, float(at[bridged.argmax()])) if bridged.any() else first
    return first


@_remembered
def schedules(table: Table, columns: tuple[int, ...]) -> tuple[int, ...]:
    """A number for each column. Columns that are measured at the same times share one."""
    numbers: dict[bytes, int] = {}
    return tuple(numbers.setdefault(np.isnan(table.values[:, n]).tobytes(), len(numbers)) for n in columns)


@_remembered
def changes(table: Table, columns: tuple[int, ...]) -> int:
    """About how many rows have other gaps than the row before."""
    gaps = (np.isnan(piece[:, columns]) for piece in _pieces(table.values))
    return sum(int((each[1:] != each[:-1]).any(axis=1).sum()) for each in gaps)


@_remembered
def spanned(
    table: Table,
    columns: tuple[int, ...],
    lag: int,
    save_every: float | None,
    span: tuple[float, float],
    dt: float,
    pooled: bool,
) -> tuple[int, int]:
    """The rows with a value within the span, and the most saved times that any `lag` of them in a row cover.
    If `pooled`, those at one time count once."""
    after, end = span
    times = table.times[filled(table, columns) & (table.times > after) & (table.times <= end)]
    times = np.append(max(after, 0.0), _distinct(times, dt) if pooled else times)
    places = np.ceil(times / save_every) if save_every else table.times.searchsorted(times)
    lag = min(lag, len(times) - 1)
    return len(times) - 1, int((places[lag:] - places[: len(places) - lag]).max()) + 1


def _refuse(table: Table, column: int, wrong: NDArray[np.bool_], field: str, need: str) -> None:
    if wrong.any():
        index = int(wrong.argmax())
        value = "no value" if np.isnan(found := table.values[index, column]) else f"{found:.15g}"
        raise SpecError((field, f"{table.place(index)} has {value} for {table.names[column][:60]!r}; {need}"))


@_remembered
def least_std(table: Table, columns: tuple[int, ...], stds: tuple[Std, ...]) -> float:
    """It raises if a value has none."""
    least = np.inf
    for column, (source, std) in zip(columns, stds, strict=True):
        if source is not None:
            known = ~np.isnan(table.values[:, column])
            given = table.values[:, source]
            need = (
                f"give a standard deviation of zero or more wherever {table.names[column][:60]!r} has a value"
            )
            _refuse(table, source, known & ~(given >= 0), "observations.noise_std", need)
            std = given.min(where=known, initial=np.inf)
        least = min(least, float(std))
    return least


@_remembered
def require_possible(table: Table, columns: tuple[int, ...], kind: str, counts: bool) -> bool:
    """That the values can come from a distribution of counts, or else of positive numbers."""
    for column in columns:
        values = table.values[:, column]
        wrong = (values < 0) | (values % 1 > 0) if counts else values <= 0
        need = "whole numbers from zero up" if counts else "positive values"
        _refuse(table, column, wrong, "observations.distribution", f"{kind} noise gives only {need}")
    return True
