"""One attempt at an experiment: the tasks that it needs, and what their outcomes mean."""

import logging
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, NamedTuple

from distributed import KilledWorker
from pydantic_core import to_json

from ..core.engine.batch import Status
from ..core.engine.simulate import blank
from ..core.errors import ServiceError
from ..worker.store import Block, Store
from ..worker.task import StoreError, run_block, store_of
from .documents import ACTIVE, ExperimentStatus, State
from .ledger import COMPARISON, Ledger, now
from .statistics.outcomes import groups
from .statistics.page import compared
from .statistics.points import summarise

log = logging.getLogger("twinrun")

_ATTEMPTS = 3
_SUMMARISED_MEMBERS = 8  # with fewer, a point's statistics are larger than its runs
_LONG_SECONDS = 5.0
_RECORD_SECONDS = 1.0

Work = Block | range  # runs to integrate, or points to summarise


class Task(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    work: Work


def summarise_points(job: str, location: str, indices: range) -> list[bytes]:
    store = store_of(job, location)
    if indices == COMPARISON:
        return [to_json(compared(store))]
    return [to_json(point) for point in summarise(store, indices, store.experiment.tolerances)]


class Job:
    """Only the dispatcher calls its methods, under its lock."""

    def __init__(
        self, status: ExperimentStatus, store: Store, ledger: Ledger, run_seconds: float, summarised: bool
    ) -> None:
        self.status: ExperimentStatus = status
        self.store = store
        self.name = f"{status['id']}-{uuid.uuid4().hex[:8]}"
        self.long = run_seconds * store.block_shape[0] * store.block_shape[1] > _LONG_SECONDS
        self.flying: set[Work] = set()
        self._ledger = ledger
        self._stages: deque[Iterator[Work]] = deque([store.blocks()])
        if summarised:
            worthwhile = store.sizes["member"] >= _SUMMARISED_MEMBERS
            self._stages.append(
                chain([COMPARISON], groups(store, range(store.experiment.count * worthwhile)))
            )
        self._again: deque[Work] = deque()
        self._failures: Counter[Work] = Counter()
        self._done = self._failed = 0
        self._cause = ""
        self._recorded = 0.0

    @property
    def active(self) -> bool:
        return self.status["state"] in ACTIVE

    def take(self) -> Task | None:
        """The next task, if one can start now. A stage begins when the one before has ended."""
        while self._stages:
            work = self._again.popleft() if self._again else next(self._stages[0], None)
            if work is not None:
                self.flying.add(work)
                if self.status["state"] == "queued":
                    self._record("running")
                if isinstance(work, Block):
                    return Task(run_block, (self.name, self.store.location, work, self.long), work)
                return Task(summarise_points, (self.name, self.store.location, work), work)
            if self.flying:
                return None
            self._stages.popleft()
        self.store.files.sweep()
        if self._failed:
            self.end(
                "failed", f"{self._failed} of {self._done} runs failed, and the rest are kept: {self._cause}"
            )
        else:
            self.end("succeeded")
        return None

    def put_back(self, work: Work) -> None:
        self.flying.remove(work)
        self._again.append(work)

    def succeeded(self, work: Work, result: Any) -> None:
        self.flying.remove(work)
        if isinstance(work, Block):
            self._count(work.runs)
        else:
            self._ledger.keep_statistics(self.status["id"], zip(work, result, strict=True))

    def failed(self, work: Work, error: BaseException) -> None:
        log.warning("experiment %s: a task failed: %r", self.status["id"], error)
        self._failures[work] += 1
        # Dask has already tried a task that kills its worker four times.
        if self._failures[work] < _ATTEMPTS and not isinstance(error, KilledWorker):
            return self.put_back(work)
        if isinstance(error, StoreError):
            raise error
        self.flying.remove(work)
        if isinstance(work, Block):  # statistics that are not kept are computed on request
            shape = len(work.points), len(work.members)
            self.store.write(work, blank(shape, self.store.variables, self.store.sizes, Status.FAILED))
            self._failed += work.runs
            killed = isinstance(error, KilledWorker)
            cause = "their worker died each time, perhaps out of memory" if killed else repr(error)[:500]
            self._cause = self._cause or cause
            self._count(work.runs)
        return None

    def count_written(self) -> None:
        """After the workers have halted: count the blocks that were written but not yet reported."""
        status = self.store.dataset["status"]
        blocks = [work for work in self.flying if isinstance(work, Block)]
        self._count(sum(block.runs for block in blocks if (status[block.region] != Status.PENDING).all()))

    def _count(self, runs: int) -> None:
        self._done += runs
        # A resumed job counts its finished blocks again, and progress should not go backwards.
        self.status = {**self.status, "runs_done": max(self.status["runs_done"], self._done)}
        if time.monotonic() > self._recorded + _RECORD_SECONDS:
            self._record(self.status["state"])

    def end(self, state: State, error: str | None = None) -> None:
        self._record(state, error)
        log.info("experiment %s: %s%s", self.status["id"], state, f": {error!r}" if error else "")

    def _record(self, state: State, error: str | None = None) -> None:
        status = self.status.copy()
        status.update({"state": state, "error": error, "finished": None if state in ACTIVE else now()})
        try:
            self._ledger.update(status)
        except ServiceError as failure:  # the store is the record of what is done, so go on
            log.error("experiment %s: %s", status["id"], failure)
        self.status, self._recorded = status, time.monotonic()
