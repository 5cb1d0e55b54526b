"""Which components each tile has. A tile is a stretch of the patches, so no local analysis is divided."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiler import Integer, Size, Vector, kernel, whole, zeros
from ...compiler.records import layout_of
from ...grids.patches import Patches
from .workspace import Standalone, Workspace


class _Survey(Standalone):
    size: Size
    patches: Patches
    holders: Vector = zeros("size")

    @kernel
    def work(self, number: int) -> None:
        for component in range(self.size):
            self.holders[component] = self.patches.holding(component)


class _Stretch(Patches):
    """Some of the patches, numbered from 0. Their components are rows that follow each other."""

    every: Patches
    first: Integer
    last: Integer
    starts: Vector
    """The first row of each. Those beyond the last have no rows."""

    @kernel
    def centre(self, patch: int, out: Vector) -> None:
        self.every.centre(min(self.first + patch, self.last), out)

    @kernel
    def visit(self, patch: int, take: Callable[[int], None]) -> None:
        for row in range(whole(self.starts[patch]), whole(self.starts[patch + 1])):
            take(row)


class Tiling(NamedTuple):
    patches: Patches
    order: NDArray[np.int32]
    """The components, patch by patch."""
    starts: NDArray[np.int32]
    """Where in `order` each patch begins, and the last ends."""
    cuts: list[int]
    """The first patch of each tile, and then the end of the last."""

    @classmethod
    def of(cls, patches: Patches, size: int, tiles: int) -> "Tiling":
        """The tiles have about equally many components. If the patches are few, there may be fewer tiles."""
        survey = Workspace(_Survey(size=size, patches=patches))
        survey.work()
        holders = survey[_Survey.holders].astype(np.int32)
        del survey
        order = holders.argsort(kind="stable").astype(np.int32)
        starts = np.zeros(layout_of(patches).constants["count"] + 1, np.int32)
        np.bincount(holders, minlength=len(starts) - 1).cumsum(out=starts[1:])
        cuts = starts.searchsorted(np.arange(tiles + 1) * size // tiles)
        _, distinct = np.unique(starts[cuts], return_index=True)
        return cls(patches, order, starts, cuts[distinct].tolist())

    @property
    def tiles(self) -> range:
        return range(len(self.cuts) - 1)

    @property
    def most_rows(self) -> int:
        return int(np.diff(self.starts[self.cuts]).max())

    def components(self, tile: int) -> NDArray[np.int32]:
        return self.order[self.starts[self.cuts[tile]] : self.starts[self.cuts[tile + 1]]]

    def patches_of(self, tile: int) -> Patches:
        """All tiles' have one layout, and so share a kernel."""
        first, end = self.cuts[tile : tile + 2]
        count = int(np.diff(self.cuts).max())
        starts = self.starts[np.minimum(np.arange(first, first + count + 1), end)] - self.starts[first]
        return _Stretch(
            count=count, every=self.patches, first=first, last=end - 1, starts=starts.astype(float)
        )
