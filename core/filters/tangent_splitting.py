from typing import TYPE_CHECKING, Any, Literal

from ..errors import SpecError
from ..sight import sight
from ..simd import Array, Fields, kernel, upper
from ..simd.draws import BASIS, draw
from ..simd.factor import orthonormalise
from ..spec.section import Count, NonNegative
from .base import Filter, Shapes

if TYPE_CHECKING:
    from ..spec.point import Point


class TangentSplitting(Filter):
    """Corrects the estimate in the leading Lyapunov directions only: Frank & Zhuk (2018), (30)-(32)."""

    timings = ("continuous",)

    name: Literal["tangent_splitting"] = "tangent_splitting"
    gain: NonNegative = 10.0
    """The paper's p."""
    directions: Count | None = None
    """The number k of columns of Q. The default is the rank of H."""

    def check(self, point: "Point") -> None:
        if (self.directions or 0) > point.dim:
            raise SpecError(("filter.directions", f"exceeds the model's dimension; use 1 to {point.dim}"))

    def tracked(self, point: "Point") -> int:
        return self.directions or point.observations.operator.rank(point.dim)

    def stiffness(self, point: "Point") -> dict[str, float]:
        return {"gain": self.gain * point.observations.operator.squared_norm(point.dim)}

    def carried(self, point: "Point") -> Shapes:
        return {"basis": (point.dim, self.tracked(point))}

    def fields(self, point: "Point") -> dict[str, Any]:
        k = self.tracked(point)
        return {
            "gain": self.gain,
            "sight": sight(point.dim, point.observed, k),
            "b": (k, k),
            "weighted": (point.observed,),
            "pull": (k,),
            "start": _start,
            "adapt": _adapt,
            "rate": _rate,
            "correct": _correct,
            "settle": _settle,
        }


@kernel
def _start(own: Fields, stream: Fields, state: Fields) -> None:
    draw(stream, BASIS, 0, state.basis.T, True)
    _settle(own, state)


@kernel
def _adapt(own: Fields, sensor: Fields) -> None:
    own.sight.adapt(sensor.matrix)


@kernel
def _rate(own: Fields, model: Fields, sensor: Fields, state: Fields, out: Fields) -> None:
    x, q, b = state.estimate, state.basis, own.b
    # (31) as dQ/dt = AQ - QB, where B = Q'AQ - S is upper triangular.
    model.tangent(x, q, out.basis)
    b[:] = q.T @ out.basis
    for i in range(len(b)):
        for j in range(i + 1, len(b)):
            b[i, j] += b[j, i]
    out.basis -= q @ upper(b)
    # (32), then (30).
    own.sight.look(q)
    model.rate(x, out.estimate)
    _correct(own, state, sensor.innovation, out.estimate)


@kernel
def _correct(own: Fields, state: Fields, innovation: Array, target: Array) -> None:
    """L = p Q Q~' H'."""
    own.weighted[:] = own.sight.t @ innovation
    own.pull[:] = own.gain * (own.sight.seen.T @ own.weighted)
    target += state.basis @ own.pull


@kernel
def _settle(own: Fields, state: Fields) -> None:
    orthonormalise(state.basis, own.b)
