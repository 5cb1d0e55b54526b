"""Work that is done for one point, and then holds for other values of some of its numbers."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from ..tracing import Tape, Traced, UntraceableError
from .point import Point

_REPLAYED_VALUES = 2**20  # in one array


class Template:
    """`work` is done on a copy of the point whose `keys` hold traced numbers, and returns what they change.

    The keys are dotted paths to numbers. If the work cannot be traced, `UntraceableError` is raised.
    """

    def __init__(self, point: Point, keys: Sequence[str], work: Callable[[Point], Sequence[Traced]]) -> None:
        self.point = point
        self.keys = tuple(keys)
        self._given = [point.sections.number(key) for key in keys]
        self.numbers: Floats = np.array([self._given], float)
        """A row for each point that it stands for, and a column for each key."""
        tape = Tape(self.numbers[0].tolist())
        outputs = ()
        if keys:
            try:
                outputs = work(point.with_numbers(dict(zip(keys, tape.numbers, strict=True))))
            except (TypeError, ValueError, AttributeError) as error:  # what a library makes of a stand-in
                raise UntraceableError(f"cannot vary {', '.join(keys)} without starting over") from error
        self._replay = tape.replay(outputs)
        self.most_rows = max(_REPLAYED_VALUES // tape.largest, 1)
        """That should be bound at once."""

    @np.errstate(all="ignore")
    def bind(self, numbers: Floats) -> tuple[Self, NDArray[np.bool_]]:
        """A copy for those rows of numbers for which the work takes the same course, and which they are."""
        suits, _ = self._replay(numbers)
        bound = copy.copy(self)
        bound.numbers = numbers[suits]
        return bound, suits

    def point_at(self, row: int) -> Point:
        if not self.keys:
            return self.point
        values = zip(self.keys, self._given, self.numbers[row].tolist(), strict=True)
        return self.point.with_numbers(
            {key: int(number) if isinstance(given, int) else number for key, given, number in values}
        )
