"""The files in which a long block keeps what it has done. They are no part of the store's format.

Results only grow, so each checkpoint adds one *piece* with what is new, and replaces the *head*, which has
the runs' state and names the pieces. Each is NumPy's `.npz`, whose checksums show any damage.
"""

import io
import secrets
import zipfile
from dataclasses import dataclass

import numpy as np

from ...core.engine.simulate import Arrays
from .metadata import CHECKPOINTS, Block, Metadata

HEAD, PREVIEW = "head", "preview"


@dataclass(frozen=True)
class Checkpoint:
    store: Metadata
    block: Block

    @property
    def _folder(self) -> str:
        return f"{CHECKPOINTS}/{'.'.join(self.store.place(self.block))}"

    def read(self, name: str) -> Arrays | None:
        """None if it is absent or damaged."""
        try:
            with np.load(io.BytesIO(self.store.files.read(f"{self._folder}/{name}") or b"")) as file:
                return dict(file)
        except (EOFError, ValueError, NotImplementedError, RuntimeError, zipfile.BadZipFile):
            return None

    def write(self, name: str, arrays: Arrays) -> None:
        np.savez(file := io.BytesIO(), allow_pickle=False, **arrays)
        self.store.files.write({f"{self._folder}/{name}": file.getvalue()})

    def add_piece(self, arrays: Arrays) -> str:
        """Its name is new, since a worker that was frozen may still be writing its own."""
        self.write(name := secrets.token_hex(8), arrays)
        return name

    def discard(self, *names: str) -> None:
        self.store.files.discard(*(f"{self._folder}/{name}" for name in names))

    def remove(self) -> None:
        self.store.files.remove(self._folder)
