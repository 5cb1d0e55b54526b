"""Where a filter's state lies, as a user's own analysis is told."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..schema.section import Floats
from .grid import AxisName, Grid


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

    def distances(self, places: Mapping[AxisName, Floats]) -> Floats:
        """From each column of the particles to each place, the shorter way. A global parameter's are 0."""
        squares = 0.0
        for name, period in self.periods.items():
            way = np.abs(np.subtract.outer(self.places[name], places[name])) % period
            squares = squares + np.minimum(way, period - way) ** 2
        return np.nan_to_num(np.sqrt(squares))
