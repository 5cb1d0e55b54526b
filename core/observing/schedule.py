"""When the analyses fall, if each gathers several rows: the records of one time, or all within a window."""

from typing import NamedTuple

import numpy as np

from ..caching import cached
from ..schema.section import Floats, Integers
from .measurements import filled
from .table import Table
from .time_grid import SAME_CUT, is_between


class Schedule(NamedTuple):
    table: Table
    """It has a row for each analysis, and one column."""
    steps: Integers
    """The whole steps up to each."""
    most: int
    """The most values that one of them takes from one column."""
    period: int
    """The steps between them, if they are regular or nearly so; otherwise 0."""


def window_ends(times: Floats, dt: float, window: int) -> Floats:
    """In steps. A time that differs from an end only by rounding is that end."""
    steps = np.where(is_between(times, dt), np.ceil(times / dt), np.round(times / dt))
    return window * np.ceil(steps / window)


@cached(8)
def schedule(table: Table, columns: tuple[int, ...], dt: float, window: int) -> Schedule:
    """`window` is in steps, or 0 for an analysis at each time."""
    known = filled(table, columns)
    times = table.times[known]
    if window:
        times = dt * window_ends(times, dt, window)
    else:
        times = np.where(is_between(times, dt), times, dt * np.round(times / dt))
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf) > SAME_CUT * times)
    counts = (np.add.reduceat(~np.isnan(table.values[known, n]), starts, dtype=np.intp) for n in columns)
    most = max(int(each.max()) for each in counts) if len(starts) else 1
    times = times[starts]
    between = is_between(times, dt)
    steps = np.where(between, np.floor(times / dt), np.round(times / dt)).clip(max=2**62).astype(np.intp)
    period = 0 if between.any() else int(np.gcd.reduce(steps))
    is_regular = period and steps[-1] // period <= 2 * len(steps)
    analyses = Table(times, np.zeros((len(times), 1)), ("analysis",))
    return Schedule(analyses, steps, most, period if is_regular else 0)
