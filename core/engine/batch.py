"""Take a batch of like runs to their end, in short slices of time."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..diagnostics.variable import History
from ..interrupts import check_interrupt
from ..schema.section import Floats, Integers
from .point import Point
from .program import Program
from .spans import next_observation
from .state import State

_SLICE_SECONDS = 0.05
_FIELD_TICKS = 16  # in a slice, since each slice takes the particles on a grid through memory
_FIELD_STRETCH = 10  # at most, by which those lengthen a slice
_DOUBT = 16  # the first slice allows for runs that are so many times slower than estimated
_GROWTH = 16  # at most, from one slice to the next
_OVERRUN_SECONDS = 0.002  # that a group of lanes may go on after its runs have ended
_SLICE_VALUES = 2**18  # lanes values recorded in one slice
_BATCH_VALUES = 2**20  # doubles of working state; a batch this size stays in the CPU's caches
_RECORDED_VALUES = 2**23


class Status(enum.IntEnum):
    PENDING = -1
    FINISHED = 0
    STOPPED = 1
    DIVERGED = 2
    FAILED = 3


class Batch(NamedTuple):
    """Each array begins with the axis of runs."""

    recorded: Floats
    """(run, time, position)"""
    totals: Floats
    status: NDArray[np.int8]
    last: Integers
    """The index of the time at which each run ended."""

    def history(self, program: Program, point: Point, runs: slice = slice(None)) -> History:
        """Of some runs, which are of this or a like point."""
        last_valid = self.last[runs] - (self.status[runs] == Status.DIVERGED.value)
        fields = program.recording.by_field(self.recorded[runs], self.totals[runs])
        return History(point.context, program.times, last_valid, *fields)


def batch_size(program: Program) -> int:
    """The most runs that should advance together."""
    if program.recording.tiles:
        return 1
    width = program.layout.runs
    in_cache = max(1, _BATCH_VALUES // (program.layout.size * width)) * width
    recordable = max(_RECORDED_VALUES // (len(program.saves) * len(program.recording.positions)), 1)
    return min(in_cache, recordable // width * width or recordable)


class _Slices:
    """Each is as long as the speed of the one before allows. No result depends on where they end."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._first_pace = self._pace = _DOUBT * program.step_seconds * program.layout.runs
        """In seconds, for one tick of one group of lanes."""

    def _end(self, state: State, saved: int, stop: float) -> int:
        """A saved time, if the slice reaches one."""
        program, groups = self._program, len(state.lanes)
        if program.point.has_program:  # one forecast, which must not be cut
            return int(min(next_observation(program.point, program.data, state.tick), program.saves[saved]))
        overrun = _OVERRUN_SECONDS if program.point.time.stop_below else math.inf
        seconds = _SLICE_SECONDS / groups
        if program.point.model.domain:
            seconds = min(max(seconds, _FIELD_TICKS * self._pace), _FIELD_STRETCH * seconds)
        reach = state.tick + math.ceil(min(seconds, overrun) / self._pace)
        reach = int(min(reach, stop))
        if state.tick < -1:  # the spin-up says nothing of the filter's speed
            return min(reach, -1)
        recording = program.recording
        most = 1 if recording.streamed else max(1, _SLICE_VALUES // (groups * len(recording.positions)))
        passed = min(int(program.saves.searchsorted(reach, "right")), saved + most)
        return int(program.saves[passed - 1]) if passed > saved else reach

    def advance(self, state: State, saved: int, stop: float) -> Floats:
        """Over the next slice, after so many saved times, and to the tick `stop` at most."""
        tick, started = state.tick, perf_counter()
        program, end = self._program, self._end(state, saved, stop)
        only = saved if program.recording.streamed and end == program.saves[saved] else None
        values = program.advance(state, end, only=only)
        pace = (perf_counter() - started) / (max(state.tick - tick, 1) * len(state.lanes))
        self._pace = self._first_pace if state.tick in (-1, 0) else max(pace, self._pace / _GROWTH)
        return values


@dataclass
class Underway:
    """A batch between two slices. Runs that end early leave their lanes to the others."""

    program: Program
    state: State
    recorded: Floats
    totals: Floats
    status: NDArray[np.int8]
    last: Integers
    """These four are as in a `Batch`."""
    live: Integers
    """The runs that go on."""
    held: Integers
    """Their places in the state."""
    saved: int = 0
    """The saved times that they have passed."""

    @classmethod
    def of(cls, program: Program, state: State, runs: int | None = None) -> "Underway":
        """Before the first slice. It uses the state up."""
        recording, runs, times = program.recording, runs or state.runs, len(program.saves)
        recorded = np.full((runs, times, len(recording.positions)), np.nan)
        totals = np.zeros((runs, len(recording.total_positions)))
        everyone = np.arange(runs)
        return cls(
            program,
            state,
            recorded,
            totals,
            np.zeros(runs, np.int8),
            np.full(runs, times - 1),
            everyone,
            everyone,
        )

    def alone(self, program: Program, run: int) -> "Underway":
        """One of the runs that go on, for its own program."""
        state = self.state.take(self.held[self.live == run])
        found = Underway.of(program, state)
        found.recorded[0], found.saved = self.recorded[run], self.saved
        return found

    @property
    def runs_done(self) -> float:
        """Counting the share of their steps that the others have taken."""
        timeline = self.program.point.timeline
        first = timeline.first_tick - timeline.spinup_steps
        share = max(self.state.tick - first, 0) / (self.program.saves[-1] - first)
        return len(self.status) - len(self.live) * (1 - float(share))

    def finish(
        self,
        look: Callable[[], None] = lambda: None,
        stream: Callable[[], None] = lambda: None,
        stop: Callable[[], float] = lambda: math.inf,
    ) -> Batch:
        """`look` is called before each slice. If the program streams, `stream` is called at each saved time
        that its one run reaches without diverging. `stop` gives the tick by which the next slice must end."""
        slices = _Slices(self.program)
        while self.saved < len(self.program.saves) and len(self.live):
            check_interrupt()
            look()
            if (values := slices.advance(self.state, self.saved, stop())).shape[1]:
                self._record(values[self.held] if len(self.held) < self.state.runs else values)
                if self.program.recording.streamed and self.status[0] != Status.DIVERGED:
                    stream()
        return Batch(self.recorded, self.totals, self.status, self.last)

    def _record(self, values: Floats) -> None:
        program, live, saved = self.program, self.live, self.saved
        self.recorded[live, saved : saved + values.shape[1]] = values
        self.saved += values.shape[1]
        goes_on = values[:, :, 0] >= (program.point.time.stop_below or 0.0)
        # The totals may be a smoother's whole past, so they are read only when a run ends.
        if self.totals.size and (self.saved == len(program.saves) or not goes_on.all()):
            self.totals[live] = self.state.at(program.recording.total_positions)[self.held]
        if goes_on.all():
            return
        going = goes_on.all(axis=1)
        for run, at in zip(live[~going], saved + goes_on[~going].argmin(axis=1), strict=True):
            diverged = math.isnan(self.recorded[run, at, 0])
            self.status[run] = Status.DIVERGED if diverged else Status.STOPPED
            self.last[run] = at
            self.recorded[run, at if diverged else at + 1 :] = np.nan
        self.live, self.held = live[going], self.held[going]
        if 0 < math.ceil(len(self.live) / program.layout.runs) < len(self.state.lanes):
            self.state = self.state.take(self.held)
            self.held = np.arange(len(self.live))


def run_batch(program: Program, state: State) -> Batch:
    """Of fresh runs, whose state it uses up."""
    return Underway.of(program, state).finish()
