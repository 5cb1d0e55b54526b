"""The thread that feeds Dask. It keeps few tasks in flight, and gives each job its turn."""

import logging
import queue
import threading
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..core.errors import TwinrunError
from ..worker import control
from .cluster import Cluster
from .documents import State
from .job import Job, Work

log = logging.getLogger("twinrun")

_DEPTH = 2  # tasks in flight for each thread, so that a worker always has its next one


class Dispatcher:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.tasks: Counter[str] = Counter()
        """How many have ended, by outcome."""
        self._jobs: list[Job] = []  # the one that has waited longest comes first
        self._futures: dict[Any, tuple[Job, Work]] = {}
        self._lock = threading.RLock()
        self._events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closing = False
        self._thread = threading.Thread(target=self._loop, name="twinrun-dispatcher", daemon=True)
        self._thread.start()

    def add(self, job: Job) -> None:
        with self._lock:
            self._jobs.insert(0, job)
        self._events.put(None)

    def end(self, job: Job, state: State, error: str | None = None) -> None:
        """Stop the job's work, and keep what is done."""
        with self._lock:
            if job in self._jobs:
                self._withdraw(job)
                with suppress(Exception):  # the store may be what failed
                    job.count_written()
                job.end(state, error)

    def close(self) -> None:
        """Unfinished jobs stay so in the ledger."""
        self._closing = True
        self._events.put(None)
        self._thread.join()

    def _withdraw(self, job: Job) -> None:
        self._jobs.remove(job)
        for future in [future for future, (owner, _) in self._futures.items() if owner is job]:
            del self._futures[future]
            future.release()
        self.cluster.halt(job.name)

    def _loop(self) -> None:
        while not self._closing:
            self.cluster.look()
            with self._lock:
                self._reclaim()
                self._dispatch()
            with suppress(queue.Empty):
                self._settle(self._events.get(timeout=0.2))
        with self._lock:
            for job in list(self._jobs):
                self._withdraw(job)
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
        """Take back the tasks that were given to a scheduler which has gone."""
        for future in [future for future in self._futures if future.client is not self.cluster.client]:
            job, work = self._futures.pop(future)
            job.put_back(work)

    def _dispatch(self) -> None:
        threads = sum(self.cluster.threads.values())
        for long, room in ((False, _DEPTH * threads), (True, threads)):
            room -= sum(job.long == long for job, _ in self._futures.values())
            turns = [job for job in self._jobs if job.long == long]
            while turns and room > -threads:
                job = turns.pop(0)
                # A job with nothing in flight goes ahead of the queue, so a small one need not wait it out.
                urgent = not job.flying
                with self._guarding(job):
                    if (room > 0 or urgent) and self._submit(job, urgent):
                        room -= 1
                        turns.append(job)

    def _submit(self, job: Job, urgent: bool) -> bool:
        task = job.take()
        if not job.active:
            self._jobs.remove(job)
        if task is None:
            return False
        resources = {control.LONG if job.long else control.SHORT: 1}
        key = f"{task.function.__name__}-{uuid.uuid4().hex}"
        try:
            future = self.cluster.client.submit(
                task.function, *task.arguments, key=key, resources=resources, priority=int(urgent)
            )
            future.add_done_callback(self._events.put)
        except Exception:  # the scheduler has gone, as the next look will find
            job.put_back(task.work)
            return False
        self._futures[future] = job, task.work
        self._jobs.remove(job)
        self._jobs.append(job)
        return True

    def _settle(self, future: Any) -> None:
        if future not in self._futures:
            return
        outcome, result = "lost", None
        with suppress(Exception):  # a result is lost with the worker that holds it
            if future.status == "error":
                outcome, result = "failed", future.exception(timeout=5)
            elif future.status == "finished":
                outcome, result = "succeeded", future.result(timeout=5)
        future.release()
        with self._lock:
            if future not in self._futures:
                return
            job, work = self._futures.pop(future)
            self.tasks[outcome] += 1
            with self._guarding(job):
                if isinstance(result, BaseException):
                    job.failed(work, result)
                elif result:
                    job.succeeded(work, result)
                else:
                    job.put_back(work)
