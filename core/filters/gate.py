"""Leaving out the values that are too far from what the filter expects."""

from ..compiler import PerRun, Record, Size, Vector, kernel, optional, sqrt, where, zeros
from ..observing.sensor import Sensor
from .base import Algorithm
from .states import FilterState


class Gate(Record):
    """This base class lets every value through."""

    observed: Size = 0
    variances: Vector = zeros("observed")
    """Of each innovation."""
    sizes: Vector = zeros("observed")
    """Of the innovations that were left out, in standard deviations; 0 for the others."""

    @optional
    def screen(self, filter: Algorithm[FilterState], sensor: Sensor, state: FilterState) -> None:
        """Mark the outliers as missing."""

    @optional
    def reopen(self, sensor: Sensor) -> None:
        """Undo that, before the next observation."""


class Screening(Gate):
    limit: PerRun
    varying: Size
    noise: Vector
    """The variances of the noise, unless they are `varying`."""

    @kernel
    def screen(self, filter: Algorithm[FilterState], sensor: Sensor, state: FilterState) -> None:
        filter.observed_variances(sensor, state, self.variances)
        for i in range(self.observed):
            std = sensor.law.std(i)
            self.variances[i] += std * std if self.varying else self.noise[i]
            size = sensor.innovation[i] / sqrt(self.variances[i])
            outside = (abs(size) > self.limit) & (sensor.present[i] > 0.0)
            self.sizes[i] = where(outside, size, 0.0)
            sensor.present[i] = where(outside, 0.0, sensor.present[i])
            sensor.innovation[i] = where(outside, 0.0, sensor.innovation[i])
        sensor.mask()
        sensor.changed = 1

    @kernel
    def reopen(self, sensor: Sensor) -> None:
        for i in range(self.observed):
            sensor.present[i] = where(abs(self.sizes[i]) > 0.0, 1.0, sensor.present[i])
        sensor.mask()
