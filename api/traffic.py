"""Requests to live filters wait for their filter without a thread, and listeners hear of each change."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar
from weakref import WeakValueDictionary

from ..service.live.documents import FilterStatus

T = TypeVar("T")

_THREADS = 256  # most of which would only wait for a worker
_BACKLOG_VALUES = 2**12  # components of the estimates that one listener has yet to read


class Traffic:
    """For the event loop's thread."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(_THREADS, "twinrun-filter")
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._listeners: defaultdict[str, set[asyncio.Queue[FilterStatus]]] = defaultdict(set)

    def turn(self, id: str) -> asyncio.Lock:
        return self._locks.setdefault(id, asyncio.Lock())

    async def run(self, work: Callable[[], T]) -> T:
        """Not in the threads of the other routes, which long updates would use up."""
        return await asyncio.get_running_loop().run_in_executor(self._pool, work)

    @contextmanager
    def listening(self, id: str) -> Iterator[asyncio.Queue[FilterStatus]]:
        self._listeners[id].add(queue := asyncio.Queue())
        try:
            yield queue
        finally:
            self._listeners[id].remove(queue)
            if not self._listeners[id]:
                del self._listeners[id]

    def tell(self, status: FilterStatus) -> None:
        """A listener that falls far behind misses the oldest."""
        for queue in self._listeners.get(status["id"], ()):
            if queue.qsize() * len(status["estimate"]) > _BACKLOG_VALUES:
                queue.get_nowait()
            queue.put_nowait(status)
