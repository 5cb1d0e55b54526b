"""The log-likelihoods that a posterior has found so far. They are no part of the store's format.

Each save adds one *piece* with the values that are new. A round's values are filed under a checksum of its
requests and of the experiment, so they are never taken for those of other runs.
"""

import hashlib
import secrets
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...core.inference.posterior.requests import Request
from ...core.interrupts import check_interrupt
from ...core.schema.section import Floats
from ...core.version import VERSION
from . import checksums
from .checkpoints import read_arrays
from .metadata import CHECKPOINTS
from .reading import Store
from .writing import require_same

FOLDER = f"{CHECKPOINTS}/journal"

_ARRAYS = {"marks", "starts", "lengths", "values"}


class Entry(NamedTuple):
    """Some runs in a row, of the round with this mark. A round's requests are numbered through."""

    mark: str
    start: int
    values: Floats


def checksum(requests: Sequence[Request], context: bytes = b"") -> str:
    digest = hashlib.sha256(context)
    for request in requests:
        digest.update(repr((request.base, request.particles, request.values.shape)).encode())
        digest.update(np.ascontiguousarray(request.values, float).data)
        digest.update(np.ascontiguousarray(request.members, np.int64).data)
    return digest.hexdigest()[:32]


class Journal:
    """It starts with the store's pieces, but for any that are damaged."""

    def __init__(self, store: Store) -> None:
        self._store = store
        # That list has the checksums of the spec and of the measurements.
        self._context = VERSION.encode() + (store.files.read(checksums.COORDINATES) or b"")
        self._saved: dict[str, list[Entry]] = defaultdict(list)
        self._unsaved: list[Entry] = []
        for name in store.files.names(FOLDER):
            check_interrupt()
            self._read(name)

    def _read(self, name: str) -> None:
        piece = read_arrays(self._store.files, name)
        if not piece or piece.keys() != _ARRAYS:
            return
        parts = np.split(piece["values"], np.cumsum(piece["lengths"])[:-1])
        for entry in map(Entry, piece["marks"].tolist(), piece["starts"].tolist(), parts):
            self._saved[entry.mark].append(entry)

    def begin_round(self, requests: Sequence[Request]) -> tuple[str, Floats]:
        """The round's mark, and the value of each of its runs. That is NaN if it has yet to be computed."""
        mark = checksum(requests, self._context)
        values = np.full(sum(len(request.values) for request in requests), np.nan)
        for entry in self._saved.pop(mark, ()):
            values[entry.start : entry.start + len(entry.values)] = entry.values
        return mark, values

    def add(self, entry: Entry) -> None:
        self._unsaved.append(entry)

    @property
    def is_saved(self) -> bool:
        return not self._unsaved

    def save(self) -> None:
        """The piece's name is new, since a worker that was frozen may still be writing its own."""
        marks, starts, parts = zip(*self._unsaved, strict=True)
        write = partial(
            np.savez, marks=marks, starts=starts, lengths=[*map(len, parts)], values=np.concatenate(parts)
        )
        require_same(self._store)
        self._store.files.write_large(f"{FOLDER}/{secrets.token_hex(8)}", write)
        self._unsaved = []
