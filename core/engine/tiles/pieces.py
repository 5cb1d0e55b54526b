"""The pieces of a tiled ensemble, as files.

A *generation* is the ensemble after one forecast or one analysis. Its files are never changed, so any task
can be done again. Beside the particles it has rows of statistics, such as `mean`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from ...interrupts import check_interrupt
from ...schema.section import Floats
from .tiling import Tiling

Row: TypeAlias = int | str
"""A particle's number, or the name of another vector as long as the state."""

_AT_ONCE = 2**20  # numbers that are read or written


class Folder(Protocol):
    """Vectors under names, where every process can reach them."""

    def names(self) -> list[str]: ...

    def read(self, names: Sequence[str]) -> list[Floats]: ...

    def write(self, vectors: Mapping[str, Floats]) -> None: ...

    def remove(self, prefix: str) -> None:
        """All whose names begin with this and a slash."""


@dataclass(frozen=True)
class Generation:
    folder: Folder
    tiling: Tiling
    name: str

    def piece(self, row: Row, tile: int) -> str:
        return f"{self.name}/{row}.{tile}"

    def _batches(self, count: int) -> Iterator[range]:
        size = max(_AT_ONCE // self.tiling.most_rows, 1)
        for first in range(0, count, size):
            check_interrupt()
            yield range(first, min(first + size, count))

    def pieces_of(self, row: Row) -> Iterator[tuple[int, Floats]]:
        """Each with its tile."""
        for tiles in self._batches(len(self.tiling.tiles)):
            yield from zip(tiles, self.folder.read([self.piece(row, tile) for tile in tiles]), strict=True)

    def read_row(self, row: Row, out: Floats) -> None:
        for tile, piece in self.pieces_of(row):
            out[self.tiling.components(tile)] = piece

    def add_row(self, row: Row, factor: float, out: Floats) -> None:
        for tile, piece in self.pieces_of(row):
            out[self.tiling.components(tile)] += factor * piece

    def write_row(self, row: Row, values: Floats) -> None:
        for tiles in self._batches(len(self.tiling.tiles)):
            self.folder.write({self.piece(row, tile): values[self.tiling.components(tile)] for tile in tiles})

    def read_piece(self, row: Row, tile: int) -> Floats:
        return self.folder.read([self.piece(row, tile)])[0]

    def write_pieces(self, tile: int, rows: Mapping[str, Floats]) -> None:
        self.folder.write({self.piece(row, tile): values for row, values in rows.items()})

    def read_tile(self, tile: int, out: Floats) -> None:
        """`out` has a column for each particle."""
        for particles in self._batches(out.shape[1]):
            pieces = self.folder.read([self.piece(particle, tile) for particle in particles])
            out[:, particles.start : particles.stop] = np.transpose(pieces)

    def write_tile(self, tile: int, values: Floats) -> None:
        for particles in self._batches(values.shape[1]):
            pieces = np.ascontiguousarray(values[:, particles.start : particles.stop].T)
            self.folder.write(
                {self.piece(n, tile): piece for n, piece in zip(particles, pieces, strict=True)}
            )
