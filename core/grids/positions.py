"""Places on a grid, counted in spacings from its first point.

An array of positions has a row for each place, and always the three columns z, y and x. An axis that the grid
lacks has one point, at 0.
"""

import numpy as np

from ..schema.section import Floats, Integers
from .grid import Axis, AxisName, Grid

COLUMNS: dict[AxisName, int] = {"z": 0, "y": 1, "x": 2}

_ABSENT = Axis.model_construct(points=1, length=1.0)


def three_axes(grid: Grid) -> tuple[Axis, Axis, Axis]:
    return grid.z or _ABSENT, grid.y or _ABSENT, grid.x


def ring_grid(sites: int) -> Grid:
    """A ring, as one periodic axis whose unit is the site."""
    return Grid.model_construct(x=Axis.model_construct(points=sites, length=float(sites)))


def positions_of(grid: Grid, components: Integers) -> Floats:
    """Of these components of the state, whichever field they belong to."""
    z, y, x = (axis.points for axis in three_axes(grid))
    return np.column_stack([components // (y * x) % z, components // x % y, components % x]).astype(float)


def coordinates(grid: Grid, positions: Floats) -> dict[AxisName, Floats]:
    """In the grid's unit of length."""
    return {name: axis.start + positions[:, COLUMNS[name]] * axis.spacing for name, axis in grid.axes.items()}


def extents(grid: Grid) -> Floats:
    """How far positions reach along z, y and x."""
    return np.array([axis.intervals if axis.points > 1 else 0 for axis in three_axes(grid)], float)
