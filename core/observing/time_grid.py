"""The steps of a run: multiples of `dt`, cut where a row of data falls between two."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from .table import Table

_ROUNDING = 1e-12


def is_between(times: Floats, dt: float) -> NDArray[np.bool_]:
    """Whether each time lies between two steps, by more than the digits that a file may have lost."""
    steps = times / dt
    nearest = np.round(steps)
    return np.abs(steps - nearest) > np.where(nearest == 0, _ROUNDING, 1e-6 + 1e-13 * np.abs(steps))


@dataclass(frozen=True, eq=False)
class TimeGrid:
    dt: float
    cuts: Floats
    """Ascending times after zero."""

    def ticks(self, times: Floats) -> NDArray[np.intp]:
        """The steps that it takes to reach each time, cut ones included; to pass it, if it is no cut."""
        between = is_between(times, self.dt)
        whole = np.where(between, np.floor(times / self.dt), np.round(times / self.dt))
        times = np.where(between, times, whole * self.dt)
        before, upto = (self.cuts.searchsorted(times * (1 + side * _ROUNDING)) for side in (-8, 1))
        return (whole + upto + (between & (upto == before))).astype(np.intp)

    @cached_property
    def table(self) -> Floats:
        """For the kernel: the tick and the time of each cut, between two rows that are never reached."""
        ticks = np.floor(self.cuts / self.dt) + 1 + np.arange(len(self.cuts))
        return np.vstack([[-np.inf, 0], np.column_stack([ticks, self.cuts]), [np.inf, 0]])


@lru_cache(maxsize=8)
def grid(dt: float, tables: tuple[Table, ...] = (), end: float = 0.0) -> TimeGrid:
    """One that meets every row of these tables, and the end."""
    times = np.sort(np.concatenate([[end], *(table.times for table in tables)]))
    times = times[is_between(times, dt) & (times > 0)]
    return TimeGrid(dt, times[np.diff(times, prepend=0) > 4 * _ROUNDING * times])
