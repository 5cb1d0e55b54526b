"""Running a kernel that is no run."""

import numpy as np

from ...compiler import Field, Record, Size, Vector, kernel
from ...compiler.buffers import aligned_zeros
from ...compiler.compiling import compiled
from ...compiler.records import layout_of, write
from ...schema.section import Floats, Integers
from ..state import State


class Standalone(Record):
    single_run: Size = 1

    def work(self, number: int) -> None:
        raise NotImplementedError

    @kernel
    def advance(
        self, saved: Vector, tick: int, stops: Integers, positions: Integers, data: tuple[()]
    ) -> None:
        """What Python can call."""
        self.work(tick)


class Workspace:
    """The numbers of one such record. Its fields are read and written in place."""

    def __init__(self, record: Standalone) -> None:
        layout = layout_of(record)
        self._state = State(layout, aligned_zeros(1, layout.size, 1), 1, 0)
        write(record, self._state.lanes[0, :, 0])

    def __getitem__(self, field: Field) -> Floats:
        return self._state.view(field)

    def fill(self, kind: type[Record], numbers: Floats) -> None:
        """Make the record of this class a copy of another with its layout."""
        first, layout = self._state.layout.find(kind)
        self._state.lanes[0, first : first + layout.size, 0] = numbers

    def work(self, number: int = 0) -> None:
        none = np.zeros(0, np.intp)
        compiled(self._state.layout)(self._state.lanes, aligned_zeros(1, 1, 1), number, none, none, ())
