"""Keeping states within `model.bounds`."""

from ..compiler import Matrix, Record, Size, Vector, kernel, optional, where
from ..schema.section import Floats


class Bounds(Record):
    active: Size = 0

    @optional
    def confine(self, states: Matrix) -> None:
        """Move each component that is outside to its bound. A NaN stays."""


class _Box(Bounds):
    low: Vector
    high: Vector

    @kernel
    def confine(self, states: Matrix) -> None:
        for i in range(len(states)):
            low, high = self.low[i], self.high[i]
            for n in range(states.shape[1]):
                x = states[i, n]
                states[i, n] = where(x < low, low, where(x > high, high, x))


def bounds(limits: Floats | None) -> Bounds:
    return Bounds() if limits is None else _Box(active=1, low=limits[0], high=limits[1])
