"""A column of cells that waits in a file until it is read as numbers."""

import os
from array import array
from collections.abc import Iterable, Iterator
from typing import IO

_PIECE_BYTES = 2**18
_LONGEST = 200


class Column:
    """It gives its text in pieces, with a line for each cell. Several columns can share a file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._starts = array("q")
        self._sizes = array("i")

    def append(self, text: str) -> None:
        self._starts.append(self._file.seek(0, os.SEEK_END))
        self._sizes.append(self._file.write(text.encode(errors="surrogatepass")))

    def append_cells(self, cells: Iterable[object]) -> None:
        """Those of a binary file. No date, number or label is long, so a long one is cut short."""
        given = (
            ""
            if cell is None
            else cell[:_LONGEST].decode(errors="replace")
            if isinstance(cell, bytes)
            else str(cell)[:_LONGEST]
            for cell in cells
        )
        self.append("\n".join(cell.replace("\n", " ") for cell in given))

    def _parts(self) -> Iterator[str]:
        """As they were appended."""
        for start, size in zip(self._starts, self._sizes, strict=True):
            self._file.seek(start)
            yield self._file.read(size).decode(errors="surrogatepass")

    def __iter__(self) -> Iterator[str]:
        """The parts of a wide table are short, so they are joined."""
        parts = []
        size = 0
        for part in self._parts():
            parts.append(part)
            size += len(part) + 1
            if size > _PIECE_BYTES:
                yield "\n".join(parts)
                parts = []
                size = 0
        if parts:
            yield "\n".join(parts)
