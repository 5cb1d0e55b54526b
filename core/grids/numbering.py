"""Numbers for the cells that a mask keeps, in their order. Only the stretches of such cells are held."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import Record, Vector, kernel, whole
from ..schema.section import Integers

LEFT_OUT = -1


class Stretches(NamedTuple):
    starts: Integers
    """The first cell of each. The first stretch is an empty one at cell 0."""
    firsts: Integers
    """The number of that cell; and at the end, how many cells are kept."""

    @classmethod
    def of(cls, parts: Iterable[tuple[int, NDArray[np.bool_]]]) -> "Stretches":
        """Each part has its first cell, and says which cells are kept from there on."""
        ends = [first + np.flatnonzero(np.diff(kept, prepend=False, append=False)) for first, kept in parts]
        starts, stops = np.concatenate([np.zeros(2, np.intp), *ends]).reshape(-1, 2).T
        return cls(starts.copy(), np.append(0, np.cumsum(stops - starts)))

    @property
    def kept(self) -> int:
        return int(self.firsts[-1])

    def before(self, cells: Integers) -> Integers:
        """How many are kept before each of these cells."""
        n = self.starts.searchsorted(cells, "right") - 1
        return np.minimum(self.firsts[n] + cells - self.starts[n], self.firsts[n + 1])

    def numbers(self, cells: Integers) -> Integers:
        """Or `LEFT_OUT`."""
        n = self.starts.searchsorted(cells, "right") - 1
        found = self.firsts[n] + cells - self.starts[n]
        return np.where(found < self.firsts[n + 1], found, LEFT_OUT)

    def cells(self, numbers: Integers) -> Integers:
        n = self.firsts.searchsorted(numbers, "right") - 1
        return self.starts[n] + numbers - self.firsts[n]

    def mask(self, cells: int) -> NDArray[np.bool_]:
        """Whether each of all the cells is kept."""
        edges = np.column_stack([self.starts, self.starts + np.diff(self.firsts)]).ravel()
        return np.repeat(np.arange(len(edges)) % 2 == 0, np.diff(edges, append=cells))

    def numbering(self) -> "Numbering":
        return Numbering(starts=self.starts, firsts=self.firsts)


@kernel
def last_up_to(rising: Vector, value: int) -> int:
    """The index of the last entry that is not above the value."""
    low, high = 0, len(rising)
    while high - low > 1:
        middle = (low + high) // 2
        if whole(rising[middle]) <= value:
            low = middle
        else:
            high = middle
    return low


class Numbering(Record):
    """`Stretches` inside a kernel."""

    starts: Vector
    firsts: Vector

    @kernel
    def number(self, cell: int) -> int:
        n = last_up_to(self.starts, cell)
        found = whole(self.firsts[n]) + cell - whole(self.starts[n])
        return found if found < whole(self.firsts[n + 1]) else LEFT_OUT

    @kernel
    def cell(self, number: int) -> int:
        n = last_up_to(self.firsts, number)
        return whole(self.starts[n]) + number - whole(self.firsts[n])
