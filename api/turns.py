"""Requests that need memory take turns, so that any number of them together stay within a bound.

One that waits holds no thread, so the status and cancelling never wait behind it.
"""

import asyncio
import ctypes
import gc
import platform
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Literal

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

Lane = Literal["screening", "spec", "results", "files", "rows", "large"]

_AT_ONCE: dict[Lane, int] = {"screening": 2, "spec": 8, "results": 2, "files": 4, "rows": 2, "large": 1}
_LIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the numbers of these options in malloc.h


def _make_room() -> None:
    """An experiment refers to itself, so only a collection frees its table."""
    gc.collect()
    if _LIBC:  # which would keep up to 64 MB for each thread that has unpacked a chunk
        _LIBC.mallopt(_MMAP_THRESHOLD, 6 * 2**20)
        _LIBC.mallopt(_TRIM_THRESHOLD, 16 * 2**20)
        _LIBC.malloc_trim(0)


@asynccontextmanager
async def turn(request: Request, lane: Lane) -> AsyncIterator[None]:
    state = request.app.state
    if not hasattr(state, "lanes"):
        state.lanes = {name: asyncio.Semaphore(count) for name, count in _AT_ONCE.items()}
    async with state.lanes[lane]:
        if lane == "large":
            await run_in_threadpool(_make_room)
        yield
