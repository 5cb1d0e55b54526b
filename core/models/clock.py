"""Where a run is in time."""

from ..compiler import Integer, Lanes, PerRun, Record, Size, Vector, kernel, zeros


class Clock(Record):
    """The engine sets it before each step. A step is `dt` long, unless it is cut to meet a row of data."""

    dt: PerRun
    now: PerRun = zeros()
    length: PerRun
    """Of the step from `now`."""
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
