"""The Dask task of a posterior: it drives the sampler, and then writes the winners.

The sampler sees nothing but log-likelihoods. So the task resumes by starting over, and finding them in its
journal.
"""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from ..core.inference.posterior.answer import Posterior
from ..core.inference.posterior.requests import Request
from ..core.inference.posterior.sampling import sample
from ..core.interrupts import check_interrupt
from ..core.models.calls import calling_through
from ..core.schema.section import Floats
from ..core.spec.space import Trial
from . import control
from .attempts import Attempt, attempt
from .calling import Spreading
from .opening import store_of
from .rounds import Rounds, Stretch
from .search import Outcome
from .store import writing
from .store.errors import StoreError
from .store.journal import Entry, Journal
from .store.reading import Store
from .task import write_patiently
from .winners import write_winners

_SAVE_SECONDS = 1.0
_SAVE_SHARE = 0.01  # of the time so far, if that is longer, so that the pieces stay few
_TURN_SECONDS = 30.0


def _lacking(start: int, request: Request, known: Floats) -> Iterator[Stretch]:
    """The stretches of a request that have no values yet."""
    edges = np.flatnonzero(np.diff(np.isnan(known), prepend=False, append=False)).tolist()
    return map(Stretch(start, request).take, edges[::2], edges[1::2])


class _Sampling:
    """It gives the sampler its values. About once a second it saves them, and reports how many they are."""

    def __init__(self, own: Attempt, store: Store, rounds: Rounds) -> None:
        self._own = own
        self._rounds = rounds
        self._journal = Journal(store)
        self._runs = 0
        self._started = time.monotonic()
        self._save_at = self._started + _SAVE_SECONDS
        self._replay_seconds: float | None = None
        """What it took to reach the first run that the journal lacked."""

    def evaluate(self, requests: Sequence[Request]) -> list[Floats]:
        check_interrupt()
        mark, values = self._journal.begin_round(requests)
        bounds = [*pairwise(accumulate((len(request.values) for request in requests), initial=0))]
        stretches = [
            stretch
            for request, (first, last) in zip(requests, bounds, strict=True)
            for stretch in _lacking(first, request, values[first:last])
        ]
        self._runs += len(values) - sum(stretch.runs for stretch in stretches)
        if stretches and self._replay_seconds is None:
            self._replay_seconds = time.monotonic() - self._started
        with closing(self._rounds.compute(stretches)) as parts:
            for start, part in parts:
                values[start : start + len(part)] = part
                self._journal.add(Entry(mark, start, part))
                self._runs += len(part)
                if self._is_due:
                    self._save()
                    self._offer_turn()
        return [values[first:last] for first, last in bounds]

    @property
    def _is_due(self) -> bool:
        return time.monotonic() > self._save_at

    def finish(self) -> None:
        """Save the rest, unless the search was quick."""
        if time.monotonic() > self._started + _SAVE_SECONDS:
            self._save()

    def _save(self) -> None:
        started = time.monotonic()
        if not self._journal.is_saved:
            with suppress(StoreError), control.writing(self._own.job):  # the next save tries again
                self._journal.save()
                self._own.note_checkpoint()
        control.report(self._own.job, self._runs)
        now = time.monotonic()
        self._save_at = now + max(_SAVE_SECONDS, 10 * (now - started), _SAVE_SHARE * (now - self._started))

    def _offer_turn(self) -> None:
        """Once it has done far more than starting over would cost."""
        turn = max(_TURN_SECONDS, 10 * (self._replay_seconds or 0))
        if self._journal.is_saved and time.monotonic() > self._started + turn:
            self._own.offer_long_place()


def _record(store: Store, posteriors: Sequence[Posterior]) -> None:
    """The medians and the answers. A base without draws has no run."""
    experiment = store.specified
    trials = [
        Trial(base, each.values, members=1) if each.draws else experiment.trials[base]
        for base, each in enumerate(posteriors)
    ]
    answers = [each.progress(base) for base, each in enumerate(posteriors)]
    writing.grow(store, experiment.trying(trials), json.dumps({"finished": True, "answers": answers}))


def _is_intact(store: Store) -> bool:
    """Whether it has its answers, and all their blocks."""
    if not (store.attributes() and store.is_finished):
        return False
    return all(store.read_into(block, store.listed(block), {}) for block in store.blocks())


def run_posterior(
    job: str, location: str, lanes: int, winner_seconds: float, compile_seconds: int
) -> Outcome:
    """`winner_seconds` is an estimate for the averaging of one base."""
    with attempt(job) as own, calling_through(Spreading(own, store := store_of(job, location))):
        if _is_intact(present := Store(location)):
            answers = json.loads(present.attributes()["search"])["answers"]
            return Outcome(sum(answer["runs"] for answer in answers), True, {})
        started = time.monotonic()
        sampling = _Sampling(own, store, Rounds(own, location, lanes, compile_seconds))
        posteriors = sample(store.specified, sampling.evaluate)
        sampling.finish()
        write_winners(own, store, posteriors, winner_seconds, compile_seconds)
        write_patiently(job, partial(_record, store, posteriors), started)
        return Outcome(sum(each.runs for each in posteriors), True, {})
