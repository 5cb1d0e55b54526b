"""The Dask cluster: an embedded one, or a scheduler that may come and go."""

import logging
import time
from contextlib import suppress
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from ..core.version import VERSION
from ..worker import control

log = logging.getLogger("twinrun")

_LOOK_SECONDS = 0.5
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
        """Of each worker that has this version of twinrun."""
        self.refused: dict[str, str] = {}
        """Why each of the others gets no work."""
        self._scheduler, self._workers, self._processes = scheduler, workers or CPU_COUNT, processes
        self._embedded: LocalCluster | None = None
        self._looked = self._complained = 0.0

    @property
    def trouble(self) -> str | None:
        """Why no work can be done now."""
        if self.client is None:
            return "the Dask scheduler is not connected"
        return None if self.threads else next(iter(self.refused.values()), "the cluster has no workers")

    def look(self) -> None:
        """Connect if need be, and learn which workers have come and gone."""
        if time.monotonic() < self._looked + _LOOK_SECONDS:
            return
        try:
            self.client = self.client or self._connect()
            if self.client.status != "running":
                raise OSError("the connection was lost")
            present = self.client.sync(self._nthreads, callback_timeout=10)
            self.refused = {worker: why for worker, why in self.refused.items() if worker in present}
            for worker in present.keys() - self.threads.keys() - self.refused.keys():
                if not self._enlist(worker):
                    del present[worker]
            self.threads = {worker: count for worker, count in present.items() if worker not in self.refused}
        except Exception as error:  # Dask reports a lost scheduler in many ways
            if time.monotonic() > self._complained + 30:
                log.warning("cannot reach the Dask scheduler, and will keep trying: %s", error)
                self._complained = time.monotonic()
            self._disconnect()
        self._looked = time.monotonic()

    async def _nthreads(self) -> dict[str, int]:
        return await self.client.scheduler.ncores()

    def _connect(self) -> Client:
        if not self._scheduler and not self._embedded:
            count = self._workers
            shape: Any = {"n_workers": count, "threads_per_worker": 1}
            if not self._processes:
                shape = {"n_workers": 1, "threads_per_worker": count}
            with dask.config.set(_QUIET):
                self._embedded = LocalCluster(
                    processes=self._processes,
                    memory_limit=0,
                    silence_logs=logging.ERROR,
                    scheduler_kwargs={"dashboard": False},
                    **shape,
                    **_LOOPBACK,
                )
        return Client(self._embedded or self._scheduler, timeout=3, set_as_default=False)

    def _enlist(self, worker: str) -> bool:
        """False if the worker did not answer."""
        answer = self.client.run(control.enlist, workers=[worker], on_error="return").get(worker)
        if answer is None or isinstance(answer, OSError):
            return False
        if answer != VERSION:
            has = f"twinrun {answer}" if isinstance(answer, str) else f"no usable twinrun ({answer})"
            self.refused[worker] = f"the worker {worker} is refused: it has {has}; install {VERSION} there"
            log.error(self.refused[worker])
        else:
            self.client.run_on_scheduler(control.wake, worker)
        return True

    def halt(self, job: str) -> None:
        """Return once no worker that can be reached will write for the job."""
        if self.threads:
            with suppress(Exception):
                self.client.run(
                    control.stop, job, workers=list(self.threads), on_error="ignore", callback_timeout=30
                )

    def _disconnect(self) -> None:
        client, self.client, self.threads = self.client, None, {}
        with suppress(Exception):
            client.close(timeout=2)

    def close(self) -> None:
        self._disconnect()
        if self._embedded:
            self._embedded.close()
