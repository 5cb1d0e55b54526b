"""Writing the large variables of one run as it goes, a chunk at a time."""

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np

from ...core.diagnostics import VARIABLES
from ...core.engine.simulate import Arrays
from ...core.interrupts import check_interrupt
from ...core.schema.section import Floats
from . import chunks, writing
from .dimensions import parts, with_land
from .metadata import Block
from .reading import Store

_HELD = "held/"


class Streams:
    """Those of a block. A chunk is written once, when it is full or the run has ended.

    `patiently` is given each write to do.
    """

    def __init__(self, store: Store, block: Block, patiently: Callable[[Callable[[], None]], None]) -> None:
        self._store, self._block, self._patiently = store, block, patiently
        self.sums: dict[str, int] = {}
        """The CRC-32 of each file that is written."""
        self._held: dict[str, Floats] = {}
        """Of each variable whose chunks have several times: those of the chunk that is being filled."""
        self._next: dict[str, int] = {}
        """The index of the time after those."""

    def put(self, name: str, index: int, values: Floats) -> None:
        """A `Sink`."""
        span = self._store.chunk_shape(name)[2]
        if span == 1:
            return self._write(name, index, values[None])
        if name not in self._held:
            sizes = (self._store.sizes[dim] for dim in VARIABLES[name].dims[1:])
            self._held[name] = np.full((span, *sizes), np.nan)
        self._held[name][index % span, *map(slice, values.shape)] = values
        self._next[name] = index + 1
        return self._flush(name) if index % span == span - 1 else None

    def _flush(self, name: str) -> None:
        held = self._held.pop(name)
        self._write(name, (self._next.pop(name) - 1) // len(held) * len(held), held)

    def _write(self, name: str, first: int, values: Floats) -> None:
        """Of the times from `first` on. They may lack some particles or directions."""
        store, shape = self._store, list[int]()
        values = with_land(values, VARIABLES[name].dims, store.mesh)
        for dim, size in zip(VARIABLES[name].dims, values.shape, strict=True):
            shape += [
                store.sizes[part] for part in parts(store.axes).get(dim, ()) if part in store.sizes
            ] or [size]
        corner = *self._block.corner, first
        for key, data in chunks.encoded(name, store.arrays[name], corner, values.reshape(1, 1, *shape)):
            check_interrupt()
            self._patiently(partial(writing.write_early, store, self._block, key, data))
            self.sums[key] = zlib.crc32(data)

    def close(self) -> dict[str, int]:
        """The answer is the `sums`."""
        for name in [*self._held]:
            self._flush(name)
        return self.sums

    def kept(self) -> Arrays:
        """For a checkpoint."""
        listed = {"streamed": np.array([*self.sums], str), "sums": np.array([*self.sums.values()], int)}
        listed |= {"filling": np.array([*self._next], str), "next": np.array([*self._next.values()], int)}
        return listed | {_HELD + name: values for name, values in self._held.items()}

    def take_up(self, kept: Arrays) -> bool:
        """Go on from a checkpoint, unless a file that it lists has been lost or changed since."""
        sums = dict(zip(kept["streamed"].tolist(), kept["sums"].tolist(), strict=True))
        for key, crc in sums.items():
            check_interrupt()
            if zlib.crc32(self._store.files.read(key) or b"") != crc:
                return False
        self.sums = sums
        self._next = dict(zip(kept["filling"].tolist(), kept["next"].tolist(), strict=True))
        self._held = {name: kept[_HELD + name] for name in self._next}
        return True
