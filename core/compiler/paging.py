"""Large records in temporary files, so that they take memory only while a kernel works on them."""

import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import NDArray

_LARGE = 2**23  # numbers
_RELEASE_SECONDS = 0.05

_maps: ContextVar[list[weakref.ref[mmap.mmap]] | None] = ContextVar("maps", default=None)


def paged_zeros(count: int) -> NDArray[np.float64] | None:
    """None outside `paging`, and for a small array."""
    if count < _LARGE or (maps := _maps.get()) is None:
        return None
    with tempfile.TemporaryFile() as file:
        file.truncate(8 * count)
        if hasattr(os, "posix_fallocate"):  # or a full disk would end the process, at some later write
            os.posix_fallocate(file.fileno(), 0, 8 * count)
        mapped = mmap.mmap(file.fileno(), 8 * count)
    maps.append(weakref.ref(mapped))
    return np.frombuffer(mapped)


def _release(maps: list[weakref.ref[mmap.mmap]], ended: threading.Event) -> None:
    """The system can take a file's pages back whenever it likes, but Dask counts those that are mapped."""
    while not ended.wait(_RELEASE_SECONDS):
        for mapped in filter(None, [each() for each in maps]):
            mapped.madvise(mmap.MADV_DONTNEED)


@contextmanager
def paging() -> Iterator[None]:
    """Meanwhile this thread's large `aligned_zeros` lie in files."""
    maps: list[weakref.ref[mmap.mmap]] = []
    token, ended = _maps.set(maps), threading.Event()
    if hasattr(mmap, "MADV_DONTNEED"):
        threading.Thread(target=_release, args=(maps, ended), name="twinrun-paging", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        _maps.reset(token)
