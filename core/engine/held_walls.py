"""Keeping an analysis of particles away from fixed walls.

The other filters have no variance there, and so no gain. But particles may be given with different values on
the walls, and a user's analysis may do anything.
"""

import numpy as np

from ..compiler import Record, Size, Vector, kernel, whole, zeros
from ..compiler.records import layout_of
from ..filters.states import EnsembleState, FilterState
from ..schema.section import Integers


class HeldWalls(Record):
    count: Size
    places: Vector
    """In the filter's state."""
    values: Vector = zeros("count")

    @classmethod
    def of(cls, state: FilterState, walls: Integers) -> "HeldWalls":
        places = walls[:0]
        if isinstance(state, EnsembleState) and len(walls):
            layout = layout_of(state)
            count = layout.constants["count"]
            first, (held, _) = layout.place(EnsembleState.particles)
            rows = first + count * walls[walls < held, None] + np.arange(count)  # tiles hold their own
            places = np.append(layout.data["estimate"][0] + walls, rows)
        return cls(count=len(places), places=places)

    @kernel
    def hold(self, state: FilterState) -> None:
        for n in range(self.count):
            self.values[n] = state.flat[whole(self.places[n])]

    @kernel
    def restore(self, state: FilterState) -> None:
        for n in range(self.count):
            state.flat[whole(self.places[n])] = self.values[n]
