"""Where observations come from: simulated noise on the truth, or the user's measurements."""

from typing import NamedTuple

from ..compiler import Integer, Lanes, PerRun, Record, Size, Vector, column, kernel, optional, whole, zeros
from ..compiler.draws import OBSERVATION_NOISE, Stream, draw
from ..schema.section import Floats
from .measurements import NOTHING
from .noise import Colouring
from .sensor import Sensor


class Data(NamedTuple):
    """The user's tables as a kernel reads them, the same for all lanes. Each may be empty.

    Row n of a table is at n % len(table), so that a live filter need keep only its latest rows.
    """

    measurements: Floats
    inputs: Floats
    cuts: Floats
    events: Floats = NOTHING
    """See `models/firing.py`. It is read from its first row, unlike the others."""


class Source(Record):
    persistent = ("count",)

    observed: Size
    count: Integer = 0
    """Of the observations so far."""

    def is_due(self, step: int, tick: int, data: Data) -> bool:
        """Whether a discrete observation is waiting, after so many whole steps, and steps in all."""
        raise NotImplementedError

    def next_due(self, data: Data) -> int:
        """If no step is cut: the steps from t = 0 to the next discrete observation; negative if none is
        left."""
        raise NotImplementedError

    def read(self, sensor: Sensor, stream: Stream, step: int, data: Data, truth: Vector) -> None:
        """Draw or look up the observation during `step`, or at its end, and set up the sensor for it."""
        raise NotImplementedError

    def innovate(self, sensor: Sensor, truth: Vector, estimate: Vector, difference: Vector) -> None:
        """Have the sensor compare that observation with the estimate."""
        raise NotImplementedError

    @optional
    def set_time(self, time: Lanes) -> None:
        """Called before each stage of the integrator."""


class Simulated(Source):
    interval: Integer
    """The steps between observations, or 0 if they are continuous."""
    noise: Vector = zeros("observed")
    """The observation less h of the truth."""

    def draw(self, sensor: Sensor, stream: Stream, truth: Vector) -> None:
        raise NotImplementedError

    @kernel
    def is_due(self, step: int, tick: int, data: Data) -> bool:
        return step == self.next_due(data)

    @kernel
    def next_due(self, data: Data) -> int:
        return (self.count + 1) * self.interval

    @kernel
    def read(self, sensor: Sensor, stream: Stream, step: int, data: Data, truth: Vector) -> None:
        count = self.count
        if count == 0 or (sensor.hold and (self.interval or step % sensor.hold == 0)):
            sensor.change(stream, step, count)
            sensor.changed = 1
        self.draw(sensor, stream, truth)
        self.count = count + 1

    @kernel
    def innovate(self, sensor: Sensor, truth: Vector, estimate: Vector, difference: Vector) -> None:
        sensor.innovate_simulated(self.noise, truth, estimate, difference)


class GaussianDraws(Simulated):
    noisy: Integer
    colouring: Colouring
    draws: Vector = zeros("observed")

    @kernel
    def draw(self, sensor: Sensor, stream: Stream, truth: Vector) -> None:
        if self.noisy:
            draw(stream, OBSERVATION_NOISE, self.count, column(self.draws).T, True)
            self.noise[:] = 0.0
            self.colouring.add(self.draws, self.noise)


class OtherDraws(Simulated):
    width: Size
    padded: Vector = zeros("width")

    @kernel
    def draw(self, sensor: Sensor, stream: Stream, truth: Vector) -> None:
        sensor.signal(truth, self.padded, self.noise)
        sensor.formula.evaluate_truth(truth, sensor.law.stds)
        for i in range(self.observed):
            self.noise[i] = sensor.law.noise(stream, self.count, i, self.noise[i])
        sensor.formula.require(self.noise, sensor.present)


class FromData(Source):
    measurement: Vector = zeros("observed")

    @kernel
    def innovate(self, sensor: Sensor, truth: Vector, estimate: Vector, difference: Vector) -> None:
        sensor.innovate(self.measurement, estimate)

    @kernel
    def load(self, sensor: Sensor, table: Floats, row: int, out: Vector) -> None:
        """Copy a row's values, and tell the sensor which are missing."""
        if self.count == 0:
            sensor.changed = 1
        for i in range(len(out)):
            value = table[row, 1 + i]
            present = value == value
            out[i] = value if present else 0.0
            if present != whole(sensor.present[i]):
                sensor.present[i] = 1.0 if present else 0.0
                sensor.changed = 1
        if sensor.changed:
            sensor.mask()
        self.count += 1


class Rows(FromData):
    """Measurements for a discrete filter, each at its own time."""

    has_stds: Size

    @kernel
    def is_due(self, step: int, tick: int, data: Data) -> bool:
        return tick == self.next_due(data)

    @kernel
    def next_due(self, data: Data) -> int:
        return int(data.measurements[self.count % len(data.measurements), 0])

    @kernel
    def read(self, sensor: Sensor, stream: Stream, step: int, data: Data, truth: Vector) -> None:
        row = self.count % len(data.measurements)
        self.load(sensor, data.measurements, row, self.measurement)
        sensor.law.measured[:] = self.measurement
        if self.has_stds:
            for i in range(self.observed):
                sensor.law.stds[i] = data.measurements[row, 1 + self.observed + i]
            sensor.changed = 1


class Lines(FromData):
    """Measurements for a continuous filter, which sees the straight lines that join them."""

    persistent = ("row",)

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
    def read(self, sensor: Sensor, stream: Stream, step: int, data: Data, truth: Vector) -> None:
        """A whole step follows one line: that on which the step's middle lies."""
        table = data.measurements
        self.is_new[:] = 0.0
        self.arrived = 0
        while table[(self.row + 1) % len(table), 0] <= step + 0.5:
            self.row += 1
            self.arrived += 1
            for i in range(self.observed):
                value = table[self.row % len(table), 1 + 2 * self.observed + i]
                if value == value:
                    self.is_new[i] = 1.0
                    self.newest[i] = value
        row = self.row % len(table)
        self.origin = table[row, 0] * self.dt
        self.load(sensor, table, row, self.value)
        for i in range(self.observed):
            self.slope[i] = table[row, 1 + self.observed + i]

    @kernel
    def set_time(self, time: Lanes) -> None:
        self.measurement[:] = self.value + (time - self.origin) * self.slope
