"""The score of a filter that is localised on a grid, by the approximation of Vecchia (1988).

As on a ring, S = I + YY' with each entry tapered by the distance between its two observations. On a grid its
Cholesky factor would take work in proportion to the square of their number. So the density of each innovation
is taken given only the nearest of the earlier rows within reach, and not given all earlier ones.
"""

import itertools
import math
from functools import partial

import numpy as np

from ...compiler import (
    Integer,
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    across,
    anywhere,
    kernel,
    parallel,
    splat,
    sqrt,
    symmetric,
    where,
    whole,
    zeros,
)
from ...compiler.factor import add_identity, cholesky, solve_lower
from ...compiler.logarithm import log
from ...grids.mesh_domain import AnyDomain, MeshDomain
from ...grids.neighbours import Neighbours
from ...grids.positions import three_axes
from ...grids.space import EARTH_RADIUS, Space, squared_arc
from ...observing.sensor import Sensor
from .nearby import Vicinity, sort_telling
from .scores import Score
from .taper import REACH, taper, tapers

GIVEN = 23  # earlier rows
_FLAT = 2  # turns of the reach around an axis, from which the taper is taken as constant along it


def _periods(domain: AnyDomain) -> list[float]:
    """Along the first three coordinates of a point. An axis that a grid lacks has the period 0."""
    if isinstance(domain, MeshDomain):
        return Space(domain).periods[:3].tolist()
    axes = three_axes(domain.grid)
    return [0.0 if axis.points == 1 else axis.length if axis.periodic else math.inf for axis in axes]


def neighbour_score(vicinity: Vicinity, particles: int) -> Score:
    """The taper is summed over all ways around a periodic axis, or S could have negative eigenvalues."""
    reach, observed = REACH * vicinity.radius, len(vicinity.positions)
    scales, turns = [], []
    for period in _periods(vicinity.domain):
        is_flat = reach > _FLAT * period
        most = 0 if is_flat or period == math.inf else math.ceil(reach / period - 0.5)
        scales.append(0.0 if is_flat else 2 / reach)
        turns.append(period * np.arange(-most, most + 1) if most else np.zeros(1))
    detours = np.array([*itertools.product(*turns)])
    whole_taper = tapers(np.linalg.norm(detours * scales, axis=1).clip(max=2)).sum()
    on_sphere = partial(_OnSphere, by_arcs=reach <= math.pi * EARTH_RADIUS)
    conditional = (on_sphere if vicinity.axes == 4 else _Conditional)(
        size=min(GIVEN + 1, observed),
        particles=particles,
        scales=np.array(scales),
        detours=detours,
        share=1 / whole_taper,
    )
    return _NeighbourScore(observed=observed, neighbours=vicinity.neighbours(), conditional=conditional)


class _Conditional(Record):
    """The joint density of one row, which comes last, and of those that it is given."""

    size: Size
    particles: Size
    scales: Vector
    """Half-widths in a unit of length, along each axis."""
    detours: Matrix
    """What each way around the axes adds to the shortest."""
    share: PerRun
    point: Vector = zeros(3)
    found: Integer = 0
    rows: Vector = zeros("size")
    squares: Vector = zeros("size")
    """Of their distances, which rise. Equal ones go by their rows."""
    points: Matrix = zeros(3, "size")
    y: Matrix = zeros("size", "particles")
    v: Vector = zeros("size")
    weights: Vector = zeros("size")
    covariance: Matrix = zeros("size", "size")

    @kernel
    def comes_before(self, square: Lanes, row: Lanes, slot: int) -> bool:
        other = self.squares[slot]
        return anywhere(square < other) or anywhere((square <= other) & (row < self.rows[slot]))

    @kernel
    def take(self, neighbours: Neighbours, own: int, first: int, last: int) -> None:
        """An insertion sort, which lets the furthest fall into the last slot."""
        limit = neighbours.reach * neighbours.reach
        for entry in range(first, last):
            row = neighbours.order[entry]
            square = neighbours.squared_distance(entry, self.point)
            if anywhere((row < own) & (square < limit)):
                slot = self.found
                while slot > 0 and self.comes_before(square, row, slot - 1):
                    self.rows[slot], self.squares[slot] = self.rows[slot - 1], self.squares[slot - 1]
                    slot -= 1
                self.rows[slot], self.squares[slot] = row, square
                self.found = min(self.found + 1, self.size - 1)

    @kernel
    def taper_row(self, neighbours: Neighbours, i: int) -> None:
        points = self.points
        self.weights[:] = 0.0
        for way in range(len(self.detours)):
            detour = self.detours[way]
            for j in across(self.size):
                z = self.scales[0] * (neighbours.way(0, points[0, i], points[0, j]) + detour[0])
                y = self.scales[1] * (neighbours.way(1, points[1, i], points[1, j]) + detour[1])
                x = self.scales[2] * (neighbours.way(2, points[2, i], points[2, j]) + detour[2])
                self.weights[j] += taper(sqrt(z * z + y * y + x * x))
        self.covariance[i] *= self.share * self.weights

    @kernel
    def of(self, neighbours: Neighbours, own: int, y: Matrix, v: Vector, out: Vector) -> None:
        """`out` gets the row's terms of the misfit and of the determinant's logarithm."""
        variance = 1.0 + y[own] @ y[own]
        out[0], out[1] = v[own] * v[own] / variance, log(variance)
        self.found = 0
        if anywhere(variance > 1.0):
            neighbours.put(neighbours.positions[own], self.point)
            neighbours.visit(self.point, lambda first, last: self.take(neighbours, own, first, last))
        found = self.found
        if not found:
            return
        self.rows[found] = own
        self.y[:] = 0.0
        self.v[:] = 0.0
        for i in range(found + 1):
            row = whole(self.rows[i])
            self.y[i] = y[row]
            self.v[i] = v[row]
            neighbours.put(neighbours.positions[row], self.points.T[i])
        symmetric(self.covariance)[:] = self.y @ self.y.T
        for i in range(found + 1):
            self.taper_row(neighbours, i)
        add_identity(self.covariance, 1.0)
        cholesky(self.covariance)
        solve_lower(self.covariance, self.v)
        inverse = self.covariance[found, found]
        out[0], out[1] = self.v[found] * self.v[found], -2.0 * log(where(inverse > 0.0, inverse, 1.0))


class _OnSphere(_Conditional):
    by_arcs: Integer
    """Or by chords: past half the globe, a taper of arcs is not positive definite (Gneiting 2013)."""
    point: Vector = zeros(4)
    points: Matrix = zeros(4, "size")

    @kernel
    def taper_row(self, neighbours: Neighbours, i: int) -> None:
        points = self.points
        for j in range(self.found + 1):
            a, b, c = points[0, i] - points[0, j], points[1, i] - points[1, j], points[2, i] - points[2, j]
            square, up = a * a + b * b + c * c, points[3, i] - points[3, j]
            if self.by_arcs:
                square = squared_arc(square)
            self.covariance[i, j] *= taper(self.scales[0] * sqrt(square + up * up))


class _NeighbourScore(Score):
    observed: Size
    neighbours: Neighbours
    conditional: _Conditional
    terms: Matrix = zeros("observed", 2)

    @kernel
    def follow(self, sensor: Sensor) -> None:
        sensor.locate(self.neighbours.positions)

    @kernel
    def of(self, y: Matrix, v: Vector) -> tuple[Lanes, Lanes]:
        sort_telling(self.neighbours, y)
        conditional = self.conditional
        for row in parallel(self.observed, conditional.size**3, conditional):
            conditional.of(self.neighbours, row, y, v, self.terms[row])
        misfit, log_det = splat(0.0), splat(0.0)
        for row in range(self.observed):
            misfit += self.terms[row, 0]
            log_det += self.terms[row, 1]
        return misfit, log_det
