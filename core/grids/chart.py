"""Where a filter's state lies, as a user's own analysis is told."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from .grid import AxisName, Grid
from .mesh import Mesh
from .mesh_domain import MeshDomain
from .positions import coordinates
from .space import EARTH_RADIUS


@dataclass(frozen=True)
class Chart:
    grid: Grid
    fields: tuple[str, ...]
    """The model's, and then the parameters that are estimated at each site."""
    parameters: int
    """The global ones, which come last in a state."""
    uneven: tuple[float, ...] = ()
    """On a ring whose components are not whole fields: where each lies."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one field: z, y, x."""
        return self.grid.shape

    @property
    def axes(self) -> dict[AxisName, Floats]:
        """The coordinates of the points along each."""
        return {name: axis.coordinates for name, axis in self.grid.axes.items()}

    @property
    def periods(self) -> dict[AxisName, float]:
        """Of each axis; infinite between walls."""
        return {name: axis.length if axis.periodic else math.inf for name, axis in self.grid.axes.items()}

    @cached_property
    def places(self) -> Mapping[AxisName, Floats]:
        """The coordinates of each column of the particles. Those of a global parameter are NaN."""
        meshes = np.meshgrid(*self.axes.values(), indexing="ij")
        found: dict[AxisName, Floats] = {}
        for name, mesh in zip(self.axes, meshes, strict=True):
            own = self.uneven or np.tile(mesh.ravel(), len(self.fields))
            found[name] = np.append(own, np.full(self.parameters, np.nan))
            found[name].flags.writeable = False  # every analysis gets these same arrays
        return found

    def coordinates(self, positions: Floats) -> Mapping[AxisName, Floats]:
        return coordinates(self.grid, positions)

    def distances(self, places: Mapping[AxisName, Floats]) -> Floats:
        """From each column of the particles to each place, the shorter way. A global parameter's are 0."""
        squares = 0.0
        for name, period in self.periods.items():
            way = np.abs(np.subtract.outer(self.places[name], places[name])) % period
            squares = squares + np.minimum(way, period - way) ** 2
        return np.nan_to_num(np.sqrt(squares))


@dataclass(frozen=True)
class MeshChart:
    """The same on a mesh. On the sphere, the axes are called `z`, `lat` and `lon`."""

    domain: MeshDomain
    parameters: int

    @property
    def grid(self) -> Mesh:
        return self.domain.grid

    @property
    def fields(self) -> tuple[str, ...]:
        return self.domain.fields

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape

    @property
    def axes(self) -> dict[str, Floats]:
        return {self.grid.key(name): line.coordinates for name, line in self.grid.axes.items()}

    @property
    def periods(self) -> dict[str, float]:
        return {self.grid.key(name): line.turn or math.inf for name, line in self.grid.axes.items()}

    @property
    def present(self) -> NDArray[np.bool_]:
        """Which cells the state has, by field and then in the `shape`."""
        found = self.domain.present.reshape(-1, *self.shape)
        found.flags.writeable = False
        return found

    @cached_property
    def places(self) -> Mapping[str, Floats]:
        found: dict[str, Floats] = {}
        for name in self.axes:
            own = self.domain.along(name, slice(0, self.domain.size))
            found[name] = np.append(own, np.full(self.parameters, np.nan))
            found[name].flags.writeable = False
        return found

    def coordinates(self, positions: Floats) -> Mapping[str, Floats]:
        return self.domain.coordinates(positions)

    def distances(self, places: Mapping[str, Floats]) -> Floats:
        """They are horizontal: levels do not count."""
        ways = {name: np.subtract.outer(self.places[name], places[name]) for name in self.axes if name != "z"}
        if self.grid.is_sphere:
            cosines = np.outer(*(np.cos(np.radians(each["lat"])) for each in (self.places, places)))
            north, east = (np.sin(np.radians(ways[name]) / 2) ** 2 for name in ("lat", "lon"))
            return np.nan_to_num(2 * EARTH_RADIUS * np.arcsin(np.sqrt((north + cosines * east).clip(0, 1))))
        squares = 0.0
        for name, way in ways.items():
            period = self.periods[name]
            squares = squares + np.minimum(abs(way) % period, period - abs(way) % period) ** 2
        return np.nan_to_num(np.sqrt(squares))
