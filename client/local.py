"""Run an experiment in this process, through the same service and Dask task as a server's."""

import atexit
import json
import os
import shutil
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import distributed
import filelock
import numpy as np

from ..core.compiler.compiling import is_compiling
from ..core.errors import ConflictError, ExperimentError, FunctionError, InputError, ServiceError
from ..core.observing.table import Table
from ..core.spec.experiment import Experiment
from ..core.spec.restart import Restart
from ..service import settings
from ..service.documents import Advice
from ..service.jobs.cluster import Cluster
from ..service.jobs.dispatcher import Dispatcher
from ..service.jobs.plan import Plan
from ..service.results.advice import advice_spec
from ..service.service import Service
from ..worker.store.errors import DamageError
from ..worker.store.metadata import CHECKPOINTS
from ..worker.store.reading import Store
from .functions import with_present_names
from .progress import progress_bar
from .raising import brief
from .result import Result
from .sources import Source, load
from .validation import plan_here, planned

_CONNECT_SECONDS = 10
_STARTING_SECONDS = 0.2
_SWITCH_SECONDS = 1e-4

_starting = threading.Lock()
_interrupted: dict[str, str] = {}
"""The temporary store of each spec whose run was interrupted."""


def _labels(table: Table) -> object:
    return table.series and (table.series.labels, table.series.codes.tobytes(), table.series.clocks)


def _has_table(store: Store, table: Table) -> bool:
    try:
        held = store.table()
    except DamageError:
        return False
    # An earlier release kept further columns of dates, as empty ones, and did not say when t = 0 was.
    dropped = table.others.keys() - table.names
    kept = [n for n, name in enumerate(held.names) if name not in dropped]
    return (
        tuple(held.names[n] for n in kept) == table.names
        and held.header == table.header
        and _labels(held) == _labels(table)
        and np.array_equal(held.times, table.times)
        and all(
            np.array_equal(held.values[:, n], b, equal_nan=True)
            for n, b in zip(kept, table.values.T, strict=True)
        )
        and (held.file_time == table.file_time or "data_clock" not in store.attributes())
    )


def _has_inputs(store: Store, table: Table) -> bool:
    try:
        held = store.input_table()
    except DamageError:
        return False

    def rows(each: Table) -> object:
        return each.series and (each.series.labels, each.series.codes.tolist())

    return (
        held.names == table.names
        and rows(held) == rows(table)
        and np.array_equal(held.times, table.times)
        and np.array_equal(held.values, table.values, equal_nan=True)
    )


def _with_files_of(experiment: Experiment, stored: dict[str, Any]) -> dict[str, Any]:
    """A stored spec with the experiment's names for its files, whose contents are what counts."""
    document = experiment.document
    for name in ("observations", "inputs"):
        earlier, present = stored.get(name) or {}, document.get(name) or {}
        if earlier.get("data") and present.get("data"):
            earlier["data"] = present["data"]
    if stored.get("restart") and document.get("restart"):
        stored["restart"] = document["restart"]
    return stored


def _has_restart(store: Store, restart: Restart) -> bool:
    try:
        return np.array_equal(store.restart().rows, restart.rows, equal_nan=True)
    except DamageError:
        return False


def _make_room(store: Store, experiment: Experiment, overwrite: bool, is_temporary: bool) -> None:
    """Leave no results at the store's place but those of this very experiment."""
    if not store.files.exists() or (Path(store.location).is_dir() and not store.files.names()):
        return None
    attributes = store.attributes()
    if not attributes:
        raise ConflictError(f"{store.location} exists and is no twinrun store; choose another place")
    has_results = store.has_results()
    if overwrite or not (has_results or store.files.names(CHECKPOINTS)):
        return store.files.remove()
    if not experiment.has_spec(_with_files_of(experiment, json.loads(attributes["spec"]))):
        held = "another experiment"
    elif experiment.files.table and not _has_table(store, experiment.files.table):
        held = "other measurements"
    elif experiment.files.input_table and not _has_inputs(store, experiment.files.input_table):
        held = "other inputs"
    elif experiment.restart and not _has_restart(store, experiment.restart):
        held = "the sequel of another restart"
    else:
        return None
    if is_temporary or not has_results:
        return store.files.remove()
    raise ConflictError(f"{store.location} holds {held}; choose another place, or overwrite it (--overwrite)")


@contextmanager
def claimed(location: str) -> Iterator[None]:
    """Keep a second `run` away from a store in a folder."""
    if "://" in location:
        yield
        return
    lock = filelock.FileLock(f"{location}.lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ConflictError(f"another twinrun is writing {location}; wait, or choose another place") from None
    except OSError as error:
        raise InputError(f"cannot write {location}: {error.strerror}") from None
    try:
        yield
    finally:
        with suppress(PermissionError):  # on Windows, where `release` removes it once it is closed
            Path(lock.lock_file).unlink(missing_ok=True)
        lock.release()


def location_of(store: str | os.PathLike[str] | None) -> str:
    if store is None:
        folder = tempfile.mkdtemp(prefix="twinrun-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return str(Path(folder, "results.zarr"))
    location = os.fspath(store)
    if location.lower().endswith(".zip"):
        raise InputError(f"{location} names a zip file, but a store is written as a folder; end it in .zarr")
    return location if "://" in location else str(Path(location).expanduser().resolve())


@cache
def _embedded(workers: int | None) -> Dispatcher:
    """The cluster of this process. It stays, since starting one takes longer than a small run."""
    dispatcher = Dispatcher(Cluster(None, workers, processes=False))
    atexit.register(lambda pid: pid == os.getpid() and dispatcher.close(), os.getpid())
    return dispatcher


if hasattr(os, "register_at_fork"):  # a child has none of its threads
    os.register_at_fork(after_in_child=_embedded.cache_clear)


@contextmanager
def _service(chosen: settings.Settings) -> Iterator[Service]:
    with _starting:
        lent = None if chosen.scheduler else _embedded(chosen.workers)
    with Service(chosen, transient=True, dispatcher=lent) as service:
        yield service


@cache
def _import_for_statistics() -> None:
    """While the runs go on. They need the GIL many times between kernels, so it must change hands quickly."""
    with _starting:
        usual = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        try:
            import_module("scipy.special")
        finally:
            sys.setswitchinterval(usual)


def _follow(service: Service, id: str, progress: bool) -> Result:
    cluster = service.dispatcher.cluster
    started = time.monotonic()
    job = service.job(id)
    with progress_bar(progress) as show:
        while job and not job.ended.wait(0.05):
            if cluster.has_failed_to_connect and time.monotonic() > started + _CONNECT_SECONDS:
                raise ServiceError(cluster.trouble)
            show(service.status(id), is_compiling())
            if time.monotonic() > started + _STARTING_SECONDS:
                _import_for_statistics()
        show(status := service.status(id), False)
    location = service.ledger.location(id)
    if status["error"]:
        raised = job and job.exception
        error = (FunctionError if raised else ExperimentError)(status["error"])
        error.location = location
        raise error from (raised.__cause__ if raised else None)
    return Result(Store(location))


def complete(plan: Plan, location: str, chosen: settings.Settings, progress: bool) -> Result:
    """Compute whatever the store lacks."""
    with _service(chosen) as service:
        return _follow(service, service.submit(plan, location=location)["id"], progress)


def run_together(specs: Sequence[Source], workers: int | None, progress: bool = True) -> Generator[Result]:
    """In order, each starting while the one before ends, so that no core waits for a straggler."""
    chosen = settings.load(workers=workers)
    with _service(chosen) as service:
        started: list[str] = []
        for n in range(len(specs)):
            for spec in specs[len(started) : n + 2]:
                started.append(
                    service.submit(planned(spec, None, chosen.limits), location=location_of(None))["id"]
                )
            yield _follow(service, started[n], progress)


@brief
def run(
    spec: Source,
    store: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: "str | distributed.Client | distributed.SpecCluster | None" = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Run an experiment, wait for it, and return its `Result`.

    `spec` is a mapping, a file or a preset's name, and `overrides` maps dotted paths to new values. The
    results are written to `store`; an unfinished store of the same spec is resumed. Without a `store`, the
    results are temporary, and last until Python exits. The work is done by `workers` threads of this process,
    unless `scheduler` gives a Dask client, cluster or address.
    """
    address = getattr(getattr(scheduler, "scheduler", None), "address", None) or scheduler
    chosen = settings.load(workers=workers, scheduler=getattr(scheduler, "scheduler_address", address))
    with with_present_names(load(spec, overrides, chosen.limits)) as document:
        plan = plan_here(document, chosen.limits)
        for warning in plan.warnings:
            warnings.warn(warning, stacklevel=3)
        return _run(plan, store, chosen, overwrite, progress)


def _run(
    plan: Plan,
    store: str | os.PathLike[str] | None,
    chosen: settings.Settings,
    overwrite: bool,
    progress: bool,
) -> Result:
    key = json.dumps(plan.experiment.document)
    earlier = None if store else _interrupted.pop(key, None)
    location = earlier or location_of(store)
    try:
        with claimed(location):
            _make_room(Store(location), plan.experiment, overwrite, bool(earlier))
            return complete(plan, location, chosen, progress)
    except KeyboardInterrupt as interrupt:
        _interrupted.update({} if store else {key: location})
        interrupt.add_note(f"What is done is kept in {location}. Run the same spec again to go on.")
        raise


@brief
def advise(
    spec: Source,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    check: bool = True,
    progress: bool = False,
) -> Advice:
    """Check from theory whether a spec's sensors can find the truth, and propose components to observe.

    With `check`, each proposal is also tried in an experiment, and `converged` reports the result.
    """
    experiment = planned(spec, overrides, settings.load().limits).experiment
    document = run(advice_spec(experiment), workers=workers, progress=progress).advice()

    @cache
    def converged(trial: str) -> int:
        found: Any = run(json.loads(trial), workers=workers, progress=progress).statistics()
        return found["points"][0]["tolerances"][0]["converged"]

    for proposal in (point["proposal"] for point in document["points"]):
        if check and proposal["check"]:
            proposal["converged"] = converged(json.dumps(proposal["check"]))
    return document
