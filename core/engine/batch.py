"""Take a batch of like runs to their end, in short slices of time."""

import enum
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..diagnostics.variable import History
from ..schema.section import Floats, Integers
from .point import Point
from .program import Program
from .state import State

_SLICE_SECONDS = 0.05  # between looks at the interrupt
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


def _slice_end(program: Program, state: State, saved: int) -> int:
    """A saved time, if the slice reaches one."""
    groups = len(state.lanes)
    seconds = min(_SLICE_SECONDS / groups, _OVERRUN_SECONDS if program.point.time.stop_below else math.inf)
    reach = state.tick + math.ceil(seconds / (program.step_seconds * program.layout.runs))
    most = max(1, _SLICE_VALUES // (groups * len(program.recording.positions)))
    passed = min(int(program.saves.searchsorted(reach, "right")), saved + most)
    return int(program.saves[passed - 1]) if passed > saved else reach


def run_batch(program: Program, state: State, check: Callable[[], None]) -> Batch:
    """Of fresh runs, whose state it uses up. `check` is called between slices, and may raise.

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
    while saved < times and len(live):
        check()
        values = program.advance(state, _slice_end(program, state, saved), check=check)
        if not (count := values.shape[1]):
            continue
        if len(held) < state.runs:
            values = values[held]
        if totals.size:
            totals[live] = state.at(recording.total_positions)[held]
        recorded[live, saved : saved + count] = values
        if not (goes_on := values[:, :, 0] >= stop_below).all():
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
