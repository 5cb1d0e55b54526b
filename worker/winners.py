"""The blocks of a posterior's store. Each base has one run, averaged over its draws, and those draws."""

import time
from collections.abc import Sequence
from contextlib import closing
from functools import partial

import numpy as np

from ..core.diagnostics.posterior import POSTERIOR
from ..core.engine.batch import Status
from ..core.engine.simulate import Arrays, blank
from ..core.inference.posterior.answer import Posterior
from ..core.inference.posterior.averaging import averaged
from ..core.inference.posterior.requests import Request
from ..core.interrupts import check_interrupt
from ..core.models.calls import calling_through
from ..core.spec.search import CHAINS
from . import peers
from .attempts import Attempt, present_attempt
from .calling import Spreading
from .compiler import LargeModels
from .opening import store_of
from .store import writing
from .store.journal import checksum
from .store.metadata import Block
from .store.reading import Store
from .subtasks import Subtask, results_of
from .task import write_patiently

_SPREAD_SECONDS = 1.0  # of all the blocks


def _mark(draws: Request | None) -> int:
    """Stored with a winner, so that it is never taken for that of other draws."""
    return int(checksum([draws] if draws else [])[:8], 16)


def _winner(store: Store, posterior: Posterior, compile_seconds: int) -> Arrays:
    """Each array begins with the axes (1, 1). Without draws there are none."""
    if not (draws := posterior.draws):
        return {}
    experiment = store.specified
    variables = [name for name in store.variables if name != POSTERIOR]
    prepare = LargeModels(experiment.save, compile_seconds).compile
    arrays = averaged(experiment, draws, store.times, store.sizes, variables, prepare, posterior.values)
    values = np.full((len(draws.values), len(experiment.searched)), np.nan)
    values[:, [*map(experiment.searched.index, experiment.spaces[draws.base].paths)]] = draws.values
    return arrays | {POSTERIOR: values.reshape(1, 1, CHAINS, -1, len(experiment.searched))}


def _write_block(
    job: str, location: str, block: Block, posteriors: Sequence[Posterior], compile_seconds: int
) -> None:
    """Unless it is there. The run of a base without draws stays pending, and is not asked for."""
    store = store_of(job, location)
    marks = [_mark(each.draws) for each in posteriors]
    listed = store.listed(block)
    if store.read_into(block, listed, {}) == marks:
        return
    started = time.monotonic()
    arrays = blank((len(posteriors), 1), store.variables, store.sizes, Status.PENDING)
    own = present_attempt()
    assert own
    with calling_through(Spreading(own, store)):
        for row, posterior in enumerate(posteriors):
            check_interrupt()
            for name, values in _winner(store, posterior, compile_seconds).items():
                arrays[name][row] = values[0]
    write_patiently(job, partial(writing.rewrite, store, block, listed, arrays, marks), started)


def write_winners(
    own: Attempt, store: Store, posteriors: Sequence[Posterior], winner_seconds: float, compile_seconds: int
) -> None:
    """On the cluster, if they would take long."""
    subtasks = (
        Subtask(
            _write_block, (own.job, store.location, block, posteriors[block.region["point"]], compile_seconds)
        )
        for block in store.blocks()
    )
    is_long = store.block_count > 1 and len(posteriors) * winner_seconds > _SPREAD_SECONDS
    if is_long and peers.threads(own.worker) > 1:
        with closing(results_of(subtasks)) as results:
            for _ in results:
                own.note_checkpoint()
    else:
        for subtask in subtasks:
            subtask()
