from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..errors import SpecError
from ..operators import Constant
from ..simd import Array, Fields, kernel
from ..spec.section import Floats, Square, rectangle, square
from .base import Filter

if TYPE_CHECKING:
    from ..spec.point import Point


class Luenberger(Filter):
    """A fixed gain: dx/dt = f(x) + L (y - Hx), (18) of Frank & Zhuk (2018). Also known as nudging."""

    timings = ("continuous",)

    name: Literal["luenberger"] = "luenberger"
    gain: Square = 1.0
    """L, with one row for each component; or a number g, for L = g H'."""

    def _matrix(self, point: "Point") -> Floats | None:
        if not isinstance(self.gain, list):
            return None
        if self.gain and isinstance(self.gain[0], list):
            return rectangle(self.gain, (point.dim, point.observed), "filter.gain")
        if point.dim != point.observed:
            raise SpecError(("filter.gain", f"is a flat list; give {point.dim} rows of {point.observed}"))
        return square(self.gain, point.dim, "filter.gain")

    def check(self, point: "Point") -> None:
        self._matrix(point)

    def stiffness(self, point: "Point") -> dict[str, float]:
        gain, operator = self._matrix(point), point.observations.operator
        if gain is None:
            return {"gain": abs(self.gain) * operator.squared_norm(point.dim)}  # type: ignore
        if isinstance(operator, Constant):
            return {"gain": np.abs(np.linalg.eigvals(np.nan_to_num(operator.matrix(point.dim) @ gain))).max()}
        return {"gain": float(np.linalg.norm(gain, 2)) * operator.squared_norm(point.dim) ** 0.5}

    def fields(self, point: "Point") -> dict[str, Any]:
        gain = self._matrix(point)
        if gain is not None:
            return {"gain": gain, "rate": nudge, "correct": _correct}
        shape = point.dim, point.observed
        return {"gain": shape, "factor": self.gain, "adapt": _adapt, "rate": nudge, "correct": _correct}


@kernel
def _adapt(own: Fields, sensor: Fields) -> None:
    own.gain[:] = own.factor * sensor.matrix.T


@kernel
def nudge(own: Fields, model: Fields, sensor: Fields, state: Fields, out: Fields) -> None:
    model.rate(state.estimate, out.estimate)
    own.correct(state, sensor.innovation, out.estimate)


@kernel
def _correct(own: Fields, state: Fields, innovation: Array, target: Array) -> None:
    target += own.gain @ innovation
