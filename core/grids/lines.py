"""An axis with listed coordinates. A position along it counts points from the first, with fractions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import SpecError
from ..schema.section import Floats

_WIDEST_JOIN = 1.5  # of the gaps beside it, up to which the gap at the end of longitudes closes the circle
_SPANS = 1e-30, 1e30


class Line(NamedTuple):
    coordinates: Floats
    """As they were given."""
    knots: Floats
    """The same without a jump at the date line. A periodic axis ends with its first point, one turn on."""
    turn: float | None = None
    """What can be added to a coordinate without moving it."""

    @classmethod
    def of(cls, values: Sequence[float], period: float | None = None) -> "Line":
        given = np.array(values, float)
        if period is None:
            return cls(given, given)
        return cls(given, np.append(given, given[0] + np.copysign(period, given[-1] - given[0])), period)

    @classmethod
    def of_longitudes(cls, values: Sequence[float]) -> "Line":
        given = np.array(values, float)
        knots = np.unwrap(given, period=360)
        gaps = np.abs(np.diff(knots))
        if len(gaps) and 1e-3 * gaps[0] < 360 - gaps.sum() <= _WIDEST_JOIN * max(gaps[0], gaps[-1]):
            knots = cls.of(knots.tolist(), 360).knots
        return cls(given, knots, 360.0)

    @property
    def points(self) -> int:
        return len(self.coordinates)

    @property
    def intervals(self) -> int:
        return len(self.knots) - 1

    @property
    def periodic(self) -> bool:
        return self.intervals == self.points

    @property
    def length(self) -> float:
        return abs(float(self.knots[-1] - self.knots[0]))

    @property
    def edges(self) -> Floats:
        """Of the points' cells, which meet halfway."""
        knots = self.knots
        if not self.intervals:
            return knots[0] + np.array([-0.5, 0.5])
        before = knots[-1] - knots[-2] if self.periodic else knots[1] - knots[0]
        around = np.r_[knots[0] - before, knots, 2 * knots[-1] - knots[-2]]
        return (around[:-1] + around[1:])[: self.points + 1] / 2

    @np.errstate(all="ignore")
    def check(self, where: str) -> None:
        steps = np.diff(self.knots)
        if len(wrong := np.flatnonzero(np.sign(steps) * np.sign(steps[:1]) <= 0)):
            if (n := int(wrong[0]) + 1) == self.points:
                raise SpecError((where, f"spans its whole period, {self.turn:g}; give a longer one"))
            cause = f"{self.coordinates[n]:.10g} follows {self.coordinates[n - 1]:.10g}"
            raise SpecError((f"{where}.{n}", f"{cause}; the coordinates must all rise or all fall"))
        if np.abs(self.knots).max() > _SPANS[1] or (np.abs(steps) < _SPANS[0]).any():
            raise SpecError((where, "has numbers that are too large or too close; use another unit"))

    def at(self, positions: Floats) -> Floats:
        """The coordinates of positions, with no jump."""
        return np.interp(positions, np.arange(len(self.knots)), self.knots)

    def wrapped(self, coordinates: Floats, margin: float = 0.0) -> Floats:
        """Moved by whole turns, to lie from the axis' low end on."""
        low = self.knots.min() - margin
        return (
            coordinates - self.turn * np.floor((coordinates - low) / self.turn) if self.turn else coordinates
        )

    def positions(self, coordinates: Floats) -> Floats:
        """Those beyond an end are at that end."""
        order = slice(None, None, 1 if self.knots[-1] >= self.knots[0] else -1)
        found = np.interp(coordinates, self.knots[order], np.arange(len(self.knots))[order])
        return found % self.points
