"""Filters that use no forecast. A good filter beats both."""

from typing import TYPE_CHECKING, Any, Literal

from ..simd import Array, Fields, Later, kernel
from .beliefs import Weighing
from .climate import Climatic
from .var3d import age, analysis

if TYPE_CHECKING:
    from ..spec.point import Point


class _Baseline(Climatic):
    has_gain = False
    uses_climate = True
    uses_start = False

    def knows_spread(self, point: "Point") -> bool:
        return True

    def footprint(self, point: "Point") -> int:
        return super().footprint(point) + point.dim**2

    def fields(self, point: "Point") -> dict[str, Any]:
        return {"mean": Later((point.dim,), lambda: self.climate(point)[0]), "start": _start}


class Climatology(_Baseline):
    """The model's long-run mean, whatever is observed."""

    needs_matrix = False
    needs_observations = False

    name: Literal["climatology"] = "climatology"

    def fields(self, point: "Point") -> dict[str, Any]:
        variance = Later((point.dim,), lambda: self.climate(point)[1].diagonal())
        return super().fields(point) | {"variance": variance, "settle": _reset, "variances": _variances}


class OptimalInterpolation(_Baseline, Weighing):
    """The best linear estimate from the model's climate and the present observation alone."""

    timings = ("discrete",)

    name: Literal["optimal_interpolation"] = "optimal_interpolation"

    def check(self, point: "Point") -> None:
        super().check(point)
        self.noise_root(point, definite=False)

    def fields(self, point: "Point") -> dict[str, Any]:
        background = Later((point.dim, point.dim), lambda: self.climate(point)[1])
        update = analysis(point, background, self.noise_root(point, definite=False))
        return super().fields(point) | update | {"settle": _forget}


@kernel
def _reset(own: Fields, state: Fields) -> None:
    state.estimate[:] = own.mean


@kernel
def _start(own: Fields, stream: Fields, state: Fields) -> None:
    _reset(own, state)


@kernel
def _forget(own: Fields, state: Fields) -> None:
    _reset(own, state)
    age(own, state)


@kernel
def _variances(own: Fields, state: Fields, out: Array) -> None:
    out[:] = own.variance
