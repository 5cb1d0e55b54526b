from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .. import gaussian
from ..errors import SpecError
from ..operators import Constant
from ..simd import Array, Fields, Later, kernel, symmetric
from ..simd.factor import cholesky, log_determinant, solve, solve_lower
from ..spec.section import Floats, Positive, Square
from .beliefs import Weighing
from .climate import Climatic
from .luenberger import nudge

if TYPE_CHECKING:
    from ..spec.point import Point

_CHOICES = ("eta", "background_covariance", "climatology_scale")


class Var3d(Weighing, Climatic):
    """3DVAR, with a fixed background covariance C: (2.13) and (2.19) of Law, Shukla & Stuart (2014).

    Give one of `eta`, `background_covariance` and `climatology_scale`.
    """

    name: Literal["var3d"] = "var3d"
    eta: Positive | None = None
    """C is I / eta times the mean noise variance. Without noise, that variance counts as 1."""
    background_covariance: Square | None = None
    """C itself."""
    climatology_scale: Positive | None = None
    """C is this multiple of the model's climatological covariance."""

    def knows_spread(self, point: "Point") -> bool:
        return point.timing == "discrete"

    def climate_steps(self, point: "Point") -> int:
        return super().climate_steps(point) if self.climatology_scale else 0

    def _noise(self, point: "Point") -> Floats:
        if self.eta and not self.noise_root(point, definite=False).any():
            return np.ones(point.observed)
        return self.noise_root(point, definite=point.timing == "continuous")

    def _background(self, point: "Point") -> Floats | Later:
        if scale := self.climatology_scale:
            return Later((point.dim, point.dim), lambda: scale * self.climate(point)[1])
        if self.eta:
            return np.eye(point.dim) * (self._noise(point) ** 2).sum() / point.observed / self.eta
        field = "filter.background_covariance"
        return gaussian.squared(gaussian.root(self.background_covariance, point.dim, field))

    def check(self, point: "Point") -> None:
        if sum(getattr(self, name) is not None for name in _CHOICES) != 1:
            raise SpecError(("filter", f"var3d needs exactly one of {', '.join(_CHOICES)}"))
        super().check(point)
        self._noise(point)
        self._background(point)

    def footprint(self, point: "Point") -> int:
        return super().footprint(point) + point.dim**2

    def stiffness(self, point: "Point") -> dict[str, float]:
        background, operator = self._background(point), point.observations.operator
        if point.timing == "discrete":
            return {}
        if isinstance(background, Later):
            return {"climatology_scale": np.nan}
        weight = gaussian.dense(gaussian.inverse(self._noise(point)))
        if isinstance(operator, Constant):
            h = weight @ operator.matrix(point.dim)
            rate = np.linalg.norm(np.nan_to_num(h @ background @ h.T), 2)
        else:
            norms = [np.linalg.norm(np.nan_to_num(each), 2) for each in (background, weight, weight)]
            rate = np.prod(norms) * operator.squared_norm(point.dim)
        return {"eta" if self.eta else "background_covariance": float(rate)}

    def fields(self, point: "Point") -> dict[str, Any]:
        if point.timing == "discrete":
            return analysis(point, self._background(point), self._noise(point))
        return {
            "c": self._background(point),
            "noise": gaussian.whitening(self._noise(point)),
            "h": (point.observed, point.dim),
            "gain": (point.dim, point.observed),
            "weighted": (point.observed,),
            **{"adapt": _adapt_continuous, "rate": nudge, "correct": _correct_continuous},
        }


@kernel
def _adapt_continuous(own: Fields, sensor: Fields) -> None:
    """(2.19): the gain is C H' inverse(Gamma)."""
    own.noise.adapt(sensor.present)
    own.h[:] = sensor.matrix
    own.noise.apply(own.h)
    own.gain[:] = own.c @ own.h.T


@kernel
def _correct_continuous(own: Fields, state: Fields, innovation: Array, target: Array) -> None:
    own.weighted[:] = innovation
    own.noise.apply(own.weighted)
    target += own.gain @ own.weighted


def analysis(point: "Point", background: Floats | Later, noise_root: Floats) -> dict[str, Any]:
    """The fields of a discrete update with a fixed background covariance."""
    d, m = point.dim, point.observed
    return {
        "c": background,
        "gamma": gaussian.squared(noise_root),
        **{"hc": (m, d), "gain": (m, d), "s": (m, m), "last": (m,), "fresh": 0, "misfit": (), "log_det": ()},
        **{"adapt": _adapt, "update": _update, "correct": _correct, "settle": age},
        **{"score": _score, "variances": _variances},
    }


@kernel
def _adapt(own: Fields, sensor: Fields) -> None:
    """(2.13): the gain is C H' inverse(S), with S = H C H' + Gamma. `gain` holds its transpose."""
    own.hc[:] = sensor.matrix @ own.c
    symmetric(own.s)[:] = own.hc @ sensor.matrix.T
    for i in range(len(own.s)):
        own.s[i] += sensor.present[i] * sensor.present * own.gamma[i]
    cholesky(own.s)
    own.gain[:] = own.hc
    solve(own.s, own.gain)


@kernel
def _correct(own: Fields, state: Fields, innovation: Array, target: Array) -> None:
    target += own.gain.T @ innovation


@kernel
def _update(own: Fields, sensor: Fields, state: Fields) -> None:
    _correct(own, state, sensor.innovation, state.estimate)
    own.last[:] = sensor.innovation
    own.fresh = 1


@kernel
def age(own: Fields, state: Fields) -> None:
    own.fresh = 0


@kernel
def _score(own: Fields) -> None:
    solve_lower(own.s, own.last)
    own.misfit, own.log_det = own.last @ own.last, log_determinant(own.s)


@kernel
def _variances(own: Fields, state: Fields, out: Array) -> None:
    """Of the analysis just after an update, and otherwise of the background."""
    for i in range(len(out)):
        out[i] = abs(own.c[i, i] - own.fresh * (own.gain.T[i] @ own.hc.T[i]))
