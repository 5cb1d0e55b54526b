"""A variable of the store, and how it comes from what a kernel recorded."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..spec.point import Point
from ..spec.section import Floats

TRUTH, ESTIMATE = "state.truth", "state.filter.estimate"


@dataclass(frozen=True)
class History:
    """What some like runs recorded. Arrays begin with the axes (run, time)."""

    point: Point
    times: Floats
    last: NDArray[np.intp]
    """The index of each run's last valid time."""
    recorded: dict[str, Floats]

    def __getitem__(self, path: str) -> Floats:
        return self.recorded[path]

    def at(self, path: str, indices: Any) -> Floats:
        """Each run's values at its own indices, or at its last if that is earlier."""
        places = np.minimum(np.transpose(indices), self.last).T
        return self[path][np.arange(len(self.last)).reshape(-1, *[1] * (places.ndim - 1)), places]

    def final(self, path: str) -> Floats:
        return self.at(path, self.last)

    def late(self, path: str) -> Floats:
        """After the burn-in. A run that stopped early keeps its last value."""
        first = min(
            self.times.searchsorted(self.point.time.burn_in * (1 + 1e-12), "right"), len(self.times) - 1
        )
        return self.at(path, np.arange(first, len(self.times))[None])

    @cached_property
    def memo(self) -> dict[str, Any]:
        """For what several variables share."""
        return {}


def always(point: Point) -> bool:
    return True


def twinned(point: Point) -> bool:
    return point.table is None


@dataclass(frozen=True)
class Variable:
    description: str
    dims: tuple[str, ...]
    """Those after point and member."""
    needs: tuple[str, ...]
    """Fields of the driver's record. `{uncertainty}` stands for the filter's array of that kind."""
    compute: Callable[[History], Any] | None = None
    """The default is the first needed field as it is."""
    applies: Callable[[Point], Any] = always
    source: str = ""
    """What a point must have for it to apply."""
    automatic: Callable[[Point], Any] = lambda point: False
    """Whether it is stored unasked, where it applies."""
    brings: tuple[str, ...] = ()
    """What is stored along with it."""
    directions: Callable[[Point], int] = lambda point: point.dim
    pointwise: bool = False
    """Whether `compute` reads options in which like runs may differ."""

    def paths(self, point: Point) -> list[str]:
        return [path.format(uncertainty=point.filter.uncertainty) for path in self.needs]

    def sizes(self, point: Point) -> dict[str, int]:
        """Of the dimensions besides time."""
        sizes = {"direction": self.directions(point), "observation": point.observed}
        sizes["parameter"] = point.width - point.dim
        return {dim: sizes.get(dim, point.dim) for dim in self.dims if dim != "time"}
