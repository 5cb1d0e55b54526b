"""The Dask task. Its arguments are plain data, and it reads the spec from the store."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from dask.system import cpu_count

from ..core.caching import LARGE_BYTES, cached
from ..core.compiler.spare_cores import helpers
from ..core.engine.batch import Status, Underway
from ..core.engine.program import Program
from ..core.engine.simulate import Arrays, blank
from ..core.errors import FunctionError
from ..core.models.calls import calling_through
from ..core.spec.runner import Runner
from ..core.spec.variants import Setting
from . import control
from .attempts import attempt
from .calling import Spreading
from .checkpoints import Checkpoints
from .compiler import LargeModels
from .opening import store_of
from .store import writing
from .store.errors import StoreError
from .store.metadata import Block
from .store.reading import Store
from .tiles import tiled_ensemble

_PART_SECONDS = 60.0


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


def _new_runner(job: str, store: Store, compile_seconds: int) -> Runner:
    prepare = LargeModels(store.specified.save, compile_seconds).compile
    tiled = partial(tiled_ensemble, job, store.location)
    return Runner(store.specified, store.times, store.sizes, prepare, store.streamed, tiled)


@cached(4, lambda runner: 64 * LARGE_BYTES)
def _kept_runner(job: str, location: str, compile_seconds: int) -> Runner:
    return _new_runner(job, store_of(job, location), compile_seconds)


def runner_for(job: str, store: Store, compile_seconds: int) -> Runner:
    """Each series has programs of its own, which are too many to make anew in every task."""
    if store.specified.series:
        return _kept_runner(job, store.location, compile_seconds).sharing()
    return _new_runner(job, store, compile_seconds)


def part_checkpoints(
    job: str,
    store: Store,
    block: Block,
    part: str,
    earlier: Callable[[Program], Underway | None] = lambda program: None,
) -> Checkpoints:
    """For some runs of a block that go on by themselves."""
    guard = partial(control.writing, job)
    return Checkpoints(store, block, _PART_SECONDS, lambda *_: None, guard, part=part, earlier=earlier)


def _one_by_one(job: str, runner: Runner, store: Store, settings: Sequence[Setting], block: Block) -> Arrays:
    """After a user's function has raised, so that only the runs in which it does so are lost. Each goes on
    from the block's checkpoint."""
    arrays = blank((len(settings), len(block.members)), store.gathered, store.sizes, Status.FAILED)
    if block.runs == 1:
        return arrays
    together = part_checkpoints(job, store, block, "")
    together.restore(arrays)
    for row, column in np.argwhere(arrays["status"] == Status.FAILED).tolist():
        keeper = part_checkpoints(
            job, store, block, f"{row}.{column}", partial(together.alone, (row, column))
        )
        with suppress(FunctionError):
            run = runner.run([settings[row]], [block.members[column : column + 1]], store.gathered, keeper)
            for name, values in run.items():
                arrays[name][row, column] = values[0, 0]
    return arrays


def _compute(
    job: str, location: str, block: Block, compile_seconds: int, checkpoint_seconds: float, cores: int
) -> None:
    store = store_of(job, location)
    if store.holds(block):
        return
    started = time.monotonic()
    runner = runner_for(job, store, compile_seconds)
    settings = [*map(store.specified.setting_of, block.points)]
    report = partial(control.report_part, job, block.corner)
    patiently = partial(write_patiently, job, started=started)
    checkpoints = Checkpoints(
        store, block, checkpoint_seconds, report, partial(control.writing, job), patiently
    )
    if store.streamed:
        patiently(partial(writing.reopen, store, block))
    failure = None
    try:
        bound = runner.programs(settings)
        shares_cores = any(program.layout.runs == 1 for program, _ in bound)
        with helpers(min(cores, cpu_count()) - 1 if shares_cores else 0):
            arrays = runner.simulate(
                bound, [block.members] * len(settings), store.gathered, settings, checkpoints
            )
    except FunctionError as error:
        failure = error
        arrays = _one_by_one(job, runner, store, settings, block)
        failure.runs = int((arrays["status"] == Status.FAILED).sum())
    streamed = {} if failure else checkpoints.streams.close()
    patiently(partial(writing.write, store, block, writing.encode(store, block, arrays), streamed))
    if failure:  # the checkpoint stays, for when the experiment is resumed
        raise failure
    checkpoints.remove()


def run_block(
    job: str,
    location: str,
    block: Block,
    seems_long: bool,
    compile_seconds: int,
    checkpoint_seconds: float,
    cores: int,
) -> None:
    """Integrate a block and write it, unless it is there. `job` names this attempt at the experiment."""
    with attempt(job, seems_long=seems_long) as own, calling_through(Spreading(own, store_of(job, location))):
        _compute(job, location, block, compile_seconds, checkpoint_seconds, cores)
