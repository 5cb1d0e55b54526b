"""Kalman filters in square-root form: P = XX', where X may have fewer columns than rows."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .. import gaussian
from ..errors import SpecError
from ..simd import Array, Fields, corner, kernel, splat, sqrt
from ..simd.draws import BASIS, draw
from ..simd.factor import add_identity, orthonormalise
from ..simd.logarithm import log
from ..spec.section import Count, Positive
from .base import Shapes
from .beliefs import Gaussian

if TYPE_CHECKING:
    from ..spec.point import Point


class Kalman(Gaussian):
    """The Kalman filter, extended on a nonlinear model with the exact tangent of the step.

    Observations are whitened and taken one at a time by Potter's update, so P cannot lose its symmetry
    or become negative.
    """

    uncertainty = "root"

    name: Literal["kalman"] = "kalman"
    inflation: Positive = 1.0
    """Multiplies P per unit time."""

    def carried(self, point: "Point") -> Shapes:
        return {"root": (point.width, self.tracked(point))}

    def fields(self, point: "Point") -> dict[str, Any]:
        d, k, m, step = point.width, self.tracked(point), point.observed, self.step_root(point)
        fields = {
            "first": gaussian.colouring(self.initial_root(point)),
            "noise": gaussian.whitening(self.noise_root(point)),
            "growth": float(np.power(self.inflation, point.time.dt / 2)),
            **{"h": (m, d), "gains": (m, d), "basis": (d, k), "r": (k, k), "f": (k,), "change": (d,)},
            **{"pivots": (m,), "residuals": (m,), "misfit": (), "log_det": ()},
            **{"start": _start, "adapt": _adapt, "rate": _rate, "settle": _settle, "update": _update},
            **{"correct": _correct, "score": _score, "variances": _variances, "add_noise": None},
        }
        if step.any():
            noise = {"step": gaussian.dense(step), "stack": (k, k + d), "tail": (k, d)}
            fields |= noise | {"add_noise": _add_noise if k == d else _add_projected_noise}
        return fields


class KalmanAus(Kalman):
    """The same with a P of low rank, which Gurumoorthy et al. (2017) justify.

    P starts in a random subspace, and turns towards the unstable one. Model noise is projected on it.
    """

    name: Literal["kalman_aus"] = "kalman_aus"  # type: ignore
    directions: Count
    """The rank of P: at least the number of Lyapunov exponents that are not negative."""

    def tracked(self, point: "Point") -> int:
        return self.directions

    def check(self, point: "Point") -> None:
        if self.directions > point.width:
            raise SpecError(("filter.directions", f"exceeds the model's dimension; use 1 to {point.width}"))
        super().check(point)


@kernel
def _start(own: Fields, stream: Fields, state: Fields) -> None:
    if len(own.r) < len(own.basis):
        draw(stream, BASIS, 0, own.basis.T, True)
        orthonormalise(own.basis, own.r)
    else:
        add_identity(corner(own.basis, own.r), 1.0)
    own.first.add(own.basis, state.root)


@kernel
def _adapt(own: Fields, sensor: Fields) -> None:
    own.noise.adapt(sensor.present)
    own.h[:] = sensor.matrix
    own.noise.apply(own.h)


@kernel
def _rate(own: Fields, model: Fields, sensor: Fields, state: Fields, out: Fields) -> None:
    model.rate(state.estimate, out.estimate)
    model.tangent(state.estimate, state.root, out.root)


@kernel
def _settle(own: Fields, state: Fields) -> None:
    state.root *= own.growth
    own.add_noise(state.root)


@kernel
def _triangulate(own: Fields, head: Array) -> None:
    """R'R = head head' + tail tail', from the QR factorisation of both side by side."""
    k = len(own.r)
    corner(own.stack, head)[:] = head
    for i in range(k):
        for j in range(own.tail.shape[1]):
            own.stack[i, k + j] = own.tail[i, j]
    orthonormalise(own.stack.T, own.r)


@kernel
def _add_noise(own: Fields, root: Array) -> None:
    own.tail[:] = own.step
    _triangulate(own, root)
    root[:] = own.r.T


@kernel
def _add_projected_noise(own: Fields, root: Array) -> None:
    own.basis[:] = root
    orthonormalise(own.basis, own.r)
    own.tail[:] = own.basis.T @ own.step
    _triangulate(own, own.r)
    root[:] = own.basis @ own.r.T


@kernel
def _update(own: Fields, sensor: Fields, state: Fields) -> None:
    root, f = state.root, own.f
    for i in range(len(own.h)):
        f[:] = root.T @ own.h[i]
        s = own.pivots[i] = 1.0 + f @ f
        gain = own.gains[i]
        gain[:] = root @ f
        f *= 1.0 / (s + sqrt(s))
        for row in range(len(root)):
            root[row] -= gain[row] * f
        gain *= 1.0 / s
    _correct(own, state, sensor.innovation, state.estimate)


@kernel
def _correct(own: Fields, state: Fields, innovation: Array, target: Array) -> None:
    own.residuals[:] = innovation
    own.noise.apply(own.residuals)
    own.change[:] = 0.0
    for i in range(len(own.h)):
        own.residuals[i] -= own.h[i] @ own.change
        own.change += own.residuals[i] * own.gains[i]
    target += own.change


@kernel
def _score(own: Fields) -> None:
    own.noise.measure()
    own.misfit, own.log_det = splat(0.0), own.noise.log_det
    for i in range(len(own.pivots)):
        own.misfit += own.residuals[i] * own.residuals[i] / own.pivots[i]
        own.log_det += log(own.pivots[i])


@kernel
def _variances(own: Fields, state: Fields, out: Array) -> None:
    for i in range(len(out)):
        out[i] = state.root[i] @ state.root[i]
