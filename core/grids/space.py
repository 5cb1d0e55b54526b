"""Distances on a mesh. Each position is put at a *point*, whose coordinates are lengths from 0 up.

On a plane those are along z, y and x. On the sphere they are three Cartesian ones, in kilometres, and then
the level. Levels are stretched, so that they can be compared with the other lengths.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler import Lanes, Record, Size, Vector, kernel, sqrt, where, whole
from ..compiler.functions import FUNCTIONS
from ..compiler.lanes import floor
from ..schema.section import Floats
from .lines import Line
from .mesh_domain import MeshDomain

EARTH_RADIUS = 6371.0  # km

_sin, _cos, _asin = FUNCTIONS["sin"], FUNCTIONS["cos"], FUNCTIONS["asin"]


def arcs(chords: Floats) -> Floats:
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS), 1))


@kernel
def squared_arc(squared_chord: Lanes) -> Lanes:
    sine = sqrt(squared_chord) / (2.0 * EARTH_RADIUS)
    arc = 2.0 * EARTH_RADIUS * _asin(where(sine < 1.0, sine, 1.0))
    return arc * arc


def _cartesian(lat: Floats, lon: Floats) -> Floats:
    """Of angles in radians."""
    return EARTH_RADIUS * np.column_stack([np.sin(lat), np.cos(lat) * np.sin(lon), np.cos(lat) * np.cos(lon)])


def _extremes(line: Line) -> Floats:
    """The angles along it at which a sine or a cosine may be largest or least."""
    low, high = line.knots.min(), line.knots.max()
    return np.radians([low, high, *(90 * np.arange(math.ceil(low / 90), math.floor(high / 90) + 1))])


class Space(NamedTuple):
    domain: MeshDomain
    stretch: float = 0.0
    """The length of one unit of the levels. With 0, all of a column is at one point."""

    @property
    def is_sphere(self) -> bool:
        return self.domain.grid.is_sphere

    @property
    def _tables(self) -> list[Floats]:
        """Along z, y and x: the length at each knot, or the angle."""
        lines = self.domain.lines
        z, y, x = (np.abs(line.knots - line.knots[0]) for line in lines)
        if self.is_sphere:
            y, x = (np.radians(line.knots) for line in lines[1:])
        return [z * self.stretch, y, x]

    @property
    def _box(self) -> tuple[Floats, Floats]:
        """The least and the largest Cartesian coordinates of a part of the sphere."""
        lat, lon = np.meshgrid(*map(_extremes, self.domain.lines[1:]))
        corners = _cartesian(lat.ravel(), lon.ravel())
        return corners.min(axis=0), corners.max(axis=0)

    @property
    def lengths(self) -> Floats:
        """How far the points reach."""
        lengths = np.array([table[-1] for table in self._tables])
        return np.append(self._box[1] - self._box[0], lengths[0]) if self.is_sphere else lengths

    @property
    def periods(self) -> Floats:
        """Of the points' coordinates; infinite if they have none."""
        if self.is_sphere:
            return np.full(4, math.inf)
        return np.array([line.turn or math.inf for line in self.domain.lines])

    def points(self, positions: Floats) -> Floats:
        z, y, x = (np.interp(positions[:, n], np.arange(len(t)), t) for n, t in enumerate(self._tables))
        return np.column_stack([_cartesian(y, x) - self._box[0], z] if self.is_sphere else [z, y, x])

    def distances(self, first: Floats, second: Floats) -> Floats:
        """From each of some positions to each of others."""
        squares = np.zeros((len(first), len(second)))
        axes = zip(self.points(first).T, self.points(second).T, self.periods, strict=True)
        for n, (own, other, period) in enumerate(axes):
            way = np.abs(np.subtract.outer(own, other))
            squares += np.minimum(way, period - way) ** 2
            if self.is_sphere and n == 2:
                squares = arcs(np.sqrt(squares)) ** 2
        return np.sqrt(squares)

    @property
    def widths(self) -> tuple[Floats, Floats]:
        """Of the cells along y and x. On the sphere, the second are those at the equator."""
        _, y, x = self.domain.lines
        if not self.is_sphere:
            return np.abs(np.diff(y.edges)), np.abs(np.diff(x.edges))
        north, east = (np.abs(np.diff(edges)) for edges in (y.edges.clip(-90, 90), x.edges))
        return EARTH_RADIUS * np.radians(north), EARTH_RADIUS * np.radians(east)

    @property
    def lengths_along(self) -> tuple[Floats, Floats]:
        """Of each point along y and x, from the first; again at the equator."""
        unit = EARTH_RADIUS * math.pi / 180 if self.is_sphere else 1.0
        y, x = (unit * np.abs(line.knots[: line.points] - line.knots[0]) for line in self.domain.lines[1:])
        return y, x

    @property
    def shrinking(self) -> Floats:
        """The factor of the widths along x in each row."""
        y = self.domain.lines[1]
        edges = np.radians(y.edges.clip(-90, 90))
        return np.cos((edges[:-1] + edges[1:]) / 2) if self.is_sphere else np.ones(y.points)

    @property
    def sides(self) -> tuple[float, float]:
        """Of a rectangle that has about the mesh's shape and area: along y and x."""
        along_y, along_x = self.widths
        return float(along_y.sum()), float(along_x.sum() * np.average(self.shrinking, weights=along_y))

    def share_within(self, reach: float) -> float:
        """About how much of the mesh lies within reach of one point."""
        lines = self.domain.lines
        lengths = (lines[0].length * self.stretch, *self.sides)
        inside = [
            2 * reach / length
            for length, line in zip(lengths, lines, strict=True)
            if line.intervals and 2 * reach < length
        ]
        return math.prod(inside) * (1, 1, math.pi / 4, math.pi / 6)[len(inside)]

    def embedding(self) -> "Embedding":
        z, y, x = (np.append(table, table[-1]) for table in self._tables)
        low = self._box[0] if self.is_sphere else np.zeros(3)
        return Embedding(is_sphere=self.is_sphere, z=z, y=y, x=x, low=low)


@kernel
def _between(table: Vector, position: Lanes) -> Lanes:
    low = floor(position)
    n = whole(low)
    return table[n] + (position - low) * (table[n + 1] - table[n])


class Embedding(Record):
    """`Space.points` inside a kernel."""

    is_sphere: Size
    z: Vector
    y: Vector
    x: Vector
    low: Vector

    @kernel
    def put(self, k: Lanes, j: Lanes, i: Lanes, out: Vector) -> None:
        """The point of the position that has these three entries."""
        z, y, x = _between(self.z, k), _between(self.y, j), _between(self.x, i)
        if self.is_sphere:
            out[0] = EARTH_RADIUS * _sin(y) - self.low[0]
            out[1] = EARTH_RADIUS * _cos(y) * _sin(x) - self.low[1]
            out[2] = EARTH_RADIUS * _cos(y) * _cos(x) - self.low[2]
            out[3] = z
        else:
            out[0], out[1], out[2] = z, y, x
