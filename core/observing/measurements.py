"""Measurements as one array for the kernel, shared by all lanes. Its first column counts steps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..caching import cached
from ..schema.section import Floats
from .table import Table
from .time_grid import TimeGrid

NOTHING = np.zeros((0, 0))
GAPS = 3.0
"""By default a line joins values that are up to so many of their usual gaps apart."""


class Std(NamedTuple):
    """Where the standard deviation of one row of the operator comes from."""

    column: int | None
    value: float = 0.0


def filled(table: Table, columns: tuple[int, ...]) -> NDArray[np.bool_]:
    """Whether each row has a value."""
    chosen = np.isin(np.arange(table.values.shape[1]), columns)
    return ~np.asarray(np.isnan(table.values).all(axis=1, where=chosen))


def series(table: Table, column: int, period: float = 0.0) -> tuple[Floats, Floats]:
    """The times at which a column has a value, and their mean at each. An angle is unwrapped."""
    times = table.times
    values = table.values[:, column]
    if not (known := ~np.isnan(values)).all():
        times, values = times[known], values[known]
    if period:
        values = np.unwrap(values, period=period)
    if (times[1:] == times[:-1]).any():
        times, starts, counts = np.unique(times, return_index=True, return_counts=True)
        are_equal = np.minimum.reduceat(values, starts) == np.maximum.reduceat(values, starts)
        # The mean of equal values could round to another.
        values = np.where(are_equal, values[starts], np.add.reduceat(values, starts) / counts)
    return times, values


@cached(8)
def rows(table: Table, columns: tuple[int, ...], grid: TimeGrid, stds: tuple[Std, ...]) -> Floats:
    """For a discrete filter: the tick, values and any `stds` of each row that has a value, and a last row."""
    given = [
        np.full(len(table.times), std.value) if std.column is None else table.values[:, std.column]
        for std in stds
    ]
    whole = np.column_stack(
        [grid.ticks(table.times), table.values[:, columns], *np.nan_to_num(given, nan=1.0)]
    )
    return np.ascontiguousarray(np.vstack([whole[filled(table, columns)], np.full(whole.shape[1], -2.0)]))


def longest_bridged(at: Floats, max_gap: float | None) -> float:
    """The longest gap that a line joins, in a column that has values at these times."""
    return (max_gap or GAPS * float(np.median(np.diff(at), overwrite_input=True))) * (1 + 1e-9)


@cached(8)
def lines(
    table: Table, columns: tuple[int, ...], dt: float, max_gap: float | None, periods: tuple[float, ...]
) -> Floats:
    """For a continuous filter: where each piece starts, its values there, its slopes, and what was measured.

    Each column is joined by straight lines between its own values, except across long gaps.
    """
    times = table.times
    count = len(columns)
    pieces = np.zeros((len(times) + 2, 1 + 3 * count))
    pieces[:, 0], pieces[:, 1 : 1 + count] = np.concatenate([[-1], times / dt, [np.inf]]), np.nan
    pieces[:, 1 + 2 * count :] = np.pad(table.values[:, columns], [(1, 1), (0, 0)], constant_values=np.nan)
    for n, (column, period) in enumerate(zip(columns, periods, strict=True)):
        at, values = series(table, column, period)
        if len(at) < 2:
            continue
        gaps = np.diff(at)
        left = at.searchsorted(times, side="right") - 1
        bridged = np.append(gaps <= longest_bridged(at, max_gap), False)[left]
        slopes = np.where(bridged, np.append(np.diff(values) / gaps, 0)[left], 0.0)
        pieces[1:-1, 1 + n] = np.where(bridged, values[left] + slopes * (times - at[left]), np.nan)
        pieces[1:-1, 1 + count + n] = slopes
    return pieces
