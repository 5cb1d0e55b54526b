"""The life of experiments: accepted, run, resumed, cancelled, read and deleted."""

import json
import logging
import secrets
import threading
from functools import lru_cache
from typing import Any, Self

import filelock

from ..core.errors import ConflictError, InputError, QueueFullError, SpecError, TwinrunError
from ..core.spec.limits import NONE
from ..core.spec.sizing import sizing
from ..worker.store import Store
from .cluster import Cluster
from .datasets import Datasets
from .dispatcher import Dispatcher
from .documents import ExperimentPage, ExperimentStatus
from .job import Job
from .ledger import Ledger, now
from .plan import Plan
from .results import Results
from .settings import Settings

log = logging.getLogger("twinrun")


class Service:
    """A `transient` service has no data folder, and its embedded workers are threads."""

    def __init__(self, settings: Settings, *, transient: bool = False) -> None:
        self.settings, self._transient = settings, transient
        self._folder = settings.data_dir.absolute()
        if settings.store and "://" in settings.store:
            Store(settings.store).files  # noqa: B018 - fails now if the URL's package is missing
        self._owner = None if transient else self._claim_folder()
        self.ledger = Ledger(None if transient else self._folder / "ledger.sqlite")
        self.dispatcher = Dispatcher(Cluster(settings.scheduler, settings.workers, processes=not transient))
        self.datasets = Datasets(self._folder / "datasets", settings.limits)
        self._jobs: dict[str, Job] = {}
        self._admitting = threading.Lock()
        self._opened = lru_cache(maxsize=16)(Store)
        for id, location in self.ledger.hidden():
            self._erase(id, location)
        for id in self.ledger.unfinished():
            log.info("experiment %s: resuming", id)
            self._start(self.ledger.status(id), None)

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
        self.dispatcher.close()
        self.ledger.close()
        if self._owner:
            self._owner.release()

    def plan(self, spec: Any) -> Plan:
        return Plan.of(spec, self.settings.limits, self.datasets.read)

    def submit(self, plan: Plan, *, key: str | None = None, location: str | None = None) -> ExperimentStatus:
        """A store that is already at `location` is resumed. A known `key` returns its experiment."""
        id, spec = secrets.token_hex(8), plan.experiment.document
        with self._admitting:
            if key and (earlier := self.ledger.with_key(key)):
                if json.dumps(self.ledger.spec(earlier)) != json.dumps(spec):
                    raise ConflictError("this Idempotency-Key came with another spec before; use a new key")
                return self.status(earlier)
            if sum(job.active for job in list(self._jobs.values())) >= self.settings.limits.queued:
                raise QueueFullError(f"one more experiment {self.settings.limits.refusal('queued')}")
            status: ExperimentStatus = {
                "id": id,
                "name": plan.experiment.name,
                "state": "queued",
                "runs_total": plan.runs,
                "runs_done": 0,
                "error": None,
                "warnings": plan.warnings,
                "created": now(),
                "finished": None,
            }
            self.ledger.add(status, location or self._new_location(id), spec, key or None)
            log.info("experiment %s: accepted %r with %d runs", id, status["name"], plan.runs)
            self._start(status, plan)
        return self.status(id)

    def _new_location(self, id: str) -> str:
        """Relative inside the data folder, so that the folder can be moved."""
        root = self.settings.store
        if not root:
            return f"stores/{id}.zarr"
        return (
            f"{root.rstrip('/')}/{id}.zarr"
            if "://" in root
            else f"{Store(root).files.zarr.absolute()}/{id}.zarr"
        )

    def _resolved(self, location: str) -> str:
        return location if "://" in location else str(self._folder / location)

    def _plan_again(self, id: str, store: Store) -> Plan:
        try:
            return Plan.of(self.ledger.spec(id), NONE, self.datasets.read)
        except SpecError:  # its dataset has been deleted, but the store has a copy
            return Plan(store.experiment, sizing(store.experiment))

    def _start(self, status: ExperimentStatus, plan: Plan | None) -> None:
        id = status["id"]
        try:
            store = Store(self._resolved(self.ledger.location(id)))
            plan = plan or self._plan_again(id, store)
            if store.has_results():
                store.mend(plan.experiment, plan.sizing)
            else:
                if store.files.names():  # a crash may have left the start of one
                    store.files.remove()
                store.create(plan.experiment, plan.sizing, plan.block_shape(self.settings.block_runs))
            job = self._jobs[id] = Job(status, store, self.ledger, plan.run_seconds, not self._transient)
        except Exception as error:  # each kind of file system has errors of its own
            cause = str(error) if isinstance(error, TwinrunError) else f"cannot write the store: {error}"
            log.error("experiment %s: failed: %r", id, cause)
            self.ledger.update({**status, "state": "failed", "error": cause, "finished": now()})
        else:
            self.dispatcher.add(job)
        for id, job in list(self._jobs.items()):
            if not job.active and job.status == self.ledger.status(id):
                self._jobs.pop(id, None)

    def status(self, id: str) -> ExperimentStatus:
        job = self._jobs.get(id)
        return job.status if job else self.ledger.status(id)

    def experiments(self, offset: int, limit: int) -> ExperimentPage:
        jobs = dict(self._jobs)
        rows = [
            jobs[row["id"]].status if row["id"] in jobs else row for row in self.ledger.newest(offset, limit)
        ]
        total = sum(self.ledger.counts().values())
        return {"experiments": rows, "total": total, "offset": offset, "limit": limit}

    def cancel(self, id: str) -> ExperimentStatus:
        """An experiment that has ended stays as it is."""
        with self._admitting:
            job = self._jobs.get(id)
        if job:
            self.dispatcher.end(job, "cancelled")
        return self.status(id)

    def delete(self, id: str) -> None:
        self.cancel(id)
        with self._admitting:
            location = self.ledger.location(id)
            self.ledger.hide(id)
            self._jobs.pop(id, None)
        self._erase(id, location)

    def _erase(self, id: str, location: str) -> None:
        try:
            Store(self._resolved(location)).files.remove()
        except Exception as error:
            log.error("experiment %s: cannot remove the store, and will try at the next start: %r", id, error)
        else:
            self.ledger.remove(id)
            log.info("experiment %s: deleted", id)

    def store(self, id: str) -> Store:
        return self._opened(self._resolved(self.ledger.location(id)))

    def results(self, id: str) -> Results:
        return Results(self.status(id), self.store(id), self.ledger)
