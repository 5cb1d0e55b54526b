"""The forecasts of a run in which a model is a program.

Each is one call, however many steps it *spans*. It ends at the next observation, saved time or end of a
window, or at t = 0.
"""

import math

from ..compiler import Record, Size, kernel
from ..models.clock import Clock
from ..observing.sources import Data
from .point import Point
from .timetable import Timetable


class Spans(Record):
    """This base class is for a run without a program."""

    active: Size = 0
    of_filter: Size = 0
    of_truth: Size = 0
    """Whether the model of each is a program."""


class Lookahead(Spans):
    """A copy of the run's time, which goes ahead to find a forecast's end."""

    clock: Clock
    timetable: Timetable

    @kernel
    def reach(self, tick: int, data: Data) -> None:
        self.timetable.reach(tick, self.clock, data)


def spans(point: Point, clock: Clock, timetable: Timetable) -> Spans:
    if not point.has_program:
        return Spans()
    return Lookahead(
        active=1,
        of_filter=point.model.is_program,
        of_truth=point.has_program_truth,
        clock=clock,
        timetable=timetable,
    )


def next_observation(point: Point, data: Data, tick: int) -> float:
    """The next tick at which a forecast ends for an observation, or at t = 0. It is infinite if none."""
    if tick >= 0 and point.timing == "continuous":
        return tick + 1
    if tick < 0 or (point.table is None and not point.records):
        return point.timeline.cycle_end(tick)
    ticks = data.measurements[:, 0]  # which lack the rows without a value
    return ticks[ticks > tick].min(initial=math.inf)
