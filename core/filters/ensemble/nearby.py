"""The observations within reach of a patch of a grid, found by a search at each analysis.

`y` and `d` are as in `transforms.py`. However many are within reach, they pass through a buffer of one size,
and only their sums are kept.
"""

import math
from typing import NamedTuple

from ...compiler import (
    Integer,
    Matrix,
    Record,
    Size,
    Vector,
    across,
    anywhere,
    corner,
    kernel,
    sqrt,
    symmetric,
    whole,
    zeros,
)
from ...grids.mesh_domain import AnyDomain, MeshDomain
from ...grids.mesh_neighbours import neighbours_in
from ...grids.mesh_patches import patch_count_in, patches_in
from ...grids.neighbours import Neighbours, share_within
from ...grids.patches import Boxes, Patches, patch_count
from ...grids.space import Space
from ...schema.section import Floats
from .taper import REACH, taper

_BLOCK = 32  # observations in one product


class Vicinity(NamedTuple):
    """How an analysis on a grid is localised."""

    domain: AnyDomain
    positions: Floats
    """Of the observations. A sensor that moves replaces them."""
    radius: float
    side: int
    """Of a patch, in sites."""
    stretch: float = 0.0
    """On a mesh: the radius over the vertical radius, or 0 if levels do not count."""

    @property
    def axes(self) -> int:
        """As in `Neighbours`."""
        return len(Space(self.domain).periods) if isinstance(self.domain, MeshDomain) else 3

    @property
    def analyses(self) -> int:
        if isinstance(self.domain, MeshDomain):
            return patch_count_in(Space(self.domain, self.stretch), self.side)
        return patch_count(self.domain, self.side)

    @property
    def components(self) -> int:
        """The most that a patch has; 0 on a mesh, whose patches differ."""
        if isinstance(self.domain, MeshDomain):
            return 0
        return len(self.domain.fields) * math.prod(min(self.side, n) for n in self.domain.grid.shape)

    @property
    def usual(self) -> float:
        """How many observations are within reach of a patch, if they are spread evenly."""
        if isinstance(self.domain, MeshDomain):
            return len(self.positions) * Space(self.domain, self.stretch).share_within(REACH * self.radius)
        return len(self.positions) * share_within(self.domain.grid, REACH * self.radius)

    def patches(self) -> Patches:
        if isinstance(self.domain, MeshDomain):
            return patches_in(Space(self.domain, self.stretch), self.side)
        return Boxes.of(self.domain, self.side)

    def neighbours(self) -> Neighbours:
        if isinstance(self.domain, MeshDomain):
            return neighbours_in(Space(self.domain, self.stretch), self.positions, REACH * self.radius)
        return Neighbours.among(self.domain.grid, self.positions, REACH * self.radius)


@kernel
def sort_telling(neighbours: Neighbours, y: Matrix) -> None:
    """A row in which the particles agree, as a missing one, corrects nothing. It is left out."""
    neighbours.sort(lambda row: not anywhere(y[row] @ y[row] <= 0.0))


def nearby(vicinity: Vicinity, particles: int, columns: int, few: int = 0) -> "Nearby":
    """For so many leading columns of D. Up to `few` observations stay in the buffer."""
    room = _BLOCK * math.ceil((few + 1) / _BLOCK)
    return Nearby(axes=vicinity.axes, particles=particles, columns=columns, room=room, block=_BLOCK)


class Nearby(Record):
    axes: Size
    particles: Size
    columns: Size
    room: Size
    block: Size
    centre: Vector = zeros("axes")
    held: Integer = 0
    """The observations in the buffer."""
    summed: Integer = 0
    """Those that have left it."""
    rows: Vector = zeros("room")
    weights: Vector = zeros("room")
    """Their squared distances, until `weigh` makes those the roots of their tapers."""
    y: Matrix = zeros("block", "particles")
    d: Matrix = zeros("block", "columns")
    gram: Matrix = zeros("particles", "particles")
    """Y'Y, with each observation's term tapered."""
    pulls: Matrix = zeros("particles", "columns")
    """Y'D, likewise."""

    @kernel
    def gather(self, patches: Patches, patch: int, neighbours: Neighbours, y: Matrix, d: Matrix) -> int:
        """The answer is how many there are. `empty` or `select` must follow."""
        self.held = 0
        self.summed = 0
        patches.centre(patch, self.centre)
        neighbours.visit(self.centre, lambda first, last: self.take(neighbours, first, last, y, d))
        return self.held + self.summed

    @kernel
    def take(self, neighbours: Neighbours, first: int, last: int, y: Matrix, d: Matrix) -> None:
        held = self.held
        limit = neighbours.reach * neighbours.reach
        for entry in range(first, last):
            square = neighbours.squared_distance(entry, self.centre)
            self.rows[held] = neighbours.order[entry]
            self.weights[held] = square
            held += int(anywhere(square < limit))
            if held == self.room:
                self.held = held
                self.empty(neighbours, y, d)
                held = 0
        self.held = held

    @kernel
    def weigh(self, neighbours: Neighbours) -> None:
        scale = 2.0 / neighbours.reach
        for n in across(self.held):
            self.weights[n] = sqrt(taper(scale * sqrt(self.weights[n])))

    @kernel
    def copy(self, first: int, source: Matrix, out: Matrix) -> None:
        """The weighted rows of the buffer from `first` on, and then zeros."""
        count = min(self.held - first, len(out))
        for n in range(count):
            out[n] = self.weights[first + n] * corner(source[whole(self.rows[first + n])], out[n])
        for n in range(count, len(out)):
            out[n] = 0.0

    @kernel
    def select(self, neighbours: Neighbours, y: Matrix, d: Matrix, own_y: Matrix, own_d: Matrix) -> None:
        """If all are still in the buffer: their weighted rows."""
        self.weigh(neighbours)
        self.copy(0, y, own_y)
        self.copy(0, d, own_d)

    @kernel
    def empty(self, neighbours: Neighbours, y: Matrix, d: Matrix) -> None:
        """Add the buffer to the sums."""
        if not self.summed:
            self.gram[:] = 0.0
            self.pulls[:] = 0.0
        self.weigh(neighbours)
        for first in range(0, self.held, _BLOCK):
            self.copy(first, y, self.y)
            self.copy(first, d, self.d)
            symmetric(self.gram)[:] = self.gram + self.y.T @ self.y
            self.pulls += self.y.T @ self.d
        self.summed += self.held
        self.held = 0
