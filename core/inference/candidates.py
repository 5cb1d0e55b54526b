"""What a placement chooses from: components, or the places of a `points` operator."""

from typing import NamedTuple

import numpy as np

from ..engine.point import Point
from ..grids.mesh_domain import AnyDomain, MeshDomain
from ..grids.positions import three_axes
from ..grids.space import Space
from ..observing.points import Points
from ..schema.section import Floats, Integers


class Places(NamedTuple):
    """Candidates on a grid."""

    domain: AnyDomain
    positions: Floats
    """As in `grids/positions.py`."""

    @classmethod
    def of(cls, point: Point, among: Integers) -> "Places | None":
        operator, domain = point.observations.operator, point.model.domain
        if isinstance(operator, Points):
            return cls(operator.domain, operator.all_positions()[among])
        return cls(domain, domain.positions(among)) if domain else None

    def distances(self, candidate: int) -> Floats:
        """Of each from this one, by the shorter way around a periodic axis."""
        if isinstance(self.domain, MeshDomain):
            return Space(self.domain).distances(self.positions, self.positions[[candidate]])[:, 0]
        squares = np.zeros(len(self.positions))
        for axis, along in zip(three_axes(self.domain.grid), self.positions.T, strict=True):
            way = np.abs(along - along[candidate])
            squares += np.square(
                axis.spacing * (np.minimum(way, axis.points - way) if axis.periodic else way)
            )
        return np.sqrt(squares)

    def spread(self, count: int, first: int) -> list[int]:
        """So many, each as far as it can be from the earlier ones and from its mirror image in a wall."""
        room = np.full(len(self.positions), np.inf)
        axes = () if isinstance(self.domain, MeshDomain) else three_axes(self.domain.grid)
        for axis, along in zip(axes, self.positions.T, strict=False):
            if not axis.periodic:
                room = np.minimum(room, 2 * axis.spacing * np.minimum(along, axis.intervals - along))
        chosen = [first if room[first] > 0 else int(room.argmax())]
        while len(chosen) < count:
            room = np.minimum(room, self.distances(chosen[-1]))
            room[chosen[-1]] = -1.0
            chosen.append(int(room.argmax()))
        return chosen


def seen_by(point: Point, among: Integers, vectors: Floats) -> Floats:
    """What each candidate sees of vectors of (sample, component, direction)."""
    operator = point.observations.operator
    if not isinstance(operator, Points):
        return vectors[:, among]
    cells, weights = operator.domain.corners(operator.all_positions()[among], operator.field_number)
    return np.einsum("scrd,cr->scd", vectors[:, cells], weights)
