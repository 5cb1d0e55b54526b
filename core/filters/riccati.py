"""Continuous filters whose gain comes from a Riccati equation. They differ in its matrix A."""

import math
from typing import TYPE_CHECKING, Any, Literal

from .. import gaussian
from ..errors import SpecError
from ..simd import Array, Fields, Lanes, anywhere, kernel, sqrt, symmetric, where
from ..simd.factor import add_identity, cholesky, trace
from ..spec.section import Floats, NonNegative, Square
from .base import Filter, Shapes
from .beliefs import Estimating

if TYPE_CHECKING:
    from ..spec.point import Point

# With Q = 0 some eigenvalues of P tend to zero. The integrator's error takes them just below, and from
# there they would grow. As shares of the trace: what is mended, and what is past mending.
_SLIPPED, _BROKEN = 1e-6, 1e-3


class Riccati(Filter):
    timings = ("continuous",)
    uncertainty = "covariance"

    initial_covariance: Square = 1.0
    """P at t = 0."""
    observation_weight: Square = 1.0
    """R, which multiplies: the gain is P H' R."""
    model_weight: Square = 0.0
    """Q."""

    def state_roots(self, point: "Point") -> tuple[Floats, Floats]:
        """Of P at t = 0, and of Q."""
        first = gaussian.root(self.initial_covariance, point.dim, "filter.initial_covariance")
        weight = gaussian.root(self.model_weight, point.dim, "filter.model_weight")
        return first * point.dilation**0.5, weight * point.dilation

    def weight_root(self, point: "Point") -> Floats:
        return gaussian.root(
            self.observation_weight, point.observed, "filter.observation_weight", definite=True
        )

    def check(self, point: "Point") -> None:
        super().check(point)
        self.state_roots(point)
        self.weight_root(point)

    def stiffness(self, point: "Point") -> dict[str, float]:
        p, q, r = (gaussian.eigenvalues(f)[-1] for f in (*self.state_roots(point), self.weight_root(point)))
        r *= point.observations.operator.squared_norm(point.dim)
        return {"model_weight": 2 * math.sqrt(q * r), "initial_covariance": 2 * p * r}

    def carried(self, point: "Point") -> Shapes:
        return {"covariance": (point.width, point.width)}

    def fields(self, point: "Point") -> dict[str, Any]:
        (first, weight), d, m = self.state_roots(point), point.width, point.observed
        return {
            "first": gaussian.squared(first),
            "q": gaussian.squared(weight),
            "noise": gaussian.whitening(gaussian.inverse(self.weight_root(point))),
            "h": (m, d),
            "g": (d, m),
            "ap": (d, d),
            "weighted": (m,),
            **{"start": _start, "adapt": _adapt, "rate": _rate, "correct": _correct, "settle": _settle},
        }


class ExtendedKalmanBucy(Riccati, Estimating):
    """The extended Kalman-Bucy filter: (34) of Frank & Zhuk (2018), with Q added."""

    name: Literal["extended_kalman_bucy"] = "extended_kalman_bucy"

    def knows_spread(self, point: "Point") -> bool:
        return True

    def state_roots(self, point: "Point") -> tuple[Floats, Floats]:
        first = self._first_root(point, self.initial_covariance)
        return first, self._drift_root(point, self.model_weight, "filter.model_weight")

    def fields(self, point: "Point") -> dict[str, Any]:
        return super().fields(point) | {"variances": _variances}


class BilinearRiccati(Riccati):
    """The observer for dx/dt = B(x) x with B skew: (10)-(12) of Zhuk & Polyakov (2021)."""

    needs_skew = True

    name: Literal["bilinear_riccati"] = "bilinear_riccati"
    model_weight: Square = 1.0
    """Q."""
    saturation: NonNegative | None = 0.0
    """The paper's rho. With 0, A is B(x), as in Zhuk & Polyakov (2019); with null it is the Jacobian."""

    def check(self, point: "Point") -> None:
        if reason := point.model.why_not_skew():
            message = f"needs f(x) = B(x) x with B skew-symmetric, but the model {reason}"
            raise SpecError(("filter.name", f"{self.name} {message}; use extended_kalman_bucy"))
        super().check(point)

    def fields(self, point: "Point") -> dict[str, Any]:
        if self.saturation is None:
            return super().fields(point)
        if not self.saturation:
            return super().fields(point) | {"linearise": _skew}
        blend = {"rho": self.saturation * point.dilation, "bv": (point.dim,) * 2, "linearise": _saturated}
        return super().fields(point) | blend


@kernel
def _start(own: Fields, stream: Fields, state: Fields) -> None:
    state.covariance[:] = own.first


@kernel
def _adapt(own: Fields, sensor: Fields) -> None:
    own.noise.adapt(sensor.present)
    own.h[:] = sensor.matrix
    own.noise.apply(own.h)


@kernel
def _rate(own: Fields, model: Fields, sensor: Fields, state: Fields, out: Fields) -> None:
    """dP/dt = AP + PA' - PH'RHP + Q. With `h` a root of R times H, the third term is GG'."""
    x, p = state.estimate, state.covariance
    own.linearise(model, x, p, own.ap)
    own.g[:] = p @ own.h.T
    symmetric(out.covariance)[:] = own.ap + own.ap.T + own.q - own.g @ own.g.T
    model.rate(x, out.estimate)
    _correct(own, state, sensor.innovation, out.estimate)


@kernel
def _correct(own: Fields, state: Fields, innovation: Array, target: Array) -> None:
    own.weighted[:] = innovation
    own.noise.apply(own.weighted)
    target += own.g @ own.weighted


@kernel
def _lift(own: Fields, p: Array, share: float) -> Lanes:
    """That share of the trace, if an eigenvalue is further below zero; otherwise zero."""
    own.ap[:] = p
    size = share * abs(trace(p)) + 1e-300
    add_identity(own.ap, size)
    return where(cholesky(own.ap) > 0.0, size, 0.0)


@kernel
def _settle(own: Fields, state: Fields) -> None:
    """A run whose P is clearly not definite has diverged."""
    lift = _lift(own, state.covariance, _SLIPPED)
    if anywhere(lift > 0.0):
        state.estimate[0] += where(_lift(own, state.covariance, _BROKEN) > 0.0, math.nan, 0.0)
        add_identity(state.covariance, lift)


@kernel
def _variances(own: Fields, state: Fields, out: Array) -> None:
    for i in range(len(out)):
        out[i] = abs(state.covariance[i, i])


@kernel
def _skew(own: Fields, model: Fields, x: Array, v: Array, out: Array) -> None:
    model.skew(x, v, out)


@kernel
def _saturated(own: Fields, model: Fields, x: Array, v: Array, out: Array) -> None:
    """(12): B + min(1, rho / |x|) B_1, where B_1 = Df - B."""
    model.skew(x, v, own.bv)
    model.tangent(x, v, out)
    length = sqrt(x @ x)
    out[:] = own.bv + where(length > own.rho, own.rho / length, 1.0) * (out - own.bv)
