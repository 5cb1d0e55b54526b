"""The exact likelihood of an observation, whose logarithm is -(misfit + log_scale + n ln 2 pi) / 2."""

from ..compiler import Lanes, Record, Vector, kernel, optional, splat, where
from .noise import Whitening
from .sensor import Sensor


class Likelihood(Record):
    """By the sensor's law, with independent rows."""

    @optional
    def adapt(self, sensor: Sensor) -> None:
        """Whenever what is missing changes."""

    @kernel
    def misfit(self, sensor: Sensor, predicted: Vector, residual: Vector) -> Lanes:
        """`residual` is y less `predicted`, and may be spoilt."""
        total = splat(0.0)
        for i in range(sensor.observed):
            total += where(sensor.present[i] > 0.0, sensor.law.deviance(i, predicted[i], residual[i]), 0.0)
        return total

    @kernel
    def log_scale(self, sensor: Sensor) -> Lanes:
        total = splat(0.0)
        for i in range(sensor.observed):
            total += where(sensor.present[i] > 0.0, sensor.law.log_scale(i), 0.0)
        return total


class GaussianLikelihood(Likelihood):
    noise: Whitening

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)

    @kernel
    def misfit(self, sensor: Sensor, predicted: Vector, residual: Vector) -> Lanes:
        self.noise.apply(residual)
        return residual @ residual

    @kernel
    def log_scale(self, sensor: Sensor) -> Lanes:
        return self.noise.log_determinant()
