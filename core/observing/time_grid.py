"""The steps of a run: multiples of `dt`, cut where a row of data or a switch falls between two."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..caching import cached
from ..equations.switching import RESOLUTION
from ..schema.section import Floats
from .table import Table

_ROUNDING = 1e-12
SAME_CUT = 4 * _ROUNDING
"""Times that differ by no more than this share of their size make one cut."""


def is_between(times: Floats, dt: float) -> NDArray[np.bool_]:
    """Whether each time lies between two steps, by more than the digits that a file may have lost."""
    steps = times / dt
    nearest = np.round(steps)
    return np.abs(steps - nearest) > np.where(nearest == 0, _ROUNDING, 1e-6 + 1e-13 * np.abs(steps))


def on_grid(time: float, dt: float) -> int | None:
    """The whole steps to one time, unless it `is_between` two."""
    steps = time / dt
    nearest = round(steps)
    return None if abs(steps - nearest) > (1e-6 + 1e-13 * steps if nearest else _ROUNDING) else nearest


def is_off_step(switches: Floats, dt: float) -> NDArray[np.bool_]:
    """As `is_between`, for times that have lost no digits in a file."""
    return np.abs(switches - np.round(switches / dt) * dt) > RESOLUTION * np.maximum(np.abs(switches), dt) / 2


@dataclass(frozen=True, eq=False)
class TimeGrid:
    dt: float
    cuts: Floats
    """Ascending. Those before zero are in the spin-up."""
    forgotten: int = 0
    """The number of earlier cuts, before a restart, that are not listed."""

    @property
    def early(self) -> int:
        """The number of cuts in the spin-up."""
        return int(self.cuts.searchsorted(0.0))

    def ticks(self, times: Floats) -> NDArray[np.intp]:
        """The steps that it takes to reach each time, cut ones included; to pass it, if it is no cut."""
        between = is_between(times, self.dt)
        whole = np.where(between, np.floor(times / self.dt), np.round(times / self.dt))
        times = np.where(between, times, whole * self.dt)
        before, upto = (self.cuts.searchsorted(times + side * _ROUNDING * np.abs(times)) for side in (-8, 1))
        return (whole + upto - self.early + self.forgotten + (between & (upto == before))).astype(np.intp)

    @cached_property
    def table(self) -> Floats:
        """For the kernel: the tick and the time of each cut, between two rows that are never reached."""
        ticks = np.floor(self.cuts / self.dt) + 1 + np.arange(len(self.cuts)) - self.early + self.forgotten
        return np.vstack([[-np.inf, 0], np.column_stack([ticks, self.cuts]), [np.inf, 0]])


@cached(8)
def grid(dt: float, tables: tuple[Table, ...] = (), end: float = 0.0, switches: bytes = b"") -> TimeGrid:
    """One that meets every row of these tables, the end, and the times in the array of `switches`."""
    rows = np.concatenate([[end], *(table.times for table in tables)])
    exact = np.frombuffer(switches)
    times = np.sort(np.append(rows[is_between(rows, dt) & (rows > 0)], exact[is_off_step(exact, dt)]))
    return TimeGrid(dt, times[np.diff(times, prepend=-np.inf) > SAME_CUT * np.abs(times)])
