"""One step of truth and filter together, so that a continuous observation is exact at every stage."""

import math
from typing import Any, ClassVar

from ..diagnostics.probe import Watched
from ..filters.states import EnsembleState
from ..filters.unscented import SigmaState
from ..models.base import Dynamics
from ..simd import Lanes, Matrix, Record, Size, Vector, across, column, corner, kernel, local, parallel

FEW = 12  # variables, which fit in registers
_STRETCH = 1024  # of the state, that one core takes at a time


class System(Watched):
    """A run, as an integrator sees it."""

    def rate(self, state: Any, out: Any, time: Lanes, filtering: bool) -> None:
        """The derivative of `state`; of its truth alone unless `filtering`."""
        raise NotImplementedError


class Integrator(Record):
    stability: ClassVar[float]
    """The largest dt times a rate of decay that is stable."""
    slope: Record

    @classmethod
    def of(cls, state: Record) -> "Integrator":
        return cls(slope=state)

    def step(self, run: System, part: Vector, filtering: bool) -> None:
        """Advance `run.state` by the clock's step. `part` is all of it, or only the truth at its start."""
        raise NotImplementedError


class Euler(Integrator):
    stability = 2.0

    @kernel
    def step(self, run: System, part: Vector, filtering: bool) -> None:
        run.rate(run.state, self.slope, run.clock.now, filtering)
        part += run.clock.length * corner(self.slope.flat, part)


@kernel
def _next_stage(state: Vector, slope: Vector, reach: Lanes, stage: Vector, total: Vector) -> None:
    """A short state is written out in full, and a long one is gone through once."""
    if len(state) <= FEW:
        stage[:] = state + reach * slope
        total += 2.0 * slope
        return
    size = min(len(state), _STRETCH)
    for n in parallel(-(-len(state) // size), size):
        for i in across(n * size, min(n * size + size, len(state))):
            stage[i] = state[i] + reach * slope[i]
            total[i] += 2.0 * slope[i]


class Rk4(Integrator):
    stability = 2.785
    stage: Record
    total: Record

    @classmethod
    def of(cls, state: Record, **sizes: int) -> Integrator:
        return cls(slope=state, stage=state, total=state, **sizes)

    @kernel
    def jointly(self, run: System, part: Vector, filtering: bool) -> None:
        state, stage = part, corner(self.stage.flat, part)
        slope, total = corner(self.slope.flat, part), corner(self.total.flat, part)
        now, dt = run.clock.now, run.clock.length
        run.rate(run.state, self.total, now, filtering)
        stage[:] = state + 0.5 * dt * total
        for reach in (0.5 * dt, dt):
            run.rate(self.stage, self.slope, now + 0.5 * dt, filtering)
            _next_stage(state, slope, reach, stage, total)
        run.rate(self.stage, self.slope, now + dt, filtering)
        state += dt / 6.0 * (total + slope)

    @kernel
    def step(self, run: System, part: Vector, filtering: bool) -> None:
        self.jointly(run, part, filtering)


@kernel
def _step_columns(model: Dynamics, states: Matrix, dt: Lanes) -> None:
    """Each goes through all four stages in registers. The arithmetic is that of `Rk4`."""
    size = len(states)
    for n in across(states.shape[1]):
        state, stage, slope, total = states.T[n], local(size), local(size), local(size)
        model.rate(state, total)
        stage[:] = state + 0.5 * dt * total
        for reach in (0.5 * dt, dt):
            model.rate(stage, slope)
            _next_stage(state, slope, reach, stage, total)
        model.rate(stage, slope)
        state += dt / 6.0 * (total + slope)


class Rk4ByParticle(Rk4):
    """For particles of a few variables that follow an autonomous model and nothing else."""

    plain_truth: Size = 0
    """Whether the truth does so too."""

    @kernel
    def step(self, run: System, part: Vector, filtering: bool) -> None:
        if self.plain_truth:
            _step_columns(run.true_model, column(run.state.truth), run.clock.length)
        else:
            self.jointly(run, run.state.truth, False)
        if filtering:
            self.forecast(run.model, run.state.filter, run.clock.length)  # type: ignore

    @kernel
    def forecast(self, model: Dynamics, state: EnsembleState, dt: Lanes) -> None:
        _step_columns(model, state.particles, dt)


class Rk4BySigmaPoint(Rk4ByParticle):
    @kernel
    def forecast(self, model: Dynamics, state: SigmaState, dt: Lanes) -> None:  # type: ignore
        _step_columns(model, column(state.centre), dt)
        _step_columns(model, state.points, dt)


class Iteration(Integrator):
    """For a map, whose `rate` is the next state. A stiff flow is made into one."""

    stability = math.inf

    @kernel
    def step(self, run: System, part: Vector, filtering: bool) -> None:
        run.rate(run.state, self.slope, run.clock.now, filtering)
        part[:] = corner(self.slope.flat, part)


INTEGRATORS: dict[str, type[Integrator]] = {"rk4": Rk4, "euler": Euler, "stiff": Iteration, "map": Iteration}
