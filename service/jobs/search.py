"""A search from round to round: its tasks, and what its store says meanwhile.

Strategies are deterministic, and see nothing but the measures of runs. So a search resumes by starting
over: the store has the runs that it asks for, until it comes to where it was stopped.
"""

import json
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core.inference.evaluator import Evaluator, Trials
from ...core.inference.measures import of_fit
from ...core.inference.placement import FEW_CHOICES, Proposals
from ...core.inference.questions import answer
from ...core.inference.steps import together
from ...core.schema.section import Floats
from ...core.spec.space import Trial
from ...worker.parts import Part
from ...worker.search import run_parts
from ...worker.store import writing
from ...worker.store.metadata import Block
from ...worker.store.reading import Store
from ..results.statistics.scores import score
from .proposals import propose

_SHORTEST, _LONGEST = 0.1, 2.0  # seconds of one task
_TASK_BYTES = 2**27
_RECORD_SECONDS = 1.0


@dataclass(frozen=True, eq=False)
class Errand:
    """A Dask task whose result is needed. Its arguments follow the job's name and the store's location."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    receive: Callable[[Any], None]


@dataclass(frozen=True)
class Pace:
    """What sizes the tasks. No result depends on it."""

    run_seconds: float
    lanes: int
    block_bytes: int
    threads: Callable[[], int]
    long: bool
    compile_seconds: int


class Rounds:
    def __init__(self, store: Store, pace: Pace) -> None:
        self._store, self._pace, self._experiment = store, pace, store.specified
        self.errands: list[Errand] = []
        """Those of the present round."""
        self.finished, self.runs_done = False, 0
        self._rounds, self._unrecorded = self._all_rounds(), None
        self._done: dict[tuple[int, int], int] = {}
        """The runs of each block that has come back, by its corner."""
        self._record_at = time.monotonic() + _RECORD_SECONDS
        self._trials, self.evaluators = Trials([], []), list[Evaluator]()

    def advance(self) -> None:
        """Go on to the next round. If the store cannot be written, the next call tries that again."""
        if self._unrecorded is None:
            errands = next(self._rounds, None)
            self.errands, self.finished = errands or [], errands is None
        if self._unrecorded is not None:
            started = time.monotonic()
            writing.grow(self._store, self._experiment.trying(self._trials.rows), self._unrecorded)
            self._unrecorded, now = None, time.monotonic()
            self._record_at = now + max(_RECORD_SECONDS, 10 * (now - started))

    def _all_rounds(self) -> Iterator[list[Errand]]:
        if json.loads(self._store.attributes()["search"])["finished"]:
            self._trials = Trials(list(self._store.experiment.trials), ["status"])
        else:
            yield from self._search()
        # Every block gets written, so that one which is missing later is known to be lost.
        (height, width), rows = self._store.block_shape, range(len(self._trials.rows))
        corners = [(row, column) for row in rows[::height] for column in range(self._members)[::width]]
        winners = range(self._experiment.bases)
        yield self._errands([each for each in corners if each not in self._done or each[0] in winners])

    @property
    def _members(self) -> int:
        return self._store.sizes["member"]

    def _losses(self) -> list[str]:
        """For each base, the measure that it makes small."""
        experiment = self._experiment
        assert experiment.search
        if experiment.table is not None:
            return [of_fit(experiment.point(base)) for base in range(experiment.bases)]
        return [next(iter(experiment.search.such_that), None) or score(self._store).name] * experiment.bases

    def _search(self) -> Iterator[list[Errand]]:
        experiment, losses = self._experiment, self._losses()
        assert experiment.search
        trials = self._trials = Trials(
            list(experiment.trials), sorted({*losses, *experiment.search.such_that})
        )
        self.evaluators = [Evaluator(experiment, trials, base, loss) for base, loss in enumerate(losses)]
        proposals: dict[int, Proposals] = defaultdict(dict)
        yield [
            Errand(propose, (base,), partial(lambda base, found: proposals.update({base: found[0]}), base))
            for base, space in enumerate(experiment.spaces)
            if space.subset
            and (space.threshold or math.comb(len(space.subset.among), space.subset.count) > FEW_CHOICES)
        ]
        for _ in together(
            answer(evaluator, proposals[base]) for base, evaluator in enumerate(self.evaluators)
        ):
            (height, width), corners = self._store.block_shape, set[tuple[int, int]]()
            for row in trials.waiting:
                missing = np.flatnonzero(np.isnan(trials.measures[row][0]))
                corners |= {(row // height * height, int(n) // width * width) for n in missing}
            seconds = (
                sum(evaluator.runs for evaluator in self.evaluators) - self.runs_done
            ) * self._pace.run_seconds
            is_due = time.monotonic() + seconds > self._record_at or not trials.round
            if is_due and len(trials.rows) >= self._store.sizes["point"]:
                self._unrecorded = self._progress(False)
            trials.round += 1
            yield self._errands(sorted(corners))
            trials.waiting.clear()
        for base, evaluator in enumerate(self.evaluators):
            leader = evaluator.leader()
            values = evaluator.answer.values or trials.rows[base if leader is None else leader].values
            first = 0 if evaluator.space.on_data else self._members
            trials.rows[base] = Trial(base, values, evaluator.fresh, first, trials.round + 1)
        self._unrecorded = self._progress(True)

    def _progress(self, finished: bool) -> str:
        answers = []
        for base, evaluator in enumerate(self.evaluators):
            point = base if finished else evaluator.row(evaluator.answer.values or {}) or evaluator.leader()
            facts = {
                "point": point,
                "loss": evaluator.loss,
                "runs": evaluator.runs + finished * evaluator.fresh,
            }
            answers.append({key: v for key, v in asdict(evaluator.answer).items() if key != "values"} | facts)
        return json.dumps({"finished": finished, "answers": answers})

    def _part(self, row: int, column: int) -> Part:
        (height, width), rows = self._store.block_shape, self._trials.rows
        block = Block(range(len(rows))[row : row + height], range(self._members)[column : column + width])
        return Part(block, rows[row : row + height])

    def _errands(self, corners: list[tuple[int, int]]) -> list[Errand]:
        """Blocks go together until their new runs fill some groups of lanes, but all threads get work."""
        pace, parts = self._pace, [self._part(*corner) for corner in corners]
        new = [_runs(part) - self._done.get(part.block.corner, 0) for part in parts]
        seconds = min(max(sum(new) * pace.run_seconds / max(pace.threads(), 1), _SHORTEST), _LONGEST)
        enough = pace.lanes * math.ceil(seconds / pace.run_seconds / pace.lanes - 1e-9)
        groups, runs = list[list[Part]](), enough
        for part, count in zip(parts, new, strict=True):
            if runs >= enough or len(groups[-1]) * pace.block_bytes >= _TASK_BYTES:
                groups, runs = [*groups, []], 0
            groups[-1].append(part)
            runs += count
        rest = self._trials.names, pace.long, pace.compile_seconds
        return [Errand(run_parts, (group, *rest), partial(self._receive, group)) for group in groups]

    def _receive(self, parts: list[Part], results: list[Floats]) -> None:
        for part, measures in zip(parts, results, strict=True):
            block = part.block
            for row in self._trials.waiting.intersection(block.points):
                known = self._trials.measures[row][:, block.region["member"]]
                known[:] = measures[row - block.points.start, :, : known.shape[1]]
            self.runs_done += _runs(part) - self._done.get(block.corner, 0)
            self._done[block.corner] = _runs(part)


def _runs(part: Part) -> int:
    first, width = part.block.members.start, len(part.block.members)
    return sum(min(max(trial.members - first, 0), width) for trial in part.trials)
