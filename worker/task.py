"""The Dask task. Its arguments are plain data, and it reads the spec from the store."""

import logging
import pickle
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache, partial
from typing import Any

import cloudpickle
import numpy as np
from dask.system import cpu_count
from distributed import secede

from ..core import plugins
from ..core.compiler.spare_cores import helpers
from ..core.engine.batch import Status
from ..core.engine.point import Point
from ..core.engine.simulate import Arrays, blank, simulate
from ..core.errors import FunctionError, NotFoundError
from . import control
from .compiler import compile_large_models
from .store import writing
from .store.errors import StoreError
from .store.metadata import Block
from .store.reading import Store

_unpickled = lru_cache(maxsize=4)(pickle.loads)
# The user is given such an error, short; Dask would also log all of its own traceback.
logging.getLogger("distributed.worker").addFilter(lambda record: "FunctionError(" not in record.getMessage())


@lru_cache(maxsize=32)
def store_of(job: str, location: str) -> Store:
    store = Store(location)
    try:
        store.times  # noqa: B018
    except NotFoundError as error:
        raise StoreError(f"cannot read the store, since {error}; every worker must reach it there") from None
    return store


@contextmanager
def attempt(job: str, long: bool) -> Iterator[None]:
    """Around a task. A long one gives up its thread's place, so that short ones need not wait for it."""
    with suppress(control.StoppedError):  # nobody waits for the tasks of a job that was stopped
        if long:
            secede()
        try:
            yield
        except FunctionError as error:
            try:
                pickle.loads(cloudpickle.dumps(error.__cause__))
            except Exception:  # Dask could not send it, but the message has its traceback
                error.__cause__ = error.__context__ = None
            raise


def with_functions(functions: bytes, task: Callable[..., Any], *arguments: Any) -> Any:
    """A task of a run that was given Python functions, on a cluster in other processes. No service sends
    this."""
    try:
        plugins.GIVEN.update(_unpickled(functions))
    except Exception as error:
        remedy = "install what it imports on the workers, or define it in the notebook or script"
        raise FunctionError(f"a worker cannot load the function ({error!r}); {remedy}") from None
    return task(*arguments)


def write_patiently(job: str, write: Callable[[], None], started: float) -> None:
    """Results are worth waiting with for as long as they would take to compute again."""
    deadline = time.monotonic() + min(time.monotonic() - started, 60)
    while True:
        try:
            with control.writing(job):
                return write()
        except StoreError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)


def integrate(
    job: str,
    store: Store,
    points: Sequence[Point],
    members: range | Sequence[range],
    variables: Iterable[str],
    compile_seconds: int,
) -> Arrays:
    save, times, check = store.specified.save, store.times, partial(control.check, job)
    compile_large_models(points, save, compile_seconds, check)
    try:
        return simulate(points, members, save, variables, times, store.sizes, check)
    except RecursionError as error:  # Dask cannot send so deep a traceback, and would never answer
        raise error.with_traceback(None) from None


def _compute(job: str, location: str, block: Block, compile_seconds: int, cores: int) -> None:
    store = store_of(job, location)
    if store.holds(block):
        return
    started, points = time.monotonic(), [store.experiment.point(index) for index in block.points]
    run, failure = (
        partial(integrate, job, store, variables=store.variables, compile_seconds=compile_seconds),
        None,
    )
    try:
        with helpers(
            min(cores, cpu_count()) - 1 if cores > 1 and any(each.is_single_run for each in points) else 0
        ):
            arrays = run(points, block.members)
    except FunctionError as error:  # each run is tried alone, so that only those that raise are lost
        failure, arrays = (
            error,
            blank((len(points), len(block.members)), store.variables, store.sizes, Status.FAILED),
        )
        for row, column in np.ndindex(arrays["status"].shape) if block.runs > 1 else ():
            with suppress(FunctionError):
                for name, values in run([points[row]], block.members[column : column + 1]).items():
                    arrays[name][row, column] = values[0, 0]
        failure.runs = int((arrays["status"] == Status.FAILED).sum())
    write_patiently(job, partial(writing.write, store, block, writing.encode(store, block, arrays)), started)
    if failure:
        raise failure


def run_block(job: str, location: str, block: Block, long: bool, compile_seconds: int, cores: int) -> None:
    """Integrate a block and write it, unless it is there. `job` names this attempt at the experiment."""
    with attempt(job, long):
        control.check(job)
        _compute(job, location, block, compile_seconds, cores)
