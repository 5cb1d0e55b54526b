"""The tasks of a search. One task takes all its short rounds; from the first long one, each is spread out.

A posterior is one task throughout, which spreads its long rounds itself.
"""

import math
import time
from collections.abc import Iterator
from functools import partial

from ...core.diagnostics.posterior import POSTERIOR
from ...core.inference.evaluator import Trials
from ...core.inference.placement import Proposals
from ...core.inference.search import Search
from ...core.schema.section import Floats
from ...worker.posterior import run_posterior
from ...worker.search import Outcome, last_parts, run_parts, run_search, waiting_parts
from ...worker.store import writing
from ...worker.store.search_blocks import Corner, Part
from .proposals import propose, wanting_proposals
from .storage import Prepared
from .work import SearchTask

_SHORTEST, _LONGEST = 0.1, 2.0  # seconds of one task
_TASK_BYTES = 2**27
_RECORD_SECONDS = 1.0


class SearchRounds:
    """`advance` gives it the `tasks` of its next round. How they are sized changes no result."""

    def __init__(self, prepared: Prepared, compile_seconds: int) -> None:
        self.tasks: list[SearchTask] = []
        self.finished = False
        self._prepared = prepared
        self._store = prepared.store
        self._compile_seconds = compile_seconds
        self._rounds = self._all_rounds()
        self._unrecorded: Search | None = None
        self._record_at = 0.0
        self._in_one_task = Outcome(0, False, {})
        self._done: dict[Corner, int] = {}
        """The runs of each block that has come back from a spread round."""

    @property
    def runs_done(self) -> int:
        return max(self._in_one_task.runs, sum(self._done.values()))

    def advance(self) -> None:
        """If the store cannot be written, the next call tries that again."""
        if self._unrecorded is None:
            tasks = next(self._rounds, None)
            self.tasks = tasks or []
            self.finished = tasks is None
        if self._unrecorded is not None:
            started = time.monotonic()
            writing.record_search(self._store.location, self._unrecorded)
            self._unrecorded = None
            now = time.monotonic()
            self._record_at = now + max(_RECORD_SECONDS, 10 * (now - started))

    def _all_rounds(self) -> Iterator[list[SearchTask]]:
        if POSTERIOR in self._store.variables:
            options = self._prepared.lanes, self._prepared.winner_seconds, self._compile_seconds
            yield [SearchTask(run_posterior, options, self._keep_outcome)]
            return
        if self._store.is_finished:  # its blocks may need mending
            trials = Trials(list(self._store.experiment.trials), ["status"])
            yield self._tasks(trials, last_parts(self._store, trials, set()))
            return
        proposals: dict[int, Proposals] = {}
        if bases := wanting_proposals(self._store.specified):
            yield [SearchTask(propose, (base,), partial(_keep_proposals, proposals, base)) for base in bases]
        arguments = proposals, self._prepared.run_seconds, self._compile_seconds, self._prepared.threads()
        yield [SearchTask(run_search, arguments, self._keep_outcome)]
        if not self._in_one_task.finished:
            yield from self._spread(Search(self._store.specified, proposals))

    def _keep_outcome(self, outcome: Outcome) -> None:
        self._in_one_task = outcome

    def _spread(self, search: Search) -> Iterator[list[SearchTask]]:
        trials = search.trials
        for _ in search.rounds():
            if search.runs <= self._in_one_task.runs:
                for row in trials.waiting:
                    trials.receive(
                        [row], range(trials.rows[row].members), self._in_one_task.measures[row][None]
                    )
                continue
            seconds = (search.runs - self.runs_done) * self._prepared.run_seconds
            if time.monotonic() + seconds > self._record_at:
                self._unrecorded = search
            yield self._tasks(trials, waiting_parts(self._store, trials))
        self._unrecorded = search
        yield self._tasks(trials, last_parts(self._store, trials, set(self._done)))

    def _tasks(self, trials: Trials, parts: list[Part]) -> list[SearchTask]:
        """Blocks go together until their new runs fill some groups of lanes, but all threads get work."""
        prepared = self._prepared
        new = [part.runs - self._done.get(part.block.corner, 0) for part in parts]
        seconds = min(max(sum(new) * prepared.run_seconds / max(prepared.threads(), 1), _SHORTEST), _LONGEST)
        enough = prepared.lanes * math.ceil(seconds / prepared.run_seconds / prepared.lanes - 1e-9)
        block_bytes = prepared.run_bytes * math.prod(self._store.block_shape)
        groups: list[list[Part]] = []
        runs = enough
        for part, count in zip(parts, new, strict=True):
            if runs >= enough or len(groups[-1]) * block_bytes >= _TASK_BYTES:
                groups.append([])
                runs = 0
            groups[-1].append(part)
            runs += count
        rest = trials.names, prepared.has_long_blocks, self._compile_seconds
        return [
            SearchTask(run_parts, (group, *rest), partial(self._receive, trials, group)) for group in groups
        ]

    def _receive(self, trials: Trials, parts: list[Part], results: list[Floats]) -> None:
        for part, measures in zip(parts, results, strict=True):
            points, members = part.block
            rows = [row for row in points if row in trials.waiting]
            trials.receive(rows, members, measures[[row - points.start for row in rows]])
            self._done[part.block.corner] = part.runs


def _keep_proposals(proposals: dict[int, Proposals], base: int, found: list[Proposals]) -> None:
    (proposals[base],) = found
