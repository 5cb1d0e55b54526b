"""What an ensemble Kalman filter does at each observation, around its analysis."""

import math

from ...compiler import (
    Array,
    Integer,
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    kernel,
    optional,
    parallel,
    splat,
    zeros,
)
from ...compiler.draws import PERTURBATION, Stream, draw
from ...models.clock import Clock
from ...observing.noise import Whitening
from ...observing.sensor import Sensor
from ...observing.sources import Data
from ..ensemble_forecast import EnsembleForecast, Mixing, centre, moments
from ..states import EnsembleState
from .replicates import Pool
from .scores import Score
from .transforms import Analysis, Past
from .widening import Widening


class Perturbation(Record):
    @optional
    def draw(self, stream: Stream, cycle: int, out: Matrix, spare: Vector) -> None:
        """What each particle adds to the whitened observation."""


class Perturbed(Perturbation):
    @kernel
    def draw(self, stream: Stream, cycle: int, out: Matrix, spare: Vector) -> None:
        """Standard normal noise, centred, and scaled to keep its variance."""
        count = out.shape[1]
        draw(stream, PERTURBATION, cycle, out.T, True)
        centre(out, spare, out)
        out *= math.sqrt(count / (count - 1))


class EnsembleKalman(EnsembleForecast):
    """`y` is as in `transforms.py`."""

    persistent = ("cycles",)

    observed: Size
    scoring: Score
    pool: Pool
    noise: Whitening
    mixing: Mixing
    inflation: PerRun
    cycles: Integer = 0
    y: Matrix = zeros("observed", "count")
    v: Vector = zeros("observed")
    """The whitened innovation."""
    bias: Vector = zeros("observed")
    """The mean of what the particles predict, less what the estimate does."""

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)

    @kernel
    def deviate(self, sensor: Sensor, state: EnsembleState) -> None:
        sensor.deviate(self.anomalies, self.y)

    @kernel
    def expect(self, sensor: Sensor, state: EnsembleState) -> None:
        self.deviate(sensor, state)
        if sensor.nonlinear:
            centre(self.y, self.bias, self.y)
            sensor.innovation -= self.bias

    @kernel
    def observed_variances(self, sensor: Sensor, state: EnsembleState, out: Vector) -> None:
        for i in range(self.observed):
            out[i] = (self.y[i] @ self.y[i]) / (self.count - 1)

    @kernel
    def take_row(self, sensor: Sensor) -> None:
        """`y`, `v` and `bias` become those of the observation to analyse, not yet whitened."""
        self.scoring.follow(sensor)
        self.v[:] = sensor.innovation
        if self.pool.observed:
            self.pool.add(sensor, self.noise, self.y, self.v, self.bias)

    @kernel
    def whiten(self, rows: Array) -> None:
        if self.pool.observed:
            for i in range(self.observed):
                rows[i] *= self.pool.scales[i]
        else:
            self.noise.apply(rows)

    @kernel
    def due_inflation(self, sensor: Sensor) -> Lanes:
        """Of several analyses at one time, only the last inflates; and none, if all values are passive."""
        return splat(1.0) if sensor.more or sensor.is_idle() else self.inflation

    @kernel
    def stir(self, particles: Matrix, mean: Vector, inflation: Lanes) -> None:
        """Inflate the anomalies, and give them this cycle's mixing."""
        x = self.anomalies
        centre(particles, mean, x)
        x *= inflation
        self.mixing.apply(x, particles)
        for i in parallel(self.width, self.count):
            particles[i] = x[i] + mean[i]

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        misfit, log_det = self.scoring.of(self.y, self.v)
        if self.pool.observed:
            misfit, log_det = self.pool.newest_score(misfit, log_det)
        return misfit, log_det + self.noise.log_determinant()


class Sequential(EnsembleKalman):
    perturbation: Perturbation
    analysis: Analysis
    relaxation: Widening
    local_inflation: Widening
    past: Past
    share: PerRun
    """Of the gain, that acts on the anomalies through `d`."""
    d: Matrix = zeros("observed", "count")
    mean: Vector = zeros("width")
    spare: Vector = zeros("observed")

    @kernel
    def update(self, sensor: Sensor, state: EnsembleState) -> None:
        """Move the particles towards the observation, then inflate and mix their anomalies."""
        scale = 1.0 / math.sqrt(self.count - 1)
        self.take_row(sensor)
        self.whiten(self.y)
        self.whiten(self.v)
        if self.pool.waiting:
            self.y *= scale
            return
        self.d[:] = 0.0
        self.perturbation.draw(self.stream, self.cycles, self.d, self.spare)
        for i in parallel(self.observed, self.count):
            self.d[i] = scale * (self.d[i] + self.v[i] - self.share * self.y[i])
        self.y *= scale
        self.move_particles(sensor, state)
        self.cycles += 1

    @kernel
    def move_particles(self, sensor: Sensor, state: EnsembleState) -> None:
        self.relaxation.before(sensor, self.y, self.v, state.particles)
        self.local_inflation.before(sensor, self.y, self.v, state.particles)
        self.analysis.follow(sensor)
        self.analysis.apply(self.anomalies, self.y, self.d, state.particles, self.past, 0)
        self.relaxation.after(sensor, state.particles)
        self.local_inflation.after(sensor, state.particles)
        self.mixing.draw(self.stream, self.cycles)
        self.stir(state.particles, state.estimate, self.due_inflation(sensor))

    @kernel
    def remember(self, slot: int, state: EnsembleState) -> None:
        self.past.particles[slot][:] = state.particles

    @kernel
    def summarise(self, particles: Matrix, means: Vector, variances: Vector) -> None:
        moments(particles, self.anomalies, means, variances)

    @kernel
    def look_back(self, sensor: Sensor, state: EnsembleState, clock: Clock, data: Data) -> None:
        """The earlier ensembles are mixed like the present one, so that each particle keeps its past."""
        past = self.past
        if past.kept and not self.pool.waiting:
            first, last = past.release()
            for n in range(first, last):
                slot = n % past.kept
                self.summarise(past.particles[slot], past.means[slot], past.variances[slot])
            if self.mixing.active:
                for n in range(last, past.saved):
                    self.stir(past.particles[n % past.kept], self.mean, splat(1.0))
            self.recentre(state.particles, self.mean)
