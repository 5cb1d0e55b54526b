"""Take a batch of like runs to their end, in short slices of time."""

import enum
import math
from time import perf_counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..diagnostics.variable import History
from ..interrupts import check_interrupt
from ..schema.section import Floats, Integers
from .point import Point
from .program import Program
from .state import State

_SLICE_SECONDS = 0.05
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

    def _end(self, state: State, saved: int) -> int:
        """A saved time, if the slice reaches one."""
        program, groups = self._program, len(state.lanes)
        overrun = _OVERRUN_SECONDS if program.point.time.stop_below else math.inf
        reach = state.tick + math.ceil(min(_SLICE_SECONDS / groups, overrun) / self._pace)
        if state.tick < -1:  # the spin-up says nothing of the filter's speed
            return min(reach, -1)
        most = max(1, _SLICE_VALUES // (groups * len(program.recording.positions)))
        passed = min(int(program.saves.searchsorted(reach, "right")), saved + most)
        return int(program.saves[passed - 1]) if passed > saved else reach

    def advance(self, state: State, saved: int) -> Floats:
        """Over the next slice, after so many saved times."""
        tick, started = state.tick, perf_counter()
        values = self._program.advance(state, self._end(state, saved))
        pace = (perf_counter() - started) / (max(state.tick - tick, 1) * len(state.lanes))
        self._pace = self._first_pace if state.tick in (-1, 0) else max(pace, self._pace / _GROWTH)
        return values


def run_batch(program: Program, state: State) -> Batch:
    """Of fresh runs, whose state it uses up.

    Runs that end early leave their lanes to the others.
    """
    recording = program.recording
    runs = state.runs
    times = len(program.saves)
    stop_below = program.point.time.stop_below or 0.0
    recorded = np.full((runs, times, len(recording.positions)), np.nan)
    totals = np.empty((runs, len(recording.total_positions)))
    status = np.zeros(runs, np.int8)
    last = np.full(runs, times - 1)
    live = held = np.arange(runs)  # the runs that go on, and their places in the state
    saved = 0
    slices = _Slices(program)
    while saved < times and len(live):
        check_interrupt()
        values = slices.advance(state, saved)
        if not (count := values.shape[1]):
            continue
        if len(held) < state.runs:
            values = values[held]
        # The totals may be a smoother's whole past, so they are read only when a run ends.
        goes_on = values[:, :, 0] >= stop_below
        if totals.size and (saved + count == times or not goes_on.all()):
            totals[live] = state.at(recording.total_positions)[held]
        recorded[live, saved : saved + count] = values
        if not goes_on.all():
            going = goes_on.all(axis=1)
            for run, at in zip(live[~going], saved + goes_on[~going].argmin(axis=1), strict=True):
                diverged = math.isnan(recorded[run, at, 0])
                status[run] = Status.DIVERGED if diverged else Status.STOPPED
                last[run] = at
                recorded[run, at if diverged else at + 1 :] = np.nan
            live, held = live[going], held[going]
            if 0 < math.ceil(len(live) / program.layout.runs) < len(state.lanes):
                state = state.take(held)
                held = np.arange(len(live))
        saved += count
    return Batch(recorded, totals, status, last)
