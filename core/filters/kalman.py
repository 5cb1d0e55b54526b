"""Kalman filters in square-root form: P = XX', where X may have fewer columns than rows."""

import math
from typing import Literal

import numpy as np

from ..errors import SpecError
from ..models.base import Dynamics
from ..models.clock import Clock
from ..observing.noise import Colouring, Whitening, colouring
from ..observing.sensor import Sensor
from ..schema.section import Count, Positive
from ..simd import (
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    anywhere,
    corner,
    kernel,
    optional,
    splat,
    sqrt,
    where,
    zeros,
)
from ..simd.draws import BASIS, Stream, draw
from ..simd.factor import add_identity, orthonormalise
from ..simd.functions import power
from ..simd.logarithm import log
from ..simd.records import layout_of
from .assumptions import CarriesCovariance
from .base import Algorithm
from .model_noise import StepCovariance, step_covariance
from .setting import Setting
from .states import RootState

# Of the largest variance that an exact observation has had: what is left when it is known already.
_KNOWN = 1e-26


class Kalman(CarriesCovariance):
    """The Kalman filter, extended on a nonlinear model with the exact tangent of the step.

    Observations are whitened and taken one at a time by Potter's update, so P cannot lose its symmetry
    or become negative.
    """

    has_gain = True
    bears_exact = True
    uncertainty = RootState.root

    name: Literal["kalman"] = "kalman"
    inflation: Positive = 1.0
    """Multiplies P per unit time."""

    def state(self, setting: Setting) -> RootState:
        return RootState(width=setting.width, directions=self.tracked(setting))

    def algorithm(self, setting: Setting) -> Algorithm[RootState]:
        d, k, diffusion = setting.width, self.tracked(setting), self.diffusion(setting)
        model_noise = _ModelNoise()
        if diffusion:
            step = step_covariance(diffusion, d, setting.stepping)
            kind = _FullNoise if k == d else _ProjectedNoise
            model_noise = kind(
                width=d, directions=k, both=k + d * layout_of(step).constants["count"], step=step
            )
        return _Potter(
            width=d,
            directions=k,
            observed=setting.observed,
            first=colouring(self.initial_root(setting)),
            noise=self.whitening(setting),
            model_noise=model_noise,
            full_growth=float(np.power(self.inflation, setting.dt / 2)),
        )


class KalmanAus(Kalman):
    """The same with a P of low rank, which Gurumoorthy et al. (2017) justify.

    P starts in a random subspace, and turns towards the unstable one. Model noise is projected on it.
    """

    name: Literal["kalman_aus"] = "kalman_aus"  # type: ignore
    directions: Count
    """The rank of P: at least the number of Lyapunov exponents that are not negative."""

    def tracked(self, setting: Setting) -> int:
        return self.directions

    def check(self, setting: Setting) -> None:
        if self.directions > setting.width:
            raise SpecError(("filter.directions", f"exceeds the model's dimension; use 1 to {setting.width}"))
        super().check(setting)


class _ModelNoise(Record):
    @optional
    def find(self, model: Dynamics, clock: Clock, x: Vector) -> None:
        """Before the step that starts at x."""

    @optional
    def add(self, root: Matrix, basis: Matrix, r: Matrix) -> None:
        """Add one step's model noise to the covariance that has this root. The others are room to work."""


class _FullNoise(_ModelNoise):
    width: Size
    directions: Size
    both: Size
    step: StepCovariance
    stack: Matrix = zeros("directions", "both")

    @kernel
    def find(self, model: Dynamics, clock: Clock, x: Vector) -> None:
        self.step.find(model, clock, x)

    @kernel
    def place(self, m: int, tail: Matrix) -> None:
        for i in range(self.directions):
            for j in range(self.width):
                self.stack[i, self.directions + m * self.width + j] = tail[i, j]

    @kernel
    def triangulate(self, head: Matrix, r: Matrix) -> None:
        """R'R is the sum of XX' over the head and the tails, by a QR factorisation of them all."""
        corner(self.stack, head)[:] = head
        orthonormalise(self.stack.T, r)

    @kernel
    def add(self, root: Matrix, basis: Matrix, r: Matrix) -> None:
        for m in range(self.step.count):
            self.place(m, self.step.roots[m])
        self.triangulate(root, r)
        root[:] = r.T


class _ProjectedNoise(_FullNoise):
    tail: Matrix = zeros("directions", "width")

    @kernel
    def add(self, root: Matrix, basis: Matrix, r: Matrix) -> None:
        basis[:] = root
        orthonormalise(basis, r)
        for m in range(self.step.count):
            self.tail[:] = basis.T @ self.step.roots[m]
            self.place(m, self.tail)
        self.triangulate(r, r)
        root[:] = basis @ r.T


class _Potter(Algorithm[RootState]):
    width: Size
    directions: Size
    observed: Size
    first: Colouring
    noise: Whitening
    model_noise: _ModelNoise
    full_growth: PerRun
    """The inflation of the root in one dt."""
    growth: PerRun = zeros()
    """And in the present step."""
    h: Matrix = zeros("observed", "width")
    """H, whitened."""
    gains: Matrix = zeros("observed", "width")
    """Row i is the gain for observation i, once those before it are taken."""
    pivots: Vector = zeros("observed")
    """The variance of each residual."""
    peaks: Vector = zeros("observed")
    """The largest that each has been."""
    residuals: Vector = zeros("observed")
    """Each whitened innovation, less what those before it explain."""
    basis: Matrix = zeros("width", "directions")
    r: Matrix = zeros("directions", "directions")
    f: Vector = zeros("directions")
    change: Vector = zeros("width")

    @kernel
    def start(self, stream: Stream, state: RootState) -> None:
        if self.directions < self.width:
            draw(stream, BASIS, 0, self.basis.T, True)
            orthonormalise(self.basis, self.r)
        else:
            add_identity(corner(self.basis, self.r), 1.0)
        self.first.add(self.basis, state.root)

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)
        self.h[:] = sensor.matrix
        self.noise.apply(self.h)

    @kernel
    def begin_step(self, model: Dynamics, clock: Clock, state: RootState) -> None:
        self.growth = self.full_growth
        if anywhere(clock.length < clock.dt):
            self.growth = power(self.full_growth, clock.length / clock.dt)
        self.model_noise.find(model, clock, state.estimate)

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: RootState, out: RootState) -> None:
        """The forecast: the estimate follows the model, and the root follows its linearisation."""
        model.rate(state.estimate, out.estimate)
        model.tangent(state.estimate, state.root, out.root)

    @kernel
    def end_step(self, state: RootState) -> None:
        state.root *= self.growth
        self.model_noise.add(state.root, self.basis, self.r)

    @kernel
    def update(self, sensor: Sensor, state: RootState) -> None:
        """Each observation in turn shrinks the root along the one direction that it measures."""
        root, f = state.root, self.f
        for i in range(self.observed):
            f[:] = root.T @ self.h[i]
            noise = self.noise.variance(i)
            s = noise + f @ f
            if self.noise.has_exact:
                self.peaks[i] = where(s > self.peaks[i], s, self.peaks[i])
                least = (1.0 - noise) * (_KNOWN * self.peaks[i] + 1e-200)
                f *= where(s <= least, 0.0, 1.0)
                s = where(s <= least, least, s)
            self.pivots[i] = s
            gain = self.gains[i]
            gain[:] = root @ f
            f *= 1.0 / (s + sqrt(noise * s))
            for row in range(len(root)):
                root[row] -= gain[row] * f
            gain *= 1.0 / s
        self.correct(state, sensor.innovation, state.estimate)

    @kernel
    def correct(self, state: RootState, innovation: Vector, target: Vector) -> None:
        self.residuals[:] = innovation
        self.noise.apply(self.residuals)
        self.change[:] = 0.0
        for i in range(self.observed):
            self.residuals[i] -= self.h[i] @ self.change
            self.change += self.residuals[i] * self.gains[i]
        target += self.change

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        misfit, log_det = splat(0.0), self.noise.log_determinant()
        for i in range(self.observed):
            misfit += self.residuals[i] * self.residuals[i] / self.pivots[i]
            log_det += log(self.pivots[i])
            if self.noise.has_exact:  # a value that was known already has no density
                known = (self.gains[i] @ self.gains[i] <= 0.0) & (self.noise.variance(i) < 1.0)
                log_det -= where(known, log(2.0 * math.pi * self.pivots[i]), 0.0)
        return misfit, log_det

    @kernel
    def variances(self, state: RootState, out: Vector) -> None:
        for i in range(len(out)):
            out[i] = state.root[i] @ state.root[i]

    @kernel
    def observed_variances(self, sensor: Sensor, state: RootState, out: Vector) -> None:
        for i in range(self.observed):
            self.f[:] = state.root.T @ sensor.matrix[i]
            out[i] = self.f @ self.f
