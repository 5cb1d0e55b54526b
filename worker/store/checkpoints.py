"""The files in which a long block keeps what it has done. They are no part of the store's format.

Results only grow, so each checkpoint adds one *piece* with what is new, and replaces the *head*, which has
the runs' state and names the pieces. Each is NumPy's `.npz`, whose checksums show any damage.
"""

import math
import secrets
import zipfile
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.compiler.buffers import aligned_zeros
from ...core.engine.simulate import Arrays
from ...core.parsing import despite_threads
from ...core.schema.section import Floats
from .files import Files
from .metadata import CHECKPOINTS, Block, Metadata

HEAD, PREVIEW = "head", "preview"
RECORDS = "records"
"""The head's array with the state of a run in each row."""

_PIECE_BYTES = 2**22


def _records(archive: zipfile.ZipFile) -> Floats:
    """Aligned, so that a kernel can work on a single run's where they are."""
    with archive.open(f"{RECORDS}.npy") as file:
        np.lib.format.read_magic(file)
        shape, is_transposed, _ = np.lib.format.read_array_header_1_0(file)
        if 8 * math.prod(shape) != archive.getinfo(f"{RECORDS}.npy").file_size - file.tell():
            raise ValueError("the header is damaged")
        values = aligned_zeros(math.prod(shape))
        for first in range(0, len(values), _PIECE_BYTES // 8):
            values[first : first + _PIECE_BYTES // 8] = np.frombuffer(file.read(_PIECE_BYTES))
    return values.reshape(shape, order="F" if is_transposed else "C")


def read_arrays(files: Files, name: str) -> Arrays | None:
    """None if the file is absent or damaged."""
    with files.opened(name) as file:
        try:
            with np.load(file) as arrays:
                return despite_threads(
                    lambda: {key: _records(arrays.zip) if key == RECORDS else arrays[key] for key in arrays}
                )
        except (EOFError, OSError, ValueError, NotImplementedError, RuntimeError, zipfile.BadZipFile):
            return None


@dataclass(frozen=True)
class Checkpoint:
    store: Metadata
    block: Block
    part: str = ""
    """The name of some runs that go on apart from their block, as those of a search do."""

    @property
    def _folder(self) -> str:
        return f"{CHECKPOINTS}/{'.'.join(self.store.place(self.block))}/{self.part}".rstrip("/")

    def read(self, name: str) -> Arrays | None:
        return read_arrays(self.store.files, f"{self._folder}/{name}")

    def write(self, name: str, arrays: Arrays) -> None:
        self.store.files.write_large(
            f"{self._folder}/{name}", partial(np.savez, allow_pickle=False, **arrays)
        )

    def add_piece(self, arrays: Arrays) -> str:
        """Its name is new, since a worker that was frozen may still be writing its own."""
        self.write(name := secrets.token_hex(8), arrays)
        return name

    def discard(self, *names: str) -> None:
        self.store.files.discard(*(f"{self._folder}/{name}" for name in names))

    def remove(self) -> None:
        self.store.files.remove(self._folder)
