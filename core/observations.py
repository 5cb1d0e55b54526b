"""What is observed, when, and with how much noise; and the sensor that does it in a kernel."""

from typing import Literal

import numpy as np

from .errors import SpecError
from .operators import Identity, Operator
from .simd import Fields, Record, column, kernel
from .simd.draws import OBSERVATION_NOISE, draw
from .spec.section import Floats, Numbers, Positive, Section, Square, covariance, root, steps_in, vector


class Observations(Section):
    operator: Operator = Identity()
    interval: Positive | None = None
    """The time between observations, with none at t = 0. Absent means continuous."""
    noise_std: Numbers | None = None
    """Of independent Gaussian noise: one number, or one for each row of the operator."""
    noise_covariance: Square | None = None
    """Of correlated Gaussian noise."""
    noise_kind: Literal["sampled", "white"] = "sampled"
    """`sampled` is one draw per observation or step; `white` makes the covariance an intensity."""

    def check(self, dim: int, dt: float) -> None:
        self.operator.check(dim, dt)
        if self.interval:
            steps_in(self.interval, dt, "observations.interval")
        if self.noise_std is not None and self.noise_covariance is not None:
            raise SpecError(("observations.noise_covariance", "cannot go with noise_std; keep one"))
        self._noise_root(dim)

    def _noise_root(self, dim: int) -> Floats:
        """A matrix if the noise is correlated, and otherwise its diagonal."""
        size = self.operator.size(dim)
        if self.noise_covariance is not None:
            return root(covariance(self.noise_covariance, size, "observations.noise_covariance"))
        std = vector(0.0 if self.noise_std is None else self.noise_std, size, "observations.noise_std")
        if std.min() < 0:
            raise SpecError(("observations.noise_std", "is negative; give zero or more"))
        return std

    def covariance(self, dim: int) -> Floats:
        """The noise covariance as the spec states it; zero without noise."""
        factor = self._noise_root(dim)
        return factor @ factor if factor.ndim == 2 else np.diag(factor**2)

    def noisy(self, dim: int) -> bool:
        return bool(self._noise_root(dim).any())

    def variance_per_draw(self, dt: float) -> float:
        """What multiplies the stated covariance in one draw: 1, or 1 / h for white noise."""
        return 1 / (self.interval or dt) if self.noise_kind == "white" else 1.0

    def sensor(self, dim: int, dt: float) -> Record:
        """A filter's whole view of the truth: H as `matrix`, and y - Hx as `innovation`."""
        size, factor = self.operator.size(dim), self._noise_root(dim)
        return Record(
            **self.operator.fields(dim, dt),
            innovation=(size,),
            noise=(size,),
            draws=(size,),
            noisy=bool(factor.any()),
            factor=factor * self.variance_per_draw(dt) ** 0.5,
            sample=_sample_correlated if factor.ndim == 2 else _sample_independent,
        )


@kernel
def _sample_independent(sensor: Fields, stream: Fields, count: int) -> None:
    draw(stream, OBSERVATION_NOISE, count, column(sensor.draws).T, True)
    sensor.noise[:] = sensor.factor * sensor.draws


@kernel
def _sample_correlated(sensor: Fields, stream: Fields, count: int) -> None:
    draw(stream, OBSERVATION_NOISE, count, column(sensor.draws).T, True)
    sensor.noise[:] = sensor.factor @ sensor.draws
