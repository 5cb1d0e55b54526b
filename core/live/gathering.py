"""The feed of a live filter whose analyses each gather several rows: records, or those of a window."""

from collections.abc import Sequence

import numpy as np

from ..engine.point import Point
from ..observing.record_rows import WIDTH
from ..observing.schedule import window_ends
from ..spec.limits import Limits
from .feed import Feed
from .ring import Ring


class GatheringFeed(Feed):
    def __init__(self, point: Point, limits: Limits) -> None:
        super().__init__(point, limits)
        self._has_records = point.records is not None
        self._columns = len(point.tables.columns)
        self._window = point.timeline.window_steps
        self._measured = np.zeros(1 + self._columns)
        """Which analysis is the latest, and how many values it takes from each column."""
        if self._has_records:
            self.measurements = Ring(np.zeros((0, 1 + WIDTH)), end=-2.0)

    @property
    def depth(self) -> int:
        return int(self._measured[1:].max())

    def _add_measured(self, time: float, measured: Sequence[float] | None, is_later: bool) -> None:
        if measured is None:
            return
        rows = np.reshape(measured, (-1, WIDTH if self._has_records else len(measured)))
        analysis = window_ends(np.array(time), self._dt, self._window) if self._window else self._tick
        earlier = self._measured[1:] if self._measured[0] == analysis else 0
        self._measured = np.append(analysis, earlier + (~np.isnan(rows[:, : self._columns])).sum(axis=0))
        for row in rows.tolist():
            self.measurements.append([self._tick, *row])
