from typing import Literal

from ..errors import SpecError
from ..models.base import Dynamics
from ..observing.observed_basis import ObservedBasis
from ..observing.sensor import Sensor
from ..schema.section import Count, NonNegative
from ..simd import Matrix, PerRun, Size, Vector, kernel, upper, zeros
from ..simd.draws import BASIS, Stream, draw
from ..simd.factor import orthonormalise
from .base import Algorithm, Filter
from .setting import Setting
from .states import State


class BasisState(State):
    directions: Size
    basis: Matrix = zeros("width", "directions")
    """Q: orthonormal columns that follow the fastest-growing directions."""


class TangentSplitting(Filter):
    """Corrects the estimate only in the fastest-growing directions: Frank & Zhuk (2018), (30)-(32)."""

    timings = ("continuous",)
    has_gain = True

    name: Literal["tangent_splitting"] = "tangent_splitting"
    gain: NonNegative = 10.0
    """How strongly the estimate is pulled towards the observations: the paper's p."""
    directions: Count | None = None
    """How many of the fastest-growing directions are corrected. The default is the rank of the operator H."""

    def check(self, setting: Setting) -> None:
        if (self.directions or 0) > setting.dim:
            raise SpecError(("filter.directions", f"exceeds the model's dimension; use 1 to {setting.dim}"))

    def tracked(self, setting: Setting) -> int:
        return self.directions or setting.observations.operator.rank(setting.dim)

    def stiffness(self, setting: Setting) -> dict[str, float]:
        return {"gain": self.gain * setting.observations.operator.squared_norm(setting.dim)}

    def state(self, setting: Setting) -> BasisState:
        return BasisState(width=setting.width, directions=self.tracked(setting))

    def algorithm(self, setting: Setting) -> Algorithm[BasisState]:
        m, k = setting.observed, self.tracked(setting)
        seen = ObservedBasis(dim=setting.dim, observed=m, directions=k)
        return _Splitting(observed=m, directions=k, gain=self.gain, seen=seen)


class _Splitting(Algorithm[BasisState]):
    observed: Size
    directions: Size
    gain: PerRun
    seen: ObservedBasis
    b: Matrix = zeros("directions", "directions")
    weighted: Vector = zeros("observed")
    pull: Vector = zeros("directions")

    @kernel
    def start(self, stream: Stream, state: BasisState) -> None:
        draw(stream, BASIS, 0, state.basis.T, True)
        self.end_step(state)

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.seen.adapt(sensor.matrix)

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: BasisState, out: BasisState) -> None:
        """Turn Q with the flow, and pull the estimate towards the observations within the span of Q."""
        x, q, b = state.estimate, state.basis, self.b
        # (31) as dQ/dt = AQ - QB, where the upper triangular B keeps the columns orthonormal.
        model.tangent(x, q, out.basis)
        b[:] = q.T @ out.basis
        for i in range(len(b)):
            for j in range(i + 1, len(b)):
                b[i, j] += b[j, i]
        out.basis -= q @ upper(b)
        # (32) finds how H sees Q, and (30) adds the correction to the model's own rate.
        self.seen.factorise(q)
        model.rate(x, out.estimate)
        self.correct(state, sensor.innovation, out.estimate)

    @kernel
    def correct(self, state: BasisState, innovation: Vector, target: Vector) -> None:
        """The gain is L = p Q Q~' H'."""
        self.weighted[:] = self.seen.t @ innovation
        self.pull[:] = self.gain * (self.seen.q.T @ self.weighted)
        target += state.basis @ self.pull

    @kernel
    def end_step(self, state: BasisState) -> None:
        """The integrator keeps Q orthonormal only to its own accuracy."""
        orthonormalise(state.basis, self.b)
