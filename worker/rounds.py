"""Computing the rounds of a posterior: short ones in its own task, and long ones as subtasks.

How a round is cut goes by the clock, and changes no value.
"""

import math
import time
from collections import defaultdict, deque
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

from ..core.caching import LARGE_BYTES, cached
from ..core.inference.posterior.requests import LogLikelihoods, Request
from ..core.interrupts import check_interrupt
from ..core.models.calls import calling_through
from ..core.schema.section import Floats
from . import peers
from .attempts import Attempt, present_attempt
from .calling import Spreading
from .compiler import LargeModels
from .opening import store_of
from .search import LONG_ROUND_SECONDS
from .subtasks import Subtask, results_of

_IN_PLACE_SECONDS = 0.25  # of one call, so that progress is seen and kept
_SHORTEST, _LONGEST = 0.05, 1.0  # seconds of one subtask
_TURNS = 2  # subtasks at least for each thread, so that the last does not leave the others idle for long
_MEASURED_SECONDS, _MEASURED_RUNS = 0.05, 64  # either outweighs what a call costs by itself
_GROWTH = 8  # from one call to the next, until then
_MOST_COUNTED = 64  # series
_MEMORY = 0.75  # the weight that a pace gives to its earlier calls

Kind = tuple[int, int | None]
"""A case with its swept values, and a number of particles. Runs of one kind take about equally long."""


class Stretch(NamedTuple):
    """Some runs in a row. The first has this place in its round."""

    start: int
    request: Request

    @property
    def runs(self) -> int:
        return len(self.request.values)

    def take(self, first: int, last: int) -> "Stretch":
        return Stretch(self.start + first, self.request.take(slice(first, last)))


class _Timed(NamedTuple):
    values: Floats
    seconds: float | None
    """None if they may include compiling."""


class _Evaluator:
    """A job's programs in one process."""

    def __init__(self, job: str, location: str, compile_seconds: int) -> None:
        experiment = store_of(job, location).specified
        self._each_series = experiment.each_series
        self._likelihoods = LogLikelihoods(experiment, LargeModels(experiment.save, compile_seconds).compile)
        self._compiled: set[Kind] = set()
        self.nbytes = LARGE_BYTES * min(max(len(experiment.series), 1), _MOST_COUNTED)
        """Roughly, since each series has programs of its own."""

    def kind(self, request: Request) -> Kind:
        return request.base % self._each_series, request.particles

    def __call__(self, request: Request) -> _Timed:
        check_interrupt()
        is_compiled = self.kind(request) in self._compiled
        started = time.perf_counter()
        values = self._likelihoods(request)
        self._compiled.add(self.kind(request))
        return _Timed(values, time.perf_counter() - started if is_compiled else None)


_evaluator = cached(4, lambda evaluator: evaluator.nbytes)(_Evaluator)


def _log_likelihoods(job: str, location: str, compile_seconds: int, requests: list[Request]) -> list[_Timed]:
    own = present_attempt()
    assert own
    with calling_through(Spreading(own, store_of(job, location))):
        return [*map(_evaluator(job, location, compile_seconds), requests)]


@dataclass
class _Pace:
    """Of the latest calls of one kind."""

    seconds: float = 0.0
    runs: float = 0.0
    is_measured: bool = False

    @property
    def run_seconds(self) -> float:
        return max(self.seconds / self.runs, 1e-9)

    def note(self, seconds: float, runs: int) -> None:
        self.seconds = _MEMORY * self.seconds + seconds
        self.runs = _MEMORY * self.runs + runs
        self.is_measured |= self.seconds > _MEASURED_SECONDS or self.runs >= _MEASURED_RUNS


class Rounds:
    """`lanes` runs take no longer than one."""

    def __init__(self, own: Attempt, location: str, lanes: int, compile_seconds: int) -> None:
        self._own = own
        self._lanes = lanes
        self._arguments = own.job, location, compile_seconds
        self._evaluator = _evaluator(*self._arguments)
        self._paces: dict[Kind, _Pace] = defaultdict(_Pace)

    def compute(self, stretches: Sequence[Stretch]) -> Generator[tuple[int, Floats]]:
        """Their values, in parts, each with its place in the round."""
        waiting: deque[Stretch] = deque()
        for stretch in stretches:
            pace = self._pace(stretch)
            while stretch.runs and not pace.is_measured:
                count = self._whole_lanes(_GROWTH * pace.runs)
                yield self._in_place(stretch.take(0, count))
                stretch = stretch.take(count, stretch.runs)
            if stretch.runs:
                waiting.append(stretch)
        seconds = sum(each.runs * self._pace(each).run_seconds for each in waiting)
        threads = peers.threads(self._own.worker) if seconds > LONG_ROUND_SECONDS else 1
        if threads > 1:
            turns = max(math.ceil(seconds / threads / _LONGEST), _TURNS)
            yield from self._spread(waiting, max(seconds / threads / turns, _SHORTEST))
        while waiting:
            yield from map(self._in_place, self._take(waiting, _IN_PLACE_SECONDS))

    def _pace(self, stretch: Stretch) -> _Pace:
        return self._paces[self._evaluator.kind(stretch.request)]

    def _whole_lanes(self, runs: float) -> int:
        return self._lanes * max(math.ceil(runs / self._lanes), 1)

    def _take(self, waiting: deque[Stretch], seconds: float) -> list[Stretch]:
        """The next runs that take about so long."""
        taken = []
        while waiting and seconds > 0:
            stretch = waiting.popleft()
            run_seconds = self._pace(stretch).run_seconds
            count = self._whole_lanes(seconds / run_seconds)
            taken.append(stretch.take(0, count))
            if count < stretch.runs:
                waiting.appendleft(stretch.take(count, stretch.runs))
            seconds -= taken[-1].runs * run_seconds
        return taken

    def _received(self, stretch: Stretch, timed: _Timed) -> tuple[int, Floats]:
        if timed.seconds is not None:
            self._pace(stretch).note(timed.seconds, stretch.runs)
        return stretch.start, timed.values

    def _in_place(self, stretch: Stretch) -> tuple[int, Floats]:
        return self._received(stretch, self._evaluator(stretch.request))

    def _spread(self, waiting: deque[Stretch], seconds: float) -> Iterator[tuple[int, Floats]]:
        sent: deque[list[Stretch]] = deque()

        def subtasks() -> Iterator[Subtask[list[_Timed]]]:
            while waiting:
                sent.append(self._take(waiting, seconds))
                yield Subtask(_log_likelihoods, (*self._arguments, [each.request for each in sent[-1]]))

        with closing(results_of(subtasks())) as results:
            for result in results:
                yield from map(self._received, sent.popleft(), result)
