"""The engine's step, for a filter that goes over a window of time again."""

from ..compiler import Integer, Lanes, Size, column, kernel
from ..compiler.draws import Stream
from ..filters.states import EnsembleState, FilterState, RootState
from ..filters.window import Window
from ..models.base import Dynamics
from ..models.bounds import Bounds
from ..models.clock import Clock
from ..models.firing import Events
from ..observing.sources import Data
from .integrators import Integrator
from .timetable import Timetable


class Rerun(Window):
    persistent = ("state", "marked_tick")

    model: Dynamics
    events: Events
    is_program: Size
    stream: Stream
    """The truth's, from which a random model draws."""
    bounds: Bounds
    integrator: Integrator
    clock: Clock
    timetable: Timetable
    marked: Timetable
    marked_tick: Integer = 0

    def rate(self, state: FilterState, out: FilterState, time: Lanes, filtering: bool) -> None:
        raise NotImplementedError

    def confine(self, state: FilterState) -> None:
        raise NotImplementedError

    def jump(self, state: FilterState) -> None:
        """Through the event that is firing."""
        raise NotImplementedError

    @kernel
    def span(self, tick: int, data: Data) -> None:
        """In one call of a program."""
        clock = self.clock
        self.timetable.reach(clock.tick, clock, data)
        start = clock.now
        self.timetable.reach(tick, clock, data)
        clock.end = clock.now
        clock.now = start
        self.integrator.step(self, self.state.flat, True)  # type: ignore

    @kernel
    def run(self, tick: int, data: Data) -> None:
        if self.is_program and self.clock.tick < tick:
            self.span(tick, data)
        for now in range(self.clock.tick, tick):
            self.timetable.reach(now, self.clock, data)
            self.events.fire(self.clock, data.events, lambda: self.jump(self.state))
            self.model.begin_step(self.stream, self.timetable.step(now))
            self.integrator.step(self, self.state.flat, True)  # type: ignore
        self.timetable.reach(tick, self.clock, data)
        self.confine(self.state)

    @kernel
    def mark(self) -> None:
        self.marked.flat[:] = self.timetable.flat
        self.marked_tick = self.clock.tick

    @kernel
    def rewind(self) -> None:
        self.timetable.flat[:] = self.marked.flat
        self.clock.tick = self.marked_tick


class OfParticles(Rerun):
    @kernel
    def confine(self, state: EnsembleState) -> None:  # type: ignore
        self.bounds.confine(state.particles)

    @kernel
    def jump(self, state: EnsembleState) -> None:  # type: ignore
        self.confine(state)
        self.events.jump.move(state.particles)

    @kernel
    def rate(self, state: EnsembleState, out: EnsembleState, time: Lanes, filtering: bool) -> None:  # type: ignore
        self.confine(state)
        self.model.set_time(time, self.clock)
        self.model.rates(state.particles, out.particles)


class WithTangent(Rerun):
    @kernel
    def confine(self, state: FilterState) -> None:
        self.bounds.confine(column(state.estimate))

    @kernel
    def jump(self, state: RootState) -> None:  # type: ignore
        self.confine(state)
        self.events.jump.turn(state.estimate, state.root)
        self.events.jump.move(column(state.estimate))

    @kernel
    def rate(self, state: RootState, out: RootState, time: Lanes, filtering: bool) -> None:  # type: ignore
        self.confine(state)
        self.model.set_time(time, self.clock)
        self.model.rate(state.estimate, out.estimate)
        self.model.tangent(state.estimate, state.root, out.root)
