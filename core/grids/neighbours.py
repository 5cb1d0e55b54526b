"""Finding the places within reach of a point, by sorting the places into cells."""

import math
from collections.abc import Callable
from typing import TypedDict

import numpy as np

from ..compiler import (
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    anywhere,
    kernel,
    unrolled,
    where,
    whole,
    zeros,
)
from ..compiler.lanes import floor
from ..schema.section import Floats
from .grid import Grid
from .positions import extents, three_axes

_RESOLUTION = 32  # steps within the reach, beyond which `uncovered` thins a grid out


def _divisions(lengths: Floats, count: int) -> list[int]:
    """The cells along each axis. They are about as many as the places, and about as long as wide."""
    divisions, left = [1] * len(lengths), float(count)
    axes = [axis for axis in np.argsort(lengths) if lengths[axis]]
    for n, axis in enumerate(axes):
        width = (math.prod(lengths[axes[n:]]) / left) ** (1 / (len(axes) - n))
        divisions[axis] = max(int(lengths[axis] / width), 1)
        left /= divisions[axis]
    return divisions


class CellFields(TypedDict):
    axes: int
    count: int
    bins: int
    divisions: Floats
    densities: Floats


def cell_fields(lengths: Floats, count: int) -> CellFields:
    """Those of `Neighbours` for so many places, whose points lie from 0 to these lengths."""
    divisions = np.array(_divisions(lengths, count))
    return {
        "axes": len(lengths),
        "count": count,
        "bins": int(divisions.prod()) + 2,
        "divisions": divisions,
        "densities": divisions / np.where(lengths > 0, lengths, 1),
    }


class Neighbours(Record):
    """For the single-run layout. Distances go the shorter way around a periodic axis.

    The sorted places are called entries. Cells follow each other along x, so a line of cells holds a stretch
    of entries.
    """

    axes: Size
    """The coordinates of a point: three, but four on the sphere."""
    count: Size
    bins: Size
    """One for each cell, one for the places that are left out, and one more."""
    reach: PerRun
    positions: Matrix
    """Of the places, in their own order; see `positions.py`."""
    spacings: Vector
    periods: Vector
    """Infinite between walls."""
    divisions: Vector
    densities: Vector
    """Cells in a unit of length."""
    homes: Vector = zeros("count")
    """The bin of each place."""
    starts: Vector = zeros("bins")
    """The first entry of each bin."""
    order: Vector = zeros("count")
    """The place that each entry is."""
    points: Matrix = zeros("count", 3)
    """Where each entry is, in lengths from the grid's first point."""

    @classmethod
    def among(cls, grid: Grid, positions: Floats, reach: float) -> "Neighbours":
        axes = three_axes(grid)
        spacings = np.array([axis.spacing for axis in axes])
        return cls(
            **cell_fields(spacings * extents(grid), len(positions)),
            reach=reach,
            positions=positions,
            spacings=spacings,
            periods=np.array([axis.length if axis.periodic else math.inf for axis in axes]),
        )

    @kernel
    def put(self, position: Vector, out: Vector) -> None:
        """The point of a position."""
        out[:] = position * self.spacings

    @kernel
    def home(self, place: int) -> int:
        cell = 0
        for axis in unrolled(3):
            divisions = whole(self.divisions[axis])
            along = self.positions[place, axis] * self.spacings[axis] * self.densities[axis]
            cell = cell * divisions + min(whole(along), divisions - 1)
        return cell

    @kernel
    def sort(self, is_wanted: Callable[[int], bool]) -> None:
        """A counting sort, which keeps the order of the places within a cell."""
        self.starts[:] = 0.0
        for place in range(self.count):
            home = self.home(place) if is_wanted(place) else self.bins - 2
            self.homes[place] = home
            self.starts[home] += 1.0
        for home in range(1, self.bins):
            self.starts[home] += self.starts[home - 1]
        for place in range(self.count - 1, -1, -1):
            home = whole(self.homes[place])
            self.starts[home] -= 1.0
            entry = whole(self.starts[home])
            self.order[entry] = place
            self.put(self.positions[place], self.points[entry])

    @kernel
    def way(self, axis: int, first: Lanes, second: Lanes) -> Lanes:
        direct = abs(first - second)
        around = self.periods[axis] - direct
        return where(around < direct, around, direct)

    @kernel
    def squared_distance(self, entry: int, point: Vector) -> Lanes:
        z = self.way(0, self.points[entry, 0], point[0])
        y = self.way(1, self.points[entry, 1], point[1])
        x = self.way(2, self.points[entry, 2], point[2])
        return z * z + y * y + x * x

    @kernel
    def span(self, axis: int, point: Vector) -> tuple[int, int]:
        """The first cell within reach along an axis, and how many there are. They may wrap, but not twice."""
        divisions = self.divisions[axis]
        low = floor((point[axis] - self.reach) * self.densities[axis])
        high = floor((point[axis] + self.reach) * self.densities[axis]) + 1.0
        if anywhere(self.periods[axis] >= math.inf):
            low = where(low > 0.0, where(low < divisions, low, divisions - 1.0), 0.0)
            high = where(high < divisions, high, divisions)
        if not anywhere(high - low < divisions):
            return 0, whole(divisions)
        return whole(low) % whole(divisions), whole(high - low)

    @kernel
    def visit(self, point: Vector, take: Callable[[int, int], None]) -> None:
        """Call `take(first, last)` for stretches that hold each entry within reach once, and some beyond."""
        self.visit_layer(0, point, lambda first, last: take(first, last))

    @kernel
    def visit_layer(self, layer: int, point: Vector, take: Callable[[int, int], None]) -> None:
        """Of the cells along the first three axes."""
        nz, ny, nx = whole(self.divisions[0]), whole(self.divisions[1]), whole(self.divisions[2])
        z, planes = self.span(0, point)
        y, lines = self.span(1, point)
        x, cells = self.span(2, point)
        for k in range(z, z + planes):
            for j in range(y, y + lines):
                line = ((layer * nz + (k if k < nz else k - nz)) * ny + (j if j < ny else j - ny)) * nx
                take(whole(self.starts[line + x]), whole(self.starts[line + min(x + cells, nx)]))
                if x + cells > nx:
                    take(whole(self.starts[line]), whole(self.starts[line + x + cells - nx]))


def share_within(grid: Grid, reach: float) -> float:
    """About how much of a grid lies within reach of one point."""
    shares = [2 * reach / axis.length for axis in grid.axes.values()]
    inside = [share for share in shares if share < 1]
    return math.prod(inside) * (1, 1, math.pi / 4, math.pi / 6)[len(inside)]


def uncovered(grid: Grid, positions: Floats, reach: float) -> tuple[float, Floats]:
    """About what share of the grid is beyond reach of all these places, and the position that is furthest.

    It finds the squared distances one axis after another, with each place moved to its nearest point.
    """
    axes = three_axes(grid)
    reach = min(max(reach, 0.1 * min(axis.spacing for axis in axes)), 2 * max(axis.length for axis in axes))
    intervals = [max(min(axis.intervals, math.ceil(_RESOLUTION * axis.length / reach)), 1) for axis in axes]
    strides = np.array([axis.intervals for axis in axes]) / intervals
    shape = [count if axis.periodic else count + 1 for axis, count in zip(axes, intervals, strict=True)]
    squares = np.full(shape, np.inf, np.float32)
    squares[tuple((np.rint(positions / strides).astype(np.intp) % shape).T)] = 0
    for n, axis in enumerate(axes):
        step = strides[n] * axis.spacing / reach
        lines, before = np.moveaxis(squares, n, 0), np.moveaxis(squares, n, 0).copy()
        for shift in range(1, min(int(1 / step) + 1, shape[n])):
            ways = [(slice(shift, None), slice(-shift)), (slice(shift), slice(-shift, None))]
            for one, other in ways if axis.periodic else ways[:1]:
                np.minimum(lines[one], before[other] + (shift * step) ** 2, out=lines[one])
                np.minimum(lines[other], before[one] + (shift * step) ** 2, out=lines[other])
    return float(np.mean(squares > 1)), np.unravel_index(squares.argmax(), shape) * strides
