"""A model's events inside a kernel.

They fire at the start of the step that leaves their time, so after any analysis and saving there. They are
read from a table whose rows have a tick, the number of an event, and a value or NaN for each input. Its last
tick is infinite. The record remembers nothing, so any clock, however far ahead or behind, may use it.
"""

from collections.abc import Callable

from ..compiler import Integer, Matrix, Record, Size, Vector, column, kernel, optional, zeros
from ..compiler.records import group
from ..schema.section import Floats
from .base import Model
from .clock import Clock
from .events import Eventful
from .generated import OfEquations, generated_dynamics


class Jump(Record):
    """What the event that is firing does to a state. It works in place."""

    @optional
    def choose(self, number: int, known: Vector) -> None:
        """Let this event be the one that fires, with this time and these inputs."""

    @optional
    def move(self, states: Matrix) -> None:
        """Take each column through the event."""

    @optional
    def turn(self, x: Vector, v: Matrix) -> None:
        """Multiply v by the event's Jacobian at x, which is a state from before it."""


class _OfOneEvent(Jump):
    number: Integer
    width: Size
    function: OfEquations
    is_chosen: Integer = 0
    spare: Vector = zeros("width")

    @kernel
    def choose(self, number: int, known: Vector) -> None:
        self.is_chosen = int(number == self.number)
        self.function.known[:] = known

    @kernel
    def move(self, states: Matrix) -> None:
        if self.is_chosen:
            for n in range(states.shape[1]):
                self.function.rate(states.T[n], self.spare)
                states.T[n] = self.spare

    @kernel
    def turn(self, x: Vector, v: Matrix) -> None:
        if self.is_chosen:
            for n in range(v.shape[1]):
                self.function.tangent(x, column(v.T[n]), column(self.spare))
                v.T[n] = self.spare


class Events(Record):
    active: Size
    jump: Jump
    knowns: Size
    known: Vector = zeros("knowns")
    row: Integer = 0
    """Where the last search of the table ended."""

    @kernel
    def find(self, tick: int, table: Floats) -> int:
        """The first row at this tick or later."""
        row = min(self.row, len(table) - 1)
        while row > 0:
            if table[row - 1, 0] < tick:
                break
            row -= 1
        while table[row, 0] < tick:
            row += 1
        self.row = row
        return row

    @kernel
    def steps_to_next(self, tick: int, most: int, table: Floats) -> int:
        """How many steps may be taken at once from this tick, up to `most`."""
        if self.active:
            coming = table[self.find(tick + 1, table), 0]
            if coming < tick + most:
                most = int(coming) - tick
        return most

    @kernel
    def fire(self, clock: Clock, table: Floats, apply: Callable[[], None]) -> None:
        """For each event at the clock's tick: make it the `jump`, and call `apply`."""
        if self.active:
            row = self.find(clock.tick, table)
            while table[row, 0] == clock.tick:
                clock.known(clock.now, self.known)
                for i in range(clock.inputs):
                    value = table[row, 2 + i]
                    if value == value:
                        self.known[1 + i] = value
                self.jump.choose(int(table[row, 1]), self.known)
                apply()
                row += 1


def events(model: Model | None = None, estimated: tuple[str, ...] = (), first: int = 0) -> Events:
    """The model's first event has the number `first` in the table."""
    if not (isinstance(model, Eventful) and model.events):
        return Events(active=0, jump=Jump(), knowns=0)
    width = model.size + len(estimated)
    jumps: list[Record] = [
        _OfOneEvent(number=number, width=width, function=generated_dynamics(system, model, model.values))
        for number, system in enumerate(model.event_systems(estimated), first)
    ]
    return Events(active=1, jump=group(Jump, jumps), knowns=1 + len(model.inputs))
