"""The Dask task. Its arguments are plain data, and it reads the spec from the store."""

from contextlib import suppress
from functools import lru_cache, partial

from distributed import secede

from ..core.engine.simulate import simulate
from ..core.errors import TwinrunError
from . import control
from .store import Block, Store


class StoreError(TwinrunError):
    """A worker cannot read or write the store, so no other block would fare better."""


@lru_cache(maxsize=32)
def store_of(job: str, location: str) -> Store:
    return Store(location)


def run_block(job: str, location: str, block: Block, long: bool) -> bool:
    """Integrate a block and write it, unless it is there. `job` names this attempt at the experiment.

    A long block gives up its thread's place, so that short ones need not wait for it.
    """
    with suppress(control.StoppedError):
        control.check(job)
        if long:
            secede()
        try:
            store = store_of(job, location)
            if store.holds(block):
                return True
        except (OSError, TwinrunError) as error:
            raise StoreError(f"a worker cannot read the store: {error}") from None
        experiment, times = store.experiment, store.dataset["time"].values
        points, check = [experiment.point(index) for index in block.points], partial(control.check, job)
        try:
            arrays = simulate(
                points, block.members, experiment.save, store.variables, times, store.sizes, check
            )
        except RecursionError as error:  # Dask cannot send so deep a traceback, and would never answer
            raise error.with_traceback(None) from None
        with control.writing(job):
            try:
                store.write(block, arrays)
            except OSError as error:
                raise StoreError(f"a worker cannot write the store: {error}") from None
        return True
    return False
