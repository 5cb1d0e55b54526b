"""Fields on a grid, and where each lies in the state."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import SpecError
from ..schema.section import Floats, Integers, suggestion
from .grid import AxisName, Grid, Wall
from .interpolation import corners
from .positions import coordinates, positions_of

_RESOLVED = 1e-9  # the least spacing, as a share of the coordinates
_SPACINGS = 1e-30, 1e30  # whose sixth powers are still numbers


class Domain(NamedTuple):
    """The state holds the fields one after another, each in the order z, y, x, with x fastest."""

    grid: Grid
    fields: tuple[str, ...]
    walls: tuple[Wall, ...]
    """What each field does on the walls, if the grid has any."""

    @classmethod
    def of(cls, grid: Grid, fields: tuple[str, ...], walls: Mapping[str, Wall]) -> "Domain":
        return cls(grid, fields, tuple(walls.get(name, "fixed") for name in fields))

    @property
    def sites(self) -> int:
        return math.prod(self.grid.shape)

    @property
    def size(self) -> int:
        return len(self.fields) * self.sites

    @property
    def places(self) -> dict[AxisName, Floats]:
        """Each site's coordinates."""
        axes = self.grid.axes
        meshes = np.meshgrid(*(axis.coordinates for axis in axes.values()), indexing="ij")
        return {name: mesh.ravel() for name, mesh in zip(axes, meshes, strict=True)}

    @property
    def has_fixed_walls(self) -> bool:
        return not self.grid.is_periodic and "fixed" in self.walls

    @property
    def fixed(self) -> NDArray[np.bool_]:
        """Whether each component lies on a fixed wall."""
        interior = tuple(slice(None) if axis.periodic else slice(1, -1) for axis in self.grid.axes.values())
        on_wall = np.ones(self.grid.shape, bool)
        on_wall[interior] = False
        return np.concatenate([on_wall.ravel() & (wall == "fixed") for wall in self.walls])

    def field_number(self, name: str | None, where: str) -> int:
        return field_number(self.fields, name, where)

    def span(self, number: int) -> slice:
        """The components of a field."""
        return slice(number * self.sites, (number + 1) * self.sites)

    def field_numbers(self, components: Integers) -> Integers:
        return components // self.sites

    def positions(self, components: Integers) -> Floats:
        return positions_of(self.grid, components)

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return tuple(self.grid.axes)

    def coordinates(self, positions: Floats) -> dict[str, Floats]:
        return {str(name): values for name, values in coordinates(self.grid, positions).items()}

    def along(self, name: str, part: slice) -> Floats:
        """One coordinate of these components, which are whole fields."""
        places = {str(axis): values for axis, values in self.places.items()}[name]
        return np.tile(places, (part.stop - part.start) // len(places))

    def corners(self, positions: Floats, number: int) -> tuple[Integers, Floats]:
        """For each position: the components of a field at the corners around it, and their weights."""
        sites, weights = corners(self.grid, positions)
        return sites + number * self.sites, weights


def field_number(fields: tuple[str, ...], name: str | None, where: str) -> int:
    """The only field need not be named. An error names the key `where`."""
    if name is None and len(fields) > 1:
        raise SpecError((where, f"is required with several fields; use one of {', '.join(fields)}"))
    if name is not None and name not in fields:
        raise SpecError((where, f"{name[:70]} is no field of the model; {suggestion(name, fields)}"))
    return fields.index(name) if name else 0


def check_grid(grid: Grid | None, fields: tuple[str, ...], walls: Mapping[str, Wall], model: str) -> None:
    """Of the keys `grid` and `walls` in the section `model`."""
    if walls and (grid is None or grid.is_periodic):
        message = "needs a grid with an axis that is not periodic; remove it, or give one `periodic: false`"
        raise SpecError((f"{model}.walls", message))
    if grid is None:
        return
    if grid.z and not grid.y:
        raise SpecError((f"{model}.grid.z", "needs an axis y too; call the second axis y"))
    for name in walls:
        field_number(fields, name, f"{model}.walls.{name[:70]}")
    for name, axis in grid.axes.items():
        if not _SPACINGS[0] < axis.spacing < _SPACINGS[1]:
            message = f"puts the points {axis.spacing:.3g} apart; use another unit of length"
            raise SpecError((f"{model}.grid.{name}.length", message))
        if axis.spacing < _RESOLVED * abs(axis.start):
            message = f"is too large beside the spacing, {axis.spacing:.3g}; measure from a nearer origin"
            raise SpecError((f"{model}.grid.{name}.start", message))
