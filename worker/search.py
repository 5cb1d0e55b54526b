"""The Dask tasks of a search: all of it, if its rounds are short, or else some blocks of one round."""

import hashlib
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from dask.system import cpu_count

from ..core.engine.sharing_cores import on_cores
from ..core.inference.evaluator import Trials
from ..core.inference.measures import measure
from ..core.inference.placement import Proposals
from ..core.inference.search import Search, search
from ..core.interrupts import check_interrupt
from ..core.models.calls import calling_through
from ..core.schema.section import Floats
from . import control
from .attempts import attempt
from .calling import Spreading
from .checkpoints import Checkpoints
from .opening import store_of
from .store import writing
from .store.reading import Store
from .store.search_blocks import Corner, HeldBlock, Part, corners, parts
from .task import part_checkpoints, runner_for, write_patiently

LONG_ROUND_SECONDS = 0.3
"""One that takes more is worth spreading over the cluster."""
_RECORD_SECONDS = 1.0
_MEASURED_SECONDS = 0.5  # of runs, before their speed counts
_HELD_BYTES = 2**27


class _Blocks:
    """Those that one task works on."""

    def __init__(self, job: str, store: Store, compile_seconds: int) -> None:
        self._job = job
        self._store = store
        self.runner = runner_for(job, store, compile_seconds)
        self._held: dict[Corner, HeldBlock] = {}
        self._checkpoints: list[Checkpoints] = []
        """Of runs that are held, and not yet written."""
        self._since = time.monotonic()
        self.written: set[Corner] = set()

    @property
    def nbytes(self) -> int:
        return sum(held.nbytes for held in self._held.values())

    def complete(self, wanted: Sequence[Part]) -> None:
        """Integrate together all the runs that these blocks lack."""
        missing: dict[bool, list[tuple[HeldBlock, int, range]]] = defaultdict(list)
        for part in wanted:
            if part.block.corner not in self._held:
                self._held[part.block.corner] = HeldBlock(self._store, part)
            held = self._held[part.block.corner]
            for row, columns in held.become(part).items():
                missing[row < held.whole_rows].append((held, row, columns))
        for is_whole, rows in missing.items():
            self._integrate(rows, self._store.variables if is_whole else rows[0][0].timeless)

    def _integrate(self, rows: Sequence[tuple[HeldBlock, int, range]], variables: Sequence[str]) -> None:
        settings, members = [], []
        sources: dict[tuple[HeldBlock, range], dict[int, int]] = defaultdict(dict)
        for source, (held, row, columns) in enumerate(rows):
            trial = held.trials[row]
            first = trial.first_member + held.block.members.start
            settings.append((trial.base, trial.values))
            members.append(range(first + columns.start, first + columns.stop))
            sources[held, columns][row] = source
        bound, keeper = self.runner.programs(settings), None
        if any(program.point.is_called for program, _ in bound):
            name = hashlib.sha256(repr((settings, members, variables)).encode()).hexdigest()[:16]
            self._checkpoints.append(
                keeper := part_checkpoints(self._job, self._store, rows[0][0].block, name)
            )
        arrays = self.runner.simulate(bound, members, variables, settings, keeper)
        for (held, columns), places in sources.items():
            held.add([*places], columns, arrays, [*places.values()])

    def measures(self, part: Part, rows: Sequence[int], names: Sequence[str]) -> Floats:
        """Of some of a completed part's rows, as (row, name, member)."""
        arrays = self._held[part.block.corner].arrays
        trials = [part.trials[row] for row in rows]
        store = self._store
        return np.stack(
            [measure(store.specified, store.times, trials, name, arrays, rows) for name in names], 1
        )

    def write(self) -> None:
        """And let them go."""
        for corner, held in self._held.items():
            if not held.is_written:
                write_patiently(self._job, held.write, self._since)
            self.written.add(corner)
        self._held = {}
        while self._checkpoints:
            self._checkpoints.pop().remove()
        self._since = time.monotonic()


def run_parts(
    job: str,
    location: str,
    wanted: Sequence[Part],
    names: Sequence[str],
    seems_long: bool,
    compile_seconds: int,
) -> list[Floats]:
    """For each part, its measures as (point, name, member)."""
    with attempt(job, seems_long=seems_long) as own, calling_through(Spreading(own, store_of(job, location))):
        blocks = _Blocks(job, store_of(job, location), compile_seconds)
        blocks.complete(wanted)
        measures = [blocks.measures(part, range(len(part.trials)), names) for part in wanted]
        blocks.write()
        return measures


def waiting_parts(store: Store, trials: Trials) -> list[Part]:
    return parts(store, trials.rows, corners(store, trials.lacking()))


def last_parts(store: Store, trials: Trials, written: set[Corner]) -> list[Part]:
    """The winners' blocks, and any that are unwritten, so that one which is missing later is lost."""
    members = range(store.sizes["member"])
    every = corners(store, ((row, members) for row in range(0, len(trials.rows), store.block_shape[0])))
    bases = store.specified.bases
    return parts(store, trials.rows, (each for each in every if each not in written or each[0] < bases))


class Outcome(NamedTuple):
    """Of a search in one task."""

    runs: int
    finished: bool
    measures: dict[int, Floats]
    """If it is not, what `Trials.measures` has so far."""


class _InOneTask:
    """It scores round after round, and writes what it has about once a second."""

    def __init__(self, job: str, store: Store, run_seconds: float, compile_seconds: int) -> None:
        self._job = job
        self._store = store
        self._blocks = _Blocks(job, store, compile_seconds)
        self._run_seconds = run_seconds
        self._runs = 0
        self._started = time.monotonic()
        self._record_at = self._started + _RECORD_SECONDS

    def score(self, found: Search) -> bool:
        """False if the round would be long: by the estimate, or by the speed of the runs so far."""
        trials = found.trials
        count = found.runs - self._runs
        spent = self._blocks.runner.seconds
        measured = spent / self._runs if spent > _MEASURED_SECONDS else 0.0
        if count * max(self._run_seconds, measured) > LONG_ROUND_SECONDS:
            return False
        check_interrupt()
        wanted = waiting_parts(self._store, trials)
        self._blocks.complete(wanted)
        for part in wanted:
            rows = [row for row in trials.waiting if row in part.block.points]
            places = [row - part.block.points.start for row in rows]
            trials.receive(rows, part.block.members, self._blocks.measures(part, places, trials.names))
        self._runs += count
        if time.monotonic() > self._record_at or self._blocks.nbytes > _HELD_BYTES:
            self._record(found)
        return True

    def _record(self, found: Search) -> None:
        started = time.monotonic()
        self._blocks.write()
        self._grow(found)
        control.report(self._job, self._runs)
        now = time.monotonic()
        self._record_at = now + max(_RECORD_SECONDS, 10 * (now - started))

    def _grow(self, found: Search) -> None:
        write_patiently(self._job, partial(writing.record_search, self._store.location, found), self._started)

    def end(self, found: Search) -> Outcome:
        if not found.finished:
            self._blocks.write()
            return Outcome(self._runs, False, found.trials.measures)
        self._blocks.complete(last_parts(self._store, found.trials, self._blocks.written))
        self._blocks.write()
        self._grow(found)
        return Outcome(found.runs, True, {})


def run_search(
    job: str,
    location: str,
    proposals: Mapping[int, Proposals],
    run_seconds: float,
    compile_seconds: int,
    cores: int,
) -> Outcome:
    """As many rounds as are short. They may use so many `cores` of the worker's machine."""
    with attempt(job, may_put_off=False) as own, calling_through(Spreading(own, store_of(job, location))):
        store = store_of(job, location)
        task = _InOneTask(job, store, run_seconds, compile_seconds)
        with on_cores(min(cores, cpu_count())):
            return task.end(search(store.specified, task.score, proposals))
