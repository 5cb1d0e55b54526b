"""How an experiment is cut into blocks. No result depends on it."""

import math
from dataclasses import dataclass
from typing import Any

from ...core.errors import SpecError
from ...core.observing.table import Reader
from ...core.spec.experiment import Experiment
from ...core.spec.limits import Limits
from ...core.spec.problems import with_other_problems
from ...core.spec.restart import RestartReader
from ...core.spec.sizing import Sizing, sizing
from ..documents import Validation

_SHORTEST, _LONGEST = 0.5, 2.0  # seconds: a task costs some 50 ms, and others wait behind a long one
# Runs that stop early come in larger blocks, so that there are stragglers enough to share lanes.
_POOL, _LONGEST_POOL = 256, 60.0
_DISPATCH = 0.01  # seconds for each thread: three times what one block costs the service, or the scheduler
_FILES, _LONGEST_FOR_FILES = 16_000, 300.0
_TURNS = 24  # blocks for each thread, so that the last few do not leave most idle for long
_BLOCK_BYTES = 2**27  # of what is stored; a worker holds about three copies
_FIELD_BLOCK_BYTES = 2**23  # so that one map is quick to read
_BLOCK_POINTS = 1024
_SEARCH_SECONDS, _SEARCH_POINTS = 0.1, 256
_SEARCH_BLOCKS = 48  # for its whole budget, if that makes them larger
_POSTERIOR_BLOCKS = 64
_TEMPERING_RUNS, _SAMPLE_RUNS = 10_000, 3  # that a usual posterior takes: in any case, and for each sample
_AVERAGED_DRAWS, _AVERAGING_SECONDS = 1000, 0.02


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    sizing: Sizing

    @classmethod
    def of(
        cls,
        spec: Any,
        limits: Limits,
        reader: Reader | None = None,
        restart_reader: RestartReader | None = None,
    ) -> "Plan":
        try:
            experiment = Experiment(spec, limits, reader, restart_reader)
        except SpecError as error:
            raise with_other_problems(error, spec, limits) from None
        return cls(experiment, sizing(experiment))

    @property
    def runs(self) -> int:
        """At most, if there is a search."""
        search = self.experiment.search
        return (search and search.budget) or self.experiment.count * self.sizing.members

    @property
    def _store_bytes(self) -> int:
        """A fit keeps whole runs of its winners alone, and a posterior keeps nothing else."""
        experiment, sizing = self.experiment, self.sizing
        whole = self.runs if experiment.table is None else min(experiment.bases * sizing.members, self.runs)
        trials = 0 if self._samples else self.runs - whole
        return 8 * (sizing.stored * whole + sizing.stored_by_trial * trials)

    @property
    def warnings(self) -> list[str]:
        return list(self.sizing.warnings.values())

    @property
    def run_seconds(self) -> float:
        return self.sizing.seconds / self.experiment.count

    @property
    def _samples(self) -> int | None:
        return self.experiment.search.samples if self.experiment.search else None

    @property
    def winner_seconds(self) -> float:
        """Of a posterior: for averaging over the draws of one base, each of which runs twice."""
        draws = self.experiment.search.draws if self.experiment.search else 0
        return _AVERAGING_SECONDS + 2 * min(draws, _AVERAGED_DRAWS) * self.run_seconds

    @property
    def _seconds(self) -> float:
        """A posterior mostly ends far within its budget."""
        if not self._samples:
            return self.runs * self.run_seconds
        bases = self.experiment.bases
        runs = min(bases * (_TEMPERING_RUNS + _SAMPLE_RUNS * self._samples), self.runs)
        return runs * self.run_seconds + bases * self.winner_seconds

    def _even_share(self, total: int, most: int) -> int:
        share = math.ceil(total / math.ceil(total / most))
        lanes = self.sizing.lanes
        return min(total, math.ceil(share / lanes) * lanes) if most >= lanes else share

    def _block_runs(self, threads: int) -> int:
        """Long enough for the service to keep the threads busy and for the store to have few files."""
        if self.sizing.has_program:  # whose time is not known, and whose failure should cost no other run
            return 1
        total = self.runs * self.run_seconds
        seconds = min(max(total / 64, _SHORTEST), _LONGEST)
        busy = min(_DISPATCH * threads, total / max(threads, 1))
        few_files = total * (len(self.sizing.variables) + 3) / _FILES
        seconds = max(seconds, busy, min(few_files, _LONGEST_FOR_FILES, total / max(_TURNS * threads, 1)))
        runs = max(round(seconds / self.run_seconds), self.sizing.lanes)
        if self.sizing.stops_early:
            runs = max(runs, min(self.runs // 2, _POOL, int(_LONGEST_POOL / self.run_seconds)))
        is_field = self.sizing.lanes == 1 and any(self.sizing.domains.values())
        return max(
            min(runs, (_FIELD_BLOCK_BYTES if is_field else _BLOCK_BYTES) // (8 * self.sizing.stored)), 1
        )

    def _search_block_shape(self, runs: int | None) -> tuple[int, int]:
        """Small, since a task can take several blocks, but cannot share one."""
        room = max(_BLOCK_BYTES // (32 * self.sizing.stored), 1)
        runs = min(runs or max(round(_SEARCH_SECONDS / self.run_seconds), 1), room)
        width = self._even_share(self.sizing.members, min(max(runs, self.sizing.lanes), room))
        usual = 1 if self.experiment.table else min(width, 4)
        points = min(max(_SEARCH_POINTS, self.runs // _SEARCH_BLOCKS), _BLOCK_POINTS)
        return max(min(runs // usual, room // width, points), 1), width

    def _posterior_block_shape(self, runs: int | None) -> tuple[int, int]:
        """Each of its runs is an average over many, and is made on its own."""
        room = max(_BLOCK_BYTES // (32 * self.sizing.stored), 1)
        return min(
            runs or math.ceil(self.experiment.bases / _POSTERIOR_BLOCKS), self.experiment.bases, room
        ), 1

    def block_shape(self, runs: int | None = None, threads: int = 1) -> tuple[int, int]:
        """(points, members) of about so many runs, filling whole groups of lanes where it can."""
        if self._samples:
            return self._posterior_block_shape(runs)
        if self.experiment.search:
            return self._search_block_shape(runs)
        if self.sizing.streamed or self.sizing.has_tiles:
            return 1, 1
        points = self.experiment.count
        members = self.sizing.members
        runs = runs or self._block_runs(threads)
        if runs < members:
            return 1, self._even_share(members, runs)
        return self._even_share(points, min(runs // members, _BLOCK_POINTS)), members

    def validation(self) -> Validation:
        document: Validation = {
            "spec": self.experiment.document,
            "points": self.experiment.count,
            "members": self.sizing.members,
            "runs": self.runs,
            "store_bytes": self._store_bytes,
            "memory_bytes": self.sizing.memory_bytes,
            "core_seconds": float(f"{self.sizing.setup_seconds + self._seconds:.2g}"),
            "warnings": self.warnings,
        }
        if overview := self.experiment.overview:
            document["data"] = overview
        if overview := self.experiment.input_overview:
            document["input_data"] = overview
        return document
