"""Where the heavy work of live filters is done: on the cluster, and in a process that compiles."""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from ...core.errors import ServiceError, TwinrunError
from ...core.live.filter import LiveFilter
from ...core.spec.limits import Limits
from ...worker import control
from ...worker.compiler import compile_apart
from ...worker.live import Done, Stored, run_live
from ..jobs.cluster import Cluster

log = logging.getLogger("twinrun")

T = TypeVar("T")

_LOOK_SECONDS = 0.1
_PATIENCE_SECONDS = 30.0  # with a cluster that has no worker
_PRIORITY = 4  # above that of any experiment
_FEWEST_TASKS = 4


class Workers:
    def __init__(self, cluster: Cluster, limits: Limits) -> None:
        self._cluster, self._limits = cluster, limits
        self._compiling = threading.Lock()
        self._room = threading.Condition()
        self._flying = 0
        self.tasks = 0
        """How many have been begun."""
        self.is_closed = False

    def run(
        self,
        stored: Callable[[], Stored],
        work: Callable[[LiveFilter], T],
        saves: bool,
        require: Callable[[], None],
    ) -> Done[T]:
        """`require` raises once the answer is no longer wanted."""
        since = time.monotonic()

        def check() -> None:
            nonlocal since
            require()
            if self.is_closed:
                raise ServiceError("the service is stopping, and nothing was taken; ask again later")
            if not (trouble := self._cluster.trouble):
                since = time.monotonic()
            elif time.monotonic() > since + _PATIENCE_SECONDS:
                raise ServiceError(f"this needs a worker, but {trouble}")

        with self._turn(check):
            job = uuid.uuid4().hex
            outcome = self._outcome(job, (job, stored(), work, saves, self._limits), check)
        if isinstance(outcome, TwinrunError):
            raise outcome
        return outcome

    @contextmanager
    def _turn(self, check: Callable[[], None]) -> Iterator[None]:
        """A task's snapshot is in this process's memory, so no more are sent than can run."""
        with self._room:
            while self._cluster.trouble or self._flying >= max(self._cluster.size, _FEWEST_TASKS):
                check()
                self._room.wait(_LOOK_SECONDS)
            self._flying += 1
            self.tasks += 1
        try:
            yield
        finally:
            with self._room:
                self._flying -= 1
                self._room.notify()

    def _outcome(self, job: str, arguments: tuple[object, ...], check: Callable[[], None]) -> Any:
        client, key, future = self._cluster.client, f"run_live-{job}", None
        try:
            task = partial(run_live, *arguments)  # or Dask would search through all of the spec for keys
            future = client.submit(task, key=key, resources={control.SHORT: 1}, priority=_PRIORITY)
            ended = threading.Event()
            future.add_done_callback(lambda _: ended.set())
            while not ended.wait(_LOOK_SECONDS):
                check()
                if self._cluster.client is not client or key in self._cluster.stuck:
                    raise OSError("it no longer answers")
            return future.result(timeout=_PATIENCE_SECONDS)
        except TwinrunError:
            raise
        except Exception as error:  # Dask reports a lost worker or scheduler in many ways
            log.warning("a live filter's task failed: %r", error)
            cause = f"{type(error).__name__}: {str(error)[:200]}"
            raise ServiceError(f"the cluster failed ({cause}), and nothing was taken; ask again") from None
        finally:
            if future:
                with suppress(Exception):
                    future.release()

    def compile_here(self, spec: dict[str, Any]) -> bool:
        """Have this machine's cache get the filter's kernels. False if another's are being compiled."""

        def compile() -> None:
            try:
                with suppress(TwinrunError, OSError):
                    compile_apart(partial(LiveFilter, spec, self._limits), self._limits.compile_seconds)
            finally:
                self._compiling.release()

        if has_turn := self._compiling.acquire(blocking=False):
            threading.Thread(target=compile, name="twinrun-compile", daemon=True).start()
        return has_turn
