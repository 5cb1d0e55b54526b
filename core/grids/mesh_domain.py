"""Fields on a mesh, and where each component of the state lies.

Each field has a *cell* at each site of the mesh, and the cells are counted in the order field, z, y, x. The
state holds them in that order, but leaves out land, and all but the surface of a field without levels.
Positions count points along z, y and x, as in `positions.py`.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..caching import cached
from ..errors import SpecError
from ..schema.section import Floats, Integers
from .domain import Domain, field_number
from .grid import AxisName
from .lines import Line
from .masks import decoded
from .mesh import Mesh, check_cells
from .numbering import LEFT_OUT, Stretches
from .positions import COLUMNS

_ROUNDING = 1e-6  # of a coordinate, in single precision or in seven digits
_MOST_ROUNDING = 0.01  # of the gap at an axis' end
_TIE = 1e-6  # of the weights of two cells that are equally near
_PIECE = 2**16  # positions
_ABSENT = Line.of([0.0])
_WHERE = "model.grid"


@dataclass(frozen=True)
class MeshDomain:
    """It has those methods of `Domain` that do not count on even spacing, or on fields of one size."""

    grid: Mesh
    fields: tuple[str, ...]
    stretches: Stretches = field(compare=False, repr=False)
    """The number of a cell is its component."""

    has_fixed_walls = False

    @property
    def size(self) -> int:
        return self.stretches.kept

    @cached_property
    def axes(self) -> dict[AxisName, Line]:
        return self.grid.axes

    @property
    def lines(self) -> tuple[Line, Line, Line]:
        """Along z, y and x. An axis that the mesh lacks has one point."""
        return self.axes.get("z", _ABSENT), self.axes.get("y", _ABSENT), self.axes["x"]

    @property
    def shape(self) -> tuple[int, int, int]:
        z, y, x = self.lines
        return z.points, y.points, x.points

    @property
    def sites(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        """Whether the state has each cell, by field, z, y and x."""
        return self.stretches.mask(len(self.fields) * self.sites).reshape(-1, *self.shape)

    def field_number(self, name: str | None, where: str) -> int:
        return field_number(self.fields, name, where)

    def span(self, number: int) -> slice:
        """The components of a field."""
        return slice(*self.stretches.before(np.array([number, number + 1]) * self.sites).tolist())

    def field_numbers(self, components: Integers) -> Integers:
        return self.stretches.cells(components) // self.sites

    def positions(self, components: Integers) -> Floats:
        cells = self.stretches.cells(components)
        found = np.empty((len(cells), 3))
        for column in (2, 1, 0):
            cells, found[:, column] = np.divmod(cells, self.shape[column])
        return found

    @property
    def coordinate_names(self) -> tuple[str, ...]:
        return tuple(map(self.grid.key, self.axes))

    def coordinates(self, positions: Floats) -> dict[str, Floats]:
        """By their names in a spec. Longitudes are in the convention of the mesh's own."""
        found: dict[str, Floats] = {}
        for name, line in self.axes.items():
            along = positions[:, COLUMNS[name]]
            found[self.grid.key(name)] = line.at(along)
            if self.grid.key(name) == "lon":
                nearest = np.rint(along).astype(np.intp).clip(max=line.points - 1)
                found["lon"] += (line.coordinates - line.knots[: line.points])[nearest]
        return found

    def along(self, name: str, part: slice) -> Floats:
        """One coordinate of these components, which are whole fields."""
        axis: AxisName = next(each for each in self.axes if self.grid.key(each) == name)
        first, last = self.field_numbers(np.array([part.start, part.stop - 1]))
        present = self.present[first : last + 1]
        values = self.axes[axis].coordinates.reshape(-1, *[1] * (2 - COLUMNS[axis]))
        return np.broadcast_to(values, present.shape)[present]

    def limits(self, axis: AxisName) -> tuple[float, float]:
        """Of the places that count as inside. The last row of a globe stands for its polar cap, and the
        first level for what lies between it and zero, if that is no wider than the next gap."""
        line = self.axes[axis]
        knots, bounds = np.sort(line.knots), [math.nan, math.nan]
        if self.grid.key(axis) == "lat" and self.axes["x"].periodic:
            bounds = [-90.0, 90.0]
        elif axis == "z" and self.grid.surface_level == np.abs(line.knots).argmin():
            bounds = [0.0, 0.0]
        low, high = float(knots[0]), float(knots[-1])
        gaps = (
            np.diff(knots) * (1 + _MOST_ROUNDING) if line.intervals else np.full(1, math.inf * (axis == "z"))
        )
        return (
            bounds[0] if 0 < low - bounds[0] <= gaps[0] else low,
            bounds[1] if 0 < bounds[1] - high <= gaps[-1] else high,
        )

    @np.errstate(invalid="ignore")
    def _locate_along(self, axis: AxisName, given: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        line, (low, high) = self.axes[axis], self.limits(axis)
        gap = np.abs(np.diff(line.knots)).min(initial=math.inf)
        margin = min(_ROUNDING * np.abs(line.knots).max(), _MOST_ROUNDING * gap)
        values = line.wrapped(given, margin)
        inside = (values >= low - margin) & (values <= high + margin)
        if line.turn:  # a place that is more than a turn away has the wrong unit
            inside &= (given >= low - 2 * line.turn) & (given <= high + 2 * line.turn)
        return line.positions(np.where(inside, values, low)), inside

    def locate(self, coordinates: Mapping[str, Floats], fields: Integers) -> tuple[Floats, NDArray[np.bool_]]:
        """The positions of places in these fields, and which are inside the mesh.

        The coordinates are named x, y and z. A field without levels needs no z.
        """
        positions, inside = np.zeros((len(fields), 3)), np.ones(len(fields), bool)
        is_flat = np.isin(self.fields, self.grid.without_levels)[fields]
        for name in self.axes:
            along, within = self._locate_along(name, coordinates.get(name, np.full(len(fields), np.nan)))
            if name == "z":
                along[is_flat], within[is_flat] = self.grid.surface_level, True
            positions[:, COLUMNS[name]] = along
            inside &= within
        return positions, inside

    @property
    def extent(self) -> str:
        spans = []
        for name in reversed(self.axes):
            low, high = self.limits(name)
            spans.append(f"{self.grid.key(name)} from {low:.7g} to {high:.7g}")
        return f"the grid has {', '.join(spans)}"

    def _around(self, positions: Floats, fields: Integers | int) -> tuple[Integers, Floats]:
        """The components at the corners of the box around each position, and their linear weights."""
        cells = np.zeros((len(positions), 1), np.intp) + np.reshape(fields, (-1, 1))
        weights = np.ones((len(positions), 1))
        for name, line in self.axes.items():
            along = positions[:, COLUMNS[name], None]
            low = np.minimum(along.astype(np.intp), max(line.intervals - 1, 0))
            cells = np.hstack([cells * line.points + low, cells * line.points + (low + 1) % line.points])
            weights = np.hstack([weights * (1 - (along - low)), weights * (along - low)])
        return self.stretches.numbers(cells), weights

    def on_land(self, positions: Floats, fields: Integers | int) -> NDArray[np.bool_]:
        """Whether the cell that is nearest to each position is missing."""
        found, fields = np.zeros(len(positions), bool), np.zeros(len(positions), np.intp) + fields
        for first in range(0, len(positions), _PIECE):
            piece = slice(first, first + _PIECE)
            components, weights = self._around(positions[piece], fields[piece])
            found[piece] = (weights * (components != LEFT_OUT)).max(axis=1) < (1 - _TIE) * weights.max(axis=1)
        return found

    def corners(self, positions: Floats, number: int) -> tuple[Integers, Floats]:
        """Beside a coast, the corners that the field has share the weights of the others."""
        components, weights = self._around(positions, number)
        weights *= components != LEFT_OUT
        nearest = np.take_along_axis(components, weights.argmax(axis=1)[:, None], axis=1)
        return np.where(weights > 0, components, nearest), weights / weights.sum(axis=1, keepdims=True)

    def with_land(self, values: Floats, axis: int) -> Floats:
        """With all the cells in place of the components along one axis, and NaN in those that are missing."""
        present = self.present.ravel()
        if len(present) == self.size:
            return values
        full = np.full((*values.shape[:axis], len(present), *values.shape[axis + 1 :]), np.nan)
        moved, given = np.moveaxis(full, axis, -1), np.moveaxis(values, axis, -1)
        for index in np.ndindex(moved.shape[:-1]):
            moved[index][present] = given[index]
        return full

    def without_land(self, values: Floats, axis: int) -> Floats:
        return values.compress(self.present.ravel(), axis)


AnyDomain: TypeAlias = Domain | MeshDomain


def _kept(mesh: Mesh, fields: tuple[str, ...]) -> Iterator[tuple[int, NDArray[np.bool_]]]:
    """For each field: its first cell, and which are kept from there on."""
    sites = math.prod(mesh.shape)
    columns = sites // len(mesh.z or [0])
    masks = {name: n for n, each in enumerate(mesh.land) for name in each.fields}
    for number, name in enumerate(fields):
        is_flat = name in mesh.without_levels
        cells = columns if is_flat else sites
        kept = np.ones(cells, bool)
        if name in masks:
            kept ^= decoded(mesh.land[masks[name]].mask, cells, f"{_WHERE}.land.{masks[name]}.mask")
        if not kept.any():
            raise SpecError((f"{_WHERE}.land", f"covers all of {name[:70]}; leave that field out"))
        yield number * sites + (mesh.surface_level * columns if is_flat else 0), kept


@cached(4)
def mesh_domain(mesh: Mesh, fields: tuple[str, ...]) -> MeshDomain:
    """Raise a `SpecError` if the mesh is wrong, or does not fit the fields."""
    mesh.check(_WHERE)
    check_cells(mesh.shape, len(fields), _WHERE)
    masked = [name for each in mesh.land for name in each.fields]
    for key, names in (("land", masked), ("without_levels", mesh.without_levels)):
        for name in set(names) - set(fields):
            field_number(fields, name, f"{_WHERE}.{key}")
        if len(set(names)) < len(names):
            raise SpecError((f"{_WHERE}.{key}", "names a field twice; keep one"))
    return MeshDomain(mesh, fields, Stretches.of(_kept(mesh, fields)))
