"""The feed of a continuous filter, which sees the straight line from each sample to the next."""

import math
from collections.abc import Sequence

import numpy as np

from ..engine.point import Point
from ..errors import LateError
from ..observing.measurements import GAPS
from ..observing.time_grid import on_grid
from ..spec.limits import Limits
from .columns import Row
from .feed import Feed
from .ring import Ring

_ADAPTING = 0.2  # the share by which a column's usual gap moves towards each new one


class LineFeed(Feed):
    """A line is known only once its later end has come. So the filter stops at the last whole step before the
    latest row, and goes without a column for as long as that is missing."""

    def __init__(self, point: Point, limits: Limits) -> None:
        super().__init__(point, limits)
        self._cuts_at_rows = bool(point.model.inputs)
        self._periods = np.array(point.tables.periods)
        self._measured = np.full((3, point.observed), np.nan)
        """For each column: the time of its last sample, that sample unwrapped, and its usual gap."""
        self._missing = [math.nan] * point.observed
        self.measurements = Ring(np.array([self._no_line(-point.time.dt)]), end=np.inf)

    def _no_line(self, time: float) -> list[float]:
        return [time / self._dt, *self._missing, *[0.0] * len(self._missing), *self._missing]

    @property
    def reached(self) -> float:
        is_whole = on_grid(self.time, self._dt) is not None
        return self.time if is_whole else math.floor(self.time / self._dt) * self._dt

    def add(self, time: float, row: Row) -> int:
        tick = super().add(time, row)
        if on_grid(self.time, self._dt) is not None:
            return tick
        return tick - int((self.cuts.held[:, 1] > self.reached).sum())

    @np.errstate(all="ignore")
    def _add_measured(self, time: float, measured: Sequence[float] | None, is_later: bool) -> None:
        if measured is None:
            return
        times, values, usual = self._measured
        new = np.array(measured, float)
        known = ~np.isnan(new)
        if not is_later and (known & (times >= self.time)).any():
            cause = f"t = {time:.15g} has had a sample, and a continuous filter cannot weigh a second"
            raise LateError(f"{cause}; give their mean")
        turns = np.where(
            (self._periods > 0) & ~np.isnan(values), np.round((values - new) / self._periods), 0.0
        )
        new += turns * self._periods
        gaps = time - times
        longest = self._point.observations.max_gap or GAPS * np.where(np.isnan(usual), gaps, usual)
        bridged = known & (gaps <= longest * (1 + 1e-9))
        slopes = np.where(bridged, (new - values) / gaps, 0.0)
        levels = np.where(bridged, values + slopes * (self.time - times), np.nan)
        self.measurements.append([self.time / self._dt, *levels, *slopes, *self._missing])
        self.measurements.append(self._no_line(time))
        usual = np.where(np.isnan(usual), gaps, usual + _ADAPTING * (np.minimum(gaps, GAPS * usual) - usual))
        self._measured = np.where(
            known, [np.full(len(new), time if is_later else self.time), new, usual], self._measured
        )
