"""The Dask cluster: an embedded one, or a scheduler that may come and go. No call waits long for a worker."""

import asyncio
import logging
import threading
import time
from contextlib import suppress
from typing import Any

import dask.config
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.utils import silence_logging_cmgr

from ...core.version import VERSION
from ...worker import control

log = logging.getLogger("twinrun")

_LOOK_SECONDS, _ANSWER_SECONDS, _HALT_SECONDS, _CLOSE_SECONDS = 0.5, 10.0, 1.0, 3.0
_LOOPBACK: dict[str, Any] = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
}
# The profilers and monitors wake a hundred times a second, and the dashboard takes a second to import.
_QUIET = {
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def _worth_logging(record: logging.LogRecord) -> bool:
    """A timer of Dask's may fire just as its event loop stops, which asyncio reports as an error."""
    cause = record.exc_info[1] if record.exc_info else None
    timer = isinstance(cause, TimeoutError) and cause.args == ("Timeout",)  # tornado's words
    return not (timer and str(record.msg).startswith("Future exception was never retrieved"))


logging.getLogger("asyncio").addFilter(_worth_logging)


class Cluster:
    """`look` and `close` are for one thread; any thread may read the attributes or call `halt`."""

    def __init__(self, scheduler: str | None, workers: int | None, processes: bool) -> None:
        self.client: Any = None
        self.threads: dict[str, int] = {}
        """Of each worker that answers, and has this version of twinrun."""
        self.refused: dict[str, str] = {}
        """Why each worker of another version gets no work."""
        self.stuck: set[str] = set()
        """The keys of the tasks that silent workers hold."""
        self.reported: dict[str, int] = {}
        """By job, the runs that a task at work has last said are written."""
        self.parts: dict[tuple[str, int, int], tuple[float, float]] = {}
        """By job and by the corner of a block, what that has last said in `control.report_part`."""
        self.driving: set[str] = set()
        """The jobs that have lately said that they have subtasks."""
        self.advanced: set[str] = set()
        """The keys of their tasks that have written a checkpoint."""
        self.scheduler = scheduler
        self._workers = workers or CPU_COUNT
        self._processes = processes
        self._embedded: LocalCluster | None = None
        self._enlisting: set[str] = set()
        self._silent: dict[str, float] = {}
        """Since when each silent worker is known to be so."""
        self._patience: dict[str, float] = {}
        """By key, for how long a task is left with a silent worker."""
        self._failure: str | None = None
        self._looked = self._complained = -1e9
        self._ever_connected = False

    @property
    def size(self) -> int:
        """In threads. An embedded cluster's is known before it has started."""
        return sum(self.threads.values()) if self.scheduler else self._workers

    @property
    def has_failed_to_connect(self) -> bool:
        """Whether it has tried, and never reached a scheduler."""
        return bool(self._failure) and not self._ever_connected

    @property
    def trouble(self) -> str | None:
        """Why no work can be done now."""
        if self.client is None:
            return self._failure or "the Dask scheduler is not connected yet"
        if self.threads:
            return None
        none = "no worker answers; restart them" if self._silent else "the cluster has no workers yet"
        return next(iter(self.refused.values()), none)

    def look(self) -> None:
        """Connect if need be, and learn which workers have come, gone or fallen silent."""
        if time.monotonic() < self._looked + _LOOK_SECONDS:
            return
        self._looked = time.monotonic()
        try:
            self.client = self.client or self._connect()
            if self.client.status != "running":
                raise OSError("the connection was lost")
            self.client.sync(self._call_roll, callback_timeout=_ANSWER_SECONDS)
            self._ever_connected = True
        except Exception as error:  # Dask reports a lost scheduler in many ways
            self._failure = f"cannot start the embedded Dask cluster ({error})"
            if self.scheduler:
                remedy = f"check the address, and that it runs with twinrun {VERSION}"
                self._failure = f"cannot reach the Dask scheduler at {self.scheduler} ({error}); {remedy}"
            if time.monotonic() > self._complained + 30:
                log.warning("%s", self._failure)
                self._complained = time.monotonic()
            self._disconnect()
            self._looked = time.monotonic()

    async def _call_roll(self) -> None:
        alive, silent = await self.client.run_on_scheduler(control.roster)
        for worker in silent.keys() - self._silent.keys():
            log.warning("the worker %s has fallen silent, so others take its work", worker)
        now = time.monotonic()
        self._silent = {worker: self._silent.get(worker, now) for worker in silent}
        self.stuck = {
            key
            for worker, keys in silent.items()
            for key in keys
            if now >= self._silent[worker] + self._patience.get(key, 0.0)
        }
        self.threads = {worker: count for worker, count in alive.items() if count}
        self.refused = {worker: why for worker, why in self.refused.items() if worker in alive}
        new = alive.keys() - self.threads.keys() - self.refused.keys() - self._enlisting
        self._enlisting |= new
        if new:  # whoever is slow to answer is enlisted in the background
            await asyncio.wait(
                [asyncio.ensure_future(self._enlist(self.client, w)) for w in new], timeout=0.2
            )

    def _connect(self) -> Client:
        if not self.scheduler and not self._embedded:
            count = self._workers
            shape: Any = {"n_workers": count, "threads_per_worker": 1}
            if not self._processes:
                shape = {"n_workers": 1, "threads_per_worker": count}
            # After a long suspension Dask would drop its workers, and only processes are started again.
            with dask.config.set(
                _QUIET | ({} if self._processes else {"distributed.scheduler.worker-ttl": None})
            ):
                self._embedded = LocalCluster(
                    processes=self._processes,
                    memory_limit=0,
                    silence_logs=logging.ERROR,
                    scheduler_kwargs={"dashboard": False},
                    **shape,
                    **_LOOPBACK,
                )
        client = Client(self._embedded or self.scheduler, timeout=3, set_as_default=False)
        client.subscribe_topic(control.PROGRESS, self._hear)
        client.subscribe_topic(control.PARTS, self._hear_part)
        client.subscribe_topic(control.DRIVING, self._hear_driving)
        return client

    def _hear_driving(self, event: tuple[float, tuple[str, str, float, bool]]) -> None:
        _, (job, key, patience, has_advanced) = event
        self._patience[key] = patience
        self.driving.add(job)
        if has_advanced:
            self.advanced.add(key)

    def _hear(self, event: tuple[float, tuple[str, int]]) -> None:
        _, (job, runs) = event
        self.reported[job] = runs

    def _hear_part(self, event: tuple[float, tuple[str, int, int, float, float]]) -> None:
        _, (job, point, member, runs, inherited) = event
        self.parts[job, point, member] = runs, inherited

    def forget(self, key: str) -> None:
        """What a task that has ended has said."""
        self.advanced.discard(key)
        self._patience.pop(key, None)

    async def _enlist(self, client: Any, worker: str) -> None:
        """One that does not answer is asked again at a later look."""
        with suppress(Exception):
            asking = client.run(control.enlist, workers=[worker], on_error="return")
            answer = (await asyncio.wait_for(asking, _ANSWER_SECONDS)).get(worker)
            if answer == VERSION:
                self._looked = -1e9
            elif answer is not None and not isinstance(answer, OSError):
                has = f"twinrun {answer}" if isinstance(answer, str) else f"no usable twinrun ({answer})"
                self.refused |= {
                    worker: f"the worker {worker} is refused: it has {has}; install {VERSION} there"
                }
                log.error(self.refused[worker])
        self._enlisting.discard(worker)

    def halt(self, *jobs: str) -> None:
        """Tell the workers to stop these jobs, and wait a moment at most for their last writes."""
        client = self.client
        workers = [*self.threads, *self._silent]
        if client and workers and jobs:
            with suppress(Exception):

                async def tell() -> None:
                    await client.run(control.stop, jobs, workers=workers, on_error="ignore")

                asyncio.run_coroutine_threadsafe(tell(), client.loop.asyncio_loop).result(_HALT_SECONDS)

    def _disconnect(self) -> None:
        client = self.client
        self.client = None
        self.threads = {}
        self.stuck = set()
        self._enlisting = set()
        with suppress(Exception):
            client.close(timeout=2)

    def _kill_embedded(self, pids: list[int]) -> None:
        for pid in pids:
            with suppress(psutil.Error):
                if psutil.Process(pid).ppid() == psutil.Process().pid:
                    psutil.Process(pid).kill()

    @silence_logging_cmgr(logging.ERROR)  # again, since closing the user's own cluster may have undone it
    def close(self) -> None:
        self._disconnect()
        if self._embedded:
            pids = [
                pid for worker in self._embedded.workers.values() if (pid := getattr(worker, "pid", None))
            ]
            impatience = threading.Timer(_CLOSE_SECONDS, self._kill_embedded, [pids])
            if pids:  # no thread can start while Python exits, when a cluster of threads is closed
                impatience.start()
            try:
                self._embedded.close()
            finally:
                impatience.cancel()
