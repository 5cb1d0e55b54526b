"""RK4 for an ensemble of fields that follow their equations and nothing else.

One particle at a time goes through all four stages, and through all steps if the integrator takes several at
once (`in_registers.py`). So it stays in the cache, and no stage holds a copy of the ensemble. The arithmetic
is that of `Rk4`, to the bit.
"""

from ..compiler import Lanes, Record, Size, Vector, kernel, parallel, zeros
from ..diagnostics.probe import JointState
from ..filters.ensemble.tiled import Tiled
from ..filters.states import EnsembleState, FilterState
from ..models.base import Dynamics
from ..models.clock import Clock
from .integrators import Integrator, Iteration, Rk4, System, rk4_step


class _Particle(Record):
    width: Size
    model: Dynamics
    x: Vector = zeros("width")
    stage: Vector = zeros("width")
    slope: Vector = zeros("width")
    total: Vector = zeros("width")

    @kernel
    def rate(self, time: Lanes, clock: Clock, x: Vector, out: Vector) -> None:
        self.model.set_time(time, clock)
        self.model.rate(x, out)

    @kernel
    def advance(self, particle: Vector, clock: Clock, count: int) -> None:
        now, dt, stage = clock.now, clock.length, self.stage
        times = now, now + 0.5 * dt, now + 0.5 * dt, now + dt
        self.x[:] = particle
        for _ in range(count):
            rk4_step(
                lambda n, x, out: self.rate(times[n], clock, x, out),
                self.x,
                dt,
                (stage, stage, stage),
                self.slope,
                self.total,
            )
        particle[:] = self.x


class _InCache(Rk4):
    """What it inherits has room for the truth alone."""

    twin: Size
    particle: _Particle

    @kernel
    def forecast(self, run: System, count: int) -> None:
        for _ in range(count if self.twin else 0):
            self.step(run, run.state.truth, False)
        particles, work = run.state[EnsembleState].particles.T, self.particle
        for n in parallel(len(particles), 16 * work.width, work):
            work.advance(particles[n], run.clock, count)


class _InPlace(Iteration):
    """For a stepper, which copies the few particles that it works on. The slope is the truth's alone."""

    twin: Size

    @kernel
    def step_particles(self, run: System) -> None:
        particles = run.state[EnsembleState].particles
        run.model.rates(particles, particles)

    @kernel
    def forecast(self, run: System, count: int) -> None:
        """A slow truth is announced, so that its call is made beside the particles'."""
        if self.twin:
            run.true_model.set_time(run.clock.now, run.clock)
            run.true_model.announce(run.state.truth)
        run.model.set_time(run.clock.now, run.clock)
        self.step_particles(run)
        if self.twin:
            self.step(run, run.state.truth, False)


class _InTiles(_InPlace):
    @kernel
    def step_particles(self, run: System) -> None:
        run[Tiled].forecast(run.model, run.clock, run.state[EnsembleState])


def _truth_alone(dim: int) -> JointState:
    return JointState(dim=dim, true_dim=dim, filter=FilterState(width=0), probes=Record())


def in_place(true_dim: int) -> Integrator:
    return _InPlace(slope=_truth_alone(true_dim), twin=true_dim > 0)


def in_tiles(true_dim: int) -> Integrator:
    return _InTiles(slope=_truth_alone(true_dim), twin=true_dim > 0)


def in_cache(model: Dynamics, width: int, true_dim: int, multistep: bool) -> Integrator:
    """`true_dim` is 0 with measurements."""
    truth = _truth_alone(true_dim)
    return _InCache(
        multistep=multistep,
        slope=truth,
        stage=truth,
        total=truth,
        twin=true_dim > 0,
        particle=_Particle(width=width, model=model),
    )
