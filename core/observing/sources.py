"""Where observations come from: simulated noise on the truth, or the user's measurements."""

import numpy as np
from numpy.typing import NDArray

from ..simd import Integer, Lanes, PerRun, Record, Size, Vector, column, kernel, optional, whole, zeros
from ..simd.draws import OBSERVATION_NOISE, Stream, draw
from .noise import Colouring
from .sensor import Sensor

Measurements = NDArray[np.float64]
"""As `measurements.py` lays them out; empty in a twin experiment."""


class Source(Record):
    observed: Size
    noise: Vector = zeros("observed")
    """y less H times the truth. With measurements the truth is held at zero, so this is y itself."""
    count: Integer = 0
    """Of the observations so far."""
    due: Integer = 0
    """The step at whose start the next discrete observation falls."""

    def read(self, sensor: Sensor, stream: Stream, step: int, data: Measurements) -> None:
        """Set up the sensor and the noise for the observation during `step`, or at its end."""
        raise NotImplementedError

    @optional
    def set_time(self, time: Lanes) -> None:
        """Called before each stage of the integrator."""


class Simulated(Source):
    interval: Integer
    """The steps between observations, or 0 if they are continuous."""
    noisy: Integer
    colouring: Colouring
    draws: Vector = zeros("observed")

    @kernel
    def read(self, sensor: Sensor, stream: Stream, step: int, data: Measurements) -> None:
        count = self.count
        if count == 0 or (sensor.hold and (self.interval or step % sensor.hold == 0)):
            sensor.change(stream, step, count)
            sensor.changed = 1
        if self.noisy:
            draw(stream, OBSERVATION_NOISE, count, column(self.draws).T, True)
            self.noise[:] = 0.0
            self.colouring.add(self.draws, self.noise)
        self.count = count + 1
        self.due += self.interval


class _Measured(Source):
    @kernel
    def load(self, sensor: Sensor, data: Measurements, row: int, out: Vector) -> None:
        """Copy a row's values, and tell the sensor which are missing."""
        if self.count == 0:
            sensor.changed = 1
        for i in range(len(out)):
            value = data[row, 1 + i]
            present = value == value
            out[i] = value if present else 0.0
            if present != whole(sensor.present[i]):
                sensor.present[i] = 1.0 if present else 0.0
                sensor.changed = 1
        if sensor.changed:
            sensor.mask()
        self.count += 1


class Rows(_Measured):
    """Measurements for a discrete filter, each at its own time."""

    @kernel
    def read(self, sensor: Sensor, stream: Stream, step: int, data: Measurements) -> None:
        row = self.count
        self.load(sensor, data, row, self.noise)
        self.due = int(data[row + 1, 0])


class Lines(_Measured):
    """Measurements for a continuous filter, which sees the straight lines that join them."""

    dt: PerRun
    row: Integer = 0
    origin: PerRun = zeros()
    """The time at which the present line has `value`."""
    value: Vector = zeros("observed")
    slope: Vector = zeros("observed")
    arrived: Integer = 0
    """Whether a row of the data lies at the start of this step, to within half a step."""
    is_new: Vector = zeros("observed")
    """If so, 1 for each column that has a value there, which is in `newest`."""
    newest: Vector = zeros("observed")

    @kernel
    def read(self, sensor: Sensor, stream: Stream, step: int, data: Measurements) -> None:
        """A whole step follows one line: that on which the step's middle lies."""
        row = self.row
        self.is_new[:] = 0.0
        while data[row + 1, 0] <= step + 0.5:
            row += 1
            for i in range(self.observed):
                value = data[row, 1 + 2 * self.observed + i]
                if value == value:
                    self.is_new[i] = 1.0
                    self.newest[i] = value
        self.arrived = row - self.row
        self.row = row
        self.origin = data[row, 0] * self.dt
        self.load(sensor, data, row, self.value)
        for i in range(self.observed):
            self.slope[i] = data[row, 1 + self.observed + i]

    @kernel
    def set_time(self, time: Lanes) -> None:
        self.noise[:] = self.value + (time - self.origin) * self.slope
