"""Run some runs again, to find the step in which each first goes wrong."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..compiler.layouts import Layout
from ..diagnostics.predictions import predicted
from ..interrupts import check_interrupt
from ..schema.section import Floats, Integers
from .program import Program
from .state import State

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
    after: Floats
    """The record of each run that is found, on either side of that step."""
    layout: Layout

    def around(self, runs: Integers) -> tuple[State, State]:
        """Before and after. Their runs are at different steps, so these states are only to be read."""
        return State.of(self.layout, self.before[runs], 0), State.of(self.layout, self.after[runs], 0)


def first_failures(
    program: Program,
    start: State,
    ends: Integers,
    wrong: Callable[[State, Integers], Flags],
) -> Failures:
    """Search each fresh run up to its step in `ends`. `wrong(state, runs)` judges some of them.

    The steps that are looked at depend on the program alone, and not on which runs are together.
    """
    program = program.without(predicted.NAMES)
    found, steps = np.zeros(start.runs, bool), np.zeros(start.runs, np.intp)
    before, after = np.zeros((2, start.runs, program.layout.size))

    def search(state: State, runs: Integers, stop: int, stride: int) -> None:
        while state.tick < stop and len(runs):
            check_interrupt()
            later = state.copy()
            program.advance(later, min(state.tick + stride, stop))
            failed = wrong(later, runs)
            going = ~failed & (later.tick < ends[runs])
            if going.all():
                state = later
                continue
            if later.tick - state.tick > 1:
                search(state.take(failed), runs[failed], later.tick, math.ceil(stride / _PARTS))
            else:
                found[runs[failed]] = True
                steps[runs[failed]] = state.tick
                before[runs[failed]] = state.records[failed]
                after[runs[failed]] = later.records[failed]
            state = later.take(going)
            runs = runs[going]

    stride = min(math.ceil(_STRIDE_SECONDS / program.step_seconds), _LONGEST_STRIDE)
    search(start, np.arange(start.runs), int(program.saves[-1]), stride)
    return Failures(found & (steps < ends), steps, before, after, program.layout)
