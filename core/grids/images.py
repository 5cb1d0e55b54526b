"""A field continued beyond the edges of its grid.

Along a periodic axis it repeats. A `no_flux` wall mirrors it. A `fixed` wall also turns it upside down about
its value there.
"""

import math

import numpy as np

from ..compiler import Record, Size, Vector, across, kernel
from ..schema.section import Floats
from .grid import Grid, Wall


def with_images(field: Floats, grid: Grid, margins: tuple[int, ...], wall: Wall) -> Floats:
    """The margins are in the order x, y, z. The field may have more dimensions after the grid's."""
    for n, (axis, margin) in enumerate(zip(grid.axes.values(), margins[::-1], strict=True)):
        widths = [(margin, margin) if each == n else (0, 0) for each in range(field.ndim)]
        if margin and axis.periodic:
            field = np.pad(field, widths, "wrap")
        elif margin:
            field = np.pad(field, widths, "reflect", reflect_type="odd" if wall == "fixed" else "even")
    return field


class _Edges(Record):
    """Of one axis, in an array with margins."""

    points: Size
    margin: Size
    periodic: Size
    inner: Size
    """How far apart neighbours along it lie."""
    outer: Size
    """The size of the array over that of the axis and the inner ones."""

    @kernel
    def fill(self, field: Vector, is_fixed: bool) -> None:
        """From the inside out, so that a wide margin has images of images."""
        inner = self.inner
        for n in range(self.outer):
            first = (n * (self.points + 2 * self.margin) + self.margin) * inner
            last = first + (self.points - 1) * inner
            for away in range(inner, (self.margin + 1) * inner, inner):
                for i in range(inner):
                    low, high = first + i, last + i
                    if self.periodic:
                        below, above = field[high + inner - away], field[low - inner + away]
                    elif is_fixed:
                        below = 2.0 * field[low] - field[low + away]
                        above = 2.0 * field[high] - field[high - away]
                    else:
                        below, above = field[low + away], field[high - away]
                    field[low - away], field[high + away] = below, above


class Images(Record):
    """A grid with fewer than three axes has one point along the others."""

    x: _Edges
    y: _Edges
    z: _Edges

    @classmethod
    def of(cls, grid: Grid, margins: tuple[int, ...]) -> "Images":
        axes = [(axis.points, axis.periodic) for axis in grid.from_x.values()] + [(1, True)] * 2
        margins += (0, 0)
        lengths = [axes[n][0] + 2 * margins[n] for n in range(3)]
        edges = {
            name: _Edges(
                points=axes[n][0],
                margin=margins[n],
                periodic=axes[n][1],
                inner=math.prod(lengths[:n]),
                outer=math.prod(lengths[n + 1 :]),
            )
            for n, name in enumerate("xyz")
        }
        return cls(**edges)

    @kernel
    def take(self, source: Vector, first: int, field: Vector) -> None:
        """Copy the field that begins at `first`, with no margins."""
        for i in across(self.x.points * self.y.points * self.z.points):
            field[i] = source[first + i]

    @kernel
    def pad(self, source: Vector, first: int, field: Vector, is_fixed: bool) -> None:
        """The same with margins, which hold its images."""
        x, y, z = self.x, self.y, self.z
        for k in range(z.points):
            for j in range(y.points):
                row = (k + z.margin) * z.inner + (j + y.margin) * y.inner + x.margin
                given = first + (k * y.points + j) * x.points
                for i in across(x.points):
                    field[row + i] = source[given + i]
        for edges in (x, y, z):
            edges.fill(field, is_fixed)
