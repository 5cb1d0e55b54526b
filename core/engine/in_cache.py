"""RK4 for an ensemble of fields that follow their equations and nothing else.

One particle at a time goes through all four stages, and through all steps if the integrator takes several at
once (`in_registers.py`). So it stays in the cache, and no stage holds a copy of the ensemble. The arithmetic
is that of `Rk4`, to the bit, unless the stages are taken in the spectrum. The truth's never are, so that it
is the same for every filter.
"""

from ..compiler import Lanes, Matrix, Record, Size, Vector, block, exclusive, kernel, parallel, zeros
from ..diagnostics.probe import JointState
from ..filters.ensemble.tiled import Tiled
from ..filters.states import EnsembleState, FilterState
from ..models.base import Dynamics, Model
from ..models.clock import Clock
from ..models.gridded import SpectralStep
from ..models.symbolic import Symbolic
from .integrators import Integrator, Iteration, Rk4, System, rk4_step

_LAID_OUT = range(2**15, 2**23)
"""The numbers of an ensemble that is copied to rows. Fewer stay in the cache; more need too much room."""
_TILE = 64  # components
_STAGGER = 8  # numbers, so that the rows do not compete for the same lines of the cache


class _Particle(Record):
    width: Size
    x: Vector = zeros("width")

    def step(self, clock: Clock) -> None:
        raise NotImplementedError

    @kernel
    def advance(self, particle: Vector, clock: Clock, count: int) -> None:
        self.x[:] = particle
        for _ in range(count):
            self.step(clock)
        particle[:] = self.x


class _OnGrid(_Particle):
    model: Dynamics
    stage: Vector = zeros("width")
    slope: Vector = zeros("width")
    total: Vector = zeros("width")

    @kernel
    def rate(self, time: Lanes, clock: Clock, x: Vector, out: Vector) -> None:
        self.model.set_time(time, clock)
        self.model.rate(x, out)

    @kernel
    def step(self, clock: Clock) -> None:
        now, dt, stage = clock.now, clock.length, self.stage
        times = now, now + 0.5 * dt, now + 0.5 * dt, now + dt
        rk4_step(
            lambda n, x, out: self.rate(times[n], clock, x, out),
            self.x,
            dt,
            (stage, stage, stage),
            self.slope,
            self.total,
        )


class _InSpectrum(_Particle):
    """It comes back to the grid after every step, so that no result depends on where a run stops."""

    spectral: SpectralStep

    @kernel
    def step(self, clock: Clock) -> None:
        self.spectral.take(self.x, clock)


@kernel
def _copy_in_tiles(source: Matrix, target: Matrix) -> None:
    tiles, rest, count = len(source) // _TILE, len(source) % _TILE, source.shape[1]
    for n in parallel(tiles, _TILE * count):
        block(target, n * _TILE, 0, _TILE, count)[:] = block(source, n * _TILE, 0, _TILE, count)
    if rest:
        block(target, tiles * _TILE, 0, rest, count)[:] = block(source, tiles * _TILE, 0, rest, count)


class _InCache(Rk4):
    """What it inherits has room for the truth alone."""

    twin: Size
    shares_others: Size = 0
    """Whether their steps are one turn among those of the particles. Python may not be called in a turn."""
    particle: _Particle
    count: Size
    """The particles that are laid out in `rows` for a forecast: all or none. Reading one from its column
    would take the whole ensemble through the cache."""
    pitch: Size
    rows: Matrix = zeros("count", "pitch")

    @kernel
    def step_others(self, run: System) -> None:
        if self.twin:
            self.step(run, run.state.truth, False)

    @kernel
    def forecast(self, run: System, count: int) -> None:
        particles = run.state[EnsembleState].particles
        if self.count:
            rows = block(self.rows, 0, 0, self.count, len(particles))
            _copy_in_tiles(particles, rows.T)
            self.advance(run, rows, count)
            _copy_in_tiles(rows.T, particles)
        else:
            self.advance(run, particles.T, count)

    @kernel
    def advance(self, run: System, particles: Matrix, count: int) -> None:
        for _ in range(0 if self.shares_others else count):
            self.step_others(run)
        work = self.particle
        for n in parallel(self.shares_others + len(particles), 16 * work.width, work):
            if self.shares_others and n == 0:
                for _ in range(count):
                    exclusive(self).step_others(exclusive(run))
            else:
                work.advance(particles[n - self.shares_others], run.clock, count)


class _BesideProbes(_InCache):
    """What the probes carry is stepped with the truth, so that saving it does not change the particles."""

    others: JointState

    @kernel
    def step_others(self, run: System) -> None:
        others, now, dt, stage = self.others, run.clock.now, run.clock.length, self.stage.flat
        times = now, now + 0.5 * dt, now + 0.5 * dt, now + dt
        others.truth[:] = run.state.truth
        others.filter.estimate[:] = run.state.filter.estimate
        others.probes.flat[:] = run.state.probes.flat
        rk4_step(
            lambda n, x, out: run.rate_beside_filter(
                self.stage if n else others, self.slope if n else self.total, times[n]
            ),
            others.flat,
            dt,
            (stage, stage, stage),
            self.slope.flat,
            self.total.flat,
        )
        run.state.truth[:] = others.truth
        run.state.probes.flat[:] = others.probes.flat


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


def _particle(model: Model, dt: float, estimated: tuple[str, ...]) -> _Particle:
    width = model.size + len(estimated)
    if isinstance(model, Symbolic) and (spectral := model.spectral_step(estimated)):
        return _InSpectrum(width=width, spectral=spectral)
    return _OnGrid(width=width, model=model.without_tangent(dt, estimated))


def in_cache(
    model: Model,
    dt: float,
    estimated: tuple[str, ...],
    particles: int,
    true_dim: int,
    carried: Record | None,
    multistep: bool,
    has_other_truth: bool,
) -> Integrator:
    """`true_dim` is 0 with measurements, and `carried` is what the probes carry."""
    width, twin = model.size + len(estimated), true_dim > 0
    fields = {
        "twin": twin,
        "particle": _particle(model, dt, estimated),
        "count": particles if particles * width in _LAID_OUT else 0,
        "pitch": (width // _TILE + 1) * _TILE + _STAGGER,
    }
    if carried is None:
        shares_others = twin and not has_other_truth
        return _InCache.of(_truth_alone(true_dim), shares_others=shares_others, multistep=multistep, **fields)
    others = JointState(dim=model.size, true_dim=true_dim, filter=FilterState(width=width), probes=carried)
    return _BesideProbes.of(others, others=others, **fields)
