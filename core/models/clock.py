"""Where a run is in time."""

from ..compiler import Integer, Lanes, PerRun, Record, Size, Vector, kernel, where, zeros
from ..equations.switching import RESOLUTION


class Clock(Record):
    """It is set before each step. A step is `dt` long, unless it is cut at a row of data or a switch."""

    persistent = ("tick",)

    dt: PerRun
    now: PerRun = zeros()
    length: PerRun
    """Of the step from `now`."""
    end: PerRun = zeros()
    """Of the forecast from `now`, if a model is a program."""
    tick: Integer = 0
    """The steps since t = 0, cut ones included."""
    inputs: Size
    value: Vector = zeros("inputs")
    """Of each input at `origin`. It follows a straight line for the whole step."""
    slope: Vector = zeros("inputs")
    origin: PerRun = zeros()

    @kernel
    def known(self, time: Lanes, out: Vector) -> None:
        """That time, and the inputs then."""
        out[0] = time
        for i in range(self.inputs):
            out[1 + i] = self.value[i] + (time - self.origin) * self.slope[i]

    @kernel
    def within_step(self, time: Lanes) -> Lanes:
        """That time, but just inside the step, so that a switch at either end is seen from this side."""
        margin = RESOLUTION * where(abs(self.now) > self.dt, abs(self.now) + self.dt, 2.0 * self.dt)
        margin = where(margin < 0.5 * self.length, margin, 0.5 * self.length)
        first, last = self.now + margin, self.now + self.length - margin
        return where(time < first, first, where(time > last, last, time))
