"""What runs on a Dask worker. Arguments are plain data, and the spec is read from the store."""

import asyncio
import threading
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from ..core.simulate import simulate
from .store import Block, Store


class _Stopped(Exception):
    pass


# Dask lets a cancelled task run on, so each process keeps its own list of jobs that must not.
_lock = threading.Lock()
_stopped: deque[str] = deque(maxlen=10_000)
_writers: Counter[str] = Counter()


def _check(job: str) -> None:
    with _lock:
        if job in _stopped:
            raise _Stopped


@contextmanager
def _writing(job: str) -> Iterator[None]:
    with _lock:
        _writers[job] += 1
    try:
        _check(job)
        yield
    finally:
        with _lock:
            _writers.subtract([job])
            if not _writers[job]:
                del _writers[job]


async def stop(job: str) -> None:
    """Once this returns, no task of the job will write from this process."""
    with _lock:
        _stopped.append(job)
    while _writers[job]:
        await asyncio.sleep(0.01)


@lru_cache(maxsize=32)
def _store(job: str, location: str) -> Store:
    return Store(location)


def run_block(job: str, location: str, block: Block) -> None:
    """Integrate a block and write it. `job` names this attempt at the experiment."""
    try:
        _check(job)
        store = _store(job, location)
        experiment, dataset = store.experiment, store.dataset
        points = [experiment.point(index) for index in block.points]
        sizes = {str(dim): size for dim, size in dataset.sizes.items()}
        arrays = simulate(
            points, block.members, experiment.save, dataset["time"].values, sizes, lambda: _check(job)
        )
        with _writing(job):
            store.write(block, arrays)
    except _Stopped:
        return
