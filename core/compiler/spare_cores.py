"""Threads that lend spare cores to a large run."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from . import backend, machine
from .loading import Library
from .sharing import helper_code

_MOST = 15
_ENTRY = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@cache
def _helper() -> Library:
    return Library(backend.machine_code(helper_code(), machine.CPU, machine.FEATURES, 1))


@contextmanager
def helpers(count: int) -> Iterator[None]:
    """Meanwhile, so many threads take pieces of this process's kernels."""
    wanted = ctypes.c_int64(1)
    threads = [
        threading.Thread(target=_ENTRY(_helper().entry), args=(ctypes.addressof(wanted),), daemon=True)
        for _ in range(min(count, _MOST))
    ]
    try:
        for thread in threads:
            thread.start()
        yield
    finally:
        wanted.value = 0
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
