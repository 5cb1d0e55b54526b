"""The analysis with a fixed covariance C = FF', by conjugate gradients. It forms no matrix."""

import math

from ..compiler import Size, Vector, anywhere, column, kernel, where, zeros
from ..observing.noise import Colouring, Whitening
from ..observing.sensor import Sensor
from .base import Algorithm
from .states import FilterState

_TOLERANCE = 1e-8  # of the gradient, as a share of the first
_ACCEPTED = 1e-5  # the same, after the most iterations
_MOST_ITERATIONS = 10_000


class LeastSquares(Algorithm[FilterState]):
    """The correction is Fv, where v minimises |v|^2 + |W (innovation - HFv)|^2 for the whitening W."""

    dim: Size
    observed: Size
    root: Colouring
    noise: Whitening
    """It must be diagonal."""
    v: Vector = zeros("dim")
    residual: Vector = zeros("dim")
    direction: Vector = zeros("dim")
    curved: Vector = zeros("dim")
    """The Hessian times `direction`."""
    field: Vector = zeros("dim")
    seen: Vector = zeros("observed")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)

    @kernel
    def pull_back(self, sensor: Sensor, out: Vector) -> None:
        """out += F'H'WW seen."""
        self.noise.apply(self.seen)
        self.noise.apply(self.seen)
        sensor.adjoint(self.seen, self.field)
        self.root.add_transposed(column(self.field), column(out))

    @kernel
    def curve(self, sensor: Sensor) -> None:
        self.field[:] = 0.0
        self.root.add(self.direction, self.field)
        sensor.apply(column(self.field), column(self.seen))
        self.curved[:] = self.direction
        self.pull_back(sensor, self.curved)

    @kernel
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        """A run that has converged stands still while others go on. One that never does becomes NaN."""
        residual, direction = self.residual, self.direction
        self.v[:] = 0.0
        residual[:] = 0.0
        self.seen[:] = innovation
        self.pull_back(sensor, residual)
        direction[:] = residual
        first = residual @ residual
        square = first
        for _ in range(_MOST_ITERATIONS):
            going = where(square > _TOLERANCE**2 * first, 1.0, 0.0)
            if not anywhere(going > 0.0):
                break
            self.curve(sensor)
            length = where(going > 0.0, square / (direction @ self.curved), 0.0)
            self.v += length * direction
            residual -= length * self.curved
            following = residual @ residual
            direction[:] = residual + where(going > 0.0, following / square, 0.0) * direction
            square = following
        self.v *= where(square <= _ACCEPTED**2 * first, 1.0, math.nan)
        self.root.add(self.v, target)

    @kernel
    def update(self, sensor: Sensor, state: FilterState) -> None:
        self.correct(sensor, state, sensor.innovation, state.estimate)
