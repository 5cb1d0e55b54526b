"""Where the calls of a stepper or a program are made: in the run's own thread if quick, else as subtasks."""

import hashlib
import logging
import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import TypeVar, cast

import numpy as np

from ..core import plugins
from ..core.models.calls import Call, Caller, make_call
from ..core.schema.section import Floats
from . import control, peers
from .attempts import Attempt
from .store.errors import StoreError
from .store.files import Files
from .store.reading import Store
from .store.truths import keep_truth, read_truth
from .subtasks import Subtask, results_of

log = logging.getLogger("twinrun")

_SLOW_SECONDS = 0.02  # about twice what a subtask costs
_PROOF_SECONDS = 0.06  # of slow calls in a row
_ADVICE_SECONDS = 10.0
_STALLED_CALLS = 3  # of a stepper that holds the GIL, for which a worker may not answer
_WIDTH = 8  # calls for each thread, so that waiting for the last of them costs little

T = TypeVar("T")
Timed = tuple[Floats, float]
"""A call's result, and the seconds that it took."""


@dataclass
class _Pace:
    """What this process has seen of a stepper."""

    slow_seconds: float = 0.0
    """Of the slow calls since the last quick one."""
    is_quick: bool = False
    """Whether the last one was."""
    longest: float = 0.0

    @property
    def is_slow(self) -> bool:
        return self.slow_seconds >= _PROOF_SECONDS

    def note(self, seconds: float) -> None:
        self.longest = max(self.longest, seconds)
        self.is_quick = seconds < _SLOW_SECONDS
        self.slow_seconds = 0.0 if self.is_quick else self.slow_seconds + seconds


@lru_cache(maxsize=256)
def _pace_of(function: str) -> _Pace:
    return _Pace()


@lru_cache(maxsize=256)
def _advise(function: str) -> None:
    """Once."""
    log.warning(
        "%s is slow, and threads call it one at a time; to forecast its particles side by side, give "
        "`scheduler` a Dask cluster of processes",
        function.partition("@")[0],
    )


def _digest(call: Call, state: Floats) -> str:
    digest = hashlib.sha256(repr((call, state.shape)).encode())
    digest.update(np.ascontiguousarray(state).data)
    return digest.hexdigest()[:32]


def _forecast(call: Call, state: Floats) -> Timed:
    """Waiting for another thread's stepper does not count."""
    with nullcontext() if call.is_program else plugins.one_at_a_time:
        started = time.perf_counter()
        return make_call(call, state), time.perf_counter() - started


def _shared_forecast(call: Call, state: Floats, job: str, location: str, digest: str) -> Timed:
    """Another run may have kept it since this one looked."""
    files = Files(location)
    if (kept := read_truth(files, digest)) is not None:
        return kept, _SLOW_SECONDS
    result, seconds = _forecast(call, state)
    with suppress(StoreError), control.writing(job):  # the runs can go on without it
        keep_truth(files, digest, result)
    return result, seconds


class Spreading(Caller):
    """The caller of one task."""

    def __init__(self, attempt: Attempt, store: Store) -> None:
        self._attempt, self._store = attempt, store
        self._shares_truths = store.is_search or store.sizes["point"] * store.sizes["member"] > 1
        self._paces: dict[str, _Pace] = {}
        self._expected: list[tuple[Call, Floats]] = []
        self._early: dict[str, Floats] = {}
        """The results of calls that were expected, by their digests."""
        self._splits: dict[tuple[str, tuple[int, ...], int], bool] = {}
        """For a function, the shape of a batch and a count of pieces: whether those give the same bits."""
        self.is_slow = self._has_program = False

    @property
    def is_quick(self) -> bool:
        """Whether it has made calls, and the last of each function was quick."""
        return not self.is_slow and bool(self._paces) and all(each.is_quick for each in self._paces.values())

    @property
    def width(self) -> int:
        return _WIDTH * peers.threads(self._attempt.worker) if self.is_slow else 1

    def _pace(self, call: Call) -> _Pace:
        if call.function not in self._paces:
            self._paces[call.function] = _pace_of(call.function)
        return self._paces[call.function]

    def _is_slow(self, call: Call) -> bool:
        self._has_program |= call.is_program
        is_slow = call.is_program or self._pace(call).is_slow
        self.is_slow |= is_slow
        return is_slow

    @property
    def _processes(self) -> int:
        """Silent ones count, since the stepper itself may hold their GIL."""
        roster = peers.roster(self._attempt.worker)
        return len(roster.threads) + len(roster.silent)

    def _is_shared(self, call: Call) -> bool:
        return call.is_truth and self._shares_truths

    def _is_sent(self, call: Call) -> bool:
        """One process makes one call of a stepper at a time, so it gains nothing by sending them."""
        return self._is_slow(call) and (call.is_program or self._is_shared(call) or self._processes > 1)

    def expect(self, calls: Sequence[Call], states: Sequence[Floats]) -> None:
        self._expected += [(call, state.copy()) for call, state in zip(calls, states, strict=True)]

    def make(self, calls: Sequence[Call], states: Sequence[Floats]) -> Iterator[Floats]:
        for n, (call, state) in enumerate(zip(calls, states, strict=True)):
            if self._early and (early := self._early.pop(_digest(call, state), None)) is not None:
                yield early
            elif self._is_sent(call):
                yield from self._sent([*zip(calls[n:], states[n:], strict=True)])
                return
            else:
                yield self._made_here(call, state)

    def _made_here(self, call: Call, state: Floats) -> Floats:
        result, seconds = _forecast(call, state)
        self._note(call, seconds)
        self._expected.clear()
        pace = self._pace(call)
        if pace.slow_seconds > _ADVICE_SECONDS + pace.longest and self._attempt.worker.state.nthreads > 1:
            _advise(call.function)
        return result

    def _note(self, call: Call, seconds: float) -> None:
        """A stepper that was slow only while it compiled comes back."""
        if not call.is_program:
            self._pace(call).note(seconds)
        self.is_slow = self._has_program or any(pace.is_slow for pace in self._paces.values())

    def _kept(self, call: Call, state: Floats) -> Floats | None:
        return read_truth(self._store.files, _digest(call, state)) if self._is_shared(call) else None

    def _subtask(self, call: Call, state: Floats) -> Subtask[Timed]:
        """With a copy of the state, since it may outlive the kernel's memory."""
        if not self._is_shared(call):
            return Subtask(_forecast, (call, state.copy()))
        digest = _digest(call, state)
        arguments = call, state.copy(), self._attempt.job, self._store.location, digest
        return Subtask(_shared_forecast, arguments, digest)

    def _sent(self, asked: list[tuple[Call, Floats]]) -> Iterator[Floats]:
        if self._expected and (truths := {_digest(call, state) for call, state in asked if call.is_truth}):
            self._expected = [each for each in self._expected if _digest(*each) not in truths]
        kept = [self._kept(*each) for each in asked]
        lacking = (self._subtask(*each) for each, known in zip(asked, kept, strict=True) if known is None)
        with closing(self.beside_expected(lacking)) as results:
            for (call, _), known in zip(asked, kept, strict=True):
                result, seconds = next(results) if known is None else (known, _SLOW_SECONDS)
                self._note(call, seconds)
                yield result

    def beside_expected(self, subtasks: Iterable[Subtask[T]]) -> Generator[T]:
        """Their results. Any calls that are expected go with them, and first."""
        expected, self._expected = self._expected, []
        early: dict[str, tuple[Call, Floats]] = {}
        for call, state in expected:
            if self._is_sent(call):
                if (kept := self._kept(call, state)) is None:
                    early[_digest(call, state)] = call, state
                else:
                    self._early[_digest(call, state)] = kept
        longest = max((pace.longest for pace in self._paces.values()), default=0)
        self._attempt.patience = _STALLED_CALLS * longest
        together = chain((self._subtask(*each) for each in early.values()), subtasks)
        with closing(results_of(cast(Iterable[Subtask[object]], together))) as results:
            for digest, (call, _) in early.items():
                self._early[digest], seconds = cast(Timed, next(results))
                self._note(call, seconds)
            yield from cast(Iterator[T], results)

    def make_batch(self, call: Call, states: Floats, axis: int) -> Floats:
        """A slow one is cut into a piece for each process, if a try of both ways gives the same bits."""
        is_cut = not call.is_truth and self._is_slow(call)
        count = min(self._processes, states.shape[axis] // 2) if is_cut else 1
        kind = call.function, states.shape, count
        if count < 2 or not self._splits.get(kind, True):
            return super().make_batch(call, states, axis)
        pieces = np.array_split(states, count, axis)
        if kind in self._splits:
            return np.concatenate([*self.make([call] * count, pieces)], axis)
        whole, *results = self.make([call] * (count + 1), [states, *pieces])
        self._splits[kind] = np.concatenate(results, axis).tobytes() == whole.tobytes()
        return whole
