import math
from typing import Annotated, Literal

from pydantic import Field

from ...compiler import Lanes, Matrix, PerRun, Size, Vector, column, corner, kernel, splat, sqrt, where, zeros
from ...compiler.draws import Stream
from ...compiler.factor import add_identity, orthonormalise
from ...errors import SpecError
from ...models.base import Dynamics
from ...models.bounds import Bounds
from ...models.clock import Clock
from ...models.firing import Jump
from ...observing.covariances import stds
from ...observing.noise import Colouring
from ...observing.sensor import Sensor
from ..base import Algorithm
from ..setting import Setting
from ..states import RootState
from .extended import CarriesRoot
from .root_noise import RootNoise, root_noise
from .serial import SerialUpdate

# Rounding the points moves their weighted mean by about 1e-16 of their size over reach^2. That is 1e-7 of a
# standard deviation if reach^2 is this times the size, in standard deviations.
_ROOM = 2e-9
_EXACT = 1e13  # standard deviations: a value of this size counts as known exactly


class SigmaState(RootState):
    """The root's columns are those of `noise`, and then one for each of `points`."""

    pairs: Size
    gathered: Size
    centre: Vector = zeros("width")
    points: Matrix = zeros("width", "pairs")
    noise: Matrix = zeros("width", "gathered")
    """A root of the model noise since the last analysis."""


class Unscented(CarriesRoot):
    """The unscented Kalman filter (Julier & Uhlmann 2004; Wan & van der Merwe 2000), in square-root form.

    At each analysis it places 2n + 1 sigma points around an estimate of n components, and lets the model
    carry them to the next. Model noise is added along the way. With `lag` it is also the smoother of Sarkka
    (2008).
    """

    needs_matrix = False

    name: Literal["unscented"] = "unscented"
    alpha: Annotated[float, Field(ge=1e-4, le=100)] = 1.0
    """The sigma points lie alpha sqrt(n + kappa) standard deviations from the estimate. If that distance is
    so short that rounding errors would dominate, twinrun raises alpha, up to 1."""
    beta: float = 2.0
    """The extra weight of the central sigma point in the covariance. The value 2 suits a Gaussian."""
    kappa: float = 0.0
    """Added to the dimension n in the sigma points' distance, alpha sqrt(n + kappa)."""

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if setting.width + self.kappa <= 0:
            raise SpecError(
                ("filter.kappa", f"leaves no room for the points; use more than {-setting.width}")
            )
        if self.beta < (least := -(self.alpha**2) * self.kappa / setting.width):
            raise SpecError(
                ("filter.beta", f"would let the covariance turn negative; use {least:.6g} or more")
            )

    def state(self, setting: Setting) -> SigmaState:
        n = setting.width
        gathered = n if self.diffusion(setting) else 0
        return SigmaState(width=n, directions=2 * n + gathered, pairs=2 * n, gathered=gathered)

    def algorithm(self, setting: Setting) -> Algorithm[SigmaState]:
        n = setting.width
        diffusion = self.diffusion(setting)
        square = self.alpha**2 * (n + self.kappa)
        gathered = n if diffusion else 0
        share = n / square
        return _Unscented(
            **self.serial(setting, 2 * n + gathered, gathered),
            pairs=2 * n,
            gathered=gathered,
            first=self.first_spread(setting),
            model_noise=root_noise(diffusion, setting, n),
            asked_reach=math.sqrt(square),
            asked_pull=(1 - math.sqrt(max(1 - share * (self.alpha**2 - self.beta), 0))) / share,
            widest=n + self.kappa,
            beta=self.beta,
            varying=self.noise_varies(setting),
            noise_stds=stds(self.noise_root(setting)),
        )


@kernel
def _larger(size: Lanes, value: Lanes, std: Lanes) -> Lanes:
    """The size so far, or that of this value in standard deviations."""
    own = abs(value) / std
    return where((own > size) & (own < _EXACT), own, size)


class _Unscented(SerialUpdate[SigmaState]):
    persistent = ("reach", "pull", "inflated")

    pairs: Size
    gathered: Size
    first: Colouring
    model_noise: RootNoise
    asked_reach: PerRun
    asked_pull: PerRun
    """These two are for the spec's alpha."""
    widest: PerRun
    """The square of the reach if alpha is 1."""
    beta: PerRun
    varying: Size
    noise_stds: Vector
    """Of the observations, unless they are `varying`."""
    reach: PerRun = zeros()
    """Of the points, in standard deviations."""
    pull: PerRun = zeros()
    """The weighted covariance is that of the outer points around the central one, moved this share of the way
    to the mean. So no weight is negative, and the root needs no downdate."""
    inflated: PerRun = zeros()
    """The growth since the last analysis."""
    q: Matrix = zeros("width", "directions")
    r: Matrix = zeros("width", "width")
    spare: Matrix = zeros("width", "width")
    link: Matrix = zeros("directions", "width")
    deviations: Matrix = zeros("width", "pairs")
    seen: Matrix = zeros("observed", "pairs")
    y: Matrix = zeros("observed", "directions")
    bias: Vector = zeros("observed")
    gain: Vector = zeros("width")

    @kernel
    def summarise(self, deviations: Matrix, growth: PerRun, mean: Vector, root: Matrix) -> None:
        """Of the outer points less the central one: their mean, and their columns of a root."""
        weight = math.sqrt(0.5) / self.reach
        for i in range(len(root)):
            total = splat(0.0)
            for n in range(self.pairs):
                total += deviations[i, n]
            mean[i] = total * weight * weight
            for n in range(self.pairs):
                root[i, self.gathered + n] = growth * weight * (deviations[i, n] - self.pull * mean[i])

    @kernel
    def split(self, square: Matrix, root: Matrix) -> None:
        """A root with one column for each pair of points becomes one with a column for each point."""
        root[:] = 0.0
        for j in range(self.width):
            root.T[self.gathered + j] = math.sqrt(0.5) * square.T[j]
            root.T[self.gathered + self.width + j] = -math.sqrt(0.5) * square.T[j]

    @kernel
    def set_reach(self, size: Lanes) -> None:
        """For values of up to this size, in standard deviations."""
        square = where(_ROOM * size < self.widest, _ROOM * size, self.widest)
        share = self.width / square
        rest = 1.0 - share * (square / self.widest - self.beta)
        raised = sqrt(square) > self.asked_reach
        self.reach = where(raised, sqrt(square), self.asked_reach)
        self.pull = where(raised, (1.0 - sqrt(where(rest > 0.0, rest, 0.0))) / share, self.asked_pull)

    @kernel
    def place(self, state: SigmaState, size: Lanes) -> None:
        """New points, along the columns of the covariance's Cholesky factor. `size` is that of what else is
        computed from them, as in `set_reach`."""
        for i in range(self.width):
            size = _larger(size, state.estimate[i], sqrt(state.root[i] @ state.root[i]))
        self.set_reach(size)
        self.q[:] = state.root
        orthonormalise(self.q.T, self.r)
        self.split(self.r.T, state.root)
        if self.smoother.kept:
            link = self.smoother.links[self.smoother.newest()]
            self.link[:] = link @ self.q.T
            self.split(self.link, link)
        state.centre[:] = state.estimate
        for n in range(self.pairs):
            self.deviations.T[n] = (math.sqrt(2.0) * self.reach) * state.root.T[self.gathered + n]
            state.points.T[n] = state.estimate + self.deviations.T[n]
        if self.gathered:
            state.noise[:] = 0.0
        self.inflated = 1.0

    @kernel
    def start(self, stream: Stream, state: SigmaState) -> None:
        add_identity(self.spare, 1.0)
        self.first.add(self.spare, corner(state.root, self.spare))
        self.place(state, splat(0.0))

    @kernel
    def shift(self, by: Vector, state: SigmaState) -> None:
        state.centre += by
        for i in range(self.width):
            state.points[i] += by[i]

    @kernel
    def confine(self, bounds: Bounds, state: SigmaState) -> None:
        for states in (state.points, column(state.centre), column(state.estimate)):
            bounds.confine(states)

    @kernel
    def jump(self, event: Jump, state: SigmaState) -> None:
        event.turn(state.centre, state.noise)
        for states in (state.points, column(state.centre), column(state.estimate)):
            event.move(states)

    @kernel
    def begin_step(self, model: Dynamics, clock: Clock, state: SigmaState) -> None:
        self.set_growth(clock)
        self.model_noise.find(model, clock, state.centre)

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: SigmaState, out: SigmaState) -> None:
        model.rate(state.centre, out.centre)
        model.rates(state.points, out.points)
        if self.gathered:
            model.tangent(state.centre, state.noise, out.noise)

    @kernel
    def inflate(self, state: SigmaState) -> None:
        self.inflated *= self.growth
        if self.smoother.kept:
            self.smoother.inflate(self.growth)

    @kernel
    def end_step(self, state: SigmaState) -> None:
        if self.gathered:
            state.noise *= self.growth
            self.model_noise.add(state.noise, self.spare, self.r, self.smoother)
            corner(state.root, state.noise)[:] = state.noise
        for i in range(self.width):
            self.deviations[i] = state.points[i] - state.centre[i]
        self.summarise(self.deviations, self.inflated, state.estimate, state.root)
        state.estimate += state.centre

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)

    @kernel
    def expect(self, sensor: Sensor, state: SigmaState) -> None:
        """The operator gets points of its own, which have the model noise in them."""
        size = splat(0.0)
        if sensor.nonlinear:
            sensor.predict(state.estimate, self.bias)
            for i in range(self.observed):
                size = _larger(size, self.bias[i], sensor.law.std(i) if self.varying else self.noise_stds[i])
        self.place(state, size)
        sensor.deviate(self.deviations, self.seen)
        self.y[:] = 0.0
        self.summarise(self.seen, splat(1.0), self.bias, self.y)
        sensor.innovation -= self.bias

    @kernel
    def observed_variances(self, sensor: Sensor, state: SigmaState, out: Vector) -> None:
        for i in range(self.observed):
            out[i] = self.y[i] @ self.y[i]

    @kernel
    def update(self, sensor: Sensor, state: SigmaState) -> None:
        """Each observation corrects the state, and what is expected of the later ones."""
        self.residuals[:] = sensor.innovation
        self.noise.apply(self.residuals)
        self.noise.apply(self.y)
        for i in range(self.observed):
            self.f[:] = self.y[i]
            self.take(i)
            self.shrink(i, state.root, self.gain)
            state.estimate += self.residuals[i] * self.gain
            self.shrink(i, self.y, self.bias)
            for later in range(i + 1, self.observed):
                self.residuals[later] -= self.residuals[i] * self.bias[later]
        self.place(state, splat(0.0))
