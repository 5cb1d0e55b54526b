"""The variables that `save` can add to the store, and how each comes from what a kernel recorded."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .driver import is_relative
from .simd.records import Layout
from .spec.point import Point
from .spec.section import Floats


@dataclass(frozen=True)
class History:
    """What some runs of one point recorded. Arrays begin with the axes (run, time)."""

    point: Point
    times: Floats
    last: NDArray[np.intp]
    """The index of each run's last valid time."""
    recorded: dict[str, Floats]

    def __getitem__(self, path: str) -> Floats:
        return self.recorded[path]


@dataclass(frozen=True)
class Variable:
    description: str
    dims: tuple[str, ...]
    """Those after point and member."""
    needs: tuple[str, ...]
    """Fields of the driver's record. The last one's width is the number of directions."""
    compute: Callable[[History], Floats] | None = None
    """The default is the last needed field as it is."""
    source: str = ""
    """What a point must have to supply it."""

    def sizes(self, point: Point, layout: Layout) -> dict[str, int]:
        """Of the dimensions besides time."""
        width = layout.positions(self.needs[-1]).shape[-1]
        return {dim: width if dim == "direction" else point.dim for dim in self.dims if dim != "time"}


TRUTH, ESTIMATE = "state.truth", "state.filter.estimate"


def _estimate(history: History) -> Floats:
    return history[ESTIMATE] + history[TRUTH] if is_relative(history.point) else history[ESTIMATE]


VARIABLES = {
    "truth": Variable("the true state", ("time", "component"), (TRUTH,)),
    "estimate": Variable("the filter's estimate", ("time", "component"), (TRUTH, ESTIMATE), _estimate),
    "basis": Variable(
        "the filter's orthonormal basis Q",
        ("time", "component", "direction"),
        ("state.filter.basis",),
        source="the filter tangent_splitting",
    ),
}
