"""Linear interpolation: a value between points is a weighted sum over the corners of the box around it."""

import numpy as np

from ..compiler import Record, Size, Vector, kernel, splat, unrolled, where
from ..compiler.lanes import floor
from ..schema.section import Floats, Integers
from .grid import Grid
from .positions import COLUMNS, extents, three_axes


def corners(grid: Grid, positions: Floats) -> tuple[Integers, Floats]:
    """For each position: the sites at the corners around it, and their weights."""
    sites = np.zeros((len(positions), 1), np.intp)
    weights = np.ones((len(positions), 1))
    for name, axis in grid.axes.items():
        along = positions[:, COLUMNS[name], None]
        low = np.minimum(along.astype(np.intp), axis.intervals - 1)
        sites = np.hstack([sites * axis.points + low, sites * axis.points + (low + 1) % axis.points])
        weights = np.hstack([weights * (1 - (along - low)), weights * (along - low)])
    return sites, weights


class Interpolation(Record):
    """`corners` inside a kernel."""

    axes: Size
    points: Vector
    extents: Vector

    @classmethod
    def on(cls, grid: Grid) -> "Interpolation":
        points = np.array([axis.points for axis in three_axes(grid)])
        return cls(axes=len(grid.axes), points=points, extents=extents(grid))

    @kernel
    def locate(self, position: Vector, sites: Vector, weights: Vector) -> None:
        sites[0] = 0.0
        weights[0] = 1.0
        for done in unrolled(self.axes):
            axis = 3 - self.axes + done
            points = self.points[axis]
            low = where(position[axis] < self.extents[axis], floor(position[axis]), self.extents[axis] - 1.0)
            high = where(low + 1.0 < points, low + 1.0, 0.0)
            for n in unrolled(1 << done):
                sites[n + (1 << done)] = sites[n] * points + high
                sites[n] = sites[n] * points + low
                weights[n + (1 << done)] = weights[n] * (position[axis] - low)
                weights[n] *= 1.0 - (position[axis] - low)

    @kernel
    def to_components(self, first: int, sites: Vector, weights: Vector) -> None:
        """After `locate`, for the field that begins at `first`."""
        sites += splat(first)
