"""A stiff flow as a map: each step of `dt` is as many steps of Rodas as `time.tolerance` needs.

Rodas (Hairer & Wanner 1996, IV.7) is an L-stable Rosenbrock method of order 4, with one of order 3 inside it.
Every state, be it the truth or a particle, has its own steps in its own lane, and starts each `dt` afresh.
So no result depends on another run, or on what else is computed.
"""

import math

import numpy as np

from ..compiler import (
    Lanes,
    Matrices,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    anywhere,
    kernel,
    optional,
    splat,
    sqrt,
    where,
    zeros,
)
from ..compiler.draws import Stream
from ..compiler.elimination import Elimination
from ..compiler.factor import add_identity, keep
from ..models.base import Dynamics
from ..models.clock import Clock

_STAGES = 6
_GAMMA = 0.25
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895)
_A = (
    (),
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_C = (
    (),
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
)
_TIMES = (0.0, 0.386, 0.21, 0.63, 1.0, 1.0)
_TIME_WEIGHTS = (0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0)

MOST_STEPS = 100_000  # within one dt
_SHORTEST = 1e-30  # share of dt
_NUDGE = 1e-3  # of a step, for finite differences; the equations are smooth over a step that is accepted
_ROUNDING = 1e-14  # of the largest component: an error below this passes in any other
_PROPAGATOR_FLOOR = 1e-2
_PROPAGATOR_TOLERANCE = 1e-10


@kernel
def _larger(a: Lanes, b: Lanes) -> Lanes:
    return where(a > b, a, b)


class _Stages(Record):
    """Of the state as one column, or of the propagator."""

    rows: Size
    columns: Size
    a: Matrix
    c: Matrix
    value: Matrix = zeros("rows", "columns")
    trial: Matrix = zeros("rows", "columns")
    k: Matrices = zeros(_STAGES, "rows", "columns")

    @classmethod
    def of(cls, rows: int, columns: int) -> "_Stages":
        a, c = (np.array([row + (0.0,) * (_STAGES - len(row)) for row in table]) for table in (_A, _C))
        return cls(rows=rows, columns=columns, a=a, c=c)

    @kernel
    def reach(self, i: int) -> None:
        self.trial[:] = self.value
        for j in range(i):
            self.trial += self.a[i, j] * self.k[j]

    @kernel
    def solve(self, i: int, rate: Lanes, system: Elimination) -> None:
        """k[i] holds the stage's derivative, and `rate` is 1 / h."""
        stage = self.k[i]
        for j in range(i):
            stage += (self.c[i, j] * rate) * self.k[j]
        system.solve(stage)

    @kernel
    def finish(self, tolerance: Lanes, floor: Lanes) -> Lanes:
        """The step's end goes in `trial`. The answer is the square of the error over what is allowed."""
        error = self.k[_STAGES - 1]
        worst = splat(0.0)
        self.trial += error
        for i in range(self.rows):
            for j in range(self.columns):
                share = error[i, j] / (
                    tolerance * _larger(abs(self.value[i, j]), abs(self.trial[i, j])) + floor
                )
                worst += share * share
        return worst / self.rows


class _Companion(Record):
    """What is integrated beside the state. This base class adds nothing."""

    @optional
    def start(self) -> None:
        """At the start of `dt`."""

    @optional
    def stage(self, flow: "Stiff", i: int, time: Lanes, h: Lanes) -> None:
        """After the state's own."""

    @kernel
    def finish(self, tolerance: Lanes) -> Lanes:
        return splat(0.0)

    @optional
    def accept(self, taken: Lanes) -> None:
        """Where the step is taken."""


class _Propagator(_Companion):
    """The variational equation dV/dt = AV, by the same method as a part of one system."""

    size: Size
    stages: _Stages
    shifted: Vector = zeros("size")
    change: Matrix = zeros("size", "size")

    @kernel
    def start(self) -> None:
        self.stages.value[:] = 0.0
        add_identity(self.stages.value, 1.0)

    @kernel
    def stage(self, flow: "Stiff", i: int, time: Lanes, h: Lanes) -> None:
        """That system's Jacobian has the derivative of AV along the state's stage, found by differences."""
        stages = self.stages
        x = flow.state
        stage = self.stages.k[i]
        stages.reach(i)
        flow.model.tangent(x.trial.T[0], stages.trial, stage)
        for nudge in (_NUDGE, -_NUDGE):
            self.shifted[:] = x.value.T[0] + nudge * x.k[i].T[0]
            flow.model.set_time(time + nudge * _TIME_WEIGHTS[i] * h, flow.clock)
            flow.model.tangent(self.shifted, stages.value, self.change)
            stage += (0.5 / nudge) * self.change
        stages.solve(i, 1.0 / h, flow.system)

    @kernel
    def finish(self, tolerance: Lanes) -> Lanes:
        tolerance = tolerance + _PROPAGATOR_TOLERANCE
        return self.stages.finish(tolerance, _PROPAGATOR_FLOOR * tolerance)

    @kernel
    def accept(self, taken: Lanes) -> None:
        keep(self.stages.value, self.stages.trial, taken)


class Stiff(Dynamics):
    size: Size
    timed: Size
    tolerance: PerRun
    model: Dynamics
    clock: Clock
    state: _Stages
    system: Elimination
    nothing: _Companion
    propagator: _Propagator
    identity: Matrix
    drift: Vector = zeros("size")
    """The step times the derivative of f in time."""
    spare: Vector = zeros("size")

    @kernel
    def begin_step(self, stream: Stream, step: int) -> None:
        self.model.begin_step(stream, step)

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        self.clock.flat[:] = clock.flat
        self.model.set_time(time, clock)

    @kernel
    def velocity(self, x: Vector, out: Vector) -> None:
        self.model.rate(x, out)

    @kernel
    def linearised(self, x: Vector, v: Matrix, out: Matrix) -> None:
        self.model.tangent(x, v, out)

    @kernel
    def diffusion(self, x: Vector, out: Vector) -> None:
        self.model.diffusion(x, out)

    @kernel
    def attempt(self, companion: _Companion, time: Lanes, h: Lanes) -> Lanes:
        """One step, whose error it returns as `_Stages.finish` does."""
        model = self.model
        state = self.state
        x = self.state.value.T[0]
        rate = 1.0 / h
        if self.timed:
            self.drift[:] = 0.0
            for n, weight in ((2, -0.5), (1, 2.0), (0, -1.5)):
                model.set_time(time + n * _NUDGE * h, self.clock)
                model.rate(x, self.spare)
                self.drift += (weight / _NUDGE) * self.spare
        model.tangent(x, self.identity, self.system.matrix)
        self.system.matrix *= -1.0
        add_identity(self.system.matrix, rate / _GAMMA)
        self.system.factorise()
        for i in range(_STAGES):
            state.reach(i)
            model.set_time(time + _TIMES[i] * h, self.clock)
            model.rate(state.trial.T[0], state.k[i].T[0])
            if self.timed:
                state.k[i].T[0] += _TIME_WEIGHTS[i] * self.drift
            state.solve(i, rate, self.system)
            companion.stage(self, i, time, h)
        largest = splat(1e-250)
        for n in range(self.size):
            largest = _larger(_larger(abs(x[n]), abs(state.trial[n, 0])), largest)
        return state.finish(self.tolerance, _ROUNDING * largest) + companion.finish(self.tolerance)

    @kernel
    def integrate(self, companion: _Companion, x: Vector) -> Lanes:
        """Over the clock's step. The answer is 1, or NaN where the tolerance could not be met."""
        length = self.clock.length
        self.state.value.T[0] = x
        companion.start()
        elapsed = splat(0.0)
        h = length
        growth = splat(6.0)
        going = where(x @ x < math.inf, 1.0, 0.0)
        for _ in range(MOST_STEPS):
            if not anywhere(going > 0.0):
                break
            left = length - elapsed
            h = where(1.05 * h < left, h, left)
            error = self.attempt(companion, self.clock.now + elapsed, h)
            taken = where(error <= 1.0, going, 0.0)
            keep(self.state.value, self.state.trial, taken)
            companion.accept(taken)
            elapsed = where(taken > 0.0, where(h < left, elapsed + h, length), elapsed)
            factor = 0.9 / sqrt(sqrt(sqrt(error)))
            h *= where(factor > growth, growth, where(factor > 0.1, factor, 0.1))
            growth = where(taken > 0.0, 6.0, 1.0)
            going = where((elapsed < length) & (h > _SHORTEST * length) & (elapsed + h > elapsed), going, 0.0)
        return where(elapsed < length, math.nan, 1.0)

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        out[:] = self.integrate(self.nothing, x) * self.state.value.T[0]

    @kernel
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        met = self.integrate(self.propagator, x)
        out[:] = met * (self.propagator.stages.value @ v)


def stiff(model: Dynamics, size: int, clock: Clock, tolerance: float, timed: bool, tangent: bool) -> Stiff:
    """Without `tangent` it has no room for that method."""
    columns = size * tangent
    return Stiff(
        size=size,
        timed=timed,
        tolerance=tolerance,
        model=model,
        clock=clock,
        state=_Stages.of(size, 1),
        system=Elimination(size=size),
        nothing=_Companion(),
        propagator=_Propagator(size=columns, stages=_Stages.of(columns, columns)),
        identity=np.eye(size),
    )
