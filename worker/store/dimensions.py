"""On a grid, the dimensions `field`, `z`, `y` and `x` take the place of `component`.

The engine's arrays stay flat. The state is in the order of those dimensions, so only the shape differs. A
mesh has its own names for the axes, and NaN in the cells that the state leaves out.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.diagnostics import VARIABLES
from ...core.grids.mesh_domain import AnyDomain, MeshDomain

AXES = ("z", "y", "x")
STATES = ("component", "component2")
"""The dimensions that a grid's take the place of. The second is that of a covariance's columns."""

_OWN = (
    "point member time field case search members status end_time column input inputs measurements "
    "measurement_time input_time date measurement_date earlier_run earlier_runs earlier_value series"
)
_TAKEN = {*_OWN.split(), *VARIABLES, *(dim for variable in VARIABLES.values() for dim in variable.dims)}
_PLAIN = re.compile(r"[A-Za-z][A-Za-z0-9_]*")


def axes_of(domain: AnyDomain) -> tuple[str, ...]:
    """The names of the axes. A mesh's own serve, unless a store could not hold one beside its others."""
    usual = domain.coordinate_names
    if not isinstance(domain, MeshDomain):
        return usual
    own = tuple(domain.grid.dimensions.get(axis, name) for axis, name in zip(domain.axes, usual, strict=True))
    names = {name.casefold() + suffix for name in own for suffix in ("", "2")}
    is_free = len(names) == 2 * len(own) and names.isdisjoint(_TAKEN) and "field2" not in names
    return own if is_free and all(map(_PLAIN.fullmatch, own)) else usual


def parts(axes: Sequence[str] = AXES) -> dict[str, tuple[str, ...]]:
    """The dimensions that stand for each of the `STATES`."""
    return {dim: tuple(name + dim.removeprefix("component") for name in ("field", *axes)) for dim in STATES}


def along(dim: str, domain: AnyDomain) -> dict[str, NDArray[Any]]:
    """The coordinates of the dimensions that stand for one of the `STATES`."""
    values = np.array(domain.fields, object), *(axis.coordinates for axis in domain.grid.axes.values())
    return dict(zip(parts(axes_of(domain))[dim], values, strict=True))


def unfolded(dims: Iterable[str], sizes: Mapping[str, int], domain: AnyDomain | None) -> dict[str, int]:
    """A variable's dimensions as they are stored, with their sizes."""
    found: dict[str, int] = {}
    for dim in dims:
        if domain and dim in STATES:
            found |= zip(parts(axes_of(domain))[dim], (len(domain.fields), *domain.grid.shape), strict=True)
        else:
            found[dim] = sizes[dim]
    return found


def folded(sizes: Mapping[str, int], axes: Sequence[str]) -> dict[str, int]:
    """The cells of those `STATES` that these dimensions stand for."""
    return {
        dim: math.prod(sizes.get(part, 1) for part in own)
        for dim, own in parts(axes).items()
        if own[0] in sizes
    }


def with_land(values: NDArray[Any], dims: Sequence[str], domain: AnyDomain | None) -> NDArray[Any]:
    """`dims` are the last dimensions of the values. The `STATES` among them get all the cells of a mesh."""
    for n, dim in enumerate(dims, values.ndim - len(dims)):
        if dim in STATES and isinstance(domain, MeshDomain):
            values = domain.with_land(values, n)
    return values


def without_land(values: NDArray[Any], dims: Sequence[str], domain: AnyDomain | None) -> NDArray[Any]:
    for n, dim in enumerate(dims, values.ndim - len(dims)):
        if dim in STATES and isinstance(domain, MeshDomain):
            values = domain.without_land(values, n)
    return values
