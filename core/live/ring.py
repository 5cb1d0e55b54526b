"""A table that grows at one end and is forgotten at the other."""

from collections.abc import Sequence

import numpy as np

from ..schema.section import Floats

_FIRST_ROOM = 16


class Ring:
    """Row n is at n % len(rows), where a kernel looks for it. The row after the last begins with `end`."""

    def __init__(self, held: Floats, end: float, first: int = 0) -> None:
        """`held` are the rows from number `first` on."""
        self.first = first
        """The number of the oldest row that is still needed."""
        self.count = first + len(held)
        self._end = end
        self.rows = self._laid_out(held)

    def _laid_out(self, held: Floats) -> Floats:
        rows = np.zeros((2 * len(held) + _FIRST_ROOM, held.shape[1]))
        rows[np.arange(self.first, self.count) % len(rows)] = held
        rows[self.count % len(rows), 0] = self._end
        return rows

    @property
    def held(self) -> Floats:
        return self.rows[np.arange(self.first, self.count) % len(self.rows)]

    @property
    def last(self) -> Floats:
        return self.rows[(self.count - 1) % len(self.rows)]

    def holding(self, held: Floats, first: int) -> "Ring":
        """One like it, with other rows."""
        return Ring(held, self._end, first)

    def append(self, row: Sequence[float] | Floats) -> None:
        count, room = self.count, len(self.rows)
        if count + 2 - self.first > room:
            self.rows = self._laid_out(self.held)
            room = len(self.rows)
        self.rows[count % room] = row
        self.rows[(count + 1) % room, 0] = self._end
        self.count = count + 1

    def shorten(self, count: int) -> None:
        self.count = count
        self.rows[count % len(self.rows), 0] = self._end
