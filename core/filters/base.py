"""What a filter provides."""

import math
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from ..simd import Record
from ..spec.section import Section

if TYPE_CHECKING:
    from ..spec.point import Point

Timing = Literal["continuous", "discrete"]

_HOOKS = dict.fromkeys(["start", "adapt", "settle", "update", "correct"])


class Filter(Section):
    """A filter's options, the arrays it carries, and the record of its constants and kernels.

    `state` holds `estimate` and the carried arrays, which the driver integrates beside the truth.
    Only `rate` is required.

    | method of the record | when the driver calls it |
    | --- | --- |
    | `start(stream, state)` | at t = 0, to fill the carried arrays |
    | `adapt(sensor)` | at t = 0, and whenever H changes |
    | `rate(model, sensor, state, out)` | at each stage, for the derivative of `state` |
    | `settle(state)` | after each step |
    | `update(sensor, state)` | at each discrete observation |
    | `correct(state, innovation, target)` | after `rate` or `update`, to add L innovation to `target` |
    """

    timings: ClassVar[tuple[Timing, ...]] = ("continuous", "discrete")

    def check(self, point: "Point") -> None:
        """Raise a `SpecError` if the options do not fit the model or the observations."""

    def carried(self, point: "Point") -> dict[str, tuple[int, ...]]:
        """The shapes of the fields of `state` besides `estimate`."""
        return {}

    def footprint(self, point: "Point") -> int:
        """About how many numbers the filter holds. An integrator keeps four copies of the state."""
        return 5 * sum(math.prod(shape) for shape in self.carried(point).values())

    def fields(self, point: "Point") -> dict[str, Any]:
        raise NotImplementedError

    def record(self, point: "Point") -> Record:
        return Record(**{**_HOOKS, **self.fields(point)})
