"""Correlations of about exp(-r^2 / 2 L^2) within each field of a mesh, by a convolution (Higdon 1998).

Independent numbers lie at *nodes*, which are a fraction of L apart. Each column takes their sum with the
weights exp(-r^2 / L^2), scaled to a variance of one, and all its levels share that. So the work does not grow
with L. A node is the centre of a box of columns, and takes its number from one of the field's components.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from ..compiler import (
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    anywhere,
    exclusive,
    kernel,
    parallel,
    splat,
    sqrt,
    whole,
    zeros,
)
from ..compiler.functions import exp
from ..schema.section import Floats, Integers
from .correlation import Smoothing
from .mesh_domain import MeshDomain
from .mesh_neighbours import neighbours_in
from .neighbours import Neighbours
from .numbering import LEFT_OUT, Numbering
from .space import Space

_BOX = 0.4  # length scales
_REACH = 2.5  # length scales, at which a weight is 0.002
_SHORTEST = 1e-9  # of the mesh's size, below which rounding would part a column from its own node
_LONGEST = 1e100
_WORK = 1000  # about the numbers that one column goes through


class _Nodes(NamedTuple):
    positions: Floats
    amplitudes: Floats
    """For each node and field: the root of its area, or 0 if the field does not use it."""
    inputs: Integers
    """Likewise: the component whose number it takes."""


def _box_starts(coordinates: Floats, width: float) -> Integers:
    boxes = np.floor(np.abs(coordinates - coordinates[0]) / width)
    return np.flatnonzero(np.diff(boxes, prepend=-1))


def _centres(lengths: Floats, widths: Floats, starts: Integers) -> tuple[Floats, Floats]:
    """The position of each box's centre of mass along an axis, and the box's width."""
    totals = np.add.reduceat(widths, starts)
    found = np.interp(np.add.reduceat(widths * lengths, starts) / totals, lengths, np.arange(len(lengths)))
    return found, totals


class MeshCorrelation:
    """It has the methods of `Correlation`."""

    def __init__(self, domain: MeshDomain, length_scale: float) -> None:
        self.domain, self.size = domain, domain.size
        self._space = Space(domain)
        self._length = min(max(float(length_scale), _SHORTEST * max(self._space.sides)), _LONGEST)

    def _boxes(self) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Their centres, their areas, and whether each field has a column in them."""
        space, wet = self._space, self.domain.present.any(axis=1)
        (along_y, along_x), shrinking = space.widths, space.shrinking
        y, x = space.lengths_along
        rows = _box_starts(y, _BOX * self._length)
        middles, heights = _centres(y, along_y * shrinking, rows)
        widest = np.maximum.reduceat(shrinking, rows)
        centres, areas, used = [], [], []
        for n, band in enumerate(np.moveaxis(np.logical_or.reduceat(wet, rows, axis=1), 1, 0)):
            columns = _box_starts(x, _BOX * self._length / widest[n])
            places, widths = _centres(x, along_x, columns)
            centres.append(np.column_stack([0 * places, np.full(len(places), middles[n]), places]))
            areas.append(heights[n] * widths)
            used.append(np.logical_or.reduceat(band, columns, axis=1).T)
        return np.vstack(centres), np.concatenate(areas), np.vstack(used)

    @cached_property
    def _nodes(self) -> _Nodes:
        """Those on land count too, if the field has enough components. Then a coast changes nothing."""
        positions, areas, used = self._boxes()
        spans = [self.domain.span(n) for n in range(len(self.domain.fields))]
        used |= np.array([span.stop - span.start >= len(areas) for span in spans])
        inputs = np.array([span.start for span in spans]) + np.maximum(used.cumsum(axis=0) - 1, 0)
        return _Nodes(positions, used * np.sqrt(areas / areas.max())[:, None], inputs)

    @property
    def scales(self) -> Floats:
        return np.ones(self.domain.size)

    @property
    def variances(self) -> Floats:
        return self.scales

    @property
    def matrix(self) -> Floats:
        blocks = []
        for n, amplitudes in enumerate(self._nodes.amplitudes.T):
            span, used = self.domain.span(n), amplitudes > 0
            positions = self.domain.positions(np.arange(span.start, span.stop))
            away = self._space.distances(positions, self._nodes.positions[used]) / self._length
            weights = amplitudes[used] * np.exp(-(away**2)) * (away < _REACH)
            weights /= np.linalg.norm(weights, axis=1, keepdims=True)
            blocks.append(np.einsum("ik,jk->ij", weights, weights))
        return np.asarray(scipy.linalg.block_diag(*blocks))

    @property
    def norm(self) -> float:
        """About the largest sum of a row, which bounds the eigenvalues."""
        along_y, along_x = self._space.widths
        nz, ny, nx = self.domain.shape
        width = math.sqrt(2 * math.pi) * self._length
        across = min(1 + width / (along_x.min() * self._space.shrinking.min()), nx)
        return float(nz * min(1 + width / along_y.min(), ny) * across)

    def smoothing(self) -> Smoothing:
        nodes, fields = self._nodes, len(self.domain.fields)
        nz, ny, nx = self.domain.shape
        return _Convolution(
            nodes=len(nodes.positions),
            fields=fields,
            nz=nz,
            ny=ny,
            nx=nx,
            amplitudes=nodes.amplitudes,
            inputs=nodes.inputs,
            neighbours=neighbours_in(self._space, nodes.positions, _REACH * self._length),
            components=self.domain.stretches.numbering(),
            column=_Column(fields=fields, axes=len(self._space.periods), decay=self._length**-2),
        )


class _Column(Record):
    """The sums of one column, for each field."""

    fields: Size
    axes: Size
    decay: PerRun
    position: Vector = zeros(3)
    point: Vector = zeros("axes")
    sums: Vector = zeros("fields")
    variances: Vector = zeros("fields")

    @kernel
    def weight(self, neighbours: Neighbours, entry: int) -> Lanes:
        square, weight = neighbours.squared_distance(entry, self.point), splat(0.0)
        if anywhere(square < neighbours.reach * neighbours.reach):
            weight = exp(-self.decay * square)
        return weight

    @kernel
    def take(self, neighbours: Neighbours, first: int, last: int, amplitudes: Matrix, values: Matrix) -> None:
        for entry in range(first, last):
            weight = self.weight(neighbours, entry)
            if anywhere(weight > 0.0):
                node = whole(neighbours.order[entry])
                for field in range(self.fields):
                    own = weight * amplitudes[node, field]
                    self.sums[field] += own * values[node, field]
                    self.variances[field] += own * own

    @kernel
    def gather(self, neighbours: Neighbours, j: int, i: int, amplitudes: Matrix, values: Matrix) -> None:
        self.position[1], self.position[2] = splat(j), splat(i)
        neighbours.put(self.position, self.point)
        self.sums[:] = 0.0
        self.variances[:] = 0.0
        neighbours.visit(
            self.point, lambda first, last: self.take(neighbours, first, last, amplitudes, values)
        )

    @kernel
    def give(self, neighbours: Neighbours, first: int, last: int, values: Matrix) -> None:
        for entry in range(first, last):
            values[whole(neighbours.order[entry])] += self.weight(neighbours, entry) * self.sums


class _Convolution(Smoothing):
    """For the single-run layout."""

    nodes: Size
    fields: Size
    nz: Size
    ny: Size
    nx: Size
    amplitudes: Matrix
    inputs: Matrix
    neighbours: Neighbours
    components: Numbering
    column: _Column
    values: Matrix = zeros("nodes", "fields")

    @kernel
    def component(self, field: int, level: int, column: int) -> int:
        return self.components.number((field * self.nz + level) * self.ny * self.nx + column)

    @kernel
    def fill(self, own: _Column, column: int, x: Vector) -> None:
        own.gather(self.neighbours, column // self.nx, column % self.nx, self.amplitudes, self.values)
        for field in range(self.fields):
            for level in range(self.nz):
                component = self.component(field, level, column)
                if component != LEFT_OUT:
                    x[component] = own.sums[field] / sqrt(own.variances[field])

    @kernel
    def apply(self, x: Vector) -> None:
        self.neighbours.sort(lambda node: True)
        for node in range(self.nodes):
            for field in range(self.fields):
                self.values[node, field] = x[whole(self.inputs[node, field])]
        own = self.column
        for column in parallel(self.ny * self.nx, _WORK, own):
            self.fill(own, column, exclusive(x))

    @kernel
    def apply_transposed(self, x: Vector) -> None:
        neighbours, own = self.neighbours, self.column
        neighbours.sort(lambda node: True)
        self.values[:] = 0.0
        for column in range(self.ny * self.nx):
            own.gather(neighbours, column // self.nx, column % self.nx, self.amplitudes, self.values)
            own.sums[:] = 0.0
            for field in range(self.fields):
                for level in range(self.nz):
                    component = self.component(field, level, column)
                    if component != LEFT_OUT:
                        own.sums[field] += x[component] / sqrt(own.variances[field])
                        x[component] = 0.0
            neighbours.visit(own.point, lambda first, last: own.give(neighbours, first, last, self.values))
        for node in range(self.nodes):
            for field in range(self.fields):
                x[whole(self.inputs[node, field])] += self.amplitudes[node, field] * self.values[node, field]
