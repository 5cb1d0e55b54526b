"""On a grid, the dimensions `field`, `z`, `y` and `x` take the place of `component`.

The engine's arrays stay flat. The state is in the order of those dimensions, so only the shape differs.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.grids.domain import Domain

_SPATIAL = ("field", "z", "y", "x")
PARTS = {"component": _SPATIAL, "component2": tuple(f"{dim}2" for dim in _SPATIAL)}
"""The second is that of a covariance's columns."""


def along(dim: str, domain: Domain) -> dict[str, NDArray[Any]]:
    """The coordinates of the dimensions that stand for one of the `PARTS`."""
    axes = {name: axis.coordinates for name, axis in domain.grid.axes.items()}
    found = {"field": np.array(domain.fields, object), **axes}
    return {name + dim.removeprefix("component"): values for name, values in found.items()}


def unfolded(dims: Iterable[str], sizes: Mapping[str, int], domain: Domain | None) -> dict[str, int]:
    """A variable's dimensions as they are stored, with their sizes."""
    found: dict[str, int] = {}
    for dim in dims:
        if domain and dim in PARTS:
            own = {"field": len(domain.fields)} | {
                name: axis.points for name, axis in domain.grid.axes.items()
            }
            found |= {name + dim.removeprefix("component"): size for name, size in own.items()}
        else:
            found[dim] = sizes[dim]
    return found


def folded(sizes: Mapping[str, int]) -> dict[str, int]:
    """The sizes of those `PARTS` that these dimensions stand for."""
    return {
        dim: math.prod(sizes.get(part, 1) for part in parts)
        for dim, parts in PARTS.items()
        if parts[0] in sizes
    }
