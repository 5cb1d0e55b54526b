"""The events of a live filter, which join the kernel's table as its rows come."""

import math
from collections.abc import Sequence

import numpy as np

from ..engine.agenda import in_order, snapped
from ..engine.point import Point
from ..errors import InputError, SpecError
from ..observing.time_grid import SAME_CUT
from ..schema.section import Floats


class LiveAgenda:
    """It makes tables as `models/firing.py` reads them, and never changes one."""

    def __init__(self, point: Point) -> None:
        assert point.agenda
        self._events = point.agenda.events
        self._dt = point.time.dt
        self._absent = [math.nan] * len(point.model.inputs)

    def first_table(self) -> Floats:
        """With the events that the spec puts at t = 0."""
        last = np.full((1, 2 + len(self._absent)), np.inf)
        return self.with_stated(last, [(0, number) for _, number in self.stated(-1e-15 * self._dt, 0.0)])

    def stated(self, after: float, until: float) -> list[tuple[float, int]]:
        """The time and the number of each event that the spec puts after one time, and up to another."""
        found = []
        for number, event in enumerate(self._events):
            try:
                times = snapped(event.stated(after, until), self._dt)
            except SpecError:
                cause = f"{event.field} has too many times before t = {until:.15g}"
                raise InputError(f"{cause}; go there in several updates") from None
            times = times[(times > after * (1 + SAME_CUT)) & (times <= until * (1 + SAME_CUT))]
            found += [(time, number) for time in times.tolist()]
        return found

    def with_stated(self, table: Floats, firings: Sequence[tuple[int, int]]) -> Floats:
        """Each is a tick and the number of an event."""
        return _joined(table, [[tick, number, *self._absent] for tick, number in firings])

    def with_row(self, table: Floats, tick: int, inputs: Sequence[float] | None) -> Floats:
        """Those at the measurements fire once at each time, and those of an input for each of its values."""
        given, fired = inputs or self._absent, table[table[:, 0] == tick, 1]
        rows = []
        for number, event in enumerate(self._events):
            if event.at_measurements and number not in fired:
                rows.append([tick, number, *self._absent])
            elif event.trigger is not None and not math.isnan(given[event.trigger]):
                rows.append([tick, number, *given])
        return _joined(table, rows)


def _joined(table: Floats, rows: list[list[float]]) -> Floats:
    return in_order(np.vstack([table, rows])) if rows else table
