"""What the service asks of a worker between tasks. It loads quickly, as it runs in the event loop."""

import asyncio
import threading
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..core.version import VERSION

# Dask resources. Only a worker with this very version has them, so no other gets a task.
SHORT, LONG = f"twinrun-{VERSION}", f"twinrun-{VERSION}-long"

# Dask lets a cancelled task run on, so each process keeps its own list of jobs that must not.
_lock = threading.Lock()
_stopped: deque[str] = deque(maxlen=10_000)
_writers: Counter[str] = Counter()


class StoppedError(Exception):
    pass


async def enlist(dask_worker: Any) -> str:
    await dask_worker.set_resources(**dict.fromkeys((SHORT, LONG), dask_worker.state.nthreads))
    return VERSION


def wake(worker: str, dask_scheduler: Any) -> None:
    """Dask offers stranded tasks to a worker when it joins, but not when it gains resources."""
    if joined := dask_scheduler.workers.get(worker):
        stranded = dask_scheduler.bulk_schedule_unrunnable_after_adding_worker(joined)
        dask_scheduler.transitions(stranded, f"twinrun-wake-{worker}")


async def stop(job: str) -> None:
    """Once this returns, no task of the job will write from this process."""
    with _lock:
        _stopped.append(job)
    while _writers[job]:
        await asyncio.sleep(0.01)


def check(job: str) -> None:
    with _lock:
        if job in _stopped:
            raise StoppedError


@contextmanager
def writing(job: str) -> Iterator[None]:
    with _lock:
        _writers[job] += 1
    try:
        check(job)
        yield
    finally:
        with _lock:
            _writers.subtract([job])
            if not _writers[job]:
                del _writers[job]
