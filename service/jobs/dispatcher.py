"""The thread that gives Dask its tasks. It keeps few in flight, and gives each job its turn."""

import logging
import queue
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import KilledWorker

from ...core.errors import TwinrunError
from ...worker import control
from ...worker.attempts import PutOffError
from ...worker.store.metadata import Block
from ..documents import State
from .cluster import Cluster
from .job import Job
from .work import LocalTask, Work

log = logging.getLogger("twinrun")

# Tasks in flight for each thread, so that a worker always has its next one. An adaptive cluster grows only
# while it sees a backlog, so another's scheduler gets more, and some even when it has no workers.
_EMBEDDED_DEPTH, _DEPTH, _BACKLOG = 2, 4, 8
_COUNT_SECONDS = 1.0


def _in_background(function: Callable[[], object]) -> Future[object]:
    """For what may hang on a disk or a worker. Unlike a pool's thread, this one cannot hold up an exit."""
    future: Future[object] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="twinrun-local", daemon=True).start()
    return future


def _result(future: Any) -> object:
    """None if it was lost with the worker that held it."""
    try:
        return future.result(timeout=control.SILENT_SECONDS)
    except Exception:
        return None
    finally:
        future.release()


class Dispatcher:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.tasks: Counter[str] = Counter()
        """How many have ended, by outcome."""
        self._jobs: list[Job] = []  # the one that has waited longest comes first
        self._remote: dict[Any, tuple[Job, Work]] = {}
        self._local: dict[Future[object], tuple[Job, Work]] = {}
        self._client: object = None  # that has the remote futures
        self._lock = threading.RLock()
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closing = False
        self._thread = threading.Thread(target=self._loop, name="twinrun-dispatcher", daemon=True)
        self._thread.start()

    def add(self, job: Job) -> None:
        with self._lock:
            self._jobs.insert(0, job)
        self._events.put(None)

    def recheck(self, job: Job) -> None:
        with self._lock:
            job.recheck()

    def end(self, job: Job, state: State, error: str | None = None) -> None:
        """Stop the job's work, and keep what is done."""
        with self._lock:
            if job not in self._jobs:
                return
            self._withdraw(job)
            local = [future for future, (owner, _) in self._local.items() if owner is job]
        self.cluster.halt(job.name)
        for future in local:  # one may be creating the store
            with suppress(Exception):
                future.result(_COUNT_SECONDS)
        written = 0
        with suppress(Exception):  # the store may be what failed
            written = _in_background(job.unreported).result(_COUNT_SECONDS)
        job.end(state, error, written if isinstance(written, int) else 0)

    def close(self) -> None:
        """Unfinished jobs stay so in the ledger."""
        self._closing = True
        self._events.put(None)
        self._thread.join()

    def _withdraw(self, job: Job) -> None:
        self._jobs.remove(job)
        for future in [future for future, (owner, _) in self._remote.items() if owner is job]:
            del self._remote[future]
            self.cluster.forget(future.key)
            future.release()

    def _loop(self) -> None:
        while not self._closing:
            self.cluster.look()
            with self._lock:
                self._reclaim()
                self._dispatch()
            with suppress(queue.Empty):
                self._settle(self._events.get(timeout=0.2))
                for _ in range(self._events.qsize()):
                    self._settle(self._events.get_nowait())
        with self._lock:
            jobs = list(self._jobs)
            for job in jobs:
                self._withdraw(job)
        self.cluster.halt(*(job.name for job in jobs))
        self.cluster.close()

    @contextmanager
    def _guarding(self, job: Job) -> Iterator[None]:
        """What goes wrong with one job fails that job alone."""
        try:
            yield
        except (TwinrunError, OSError) as error:
            self.end(job, "failed", str(error))
        except Exception as error:
            log.exception("experiment %s: unexpected error", job.status["id"])
            self.end(job, "failed", repr(error))

    def _reclaim(self) -> None:
        """Take back the tasks that were given to a scheduler which has gone, or to a silent worker."""
        gone = self._client is not self.cluster.client
        self._client = self.cluster.client
        stuck = self.cluster.stuck
        if not (gone or stuck):
            return
        for future in [future for future in self._remote if gone or future.key in stuck]:
            job, work = self._remote.pop(future)
            self.cluster.forget(future.key)
            with suppress(Exception):
                future.release()
            job.put_back(work)

    def _dispatch(self) -> None:
        cluster = self.cluster
        threads = sum(self.cluster.threads.values())
        window = max(_DEPTH * threads, _BACKLOG) if cluster.scheduler else _EMBEDDED_DEPTH * threads
        named = {job.name: job for job in self._jobs}
        while cluster.parts:
            (name, point, member), part = cluster.parts.popitem()
            if name in named:
                named[name].hear((point, member), *part)
        while cluster.driving:
            if job := named.get(cluster.driving.pop()):
                job.long = True
        for job in list(self._jobs):
            job.see(
                cluster.trouble if cluster.scheduler else None,
                bool(threads),
                cluster.reported.pop(job.name, 0),
            )
            with self._guarding(job):
                if task := job.local_task():
                    self._watch(_in_background(task.function), job, task)
                elif not job.active:
                    self._jobs.remove(job)
        for long in (False, True) if cluster.client and window else ():
            turns = [job for job in self._jobs if job.long == long]
            # Short tasks come first on a worker, so a queue of them would never let a long one start.
            beside_long = not long and len(turns) < len(self._jobs)
            room = (max(threads, 1) if beside_long else window) - sum(len(job.flying) for job in turns)
            while turns and room > -window:
                job = turns.pop(0)
                # A job with nothing in flight goes ahead of the queue, so a small one need not wait it out.
                urgent = not job.flying
                with self._guarding(job):
                    if (room > 0 or urgent) and self._submit(job, urgent):
                        room -= 1
                        turns.append(job)

    def _watch(self, future: Future[object], job: Job, work: Work) -> None:
        self._local[future] = job, work
        future.add_done_callback(self._events.put)

    def _submit(self, job: Job, urgent: bool) -> bool:
        task = job.take(sum(self.cluster.threads.values()) // len(self._jobs))
        if task is None:
            return False
        resources = {control.LONG if job.long else control.SHORT: 1}
        key = f"{task.function.__name__}{'_long' if job.long else ''}-{job.name}-{uuid.uuid4().hex}"
        priority = (control.LONG_PRIORITY if job.long else control.SHORT_PRIORITY) + (1 if urgent else 0)
        try:
            future = self.cluster.client.submit(
                task.function, *task.arguments, key=key, resources=resources, priority=priority
            )
            future.add_done_callback(self._events.put)
        except Exception:  # the scheduler has gone, as the next look will find
            job.put_back(task.work)
            return False
        self._remote[future] = job, task.work
        self._jobs.remove(job)
        self._jobs.append(job)
        return True

    def _settle(self, future: Any) -> None:
        error = None
        if future in self._remote and future.status == "error":
            with suppress(Exception):
                error = future.exception(timeout=5)
        with self._lock:
            if future in self._remote:
                job, work = self._remote.pop(future)
                if isinstance(error, KilledWorker) and future.key in self.cluster.advanced:
                    error = None  # it got further between the deaths, so it is not their cause
                self.cluster.forget(future.key)
                finished = future.status == "finished"
                has_failed = error and not isinstance(error, PutOffError)
                self.tasks["succeeded" if finished else "failed" if has_failed else "lost"] += 1
                if finished and not isinstance(work, Block):  # only statistics need fetching
                    return self._watch(_in_background(partial(_result, future)), job, work)
                future.release()
                result = finished or None
            elif future in self._local:
                (job, work) = self._local.pop(future)
                error = future.exception()
                result = None if error else future.result() or (isinstance(work, LocalTask) or None)
            else:
                return None
            if job in self._jobs:
                with self._guarding(job):
                    if error:
                        job.failed(work, error)
                    elif result:
                        job.succeeded(work, result)
                    else:
                        job.put_back(work)
        return None
