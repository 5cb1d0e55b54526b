"""Observations that wrap around."""

from ..compiler import Lanes, Record, Vector, kernel, optional, where
from ..compiler.functions import floor
from ..schema.section import Floats


class Angles(Record):
    @kernel
    def shortest(self, i: int, difference: Lanes) -> Lanes:
        """A difference in row i, taken the short way round."""
        return difference

    @optional
    def wrap(self, differences: Vector) -> None:
        """The same for every row."""


class _Periodic(Angles):
    periods: Vector
    """0 for a row that has none."""

    @kernel
    def shortest(self, i: int, difference: Lanes) -> Lanes:
        period = self.periods[i]
        return where(period > 0.0, difference - period * floor(difference / period + 0.5), difference)

    @kernel
    def wrap(self, differences: Vector) -> None:
        for i in range(len(differences)):
            differences[i] = self.shortest(i, differences[i])


def angles(periods: Floats) -> Angles:
    return _Periodic(periods=periods) if periods.any() else Angles()
