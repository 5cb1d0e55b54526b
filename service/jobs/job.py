"""One attempt at an experiment: which tasks are in flight, and what their outcomes mean."""

import logging
import threading
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from distributed import KilledWorker
from pydantic_core import to_json

from ...core.engine.batch import Status
from ...core.engine.simulate import blank
from ...core.errors import ExperimentError, FunctionError, ServiceError
from ...worker.attempts import PutOffError, attempt
from ...worker.compiler import CompileError
from ...worker.functions import with_functions
from ...worker.opening import store_of
from ...worker.store import writing
from ...worker.store.errors import DamageError, StoreError
from ...worker.store.metadata import Block
from ...worker.store.reading import Store
from ...worker.task import run_block
from ..documents import ACTIVE, ExperimentStatus, State, share_done
from ..results.statistics.comparison import COMPARISON
from ..results.statistics.page import compared
from ..results.statistics.points import summarise
from ..settings import Settings
from .ledger import Ledger, now
from .outage import Outage
from .progress import Progress
from .stages import Stages
from .storage import Prepared
from .work import LocalTask, SearchTask, Work

log = logging.getLogger("twinrun")

_ATTEMPTS, _HOPELESS_RUNS = 3, 1000
_RECORD_SECONDS = 1.0


class Task(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    work: Work


def summarise_points(job: str, location: str, indices: range) -> list[bytes]:
    with attempt(job, may_put_off=False):
        store = store_of(job, location)
        if indices == COMPARISON:
            return [to_json(compared(store))]
        return [to_json(point) for point in summarise(store, indices, store.experiment.tolerances)]


def _mark_failed(store: Store, block: Block) -> None:
    arrays = blank((len(block.points), len(block.members)), store.gathered, store.sizes, Status.FAILED)
    writing.write(store, block, writing.encode(store, block, arrays))


class Job:
    """Only the dispatcher calls its methods, under its lock."""

    def __init__(
        self,
        status: ExperimentStatus,
        prepare: Callable[[], Prepared],
        ledger: Ledger,
        settings: Settings,
        summarised: bool,
        functions: bytes | None = None,
    ) -> None:
        """`functions` are those that the spec names, pickled, if the workers lack them."""
        self.ended = threading.Event()
        self.exception: FunctionError | None = None
        """The first that a user's function raised."""
        self._functions = functions
        self.name = f"{status['id']}-{uuid.uuid4().hex[:8]}"
        self.flying: set[Work] = set()
        self.long = False
        """Whether a worker has put off one of its tasks, or one has subtasks."""
        self.outage = Outage(status["id"], settings.store_retry_seconds)
        self._status: ExperimentStatus = status
        self._ledger = ledger
        self._compile_seconds = settings.limits.compile_seconds
        self._checkpoint_seconds = settings.checkpoint_seconds
        self._progress = Progress(status["runs_done"])
        self._new_stages = partial(Stages, prepare, summarised, self._compile_seconds)
        self._stages = self._new_stages()
        self._later_stages = iter(self._stages)
        self._stage: Iterator[Work] = iter(())
        self._is_rechecking = False
        self._next: deque[Work] = deque()
        self._failures: Counter[object] = Counter()
        self._done = self._failed = 0
        self._cause = ""
        self._recorded = 0.0
        self._cluster_trouble: str | None = None

    @property
    def _store(self) -> Store | None:
        return self._stages.prepared and self._stages.prepared.store

    @property
    def active(self) -> bool:
        return self._status["state"] in ACTIVE

    @property
    def status(self) -> ExperimentStatus:
        status: ExperimentStatus = self._status.copy()
        waiting = self.outage.error or self._cluster_trouble
        if waiting and status["state"] in ACTIVE:
            status["waiting"] = str(waiting)
        is_active, total = status["state"] in ACTIVE, status["runs_total"]
        status["progress"] = share_done(self._progress.runs if is_active else status["runs_done"], total)
        if is_active and self._stages.search:
            status["open_ended"] = True
        is_timed = is_active and not waiting and not self._stages.search
        status["seconds_left"] = self._progress.seconds_left(total) if is_timed else None
        return status

    def hear(self, corner: tuple[int, int], runs: float, inherited: float) -> None:
        """How far a block has got. Its last word may come after its end."""
        if any(isinstance(work, Block) and work.corner == corner for work in self.flying):
            self._progress.hear(corner, runs, inherited)
            self._progress.count(self._status["runs_done"])

    def recheck(self) -> None:
        """After the present stage, go over the whole store, and compute whatever is not intact."""
        self._is_rechecking = True

    def _start_over(self) -> None:
        self._stages = self._new_stages()
        self._later_stages = iter(self._stages)
        self._is_rechecking = False
        self._done = self._failed = 0

    def see(self, cluster_trouble: str | None, has_workers: bool, reported_runs: int) -> None:
        """`reported_runs` are those that a search in one task has written so far."""
        self._cluster_trouble = cluster_trouble
        if has_workers and self._store and self._status["state"] == "queued":
            self._record("running")
        if reported_runs > self._done:
            self._count(reported_runs - self._done)

    def _peek(self) -> Work | None:
        """The next work, if any can start now. It ends the job when there is no more."""
        if self.outage.holds_back(bool(self.flying)) or not self.active:
            return None
        while not self._next:
            if (work := next(self._stage, None)) is not None:
                self._next.append(work)
            elif self.flying:
                return None
            elif self._is_rechecking:
                self._start_over()
            elif (stage := next(self._later_stages, None)) is not None:
                self._stage = iter(stage)
            else:
                failure = f"{self._failed} of {self._done} runs failed, and the rest are kept: {self._cause}"
                return self.end("failed", failure) if self._failed else self.end("succeeded")
        return self._next[0]

    def local_task(self) -> LocalTask | None:
        if not isinstance(work := self._peek(), LocalTask):
            return None
        self.flying.add(self._next.popleft())
        return work

    def take(self, threads: int) -> Task | None:
        """The next task for Dask. If the job has fewer blocks than `threads`, each may use several."""
        if not isinstance(work := self._peek(), Block | range | SearchTask):
            return None
        prepared = self._stages.prepared
        assert prepared
        self.flying.add(self._next.popleft())
        if isinstance(work, SearchTask):
            function, rest = work.function, work.arguments
        elif isinstance(work, Block):
            cores = max(threads // prepared.store.block_count, 1)
            function = run_block
            rest = (work, prepared.has_long_blocks, self._compile_seconds, self._checkpoint_seconds, cores)
        else:
            function = summarise_points
            rest = (work,)
        arguments = self.name, prepared.store.location, *rest
        if self._functions:
            return Task(with_functions, (self._functions, function, *arguments), work)
        return Task(function, arguments, work)

    def put_back(self, work: Work) -> None:
        self.flying.remove(work)
        self._next.append(work)

    def succeeded(self, work: Work, result: Any) -> None:
        self.flying.remove(work)
        self.outage.end()
        if isinstance(work, Block):
            self._count_block(work)
        elif isinstance(work, range):
            self._keep(self._ledger.keep_statistics, self._status["id"], list(zip(work, result, strict=True)))
        elif isinstance(work, SearchTask) and (search := self._stages.search):
            work.receive(result)
            self._count(search.runs_done - self._done)

    def _function_failed(self, work: Work, error: FunctionError) -> None:
        """The task has kept the block's other runs. If it seems that none will succeed, the job ends."""
        self.exception, self._cause = self.exception or error, self._cause or str(error)
        if not isinstance(work, Block) or not error.runs:
            raise error
        self.flying.remove(work)
        self._failed += error.runs
        self._stages.keeps_checkpoints = True
        self._count_block(work)
        if self._failed == self._done > _HOPELESS_RUNS:
            raise error

    def failed(self, work: Work, error: BaseException) -> None:
        if isinstance(error, PutOffError):
            self.long = True
            return self.put_back(work)
        if isinstance(error, FunctionError):
            return self._function_failed(work, error)
        if isinstance(error, StoreError):
            self.outage.note(error)
            return self.put_back(work)
        if isinstance(error, CompileError) or isinstance(work, LocalTask):
            raise error
        log.warning("experiment %s: a task failed: %r", self._status["id"], error)
        self._failures[work] += 1
        if isinstance(error, DamageError):
            if self._failures[work] >= _ATTEMPTS:
                raise error
            self._stage = iter(())
            self.recheck()
            return self.flying.remove(work)
        # Dask has already tried a task that kills its worker four times.
        if self._failures[work] < _ATTEMPTS and not isinstance(error, KilledWorker):
            return self.put_back(work)
        self.flying.remove(work)
        killed = isinstance(error, KilledWorker)
        cause = "their worker died each time, perhaps out of memory" if killed else repr(error)[:500]
        if isinstance(work, SearchTask):
            raise ExperimentError(
                f"the search cannot go on, since some runs failed; the rest are kept: {cause}"
            )
        if isinstance(work, Block) and self._store:  # statistics that are not kept are computed on request
            self._next.append(LocalTask(partial(_mark_failed, self._store, work)))
            self._failed += work.runs
            self._stages.keeps_checkpoints |= self.long
            self._cause = self._cause or cause
            self._count_block(work)
        return None

    def unreported(self) -> int:
        """After the workers have halted: the runs that were written, but not yet counted."""
        blocks = [work for work in self.flying if isinstance(work, Block)]
        if not self._store:
            return 0
        statuses = (self._store.read("status", *block.region.values()) for block in blocks)
        return sum(status.size for status in statuses if (status != Status.PENDING).all())

    def _count_block(self, block: Block) -> None:
        self._progress.forget(block.corner)
        self._count(block.runs)

    def _count(self, runs: int) -> None:
        self._done += runs
        # A resumed job counts its finished blocks again, and progress should not go backwards.
        self._status = {**self._status, "runs_done": max(self._status["runs_done"], self._done)}
        self._progress.count(self._status["runs_done"])
        if time.monotonic() > self._recorded + _RECORD_SECONDS or self._done == runs:
            self._record(self._status["state"])

    def end(self, state: State, error: str | None = None, unreported: int = 0) -> None:
        self._count(unreported)
        if self._stages.search and state == "succeeded":  # the total was only its budget
            self._status = {**self._status, "runs_done": self._done, "runs_total": self._done}
        self._stages.search = None  # which may hold much memory
        self._later_stages = iter(())
        self._record(state, error)
        self.ended.set()
        log.info("experiment %s: %s%s", self._status["id"], state, f": {error!r}" if error else "")

    def _keep(self, write: Callable[..., None], *arguments: object) -> None:
        try:
            write(*arguments)
        except ServiceError as failure:  # the store is the record of what is done, so go on
            log.error("experiment %s: %s", self._status["id"], failure)

    def _record(self, state: State, error: str | None = None) -> None:
        status = self._status.copy()
        status.update({"state": state, "error": error, "finished": None if state in ACTIVE else now()})
        self._keep(self._ledger.update, status)
        self._status = status
        self._recorded = time.monotonic()
