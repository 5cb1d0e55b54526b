import math
from typing import Annotated, Literal

from pydantic import Field

from ...compiler import (
    Integer,
    Lanes,
    Matrix,
    PerRun,
    Size,
    Vector,
    across,
    anywhere,
    column,
    gather,
    kernel,
    scatter,
    splat,
    where,
    zeros,
)
from ...compiler.draws import JITTER, RESAMPLING, Stream, draw, pair
from ...compiler.exponential import decay
from ...compiler.factor import lower_root
from ...compiler.functions import floor
from ...compiler.logarithm import log
from ...errors import SpecError
from ...models.base import Dynamics, Treatment
from ...models.bounds import Bounds
from ...models.clock import Clock
from ...observing.likelihood import GaussianLikelihood, Likelihood
from ...observing.sensor import Sensor
from ...observing.sources import Data
from ...schema.section import Count, NonNegative
from ..base import Algorithm
from ..ensemble_forecast import EnsembleForecast, forecast_fields
from ..initial_particles import HasParticles
from ..setting import Setting
from ..smoothing import Smooths, ring
from ..state_covariance import is_zero
from ..states import EnsembleState
from .ancestry import Paths
from .weights import follow, weighted_covariance, weighted_mean

_SMALL = 1000  # components


class Particle(HasParticles, Smooths):
    """The bootstrap particle filter of Gordon, Salmond & Smith (1993), with systematic resampling.

    Each particle follows the model, and is weighted by the exact likelihood of what is observed. The estimate
    is their weighted mean. Without jitter, the likelihood of the data is unbiased. With `lag`, a past state
    is smoothed over the ancestors of the present particles.
    """

    needs_matrix = needs_tangent = is_gaussian = False

    name: Literal["particle"] = "particle"
    particles: Annotated[Count, Field(ge=2, le=2**20)] = 1000
    """The number of weighted states that the filter carries."""
    resample_below: Annotated[float, Field(ge=0, le=1)] = 0.5
    """Resample when the effective sample size, 1 / sum(weight^2), is at most this share of the particles."""
    jitter: NonNegative | None = None
    """The size of the Gaussian noise that separates the copies of a particle after resampling, as a multiple
    of the bandwidth of Musso, Oudjane & Le Gland (2001). The default is 1. It is 0 if the copies separate
    anyway, because the model is random and every estimated parameter drifts."""

    def jitter_in(self, setting: Setting) -> float:
        renewed = self.is_renewed(setting) and all(each.drift for each in self.estimate.values())
        return float(not renewed) if self.jitter is None else self.jitter

    def treatment(self, setting: Setting) -> Treatment:
        """Only Gaussian noise of the filter's own moves its particles."""
        is_moved = self.jitter_in(setting) or self.estimate or not is_zero(self.model_covariance)
        is_forgiving = bool(is_moved or self.first_stds(setting).any())
        return Treatment(is_truth=False, draws=True, is_forgiving=is_forgiving)

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if self.gate and (setting.observations.has_formula or not setting.observations.distribution.additive):
            raise SpecError(
                ("filter.gate", "needs noise that only adds to the signal, in this filter; remove it")
            )

    def state(self, setting: Setting) -> EnsembleState:
        return EnsembleState(width=setting.width, count=self.particles)

    def footprint(self, setting: Setting) -> int:
        jitter = setting.width**2 if self._is_shaken(setting) else 0
        return super().footprint(setting) + self.particles * (2 * setting.observed + 5) + jitter

    def _is_shaken(self, setting: Setting) -> bool:
        """Whether there is room for jitter. A small state always has it, so that a sweep has one kernel."""
        return setting.width <= _SMALL or bool(self.jitter_in(setting))

    def economy(self, setting: Setting) -> tuple[str, str]:
        if self._is_shaken(setting) and setting.width > 5 * self.particles:
            return "jitter", "it holds the square of the state, so set it to 0, or use enkf"
        return super().economy(setting)

    def remembered(self, setting: Setting) -> int:
        return self.particles * (setting.width + 1)

    def algorithm(self, setting: Setting) -> Algorithm[EnsembleState]:
        n = self.particles
        has_formula = setting.observations.has_formula and self.observation_covariance is None
        is_plain = setting.observations.distribution.kind == "gaussian" and not has_formula
        gaussian = is_plain or self.observation_covariance is not None
        return Bootstrap(
            **forecast_fields(self, setting, n),
            observed=setting.observed,
            likelihood=GaussianLikelihood(noise=self.whitening(setting)) if gaussian else Likelihood(),
            sized=n if has_formula else 0,
            shaken=setting.width if self._is_shaken(setting) else 0,
            threshold=self.resample_below * n,
            bandwidth=self.jitter_in(setting) * n ** (-1 / (setting.width + 4)),
            effective=float(n),
            paths=Paths(**ring(setting), count=n if self.lag else 0, fewest=float(n)),
        )


class Bootstrap(EnsembleForecast):
    persistent = ("effective", "weights", "settled", "lost", "cycles", "weighed")

    observed: Size
    likelihood: Likelihood
    sized: Size
    """The particles, if each has a noise of its own size; otherwise 0."""
    deviances: Vector = zeros("sized")
    shaken: Size
    """The size of the state, or 0 if there is no room for jitter."""
    threshold: PerRun
    bandwidth: PerRun
    paths: Paths
    effective: PerRun
    """The effective sample size."""
    weights: Vector = zeros("count")
    """They sum to 1."""
    settled: Vector = zeros("count")
    """The weights as the last analysis or resampling left them."""
    lost: PerRun = zeros()
    """The logarithm of the weight that is left, after particles became no number since the last analysis."""
    cycles: Integer = 0
    weighed: Integer = 0
    """1 from an analysis until the next step."""
    y: Matrix = zeros("observed", "count")
    """What each particle predicts, less what the estimate does."""
    centre: Vector = zeros("observed")
    bias: Vector = zeros("observed")
    predicted: Matrix = zeros("observed", "count")
    misfits: Vector = zeros("count")
    ancestors: Vector = zeros("count")
    root: Matrix = zeros("shaken", "shaken")
    white: Vector = zeros("width")
    misfit: PerRun = zeros()
    log_scale: PerRun = zeros()

    @kernel
    def start(self, stream: Stream, state: EnsembleState) -> None:
        self.scatter(stream, state)
        self.weights[:] = self.settled[:] = 1.0 / self.count

    @kernel
    def average(self, state: EnsembleState) -> None:
        for i in range(self.width):
            state.estimate[i] = weighted_mean(self.weights, state.particles[i])

    @kernel
    def end_step(self, state: EnsembleState) -> None:
        """A particle that has left the model's domain loses its weight. In which step it left changes no
        bit."""
        self.average(state)
        if anywhere(where(state.estimate @ state.estimate < math.inf, 0.0, 1.0) > 0.0):
            left = splat(0.0)
            gone = splat(0.0)
            for n in range(self.count):
                alive = state.particles.T[n] @ state.particles.T[n] < math.inf
                gone += where(alive, 0.0, self.settled[n])
                self.weights[n] = where(alive, self.settled[n], 0.0)
                left += self.weights[n]
            left = where(gone > 0.0, left, 1.0)
            self.weights *= 1.0 / left
            self.lost = where(gone > 0.0, log(left), self.lost)
            self.average(state)
        state.estimate *= where(self.lost > -math.inf, 1.0, math.nan)

    @kernel
    def confine(self, bounds: Bounds, state: EnsembleState) -> None:
        bounds.confine(state.particles)
        self.average(state)
        bounds.confine(column(state.estimate))

    @kernel
    def variances(self, state: EnsembleState, out: Vector) -> None:
        for i in range(len(out)):
            row = state.particles[i]
            mean = state.estimate[i]
            out[i] = weighted_covariance(self.weights, row, mean, row, mean)

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.likelihood.adapt(sensor)

    @kernel
    def expect(self, sensor: Sensor, state: EnsembleState) -> None:
        for i in range(self.width):
            self.anomalies[i] = state.particles[i] - state.estimate[i]
        sensor.deviate(self.anomalies, self.y)
        sensor.predict(state.estimate, self.centre)
        for i in range(self.observed):
            self.bias[i] = weighted_mean(self.weights, self.y[i]) if sensor.nonlinear else 0.0
            self.bias[i] = where(abs(self.bias[i]) < math.inf, self.bias[i], 0.0)
        sensor.innovation -= self.bias

    @kernel
    def observed_variances(self, sensor: Sensor, state: EnsembleState, out: Vector) -> None:
        for i in range(self.observed):
            out[i] = weighted_covariance(self.weights, self.y[i], self.bias[i], self.y[i], self.bias[i])

    @kernel
    def find_own_misfits(self, sensor: Sensor, state: EnsembleState) -> None:
        """They include the noise's scale, which differs. A particle whose noise is impossible gets NaN."""
        some = splat(math.nan)
        for n in range(self.count):
            sensor.formula.evaluate(state.particles.T[n], sensor.law.stds)
            self.deviances[n] = self.likelihood.misfit(sensor, self.predicted.T[n], self.y.T[n])
            self.misfits[n] = self.deviances[n] + self.likelihood.log_scale(sensor)
            some = where(self.misfits[n] <= math.inf, 0.0, some)
        sensor.formula.require_number(some)
        sensor.formula.follow(state.estimate, sensor.law.stds, sensor.present)

    @kernel
    def update(self, sensor: Sensor, state: EnsembleState) -> None:
        least = splat(math.inf)
        total = splat(0.0)
        for n in across(self.count):
            predicted = self.predicted.T[n]
            residual = self.y.T[n]
            predicted[:] = self.centre + residual
            residual[:] = sensor.innovation + self.bias - residual
            sensor.angles.wrap(residual)
            if not self.sized:
                self.misfits[n] = self.likelihood.misfit(sensor, predicted, residual)
        if self.sized:
            self.find_own_misfits(sensor, state)
        for n in range(self.count):
            misfit = where(self.weights[n] > 0.0, self.misfits[n], math.inf)
            least = where(misfit < least, misfit, least)
        for n in across(self.count):
            usable = (self.misfits[n] < math.inf) & (self.weights[n] > 0.0)
            self.weights[n] = where(usable, self.weights[n] * decay(0.5 * (least - self.misfits[n])), 0.0)
            total += self.weights[n]
        self.weights *= 1.0 / total
        self.settled[:] = self.weights
        # Weighted by the posterior, the misfit is 1 for each value on average, as a Kalman filter's is.
        self.misfit = weighted_mean(self.weights, self.deviances if self.sized else self.misfits)
        surprise = least - 2.0 * (log(total) + self.lost)
        shared = splat(0.0) if self.sized else self.likelihood.log_scale(sensor)
        self.log_scale = shared + (surprise - self.misfit)
        self.lost = where(total > 0.0, 0.0, -math.inf)
        self.effective = 1.0 / (self.weights @ self.weights)
        self.weighed = 1
        self.end_step(state)

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        return self.misfit, self.log_scale

    @kernel
    def choose_ancestors(self, due: Lanes) -> None:
        """Evenly spaced points, from one uniform number, pick from the running sum of the weights."""
        offset, _ = pair(self.stream, RESAMPLING, self.cycles, 0, False)
        self.ancestors[:] = 0.0
        total = splat(0.0)
        taken = splat(0.0)
        for n in range(self.count):
            chosen = (self.weights[n] > 0.0) & (taken < self.count)
            scatter(self.ancestors, taken, where(chosen, n, gather(self.ancestors, taken)))
            total += self.weights[n]
            taken = floor(total * self.count + offset)
        latest = splat(0.0)
        for n in range(self.count):
            latest = where(self.ancestors[n] > latest, self.ancestors[n], latest)
            self.ancestors[n] = where(due > 0.0, latest, n)

    @kernel
    def find_spread(self, state: EnsembleState) -> None:
        """The root of the jitter's covariance. If one particle has all the weight, the weights are
        ignored."""
        squares = 1.0 / self.effective
        weights = self.misfits
        x = state.particles
        collapsed = squares > 1.0 - 2e-10
        for n in range(self.count):
            even = where(x.T[n] @ x.T[n] < math.inf, 1.0 / self.count, 0.0)
            weights[n] = where(collapsed, even, self.weights[n])
        scale = self.bandwidth * self.bandwidth / (1.0 - where(collapsed, 1.0 / self.count, squares))
        for i in range(self.width):
            self.white[i] = weighted_mean(weights, x[i])
            for j in range(i + 1):
                self.root[i, j] = scale * weighted_covariance(
                    weights, x[i], self.white[i], x[j], self.white[j]
                )
        lower_root(self.root)

    @kernel
    def shake(self, particles: Matrix) -> None:
        """Every copy of a particle that was drawn more than once."""
        ancestors = self.ancestors
        copied = self.misfits
        white = self.anomalies
        copied[:] = 0.0
        for n in range(1, self.count):
            same = (ancestors[n] <= ancestors[n - 1]) & (self.bandwidth > 0.0)
            copied[n - 1], copied[n] = where(same, 1.0, copied[n - 1]), where(same, 1.0, 0.0)
        draw(self.stream, JITTER, self.cycles, white.T, True)
        for i in range(self.width):
            for n in across(self.count):
                particles[i, n] += where(copied[n] > 0.0, self.root[i] @ white.T[n], 0.0)

    @kernel
    def resample(self, state: EnsembleState, due: Lanes) -> None:
        self.choose_ancestors(due)
        if self.shaken and anywhere(self.bandwidth > 0.0):
            self.find_spread(state)
        self.anomalies[:] = state.particles
        for i in range(self.width):
            follow(self.anomalies[i], self.ancestors, state.particles[i])
        if self.shaken and anywhere(self.bandwidth > 0.0):
            self.shake(state.particles)
        for n in range(self.count):
            self.weights[n] = where(due > 0.0, 1.0 / self.count, self.weights[n])
        self.settled[:] = self.weights
        if self.paths.kept:
            parents = self.paths.parents[self.paths.newest()]
            self.misfits[:] = parents
            follow(self.misfits, self.ancestors, parents)

    @kernel
    def begin_step(self, model: Dynamics, clock: Clock, state: EnsembleState) -> None:
        """Resampling waits until now, so that what is saved and scored has the weights."""
        if self.weighed:
            due = where(self.effective <= self.threshold * (1.0 + 1e-9), 1.0, 0.0)
            if anywhere(due > 0.0):
                self.resample(state, due)
            self.weighed = 0
            self.cycles += 1
        self.disturb(model, clock, state)

    @kernel
    def remember(self, slot: int, state: EnsembleState) -> None:
        self.paths.particles[slot][:] = state.particles
        for n in range(self.paths.count):
            self.paths.parents[slot, n] = n

    @kernel
    def look_back(self, sensor: Sensor, state: EnsembleState, clock: Clock, data: Data) -> None:
        if self.paths.kept:
            self.paths.look_back(self.weights)
