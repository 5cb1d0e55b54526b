"""The life of experiments: accepted, run, resumed, cancelled, read and deleted."""

import errno
import json
import logging
import secrets
import threading
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any, Self

import cloudpickle
import filelock

from ..core import plugins
from ..core.caching import forget
from ..core.errors import ConflictError, InputError, QueueFullError, ServiceError, TwinrunError
from ..core.programs.executable import Executable
from ..worker.store.errors import StoreError
from ..worker.store.files import Files
from ..worker.store.program_files import fetching_from, keep_files
from ..worker.store.reading import Store
from .documents import ACTIVE, ExperimentPage, ExperimentStatus
from .jobs.cluster import Cluster
from .jobs.dispatcher import Dispatcher
from .jobs.job import Job
from .jobs.ledger import Ledger, now
from .jobs.plan import Plan
from .jobs.storage import AbsentError, Prepared, Storage
from .results.results import Results
from .settings import Settings

if TYPE_CHECKING:
    from .data.datasets import Datasets
    from .live.filters import Filters

log = logging.getLogger("twinrun")

_LASTING = (errno.ENOTDIR, errno.EEXIST, errno.EACCES, errno.EPERM, errno.EROFS, errno.ENAMETOOLONG)


def _given_to(plan: Plan) -> dict[str, object]:
    """The functions and the programs of this process that the spec names."""
    text = json.dumps(plan.experiment.document)
    return {
        name: each for name, each in list(plugins.GIVEN.items()) if "@" in name and json.dumps(name) in text
    }


def _pickled(given: dict[str, object], location: str) -> bytes:
    programs = {
        name: fetching_from(location, each) for name, each in given.items() if isinstance(each, Executable)
    }
    try:
        return cloudpickle.dumps(given | programs)
    except Exception as error:
        remedy = "have it open files and libraries itself, or run it without a scheduler"
        raise InputError(f"the function cannot be sent to the workers ({error}); {remedy}") from None


class Service:
    """A `transient` service has no data folder, and its embedded workers are threads.

    It may be lent a `dispatcher`, which it then leaves running.
    """

    def __init__(
        self, settings: Settings, *, transient: bool = False, dispatcher: Dispatcher | None = None
    ) -> None:
        self.settings, self._transient = settings, transient
        self._folder = settings.data_dir.absolute()
        if settings.store and "://" in settings.store:
            Files(settings.store)  # fails now if the URL's package is missing
        self._owner = None if transient else self._claim_folder()
        self.ledger = Ledger(None if transient else self._folder / "ledger.sqlite")
        hidden = self.ledger.hidden()
        unfinished = [self.ledger.status(id) for id in self.ledger.unfinished()]
        self._is_lent = dispatcher is not None
        self.dispatcher = dispatcher or Dispatcher(
            Cluster(settings.scheduler, settings.workers, processes=not transient)
        )
        self._storage = Storage(
            settings, self.ledger, lambda: self.datasets, lambda: self.dispatcher.cluster.size
        )
        if not transient:
            _ = self.datasets  # now, before several threads ask
            self.filters.find()
        self._jobs: dict[str, Job] = {}
        self._admitting = threading.RLock()
        self._opened = lru_cache(maxsize=16)(Store)
        for id, location in hidden:
            with suppress(StoreError):
                self._erase(id, location)
        for status in unfinished:
            log.info("experiment %s: resuming", status["id"])
            self._start(status, None, may_create=status["state"] == "queued" and not status["runs_done"])

    @cached_property
    def datasets(self) -> "Datasets":
        """A transient service has neither these nor live filters, and starts sooner without their code."""
        from .data.datasets import Datasets

        return Datasets(self._folder / "datasets", self.settings.limits)

    @cached_property
    def filters(self) -> "Filters":
        from .live.filters import Filters

        return Filters(self._folder / "filters", self.settings.limits, self.dispatcher.cluster)

    def _claim_folder(self) -> filelock.BaseFileLock:
        lock = filelock.FileLock(self._folder / "lock", thread_local=False)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            lock.acquire(blocking=False)
        except filelock.Timeout:
            message = f"another service is using {self._folder}; stop it, or choose another data folder"
            raise ConflictError(message) from None
        except OSError as error:
            raise InputError(f"cannot use the data folder {self._folder}: {error.strerror}") from None
        return lock

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        if not self._transient:
            self.filters.close()
        for job in list(self._jobs.values()) if self._is_lent else ():
            self.dispatcher.end(job, "cancelled")
        if not self._is_lent:
            self.dispatcher.close()
        for job in list(self._jobs.values()):  # whose workers may be threads of this process
            forget(job.name)
        self.ledger.close()
        if self._owner:
            self._owner.release()

    @property
    def trouble(self) -> str | None:
        """Why work cannot go on now."""
        waiting = (
            f"experiment {id} waits: {job.outage.absent}"
            for id, job in list(self._jobs.items())
            if job.active and job.outage.absent
        )
        return self.dispatcher.cluster.trouble or next(waiting, None)

    def plan(self, spec: Any) -> Plan:
        limits = self.settings.limits
        restart_reader = partial(self._storage.restart, limits=limits)
        return Plan.of(self.datasets.with_states(spec), limits, self.datasets.read, restart_reader)

    def _require_room(self) -> None:
        if sum(job.active for job in list(self._jobs.values())) >= self.settings.limits.queued:
            raise QueueFullError(f"one more experiment {self.settings.limits.refusal('queued')}")

    def submit(self, plan: Plan, *, key: str | None = None, location: str | None = None) -> ExperimentStatus:
        """A store that is already at `location` is resumed. A known `key` returns its experiment."""
        id = secrets.token_hex(8)
        spec = plan.experiment.document
        if not location:
            location = self._storage.new_location(id)
            try:
                self._storage.require_folder(location)
            except StoreError as error:
                if isinstance(error, AbsentError):  # any other outage is waited out
                    raise
        with self._admitting:
            if key and (earlier := self.ledger.with_key(key)):
                if not plan.experiment.has_spec(self.ledger.spec(earlier)):
                    raise ConflictError("this Idempotency-Key came with another spec before; use a new key")
                return self.status(earlier)
            self._require_room()
            status: ExperimentStatus = {
                "id": id,
                "name": plan.experiment.name,
                "state": "queued",
                "runs_total": plan.runs,
                "runs_done": 0,
                "progress": 0.0,
                "seconds_left": None,
                "error": None,
                "warnings": plan.warnings,
                "created": now(),
                "finished": None,
            }
            self.ledger.add(status, location, spec, key or None)
        log.info("experiment %s: accepted %r with %d runs", id, status["name"], plan.runs)
        self._create(status, plan)
        return self.status(id)

    def _create(self, status: ExperimentStatus, plan: Plan) -> None:
        """Before the answer, so that the store can be read at once. An outage is left to the job."""
        prepared = None
        try:
            prepared = self._storage.prepare(status["id"], plan, may_create=True)
        except TwinrunError as error:
            if not isinstance(error, StoreError) or getattr(error.__cause__, "errno", None) in _LASTING:
                log.error("experiment %s: failed: %r", status["id"], str(error))
                return self.ledger.update(
                    {**status, "state": "failed", "error": str(error), "finished": now()}
                )
        with self._admitting:
            if self.ledger.status(status["id"])["state"] in ACTIVE:  # it may have been cancelled meanwhile
                self._start(status, prepared, may_create=not prepared, plan=plan if self._transient else None)
        return None

    def _start(
        self, status: ExperimentStatus, ready: Prepared | None, may_create: bool, plan: Plan | None = None
    ) -> None:
        id = status["id"]
        given = _given_to(plan) if plan and self._transient and self.settings.scheduler else {}

        def prepare() -> Prepared:
            nonlocal ready, may_create
            prepared = ready or self._storage.prepare(id, plan, may_create)
            ready = None
            may_create = False
            self._opened.cache_clear()
            for each in given.values():
                if isinstance(each, Executable):
                    keep_files(prepared.store.files, each)
            return prepared

        functions = _pickled(given, self.ledger.location(id)) if given else None
        job = self._jobs[id] = Job(
            status, prepare, self.ledger, self.settings, not self._transient, functions
        )
        self.dispatcher.add(job)
        for other, job in () if self._transient else list(self._jobs.items()):
            if not job.active and job.status == self.ledger.status(other):
                self._jobs.pop(other, None)

    def job(self, id: str) -> Job | None:
        """A transient service keeps those that have ended too."""
        return self._jobs.get(id)

    def status(self, id: str) -> ExperimentStatus:
        job = self._jobs.get(id)
        return job.status if job else self.ledger.status(id)

    def experiments(self, offset: int, limit: int, text: str = "") -> ExperimentPage:
        jobs = dict(self._jobs)
        (rows, total) = self.ledger.newest(offset, limit, text)
        rows = [jobs[row["id"]].status if row["id"] in jobs else row for row in rows]
        return {"experiments": rows, "total": total, "offset": offset, "limit": limit}

    def cancel(self, id: str) -> ExperimentStatus:
        """An experiment that has ended stays as it is."""
        with self._admitting:
            job = self._jobs.get(id)
            status = self.status(id)
            if not job and status["state"] in ACTIVE:
                self.ledger.update({**status, "state": "cancelled", "finished": now()})
        if job:
            self.dispatcher.end(job, "cancelled")
        return self.status(id)

    def resume(self, id: str, *, asked: bool = True) -> ExperimentStatus:
        """Compute the blocks that are missing, failed or damaged. Only if `asked` may that be all of them."""
        with self._admitting:
            status = self.status(id)
            if status["state"] in ACTIVE:
                return status
            self._require_room()
            if status["state"] != "succeeded":
                self.ledger.forget_statistics(id)
            status.update({"state": "queued", "error": None, "finished": None})
            self.ledger.update(status)
            log.info("experiment %s: resuming", id)
            self._start(status, None, may_create=asked)
        return self.status(id)

    def mend(self, id: str) -> bool:
        """Have a damaged store mended. False if the experiment was stopped: its user may resume it."""
        with self._admitting:
            state = self.status(id)["state"]
            job = self._jobs.get(id)
            if state == "succeeded":
                self.resume(id, asked=False)
            elif job and state in ACTIVE:
                self.dispatcher.recheck(job)
        return state in ("succeeded", *ACTIVE)

    def delete(self, id: str) -> None:
        if location := dict(self.ledger.hidden()).get(id):  # its store could not be removed before
            return self._erase(id, location)
        with suppress(ServiceError):
            self.cancel(id)
        with self._admitting:
            location = self.ledger.location(id)
            try:
                self.ledger.hide(id)
            except ServiceError:  # the disk is full, so room must be made first
                Files(self._storage.resolved(location)).remove()
                self.ledger.hide(id)
            self._jobs.pop(id, None)
        self._opened.cache_clear()
        forget(None)  # what validation has kept of its measurements
        return self._erase(id, location)

    def _erase(self, id: str, location: str) -> None:
        try:
            Files(self._storage.resolved(location)).remove()
            self.ledger.remove(id)
        except TwinrunError as error:
            log.error("experiment %s: not yet removed, and will be at the next start: %s", id, error)
            if isinstance(error, StoreError):
                raise StoreError(f"{error}. Then delete it again, or restart the service") from error
        else:
            log.info("experiment %s: deleted", id)

    def store(self, id: str) -> Store:
        status = self.status(id)
        store = self._opened(self._storage.resolved(self.ledger.location(id)), status["state"] == "succeeded")
        if store.is_search and not store.whole:  # its root changes
            store = Store(store.location)
        if not store.attributes():
            if store.files.exists("zarr.json"):
                raise ConflictError(
                    "the store's zarr.json is damaged; resume the experiment to compute it all again"
                )
            if status["state"] in ACTIVE or status["runs_done"]:
                remedy = "mount its disk, or resume the experiment to compute it all again"
                raise AbsentError(
                    status.get("waiting") or f"the store {store.location} is not there; {remedy}"
                )
        return store

    def results(self, id: str) -> Results:
        return Results(self.status(id), self.store(id), partial(self.ledger.statistics, id))
