"""Records inside a kernel. Those of one time fill the sensor's first rows, and its other rows are missing."""

from ..compiler import Size, Vector, kernel, unrolled, zeros
from ..compiler.draws import OBSERVATION_NOISE, Stream, pair
from .sensor import Sensor
from .sources import Data, Rows, Simulated

VALUE, STD, GROUP, FIRST_COMPONENT, POSITION = range(5)
"""The columns of a record. Its field begins at the first component, and its position has three columns."""
WIDTH = POSITION + 3


@kernel
def _load(sensor: Sensor, data: Data, first: int, has_stds: int, position: Vector, values: Vector) -> int:
    """From record number `first` on. The answer is how many it takes."""
    table = data.measurements
    tick = table[first % len(table), 0]
    sensor.present[:] = 0.0
    values[:] = 0.0
    taken = 0
    while taken < sensor.observed and table[(first + taken) % len(table), 0] == tick:
        row = (first + taken) % len(table)
        sensor.present[taken] = 1.0
        values[taken] = table[row, 1 + VALUE]
        if has_stds:
            sensor.law.stds[taken] = table[row, 1 + STD]
        if len(sensor.group):
            sensor.group[taken] = table[row, 1 + GROUP]
        for axis in unrolled(3):
            position[axis] = table[row, 1 + POSITION + axis]
        sensor.place(taken, int(table[row, 1 + FIRST_COMPONENT]), position)
        taken += 1
    sensor.settle()
    sensor.changed = 1
    return taken


class MeasuredRecords(Rows):
    position: Vector = zeros(3)

    @kernel
    def read(self, sensor: Sensor, stream: Stream, step: int, data: Data, truth: Vector) -> None:
        self.count += _load(sensor, data, self.count, self.has_stds, self.position, self.measurement)
        sensor.law.measured[:] = self.measurement


class SimulatedRecords(Simulated):
    """A record's noise follows from its number, however the records are gathered into analyses."""

    has_stds: Size
    is_gaussian: Size
    width: Size
    position: Vector = zeros(3)
    padded: Vector = zeros("width")

    @kernel
    def is_due(self, step: int, tick: int, data: Data) -> bool:
        return tick == self.next_due(data)

    @kernel
    def next_due(self, data: Data) -> int:
        return int(data.measurements[self.count, 0])

    @kernel
    def read(self, sensor: Sensor, stream: Stream, step: int, data: Data, truth: Vector) -> None:
        taken = _load(sensor, data, self.count, self.has_stds, self.position, self.noise)
        if not self.is_gaussian:
            sensor.signal(truth, self.padded, self.noise)
        for i in range(taken):
            if self.is_gaussian:
                normal, _ = pair(stream, OBSERVATION_NOISE, self.count + i, 0, True)
                self.noise[i] = sensor.law.stds[i] * normal
            else:
                self.noise[i] = sensor.law.noise(stream, self.count + i, i, self.noise[i])
        self.noise *= sensor.present
        self.count += taken
