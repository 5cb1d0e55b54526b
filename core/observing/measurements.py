"""Measurements as one array for the kernel, shared by all lanes. Its first column counts steps."""

from functools import lru_cache

import numpy as np

from ..errors import SpecError
from ..schema.section import Floats
from .table import FIELD, Table

NOTHING = np.zeros((0, 0))
_GAPS = 3.0


def _off_grid(times: Floats, dt: float) -> Floats:
    return np.abs(times / dt - np.round(times / dt)) > 1e-6 + 1e-13 * times / dt


@lru_cache(maxsize=8)
def rows(table: Table, columns: tuple[int, ...], dt: float) -> Floats:
    """For a discrete filter: the step and the values of each row that has any, then a row to end on."""
    for index in np.flatnonzero(_off_grid(table.times, dt))[:1]:
        parts = sorted({*range(2, 13), 20, 24, 25, 50, 60, 100, 1000})
        finer = next((dt / n for n in parts if not _off_grid(table.times, dt / n).any()), None)
        remedy = (
            f"use time.dt: {finer:.15g}" if finer else "round the times, or use a dt that divides them all"
        )
        message = f"{table.place(index)}: the time {table.times[index]:.15g} is not a multiple of time.dt"
        raise SpecError((FIELD, f"{message} ({dt:.15g}); {remedy}"))
    steps, values = np.round(table.times / dt), table.values[:, columns]
    for index in np.flatnonzero(np.diff(steps) == 0)[:1]:
        raise SpecError(
            (FIELD, f"{table.place(index)} and {table.place(index + 1)} fall on one step; keep one")
        )
    kept = np.column_stack([steps, values])[~np.isnan(values).all(axis=1)]
    return np.ascontiguousarray(np.vstack([kept, np.full(kept.shape[1], -2.0)]))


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
        bridged = np.append(gaps <= (max_gap or _GAPS * np.median(gaps)) * (1 + 1e-9), False)[left]
        slopes = np.where(bridged, np.append(np.diff(values) / gaps, 0)[left], 0.0)
        pieces[1:-1, 1 + n] = np.where(bridged, values[left] + slopes * (times - at[left]), np.nan)
        pieces[1:-1, 1 + count + n] = slopes
    return pieces


@lru_cache(maxsize=8)
def schedules(table: Table, columns: tuple[int, ...]) -> tuple[int, ...]:
    """A number for each column. Columns that are measured at the same times share one."""
    numbers: dict[bytes, int] = {}
    return tuple(numbers.setdefault(np.isnan(table.values[:, n]).tobytes(), len(numbers)) for n in columns)
