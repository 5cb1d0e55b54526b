"""The log-likelihoods that a posterior has found so far. They are no part of the store's format.

Each save adds one *piece* with the values that are new. A round's values are filed under a checksum of its
requests and of the experiment, so they are never taken for those of other runs.
"""

import hashlib
import io
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...core.inference.posterior.requests import Request
from ...core.interrupts import check_interrupt
from ...core.parsing import despite_threads
from ...core.schema.section import Floats
from ...core.version import VERSION
from . import checksums
from .metadata import CHECKPOINTS
from .reading import Store
from .writing import require_same

FOLDER = f"{CHECKPOINTS}/journal"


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


def _name(piece: bytes) -> str:
    """It shows any damage. A worker that was frozen cannot write over another's piece."""
    return f"{FOLDER}/{hashlib.sha256(piece).hexdigest()[:32]}"


class Journal:
    """It starts with the store's pieces, but for any that are damaged."""

    def __init__(self, store: Store) -> None:
        self._store = store
        # That list has the checksums of the spec and of the measurements.
        self._context = VERSION.encode() + (store.files.read(checksums.COORDINATES) or b"")
        self._saved: dict[str, list[Entry]] = defaultdict(list)
        self._unsaved: list[Entry] = []
        names = store.files.names(FOLDER)
        for name, content in zip(names, store.files.read_many(names), strict=True):
            check_interrupt()
            if content and name == _name(content):
                self._read(content)

    def _read(self, content: bytes) -> None:
        piece = despite_threads(lambda: dict(np.load(io.BytesIO(content))))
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
        marks, starts, parts = zip(*self._unsaved, strict=True)
        piece = io.BytesIO()
        np.savez(piece, marks=marks, starts=starts, lengths=[*map(len, parts)], values=np.concatenate(parts))
        require_same(self._store)
        self._store.files.write({_name(piece.getvalue()): piece.getvalue()})
        self._unsaved = []
