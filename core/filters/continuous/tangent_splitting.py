from typing import Literal

from ...compiler import Integer, Matrix, PerRun, Size, Vector, column, kernel, splat, zeros
from ...compiler.draws import BASIS, Stream, draw
from ...compiler.factor import NEGLIGIBLE, cholesky, solve_upper
from ...grids.walls import Walls
from ...models.base import Dynamics
from ...models.firing import Jump
from ...observing.observed_basis import ObservedBasis, needs_matrix, observed_basis
from ...observing.sensor import Sensor
from ...schema.section import Count, NonNegative
from ..base import Algorithm, Filter
from ..reorthonormalising import Reorthonormalising, reorthonormalising
from ..setting import Setting
from ..states import FilterState


class BasisState(FilterState):
    directions: Size
    on_grid: Size = 0
    """A model on a grid takes one direction at a time."""
    basis: Matrix = zeros("width", "directions", by_columns="on_grid")
    """Q: orthonormal columns that follow the fastest-growing directions. Within a step they are Y."""


class TangentSplitting(Filter):
    """Corrects the estimate only in the directions in which errors grow fastest.

    It is (30)-(32) of Frank & Zhuk (2018). With an `observations.interval` it corrects at each observation in
    the same way as `luenberger`, using its current gain matrix L.
    """

    timings = ("continuous",)
    has_gain = takes_samples = True

    name: Literal["tangent_splitting"] = "tangent_splitting"
    gain: NonNegative = 10.0
    """How strongly the estimate is pulled towards the observations: the paper's p."""
    directions: Count | None = None
    """How many of the fastest-growing directions are corrected. The default is the rank of the operator H."""

    def check(self, setting: Setting) -> None:
        setting.check_directions(self.tracked(setting), "filter.directions")

    def tracked(self, setting: Setting) -> int:
        return self.directions or min(setting.observations.operator.rank(setting.dim), setting.free)

    def reads_matrix(self, setting: Setting) -> bool:
        return needs_matrix(setting.observations.operator, setting.has_adjoint)

    def economy(self, setting: Setting) -> tuple[str, str]:
        if self.reads_matrix(setting):
            return "name", "it holds this operator's H as a matrix, so observe points of a field, or use enkf"
        return (
            "directions",
            f"it holds a state for each of {self.tracked(setting):,} directions, so give fewer",
        )

    def stiffness(self, setting: Setting) -> dict[str, float]:
        if setting.timing == "discrete":
            return {}
        return {"gain": self.gain * setting.observations.operator.squared_norm(setting.dim)}

    def state(self, setting: Setting) -> BasisState:
        on_grid = setting.model.domain is not None
        return BasisState(width=setting.width, directions=self.tracked(setting), on_grid=on_grid)

    def algorithm(self, setting: Setting) -> Algorithm[BasisState]:
        k = self.tracked(setting)
        seen = observed_basis(
            setting.observations.operator, setting.dim, setting.observed, k, setting.has_adjoint
        )
        walls = setting.components.walls
        renewal = reorthonormalising(setting, k)
        if interval := setting.observations.interval:
            return _SampledSplitting(
                directions=k, gain=self.gain * interval, seen=seen, walls=walls, renewal=renewal
            )
        return _Splitting(directions=k, gain=self.gain, seen=seen, walls=walls, renewal=renewal)


class _Splitting(Algorithm[BasisState]):
    """The filter depends on Q only through the nested spans of its columns.

    Those of (31) are those of dY/dt = AY. So within a step the basis is Y = QR, where R is the Cholesky
    factor of Y'Y.
    """

    directions: Size
    gain: PerRun
    seen: ObservedBasis
    walls: Walls
    renewal: Reorthonormalising
    stages: Integer = 0
    """Of the present step so far. At the first, Y is Q."""
    factor: Matrix = zeros("directions", "directions")
    pull: Vector = zeros("directions")

    @kernel
    def start(self, stream: Stream, state: BasisState) -> None:
        draw(stream, BASIS, 0, state.basis.T, True)
        self.walls.clear(state.basis)
        self.end_step(state)

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.seen.adapt(sensor)

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: BasisState, out: BasisState) -> None:
        """Turn the basis with the flow, and pull the estimate towards the observations within its span."""
        x, y = state.estimate, state.basis
        self.stages += 1
        model.rate_and_tangent(x, y, out.estimate, out.basis)
        if self.stages > 1:
            self.renewal.overlaps(y, self.factor)
            cholesky(self.factor)
        # (32) finds how H sees Q, and (30) adds the correction to the model's own rate.
        self.seen.factorise(sensor, y)
        self.correct(sensor, state, sensor.innovation, out.estimate)

    @kernel
    def correct(self, sensor: Sensor, state: BasisState, innovation: Vector, target: Vector) -> None:
        """The gain is L = p Q Q~' H'."""
        self.seen.project(sensor, innovation, self.pull)
        if self.stages > 1:
            solve_upper(self.factor, self.pull)
        target += self.gain * (state.basis @ self.pull)

    @kernel
    def jump(self, event: Jump, state: BasisState) -> None:
        event.turn(state.estimate, state.basis)
        event.move(column(state.estimate))
        self.end_step(state)

    @kernel
    def end_step(self, state: BasisState) -> None:
        """A direction that the step wipes out, as Euler's can, becomes zero."""
        self.renewal.apply(state.basis, self.factor, splat(NEGLIGIBLE), splat(self.directions))
        self.stages = 0


class _SampledSplitting(_Splitting):
    """Its `gain` is hp, for the interval h.

    The backward Euler step x = forecast + hL (y - Hx) adds Qc, where (I + hp R~) c = hp Q~' H' innovation.
    """

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: BasisState, out: BasisState) -> None:
        model.rate_and_tangent(state.estimate, state.basis, out.estimate, out.basis)

    @kernel
    def update(self, sensor: Sensor, state: BasisState) -> None:
        self.seen.factorise(sensor, state.basis)
        self.correct(sensor, state, sensor.innovation, state.estimate)

    @kernel
    def correct(self, sensor: Sensor, state: BasisState, innovation: Vector, target: Vector) -> None:
        c, r = self.pull, self.seen.r
        self.seen.project(sensor, innovation, c)
        for i in range(self.directions - 1, -1, -1):
            for j in range(i + 1, self.directions):
                c[i] -= r[i, j] * c[j]
            c[i] *= self.gain / (1.0 + self.gain * r[i, i])
        target += state.basis @ c
