"""What a filter provides."""

import math
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from ..simd import Array, Fields, Record, kernel
from ..spec.section import Floats, Section

if TYPE_CHECKING:
    from ..spec.point import Point

Timing = Literal["continuous", "discrete"]
Shapes = dict[str, tuple[int, ...]]


@kernel
def _forecast(own: Fields, model: Fields, sensor: Fields, state: Fields, out: Fields) -> None:
    model.rate(state.estimate, out.estimate)


@kernel
def _linearise(own: Fields, model: Fields, x: Array, v: Array, out: Array) -> None:
    model.tangent(x, v, out)


@kernel
def _shift(own: Fields, by: Array, state: Fields) -> None:
    state.estimate += by


@kernel
def _skip_adapt(own: Fields, sensor: Fields) -> None:
    pass


_DEFAULTS = dict.fromkeys(["start", "settle", "update", "correct", "score", "variances"])
_DEFAULTS |= {"adapt": _skip_adapt, "rate": _forecast, "linearise": _linearise, "shift": _shift}


class Filter(Section):
    """A filter's options, the arrays it carries, and the record of its constants and kernels.

    `state` holds `estimate` and the carried arrays, which the driver integrates beside the truth.
    A filter gives those of these methods that it needs.

    | method of the record | |
    | --- | --- |
    | `start(stream, state)` | at t = 0, to fill the carried arrays |
    | `adapt(sensor)` | before the first observation, and whenever H or what is missing changes |
    | `rate(model, sensor, state, out)` | the derivative of `state`; by default the model's |
    | `settle(state)` | after each step |
    | `update(sensor, state)` | at each discrete observation |
    | `correct(state, innovation, target)` | after `rate` or `update`: add L innovation to `target` |
    | `score()` | after `update`: set `misfit` to v' inverse(S) v, and `log_det` to ln det S |
    | `variances(state, out)` | the diagonal of the estimate's covariance |
    | `linearise(model, x, v, out)` | out = Av, for the A that the filter uses; by default Df |
    | `shift(by, state)` | move every state that the filter holds |
    """

    timings: ClassVar[tuple[Timing, ...]] = ("continuous", "discrete")
    needs_matrix: ClassVar[bool] = True
    """Whether it reads `sensor.matrix`."""
    uses_start: ClassVar[bool] = True
    """Whether it begins from the first estimate that `ensemble` gives."""
    needs_observations: ClassVar[bool] = True
    needs_skew: ClassVar[bool] = False
    has_gain: ClassVar[bool] = True
    """Whether it has `correct`."""
    uses_climate: ClassVar[bool] = False
    """Whether its estimate is drawn to a fixed state."""
    uncertainty: ClassVar[Literal["covariance", "root", "particles"] | None] = None
    """The carried array that holds its covariance."""

    @property
    def estimated(self) -> tuple[str, ...]:
        """The model's parameters that join its state."""
        return ()

    def first_guess(self, point: "Point") -> Floats:
        """Zeros for the state, and then the estimated parameters."""
        return np.zeros(point.dim)

    def knows_spread(self, point: "Point") -> bool:
        """Whether it has `variances`."""
        return False

    def tracked(self, point: "Point") -> int:
        """The number of directions that it follows."""
        return point.width

    def check(self, point: "Point") -> None:
        """Raise a `SpecError` if the options do not fit the model or the observations."""

    def stiffness(self, point: "Point") -> dict[str, float]:
        """The fastest rates of decay that it adds to the equations, by the option that sets each.

        NaN for one that is not known until it runs.
        """
        return {}

    def climate_steps(self, point: "Point") -> int:
        """The length of the free runs that it needs beforehand."""
        return 0

    def carried(self, point: "Point") -> Shapes:
        """The fields of `state` besides `estimate`."""
        return {}

    def footprint(self, point: "Point") -> int:
        """About how many numbers it holds. An integrator keeps four copies of the state."""
        carried = sum(map(math.prod, self.carried(point).values()))
        return 5 * carried + 3 * self.needs_matrix * point.observed * (point.dim + point.observed)

    def fields(self, point: "Point") -> dict[str, Any]:
        return {}

    def record(self, point: "Point") -> Record:
        return Record(**_DEFAULTS | self.fields(point))
