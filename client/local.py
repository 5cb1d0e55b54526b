"""Run an experiment in this process, through the same service and Dask task as a server's."""

import atexit
import os
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import filelock

from ..core.errors import ConflictError, ExperimentError, InputError, NotFoundError
from ..core.version import VERSION
from ..service import settings
from ..service.documents import ACTIVE, ExperimentStatus, Validation
from ..service.plan import Plan
from ..service.service import Service
from ..worker.store import Store
from .progress import progress_bar
from .result import Result
from .sources import Source, load


def validate(spec: Source, *, overrides: Mapping[str, Any] | None = None) -> Validation:
    """Check a spec and measure it, without running it."""
    limits = settings.load().limits
    return Plan.of(load(spec, overrides, limits), limits).validation()


def _make_room(store: Store, plan: Plan, overwrite: bool) -> None:
    """Leave nothing at the store's place, or else a store of this very experiment."""
    if not store.files.exists() or (Path(store.location).is_dir() and not store.files.names()):
        return None
    try:
        attributes = store.open().attrs
    except NotFoundError:
        if not store.is_begun():
            raise ConflictError(
                f"{store.location} exists and is no twinrun store; choose another place"
            ) from None
        return store.files.remove()
    if overwrite:
        return store.files.remove()
    earlier, planned = Store(store.location).experiment, plan.experiment
    reordered = [*earlier.sweep, *earlier.cases] != [*planned.sweep, *planned.cases]
    if earlier.document != planned.document or reordered:
        held = "another experiment"
    elif attributes["twinrun_version"] != VERSION:
        held = f"results from twinrun {attributes['twinrun_version']}"
    else:
        return None
    raise ConflictError(f"{store.location} holds {held}; choose another place, or overwrite it (--overwrite)")


@contextmanager
def _claimed(location: str) -> Iterator[None]:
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
        Path(lock.lock_file).unlink(missing_ok=True)
        lock.release()


def _location(store: str | os.PathLike[str] | None) -> str:
    if store is None:
        folder = tempfile.mkdtemp(prefix="twinrun-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return str(Path(folder, "results.zarr"))
    location = os.fspath(store)
    if location.lower().endswith(".zip"):
        raise InputError(f"{location} names a zip file, but a store is written as a folder; end it in .zarr")
    return location if "://" in location else str(Path(location).expanduser().resolve())


def follow(service: Service, plan: Plan, location: str, show: Callable[[ExperimentStatus], None]) -> Result:
    status = service.submit(plan, location=location)
    while status["state"] in ACTIVE:
        show(status)
        time.sleep(0.02)
        status = service.status(status["id"])
    show(status)
    if status["error"]:
        raise ExperimentError(status["error"])
    return Result(Store(location))


def run(
    spec: Source,
    store: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Result:
    """Run a spec, given as a mapping, a file or a preset's name, and wait for it.

    An unfinished `store` of the same spec is resumed. With no `store`, the results last until Python
    exits. `overrides` maps dotted paths to values. `scheduler` is the address of a Dask cluster to use.
    """
    chosen = settings.load(workers=workers, scheduler=scheduler)
    plan = Plan.of(load(spec, overrides, chosen.limits), chosen.limits)
    for warning in plan.survey.warnings:
        warnings.warn(warning, stacklevel=2)
    location = _location(store)
    with _claimed(location):
        _make_room(Store(location), plan, overwrite)
        with Service(chosen, transient=True) as service, progress_bar(progress) as show:
            return follow(service, plan, location, show)
