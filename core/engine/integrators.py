"""One step of truth and filter together, so that a continuous observation is exact at every stage."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

from ..compiler import Lanes, Record, Size, Vector, across, corner, kernel, parallel
from ..diagnostics.probe import Watched

FEW = 12  # variables, which fit in registers
_STRETCH = 1024  # of the state, that one core takes at a time


class System(Watched):
    """A run, as an integrator sees it."""

    def rate(self, state: Any, out: Any, time: Lanes, filtering: bool) -> None:
        """The derivative of `state`; of only its truth unless `filtering`."""
        raise NotImplementedError

    def rate_beside_filter(self, state: Any, out: Any, time: Lanes) -> None:
        """The derivative of the truth and of what the probes carry."""
        raise NotImplementedError

    def announce_truth(self) -> None:
        """Before particles that are stepped ahead of the truth."""
        raise NotImplementedError


class Integrator(Record):
    stability: ClassVar[float]
    """The largest dt times a rate of decay that is stable."""
    multistep: Size = 0
    """Whether it takes several steps at once."""
    slope: Record

    @classmethod
    def of(cls, state: Record) -> "Integrator":
        return cls(slope=state)

    def step(self, run: System, part: Vector, filtering: bool) -> None:
        """Advance `run.state` by the clock's step. `part` is all of it, or only the truth at its start."""
        raise NotImplementedError

    @kernel
    def forecast(self, run: System, count: int) -> None:
        """Step the truth and the filter, and inflate. `count` is 1 unless it is `multistep`."""
        self.step(run, run.state.flat, True)
        run.filter.inflate(run.state.filter)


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


@kernel
def rk4_step(
    rate: Callable[[int, Vector, Vector], None],
    x: Vector,
    dt: Lanes,
    stages: tuple[Vector, Vector, Vector],
    slope: Vector,
    total: Vector,
) -> None:
    """Advance `x` by the classical Runge-Kutta method. `rate(n, stage, out)` gives the slope at stage n.

    Stage 0 is `x`, and its slope goes to `total`. The others are left in `stages`, which may be one vector
    three times, and their slopes go to `slope`.
    """
    second, third, fourth = stages
    rate(0, x, total)
    second[:] = x + 0.5 * dt * total
    rate(1, second, slope)
    _next_stage(x, slope, 0.5 * dt, third, total)
    rate(2, third, slope)
    _next_stage(x, slope, dt, fourth, total)
    rate(3, fourth, slope)
    x += dt / 6.0 * (total + slope)


class Rk4(Integrator):
    stability = 2.785
    stage: Record
    total: Record

    @classmethod
    def of(cls, state: Record, **fields: Any) -> Integrator:
        return cls(slope=state, stage=state, total=state, **fields)

    @kernel
    def step(self, run: System, part: Vector, filtering: bool) -> None:
        now = run.clock.now
        dt = run.clock.length
        times = now, now + 0.5 * dt, now + 0.5 * dt, now + dt
        stage = corner(self.stage.flat, part)
        # The run takes the records that hold the stage and the slope.
        rk4_step(
            lambda n, x, out: run.rate(
                self.stage if n else run.state, self.slope if n else self.total, times[n], filtering
            ),
            part,
            dt,
            (stage, stage, stage),
            corner(self.slope.flat, part),
            corner(self.total.flat, part),
        )


class Iteration(Integrator):
    """For a map, whose `rate` is the next state. A stiff flow is made into one."""

    stability = math.inf

    @kernel
    def step(self, run: System, part: Vector, filtering: bool) -> None:
        run.rate(run.state, self.slope, run.clock.now, filtering)
        part[:] = corner(self.slope.flat, part)


INTEGRATORS: dict[str, type[Integrator]] = {"rk4": Rk4, "euler": Euler, "stiff": Iteration, "map": Iteration}
