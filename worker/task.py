"""The Dask task. Its arguments are plain data, and it reads the spec from the store."""

import time
from contextlib import suppress
from functools import lru_cache, partial

from distributed import secede

from ..core.engine.simulate import simulate
from ..core.errors import NotFoundError
from . import control
from .compiler import compile_large_models
from .errors import StoreError
from .store import Block, Store


@lru_cache(maxsize=32)
def store_of(job: str, location: str) -> Store:
    store = Store(location)
    try:
        store.dataset  # noqa: B018
    except NotFoundError as error:
        raise StoreError(f"cannot read the store, since {error}; every worker must reach it there") from None
    return store


def _write(job: str, store: Store, block: Block, files: dict[str, bytes], patience: float) -> None:
    deadline = time.monotonic() + patience
    while True:
        try:
            with control.writing(job):
                return store.write(block, files)
        except StoreError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


def _compute(job: str, location: str, block: Block, compile_seconds: int) -> None:
    store = store_of(job, location)
    if store.holds(block):
        return
    experiment, times, started = store.experiment, store.dataset["time"].values, time.monotonic()
    points, check = [experiment.point(index) for index in block.points], partial(control.check, job)
    compile_large_models(points, experiment.save, compile_seconds, check)
    try:
        arrays = simulate(points, block.members, experiment.save, store.variables, times, store.sizes, check)
    except RecursionError as error:  # Dask cannot send so deep a traceback, and would never answer
        raise error.with_traceback(None) from None
    # Results are worth waiting with for as long as they would take to compute again.
    _write(job, store, block, store.encode(block, arrays), min(time.monotonic() - started, 60))


def run_block(job: str, location: str, block: Block, long: bool, compile_seconds: int) -> None:
    """Integrate a block and write it, unless it is there. `job` names this attempt at the experiment.

    A long block gives up its thread's place, so that short ones need not wait for it.
    """
    with suppress(control.StoppedError):  # nobody waits for the tasks of a job that was stopped
        control.check(job)
        if long:
            secede()
        _compute(job, location, block, compile_seconds)
