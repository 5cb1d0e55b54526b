"""Setting the clock. A *tick* counts every step, and a *step* only the whole ones of `dt`."""

from ..compiler import Integer, Record, kernel, splat
from ..models.clock import Clock
from ..observing.sources import Data


class Timetable(Record):
    """Where each step starts and ends. In this base class no step is cut."""

    persistent = ("piece",)

    piece: Integer = 0
    """The row of the inputs that is in force."""

    @kernel
    def step(self, tick: int) -> int:
        return tick

    @kernel
    def is_whole(self) -> bool:
        """Whether the time is a multiple of `dt`."""
        return True

    @kernel
    def place(self, tick: int, clock: Clock, data: Data) -> None:
        clock.now = tick * clock.dt

    @kernel
    def reach(self, tick: int, clock: Clock, data: Data) -> None:
        """Set the clock for the step after so many."""
        clock.tick = tick
        self.place(tick, clock, data)
        if clock.inputs:
            while data.inputs[(self.piece + 1) % len(data.inputs), 0] <= tick:
                self.piece += 1
            piece = self.piece % len(data.inputs)
            clock.origin = data.inputs[piece, 1]
            for i in range(clock.inputs):
                clock.value[i] = data.inputs[piece, 2 + i]
                clock.slope[i] = data.inputs[piece, 2 + clock.inputs + i]


class Cut(Timetable):
    persistent = ("passed",)

    early: Integer
    """The cuts in the spin-up, less those before a restart that the table leaves out."""
    passed: Integer
    """The cuts so far."""
    on_cut: Integer = 0

    @kernel
    def step(self, tick: int) -> int:
        return tick - self.passed + self.early

    @kernel
    def is_whole(self) -> bool:
        return self.on_cut == 0

    @kernel
    def place(self, tick: int, clock: Clock, data: Data) -> None:
        cuts = data.cuts
        while cuts[(self.passed + 1) % len(cuts), 0] <= tick:
            self.passed += 1
        last = self.passed % len(cuts)
        coming = last + 1 if last + 1 < len(cuts) else 0
        step = self.step(tick)
        self.on_cut = int(cuts[last, 0] == tick)
        clock.now = splat(cuts[last, 1]) if self.on_cut else step * clock.dt
        clock.length = clock.dt
        if cuts[coming, 0] == tick + 1:
            clock.length = cuts[coming, 1] - clock.now
        elif self.on_cut:
            clock.length = (step + 1) * clock.dt - clock.now
