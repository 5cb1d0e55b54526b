"""A truth that follows another model than the filter's, or takes shorter steps, or is a program.

It has its own state and integrator. The run's `state.truth` is that state in the components of the filter's
model, so observations, scores and stores need not know of it.
"""

from ..compiler import Integer, Lanes, Matrix, Size, Vector, column, kernel, splat, whole, zeros
from ..compiler.draws import TRUTH, Stream
from ..filters.model_noise import Pushes
from ..models.base import Dynamics
from ..models.bounds import Bounds
from ..models.clock import Clock
from ..models.firing import Events
from ..schema.section import Floats
from .integrators import rk4_step
from .starts import Start


class OtherTruth(Dynamics):
    """To the run's integrator it is a model that goes straight to where the truth will be after the step."""

    persistent = ("whole_state",)

    size: Size
    dim: Size
    """Of the filter's model."""
    is_stepped: Size
    """Whether the `rate` of its own model is the next state."""
    is_euler: Size
    run_is_stepped: Size
    run_is_map: Size
    substeps: Integer
    model: Dynamics
    events: Events
    first: Start
    noise: Pushes
    bounds: Bounds
    clock: Clock
    cells: Matrix
    weights: Matrix
    """These two are a `Match`, or have no rows if the components are the same."""
    whole_state: Vector = zeros("size")
    stage: Vector = zeros("size")
    slope: Vector = zeros("size")
    total: Vector = zeros("size")
    end: Vector = zeros("dim")
    """Of the present step, in the components of the filter's model."""
    speed: Vector = zeros("dim")

    @kernel
    def identify(self, member: Lanes, is_truth: int) -> None:
        self.model.identify(member, is_truth)

    @kernel
    def find_end(self) -> None:
        if not len(self.cells):
            self.end[:] = self.whole_state
        for i in range(len(self.cells)):
            total = splat(0.0)
            for n in range(self.cells.shape[1]):
                total += self.weights[i, n] * self.whole_state[whole(self.cells[i, n])]
            self.end[i] = total

    @kernel
    def start(self, stream: Stream, dilation: Lanes, truth: Vector) -> None:
        self.first.draw(stream, TRUTH, 0, self.whole_state)
        self.whole_state *= dilation
        self.bounds.confine(column(self.whole_state))
        self.find_end()
        truth[:] = self.end

    @kernel
    def fire(self, clock: Clock, table: Floats, truth: Vector) -> None:
        self.events.fire(clock, table, lambda: self.jump(truth))

    @kernel
    def jump(self, truth: Vector) -> None:
        self.events.jump.move(column(self.whole_state))
        self.bounds.confine(column(self.whole_state))
        self.find_end()
        truth[:] = self.end

    @kernel
    def own_rate(self, time: Lanes, x: Vector, out: Vector) -> None:
        self.bounds.confine(column(x))
        self.model.set_time(time, self.clock)
        self.model.rate(x, out)
        self.noise.push(column(out))

    @kernel
    def substep(self, stream: Stream) -> None:
        x, stage, now, dt = self.whole_state, self.stage, self.clock.now, self.clock.length
        self.noise.draw(self.model, self.clock, stream, column(x))
        self.noise.push(column(x))
        if self.is_stepped or self.is_euler:
            self.own_rate(now, x, self.slope)
            x[:] = self.slope if self.is_stepped else x + dt * self.slope
        else:
            times = now, now + 0.5 * dt, now + 0.5 * dt, now + dt
            rk4_step(
                lambda n, at, out: self.own_rate(times[n], at, out),
                x,
                dt,
                (stage, stage, stage),
                self.slope,
                self.total,
            )
        self.bounds.confine(column(x))

    @kernel
    def advance(self, clock: Clock, stream: Stream, step: int, is_whole: bool, truth: Vector) -> None:
        """Over the clock's step, before the run's integrator takes it."""
        self.clock.flat[:] = clock.flat
        self.clock.dt = clock.dt / self.substeps
        self.clock.length = clock.length / self.substeps
        for n in range(self.substeps):
            self.clock.now = clock.now + n * self.clock.length
            self.clock.tick = clock.tick * self.substeps + n
            if is_whole:
                self.model.begin_step(stream, step * self.substeps + n)
            self.substep(stream)
        self.find_end()
        self.find_speed(truth, clock.length)

    @kernel
    def give_notice(self, clock: Clock) -> None:
        """Of a program's `advance` after the filter's step, so that their calls can be made side by side."""
        self.find_end()
        self.model.set_time(clock.now, clock)
        self.model.announce(self.whole_state)

    @kernel
    def find_speed(self, truth: Vector, length: Lanes) -> None:
        self.speed[:] = (self.end - truth) * (1.0 / length)

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        out[:] = self.end if self.run_is_stepped else self.speed

    @kernel
    def velocity(self, x: Vector, out: Vector) -> None:
        out[:] = x + self.clock.dt * self.substeps * self.speed if self.run_is_map else self.speed
