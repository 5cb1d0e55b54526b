"""Measurements as one array for the kernel, shared by all lanes. Its first column counts steps."""

from collections.abc import Callable, Hashable
from functools import lru_cache, wraps
from typing import Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from ..errors import SpecError
from ..schema.section import Floats
from .table import FIELD, Table

NOTHING = np.zeros((0, 0))
_GAPS = 3.0
_PIECE_ROWS, _MOST_ANSWERS = 2**20, 64

_Options = ParamSpec("_Options")
_Answer = TypeVar("_Answer")


def _remembered(
    function: Callable[Concatenate[Table, _Options], _Answer],
) -> Callable[Concatenate[Table, _Options], _Answer]:
    """A cache for the small answers that checking a spec needs. It keeps no table alive."""
    tables: WeakKeyDictionary[Table, dict[Hashable, _Answer]] = WeakKeyDictionary()

    @wraps(function)
    def cached(table: Table, /, *options: _Options.args, **named: _Options.kwargs) -> _Answer:
        answers, key = tables.setdefault(table, {}), (*options, *named.items())
        if (answer := answers.get(key)) is None:
            if len(answers) >= _MOST_ANSWERS:
                answers.clear()
            answer = answers[key] = function(table, *options, **named)
        return answer

    return cached


def _off_grid(times: Floats, dt: float) -> int | None:
    """The index of the first time that is."""
    for first in range(0, len(times), _PIECE_ROWS):
        steps = times[first : first + _PIECE_ROWS] / dt
        for index in np.flatnonzero(np.abs(steps - np.round(steps)) > 1e-6 + 1e-13 * steps)[:1]:
            return first + int(index)
    return None


def _filled(table: Table, columns: tuple[int, ...]) -> NDArray[np.bool_]:
    """Whether each row has a value."""
    chosen = np.isin(np.arange(table.values.shape[1]), columns)
    return ~np.asarray(np.isnan(table.values).all(axis=1, where=chosen))


def _steps(table: Table, columns: tuple[int, ...], dt: float) -> Floats:
    """For a discrete filter: the step of each row that has a value."""
    if (index := _off_grid(table.times, dt)) is not None:
        parts = sorted({*range(2, 13), 20, 24, 25, 50, 60, 100, 1000})
        finer = next((dt / n for n in parts if _off_grid(table.times, dt / n) is None), None)
        remedy = (
            f"use time.dt: {finer:.15g}" if finer else "round the times, or use a dt that divides them all"
        )
        message = f"{table.place(index)}: the time {table.times[index]:.15g} is not a multiple of time.dt"
        raise SpecError((FIELD, f"{message} ({dt:.15g}); {remedy}"))
    filled, found = _filled(table, columns), table.times / dt
    found.round(out=found)
    for index in np.flatnonzero(found[1:] == found[:-1])[:1]:
        raise SpecError(
            (FIELD, f"{table.place(index)} and {table.place(index + 1)} fall on one step; keep one")
        )
    return found if filled.all() else found[filled]


@_remembered
def first_step(table: Table, columns: tuple[int, ...], dt: float) -> float:
    """That of the first of `rows`; infinite if there is none."""
    return float(_steps(table, columns, dt)[:1].min(initial=np.inf))


@_remembered
def between_saves(table: Table, columns: tuple[int, ...], dt: float, stride: int) -> bool:
    """Whether the step of any of `rows` is not a multiple of `stride`."""
    steps = _steps(table, columns, dt)
    return bool(np.remainder(steps, stride, out=steps).any())


@lru_cache(maxsize=8)
def rows(table: Table, columns: tuple[int, ...], dt: float) -> Floats:
    """For a discrete filter: the step and the values of each row that has any, then a row to end on."""
    kept = np.column_stack([_steps(table, columns, dt), table.values[:, columns][_filled(table, columns)]])
    return np.ascontiguousarray(np.vstack([kept, np.full(kept.shape[1], -2.0)]))


def _longest_bridged(at: Floats, max_gap: float | None) -> float:
    """The longest gap that a line joins, in a column that has values at these times."""
    return (max_gap or _GAPS * float(np.median(np.diff(at), overwrite_input=True))) * (1 + 1e-9)


@_remembered
def first_line(table: Table, columns: tuple[int, ...], max_gap: float | None) -> float:
    """For a continuous filter: the time from which `lines` first has a value; infinite if it has none."""
    first = np.inf
    for n in columns:
        known = ~np.isnan(table.values[:, n])
        at = table.times if known.all() else table.times[known]
        if len(at) > 1:
            bridged = _longest_bridged(at, max_gap) >= np.diff(at)
            first = min(first, float(at[bridged.argmax()])) if bridged.any() else first
    return first


@lru_cache(maxsize=8)
def lines(table: Table, columns: tuple[int, ...], dt: float, max_gap: float | None) -> Floats:
    """For a continuous filter: where each piece starts, its values there, its slopes, and what was measured.

    Each column is joined by straight lines between its own values, except across long gaps.
    """
    times, count = table.times, len(columns)
    pieces = np.zeros((len(times) + 2, 1 + 3 * count))
    pieces[:, 0], pieces[:, 1 : 1 + count] = np.concatenate([[-1], times / dt, [np.inf]]), np.nan
    pieces[:, 1 + 2 * count :] = np.pad(table.values[:, columns], [(1, 1), (0, 0)], constant_values=np.nan)
    for n, column in enumerate(table.values[:, columns].T):
        known = ~np.isnan(column)
        at, values = times[known], column[known]
        if len(at) < 2:
            continue
        gaps, left = np.diff(at), at.searchsorted(times, side="right") - 1
        bridged = np.append(gaps <= _longest_bridged(at, max_gap), False)[left]
        slopes = np.where(bridged, np.append(np.diff(values) / gaps, 0)[left], 0.0)
        pieces[1:-1, 1 + n] = np.where(bridged, values[left] + slopes * (times - at[left]), np.nan)
        pieces[1:-1, 1 + count + n] = slopes
    return pieces


@_remembered
def schedules(table: Table, columns: tuple[int, ...]) -> tuple[int, ...]:
    """A number for each column. Columns that are measured at the same times share one."""
    numbers: dict[bytes, int] = {}
    return tuple(numbers.setdefault(np.isnan(table.values[:, n]).tobytes(), len(numbers)) for n in columns)
