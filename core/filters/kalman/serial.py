"""Potter's update of a root X of the covariance, one whitened observation at a time."""

import math
from typing import TypeVar

from ...compiler import Lanes, Matrix, PerRun, Size, Vector, anywhere, kernel, splat, sqrt, where, zeros
from ...compiler.functions import power
from ...compiler.logarithm import log
from ...models.clock import Clock
from ...observing.noise import Whitening
from ...observing.sensor import Sensor
from ...observing.sources import Data
from ..base import Algorithm
from ..states import RootState
from .root_noise import RootNoise
from .root_smoother import RootSmoother

S = TypeVar("S", bound=RootState)

# Of the largest variance that an exact observation has had: what is left when it is known already.
_KNOWN = 1e-26


class SerialUpdate(Algorithm[S]):
    persistent = ("peaks",)

    width: Size
    directions: Size
    observed: Size
    noise: Whitening
    smoother: RootSmoother
    full_growth: PerRun
    """The inflation of the root in one dt."""
    growth: PerRun = zeros()
    """And in the present step."""
    f: Vector = zeros("directions")
    """What the observation that is being taken measures of each column of X."""
    shrunk: Vector = zeros("directions")
    link_gain: Vector = zeros("directions")
    pivots: Vector = zeros("observed")
    """The variance of each residual."""
    peaks: Vector = zeros("observed")
    """The largest that each has been."""
    residuals: Vector = zeros("observed")
    """Each whitened innovation, less what those before it explain."""
    known: Vector = zeros("observed")
    """1 for an exact observation of what was known already. It has no density."""

    @kernel
    def set_growth(self, clock: Clock) -> None:
        self.growth = self.full_growth
        if anywhere(abs(clock.length - clock.dt) > 0.0):
            self.growth = power(self.full_growth, clock.length / clock.dt)

    @kernel
    def take(self, i: int) -> None:
        """Begin with observation i, once `f` and its residual are set."""
        f = self.f
        noise = self.noise.variance(i)
        s = noise + f @ f
        if self.noise.has_exact:
            self.peaks[i] = where(s > self.peaks[i], s, self.peaks[i])
            least = (1.0 - noise) * (_KNOWN * self.peaks[i] + 1e-200)
            self.known[i] = where(s <= least, 1.0, 0.0)
            f *= 1.0 - self.known[i]
            s = where(s <= least, least, s)
        self.pivots[i] = s
        self.shrunk[:] = f * (1.0 / (s + sqrt(noise * s)))
        if self.smoother.kept:
            self.shrink(i, self.smoother.links[self.smoother.newest()], self.link_gain)
            self.smoother.learn(self.link_gain, s, self.residuals[i])

    @kernel
    def shrink(self, i: int, root: Matrix, gain: Vector) -> None:
        """Any root over the same columns shrinks along the one direction that is measured."""
        gain[:] = root @ self.f
        for row in range(len(root)):
            root[row] -= gain[row] * self.shrunk
        gain *= 1.0 / self.pivots[i]

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        misfit = splat(0.0)
        log_det = self.noise.log_determinant()
        for i in range(self.observed):
            misfit += self.residuals[i] * self.residuals[i] / self.pivots[i]
            log_det += where(self.known[i] > 0.0, -math.log(2.0 * math.pi), log(self.pivots[i]))
        return misfit, log_det

    @kernel
    def variances(self, state: S, out: Vector) -> None:
        for i in range(len(out)):
            out[i] = state.root[i] @ state.root[i]

    @kernel
    def remember(self, slot: int, state: S) -> None:
        if self.smoother.kept:
            self.smoother.remember(slot, state.estimate, state.root)

    @kernel
    def look_back(self, sensor: Sensor, state: S, clock: Clock, data: Data) -> None:
        if self.smoother.kept:
            self.smoother.look_back()


class LinearUpdate(SerialUpdate[S]):
    """One that sees the observations through a matrix H, and keeps the gain of each."""

    model_noise: RootNoise
    span: Size
    """The rows of the root that it updates: `width`, unless it works in other coordinates."""
    noisy: Size
    """The columns of the root to which it adds the model noise."""
    h: Matrix = zeros("observed", "span")
    """H, whitened."""
    gains: Matrix = zeros("observed", "span")
    """Row i is the gain for observation i, once those before it are taken."""
    basis: Matrix = zeros("width", "noisy")
    r: Matrix = zeros("noisy", "noisy")
    change: Vector = zeros("span")
    weighted: Vector = zeros("observed")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)
        self.h[:] = sensor.matrix
        self.noise.apply(self.h)

    @kernel
    def correct(self, sensor: Sensor, state: S, innovation: Vector, target: Vector) -> None:
        self.weighted[:] = innovation
        self.noise.apply(self.weighted)
        self.change[:] = 0.0
        for i in range(self.observed):
            self.change += (self.weighted[i] - self.h[i] @ self.change) * self.gains[i]
        target += self.change
