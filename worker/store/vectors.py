"""Vectors of numbers as files beside the checkpoints. They are no part of the store's format."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from ...core.schema.section import Floats
from .errors import DamageError
from .files import Files


def _encoded(vector: Floats) -> bytes:
    data = np.ascontiguousarray(vector, "<f8").data
    return b"".join([data, zlib.crc32(data).to_bytes(4)])


@dataclass(frozen=True)
class Vectors:
    """Those in one folder."""

    files: Files
    folder: str
    writing: Callable[[], AbstractContextManager[None]]
    """It surrounds each write."""

    def names(self) -> list[str]:
        return [name.removeprefix(f"{self.folder}/") for name in self.files.names(self.folder)]

    def _decoded(self, name: str, content: bytes | None) -> Floats:
        """A damaged file is removed, so that no later try goes on from its generation."""
        if content and zlib.crc32(data := memoryview(content)[:-4]).to_bytes(4) == content[-4:]:
            return np.frombuffer(data, "<f8")
        self.files.discard(name)
        raise DamageError(f"{name} is {'damaged' if content else 'missing'}")

    def read(self, names: Sequence[str]) -> list[Floats]:
        paths = [f"{self.folder}/{name}" for name in names]
        return [*map(self._decoded, paths, self.files.read_many(paths))]

    def write(self, vectors: Mapping[str, Floats]) -> None:
        encoded = {f"{self.folder}/{name}": _encoded(vector) for name, vector in vectors.items()}
        with self.writing():
            self.files.write(encoded)

    def remove(self, prefix: str) -> None:
        self.files.remove(f"{self.folder}/{prefix}")
