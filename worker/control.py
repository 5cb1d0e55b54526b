"""What the service asks of workers and the scheduler between tasks. It runs in their event loops."""

import asyncio
import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import get_worker
from distributed.scheduler import heartbeat_interval

from ..core.version import VERSION

# Dask resources. Only a worker that answers and has this very version has them, so no other gets a task.
SHORT, LONG = f"twinrun-{VERSION}", f"twinrun-{VERSION}-long"
SUBTASK = f"twinrun-{VERSION}-subtask"
# A worker looks only at its first task, so one that must wait for a resource holds up those behind it. Short
# tasks never wait for one, and long ones may wait for a task that waits for its subtasks.
LONG_PRIORITY, SUBTASK_PRIORITY, SHORT_PRIORITY = 0, 2, 3
PROGRESS, PARTS, DRIVING = "twinrun-progress", "twinrun-parts", "twinrun-driving"  # topics of Dask's events
SILENT_SECONDS = 10.0

# Dask lets a cancelled task run on, so each process keeps its own list of jobs that must not.
_lock = threading.Lock()
_stopped: deque[str] = deque(maxlen=10_000)
_writers: Counter[str] = Counter()


class StoppedError(BaseException):
    """No handler of errors must take it on its way out of a task."""


async def enlist(dask_worker: Any) -> str:
    """Short tasks are limited by the threads alone, since a task that gives way keeps its resource."""
    threads = dask_worker.state.nthreads
    await dask_worker.set_resources(**{SHORT: 2**20, LONG: threads, SUBTASK: threads})
    return VERSION


def _wake(worker: Any, scheduler: Any) -> None:
    """Dask offers stranded tasks to a worker when it joins, but not when it gains resources."""
    if stranded := scheduler.bulk_schedule_unrunnable_after_adding_worker(worker):
        scheduler.transitions(stranded, f"twinrun-wake-{worker.address}")


def roster(dask_scheduler: Any) -> tuple[dict[str, int], dict[str, list[str]]]:
    """The enlisted threads of each worker that is alive, and the tasks of each that has fallen silent.

    A silent worker loses its resources, since Dask would go on giving it tasks for five minutes.
    """
    threads, silent = {}, {}
    since = time.time() - max(SILENT_SECONDS, 3 * heartbeat_interval(len(dask_scheduler.workers)))
    for address, worker in dask_scheduler.workers.items():
        if worker.last_seen > since:
            threads[address] = int(worker.resources.get(LONG, 0))
            if threads[address] and dask_scheduler.unrunnable:
                _wake(worker, dask_scheduler)
        else:
            silent[address] = [task.key for task in worker.processing]
            dask_scheduler.add_resources(address, dict.fromkeys((SHORT, LONG, SUBTASK), 0))
    return threads, silent


# The scheduler would log each of the service's looks, two a second. It does so under this name.
logging.getLogger("distributed.worker").addFilter(lambda record: record.args != (roster.__name__,))


async def stop(jobs: tuple[str, ...]) -> None:
    """Once this returns, no task of these jobs will write from this process."""
    with _lock:
        _stopped.extend(jobs)
    while any(_writers[job] for job in jobs):
        await asyncio.sleep(0.01)


def report(job: str, runs: int) -> None:
    """Tell the service how many runs a task that is still at work has written."""
    get_worker().log_event(PROGRESS, (job, runs))


def report_part(job: str, corner: tuple[int, int], runs: float, inherited: float) -> None:
    """The same for a block, counting parts of runs; and how many of those it took from a checkpoint."""
    get_worker().log_event(PARTS, (job, *corner, runs, inherited))


def report_driving(job: str, patience: float, has_advanced: bool) -> None:
    """Tell the service that this task has subtasks, how long those may keep a worker silent, and whether it
    has written a checkpoint."""
    worker = get_worker()
    worker.log_event(DRIVING, (job, worker.get_current_task(), patience, has_advanced))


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
