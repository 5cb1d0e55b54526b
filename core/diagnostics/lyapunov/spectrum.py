"""Lyapunov exponents and vectors along the estimate.

A basis follows the linearised model, and a QR factorisation makes it orthonormal again after each step, or
every few steps for advice. The diagonal of R says how much each direction grew.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy

from ...compiler import Field, Integer, Lanes, Matrix, PerRun, Record, Size, Vector, kernel, splat, zeros
from ...compiler.draws import BASIS, draw
from ...compiler.factor import frobenius, orthonormalise
from ...compiler.logarithm import log
from ...filters.reorthonormalising import Reorthonormalising, reorthonormalising
from ...grids.walls import Walls
from ...models.events import events_of
from ...models.firing import Jump
from ...schema.section import Floats
from ..context import Context
from ..probe import JointState, Probe, Watched
from ..variable import Condition, History, Variable

_BATCHES = 20
_WIPED_OUT = 1e-13  # of a basis's size: what rounding leaves of a direction that an event removes

FLOW = Condition("a model that is no map", lambda context: not context.setting.model.is_map)
_EVERY_STEP = Condition("a QR factorisation at every step", lambda context: context.renewal_steps == 1)


class Basis(Record):
    width: Size
    directions: Size
    on_grid: Size
    """A model on a grid takes one direction at a time."""
    vectors: Matrix = zeros("width", "directions", by_columns="on_grid")

    @classmethod
    def of(cls, context: Context, directions: int) -> Record:
        setting = context.setting
        return cls(width=setting.width, directions=directions, on_grid=setting.model.domain is not None)


class LyapunovBasis(Basis):
    """It tends to the backward Lyapunov vectors."""


class Growth(Probe):
    directions: Size
    r: Matrix = zeros("directions", "directions")
    logs: Vector = zeros("directions")
    """The logarithm of each direction's growth so far."""
    width: Size
    ends: Size
    """At how many ends of a step q'Aq is taken: none for a map, and both if A or q may jump in between."""
    by_parts: Size
    """Whether it is taken for each part of a step that is cut, as events need."""
    is_stiff: Size
    dt: PerRun
    excess: Vector = zeros("directions")
    """What the steps added to `logs`, less the integral of q'Aq: the exact rate of growth of a column q.

    Over all directions, q'Aq sums to the trace of A.
    """
    on_grid: Size
    slopes: Matrix = zeros("width", "directions", by_columns="on_grid")
    first_stage: Integer = 0
    walls: Walls
    renewal: Reorthonormalising

    @classmethod
    def sizes(cls, context: Context, jumps: bool) -> dict[str, Any]:
        setting = context.setting
        by_parts = bool(events_of(setting.model))
        ends = 1 + (jumps or by_parts) if FLOW.holds(context) else 0
        return {
            "directions": context.exponents,
            "width": setting.width,
            "ends": ends,
            "by_parts": by_parts,
            "renewal": reorthonormalising(setting, context.exponents),
            "on_grid": setting.model.domain is not None,
            "walls": setting.components.walls,
            "dt": setting.dt,
            "is_stiff": setting.stepping == "stiff",
        }

    @kernel
    def draw_basis(self, run: Watched, purpose: int, basis: Basis) -> None:
        """It is zero on fixed walls, and stays so, since they do not move."""
        draw(run.stream, purpose, 0, basis.vectors.T, True)
        self.walls.clear(basis.vectors)
        orthonormalise(basis.vectors, self.r)

    @kernel
    def begin_step(self, run: Watched, step: int) -> None:
        self.first_stage = self.ends

    @kernel
    def integrate(self, vectors: Matrix, slopes: Matrix, length: Lanes) -> None:
        """At either end of a step, where the vectors are orthonormal."""
        self.first_stage = 0
        for j in range(self.directions):
            overlap = vectors.T[j] @ slopes.T[j]
            self.excess[j] -= length * (1.0 / max(self.ends, 1)) * overlap

    @kernel
    def renew(self, basis: Basis, stepped: float) -> None:
        """`stepped` is 1 after a step, and 0 after an analysis."""
        self.renewal.apply(basis.vectors, self.r, splat(0.0), splat(self.width))
        for j in range(self.directions):
            growth = log(self.r[j, j])
            self.logs[j] += growth
            self.excess[j] += stepped * growth

    @kernel
    def pass_through(self, event: Jump, x: Vector, basis: Basis) -> None:
        """A direction that a reset removes stays zero, and its exponent is minus infinity."""
        event.turn(x, basis.vectors)
        self.renewal.apply(basis.vectors, self.r, _WIPED_OUT * frobenius(basis.vectors), splat(self.width))
        for j in range(self.directions):
            self.logs[j] += log(self.r[j, j])


class Lyapunov(Growth):
    needs_whole_run = True

    renewal_steps: Size

    @classmethod
    def of(cls, context: Context) -> Probe:
        sizes = cls.sizes(context, jumps=context.setting.model.is_linear)
        if not _EVERY_STEP.holds(context):
            sizes["ends"] = 0
        return cls(renewal_steps=context.renewal_steps, **sizes)

    @classmethod
    def carried(cls, context: Context) -> Record:
        return LyapunovBasis.of(context, context.exponents)

    @kernel
    def start(self, run: Watched) -> None:
        """From the same draws as a filter's basis, so that both follow the same directions."""
        self.draw_basis(run, BASIS, run.state[LyapunovBasis])

    @kernel
    def jump(self, run: Watched, event: Jump) -> None:
        self.pass_through(event, run.state.filter.estimate, run.state[LyapunovBasis])

    @kernel
    def rate(self, run: Watched, state: JointState, out: JointState) -> None:
        length = run.clock.length if self.by_parts else self.dt
        run.model.tangent(state.filter.estimate, state[LyapunovBasis].vectors, out[LyapunovBasis].vectors)
        if self.first_stage and self.is_stiff:
            run.model.set_time(run.clock.now, run.clock)
            run.model.linearised(state.filter.estimate, state[LyapunovBasis].vectors, self.slopes)
            self.integrate(state[LyapunovBasis].vectors, self.slopes, length)
        elif self.first_stage:
            self.integrate(state[LyapunovBasis].vectors, out[LyapunovBasis].vectors, length)

    @kernel
    def end_step(self, run: Watched, step: int) -> None:
        basis = run.state[LyapunovBasis]
        if (step + 1) % self.renewal_steps == 0:
            self.renew(basis, 1.0)
        if self.ends > 1:
            run.model.linearised(run.state.filter.estimate, basis.vectors, self.slopes)
            self.integrate(basis.vectors, self.slopes, run.clock.length)
        if self.by_parts:
            self.first_stage = self.ends


def first_averaged(history: History) -> int:
    """The index of the first saved time that is not within the burn-in."""
    index = history.times.searchsorted(history.context.burn_in * (1 - 1e-12))
    return max(min(int(index), len(history.times) - 2), 0)


def _running(history: History, logs: Field) -> Floats:
    first = first_averaged(history)
    elapsed = history.times - history.times[first]
    start = history[logs][:, [first]]
    growth = history[logs] - np.where(start == -np.inf, 0.0, start)
    return growth / np.where(elapsed > 0, elapsed, np.nan)[:, None]


def exponents(history: History, logs: Field) -> Floats:
    """The mean rates of growth after the burn-in."""
    return _running(history, logs)[np.arange(len(history.last)), history.last]


def _step_error(history: History) -> Floats:
    """A direction that has been wiped out has none."""
    errors = exponents(history, Lyapunov.excess)
    return np.where(errors == -np.inf, 0.0, errors)


def _uncertainty(history: History) -> Floats:
    """By the means of equal stretches, each of which should be longer than the system's memory."""
    first = first_averaged(history)
    logs = history[Lyapunov.logs]
    found = np.full(logs[:, 0].shape, np.nan)
    for run, last in enumerate(history.last):
        count = min(_BATCHES, last - first)
        if count > 1:
            edges = np.linspace(first, last, count + 1).round().astype(int)
            means = np.diff(logs[run, edges], axis=0) / np.diff(history.times[edges])[:, None]
            found[run] = scipy.special.stdtrit(count - 1, 0.975) * means.std(axis=0, ddof=1) / count**0.5
    return found


def vectors(history: History) -> Floats:
    """Without the rows of estimated parameters."""
    return history[LyapunovBasis.vectors][:, :, : history.context.setting.dim]


_variable = partial(
    Variable, fields=(Lyapunov.logs,), probes=(Lyapunov,), directions=lambda context: context.exponents
)

VARIABLES = [
    _variable(
        "lyapunov_exponents",
        "the Lyapunov exponents along the estimate, averaged after burn_in",
        ("direction",),
        lambda history: exponents(history, Lyapunov.logs),
        brings=("lyapunov_uncertainty", "lyapunov_history", "lyapunov_step_error"),
    ),
    _variable(
        "lyapunov_step_error",
        "a gauge of each exponent's error from time.dt: the exponent minus the mean of q'Aq in its "
        "direction q",
        ("direction",),
        _step_error,
        fields=(Lyapunov.excess,),
        needs=FLOW & _EVERY_STEP,
    ),
    _variable(
        "lyapunov_uncertainty",
        "the half-width of a 95% interval for each exponent, from 20 batch means",
        ("direction",),
        _uncertainty,
    ),
    _variable(
        "lyapunov_history",
        "the running averages of the exponents since burn_in",
        ("time", "direction"),
        lambda history: _running(history, Lyapunov.logs),
    ),
    _variable(
        "lyapunov_vectors",
        "the backward Lyapunov vectors along the estimate",
        ("time", "component", "direction"),
        vectors,
        fields=(LyapunovBasis.vectors,),
    ),
]
