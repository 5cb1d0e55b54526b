"""Run some runs again, to find the step in which each first goes wrong."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..compiler.buffers import aligned_zeros
from ..compiler.callbacks import calling_back
from ..compiler.compiling import compiled
from ..schema.section import Floats
from .batch import Schedule, into_lanes
from .driver import Integers

Flags: TypeAlias = NDArray[np.bool_]

_STRIDE_SECONDS, _LONGEST_STRIDE = 0.002, 4096
_PARTS = 8  # of a stride in which some run went wrong


@dataclass(frozen=True)
class Failures:
    """Each array has a row for each run."""

    found: Flags
    steps: Integers
    """At which the failing step starts."""
    before: Floats
    """The run's record then."""
    after: Floats


def advanced(schedule: Schedule, records: Floats, step: int, stop: int) -> Floats:
    groups, positions = into_lanes(records, schedule.layout.runs), schedule.positions[:0]
    outputs, stops = aligned_zeros(len(groups), 0, schedule.layout.runs), np.array([stop], np.intp)
    with calling_back():
        compiled(schedule.layout)(groups, outputs, step, stops, positions, schedule.data)
    return groups.transpose(0, 2, 1).reshape(-1, records.shape[1])[: len(records)]


def first_failures(
    schedule: Schedule,
    starts: Floats,
    ends: Integers,
    wrong: Callable[[Floats, Integers, int], Flags],
    check: Callable[[], None],
) -> Failures:
    """Search each fresh run up to its step in `ends`. `wrong(records, runs, step)` judges some of them.

    The steps that are looked at depend on the schedule alone, and not on which runs are together.
    """
    count = len(starts)
    failures = Failures(np.zeros(count, bool), np.zeros(count, np.intp), starts.copy(), starts.copy())

    def search(records: Floats, runs: Integers, step: int, stop: int, stride: int) -> None:
        while step < stop and len(runs):
            check()
            reach = min(step + stride, stop)
            later = advanced(schedule, records, step, reach)
            failed = wrong(later, runs, reach)
            if reach - step > 1:
                search(records[failed], runs[failed], step, reach, math.ceil(stride / _PARTS))
            else:
                which = runs[failed]
                failures.found[which], failures.steps[which] = True, step
                failures.before[which], failures.after[which] = records[failed], later[failed]
            going = ~failed & (reach < ends[runs])
            records, runs, step = later[going], runs[going], reach

    stride = min(math.ceil(_STRIDE_SECONDS / schedule.step_seconds), _LONGEST_STRIDE)
    search(starts, np.arange(count), -schedule.spinup - 1, int(schedule.saves[-1]), stride)
    failures.found[failures.steps >= ends] = False
    return failures
