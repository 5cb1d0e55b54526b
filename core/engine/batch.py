"""Run a batch of like runs through their kernel, in short slices of time."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler.buffers import aligned_zeros
from ..compiler.callbacks import calling_back
from ..compiler.compiling import compiled
from ..compiler.layouts import Layout
from ..observing.sources import Data
from ..schema.section import Floats
from .driver import Integers

_SLICE_SECONDS = 0.05  # between looks at the interrupt
_OVERRUN_SECONDS = 0.002  # that a group of lanes may go on after its runs have ended
_SLICE_VALUES = 2**18  # lanes values recorded in one slice


class Status(enum.IntEnum):
    PENDING = -1
    FINISHED = 0
    STOPPED = 1
    DIVERGED = 2
    FAILED = 3


@dataclass(frozen=True)
class Schedule:
    """What the runs of a batch have in common."""

    layout: Layout
    spinup: int
    saves: Integers
    """The ticks to record at."""
    positions: Integers
    """Of the numbers to record, in the run's record. The first is the error's."""
    totals: Integers
    """The positions to read when a run has ended."""
    data: Data
    step_seconds: float


class Batch(NamedTuple):
    """Each array begins with the axis of runs."""

    recorded: Floats
    """(run, time, position)"""
    totals: Floats
    status: NDArray[np.int8]
    last: Integers
    """The index of the time at which each run ended."""


def into_lanes(rows: Floats, width: int) -> Floats:
    """One run per row becomes one per lane. Spare lanes repeat the last run."""
    groups = aligned_zeros(math.ceil(len(rows) / width), rows.shape[1], width)
    for lane in range(width):
        own = rows[lane::width]
        groups[: len(own), :, lane], groups[len(own) :, :, lane] = own, rows[-1]
    return groups


def _next_stops(schedule: Schedule, step: int, saved: int, groups: int, early: bool) -> tuple[Integers, int]:
    """Where the next slice stops, and how many of those stops are saved times."""
    seconds = min(_SLICE_SECONDS / groups, _OVERRUN_SECONDS if early else math.inf)
    reach = step + math.ceil(seconds / (schedule.step_seconds * schedule.layout.runs))
    stops = schedule.saves[saved : saved + max(1, _SLICE_VALUES // (groups * len(schedule.positions)))]
    stops = stops[: stops.searchsorted(reach, side="right")]
    return (stops, len(stops)) if len(stops) else (np.array([reach]), 0)


def run_batch(schedule: Schedule, starts: Floats, stop_below: Floats, check: Callable[[], None]) -> Batch:
    """`check` is called between slices, and may raise to abandon the batch.

    Runs that end early leave their lanes to the others.
    """
    entry, width = compiled(schedule.layout), schedule.layout.runs
    runs, times, size = len(starts), len(schedule.saves), len(schedule.positions)
    recorded = np.full((runs, times, size), np.nan)
    status, last = np.full(runs, Status.FINISHED, np.int8), np.full(runs, times - 1)
    groups, live, lanes = into_lanes(starts, width), np.arange(runs), np.arange(runs)
    totals = np.empty((runs, len(schedule.totals)))
    step, saved = -schedule.spinup - 1, 0
    while saved < times and len(live):
        check()
        stops, count = _next_stops(schedule, step, saved, len(groups), bool(stop_below.any()))
        outputs = aligned_zeros(len(groups), len(stops) * size, width)
        with calling_back(check):
            entry(groups, outputs, step, stops, schedule.positions[: size if count else 0], schedule.data)
        step = int(stops[-1])
        if not count:
            continue
        values = outputs[lanes // width, :, lanes % width].reshape(len(live), count, size)
        ends = ~(values[:, :, 0] >= stop_below[live, None])
        ended = ends.any(axis=1)
        for n in np.flatnonzero(ended):
            at = ends[n].argmax()
            diverged = math.isnan(values[n, at, 0])
            status[live[n]], last[live[n]] = Status.DIVERGED if diverged else Status.STOPPED, saved + at
            values[n, at + (not diverged) :] = np.nan
        recorded[live, saved : saved + count] = values
        totals[live] = groups[lanes[:, None] // width, schedule.totals, lanes[:, None] % width]
        saved += count
        live, lanes = live[~ended], lanes[~ended]
        if 0 < math.ceil(len(live) / width) < len(groups):
            groups, lanes = into_lanes(groups[lanes // width, :, lanes % width], width), np.arange(len(live))
    return Batch(recorded, totals, status, last)
