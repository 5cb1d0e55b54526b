"""Temporary files, for what is too large to hold in memory."""

import tempfile
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING

from ..core.errors import ServiceError

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_HELD_BYTES = 2**22


class _Scratch(tempfile.SpooledTemporaryFile[bytes]):
    def write(self, s: "ReadableBuffer") -> int:  # type: ignore
        try:
            if memoryview(s).nbytes > _HELD_BYTES:
                self.rollover()
            return super().write(s)
        except OSError as error:
            message = f"cannot write a temporary file ({error.strerror}); free some space, or set TMPDIR"
            raise ServiceError(message) from error


def scratch(held: int = _HELD_BYTES) -> IO[bytes]:
    """In memory up to `held` bytes. It has no name, so even a killed process leaves nothing behind."""
    return _Scratch(held)


def blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Its content, after which it is closed."""
    with file:
        file.seek(0)
        while block := file.read(2**18):
            yield block
