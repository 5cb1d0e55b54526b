"""The files in which a long block keeps what it has done. They are no part of the store's format.

Results only grow, so each checkpoint adds one *piece* with what is new, and replaces the *head*, which has
the runs' state and names the pieces. Each is NumPy's `.npz`, whose checksums show any damage.
"""

import secrets
import zipfile
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.compiler.buffers import aligned_zeros
from ...core.compiler.layouts import Layout
from ...core.engine.simulate import Arrays
from ...core.engine.state import State
from ...core.interrupts import check_interrupt
from ...core.parsing import despite_threads
from ...core.schema.section import Floats
from .errors import DamageError
from .files import Files
from .metadata import CHECKPOINTS, Block, Metadata
from .vectors import Vectors

HEAD, PREVIEW = "head", "preview"

_PART = 2**21  # numbers of a large record in one file


def _parts(state: State) -> Iterator[Floats]:
    for first in range(0, state.layout.size, _PART):
        check_interrupt()
        yield state.lanes[0, first : first + _PART, 0]


def read_arrays(files: Files, name: str) -> Arrays | None:
    """None if the file is absent or damaged."""
    with files.opened(name) as file:
        try:
            with np.load(file) as arrays:
                return despite_threads(lambda: dict(arrays))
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

    @property
    def _vectors(self) -> Vectors:
        return Vectors(self.store.files, self._folder, nullcontext)

    def add_state(self, state: State) -> Arrays:
        """What a head needs of it. A large run goes into `parts` of its own, but for those of one value."""
        names, fills = [], []
        if state.lanes.size > state.layout.size or state.layout.size <= _PART:
            return {"records": state.records, "tick": np.array(state.tick), "parts": np.array(names, str)}
        for part in _parts(state):
            bits = part.view(np.int64)
            names.append("" if bits.min() == bits.max() else secrets.token_hex(8))
            fills.append(part[0])
            if names[-1]:
                self._vectors.write({names[-1]: part})
        return {"fills": np.array(fills), "tick": np.array(state.tick), "parts": np.array(names, str)}

    def state_in(self, head: Arrays, layout: Layout) -> State | None:
        """None if a part is absent or damaged."""
        if "records" in head:
            return State.of(layout, head.pop("records"), int(head["tick"]))
        state = State(layout, aligned_zeros(1, layout.size, 1), 1, int(head["tick"]))
        try:
            for part, name, fill in zip(_parts(state), head["parts"].tolist(), head["fills"], strict=True):
                if name or fill.view(np.int64):  # zeros take no memory until they are touched
                    part[:] = self._vectors.read([name])[0] if name else fill
        except DamageError:
            return None
        return state

    def discard(self, *names: str) -> None:
        self.store.files.discard(*(f"{self._folder}/{name}" for name in names))

    def remove(self) -> None:
        self.store.files.remove(self._folder)
