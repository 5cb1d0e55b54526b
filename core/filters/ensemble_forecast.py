"""What every ensemble filter does between its analyses."""

from typing import Any

import numpy as np

from ..compiler import (
    Lanes,
    Matrix,
    Record,
    Size,
    Vector,
    across,
    column,
    kernel,
    optional,
    parallel,
    splat,
    zeros,
)
from ..compiler.draws import PARTICLE_NOISE, PARTICLES, ROTATION, Stream, draw
from ..compiler.factor import orthonormalise
from ..models.base import Dynamics
from ..models.bounds import Bounds
from ..models.clock import Clock
from ..models.firing import Jump
from ..observing.noise import Colouring
from ..observing.sensor import Sensor
from .base import Algorithm
from .initial_particles import FirstStates, HasParticles
from .model_noise import Pushes, pushes
from .setting import Setting
from .states import EnsembleState


@kernel
def mean_of(values: Vector) -> Lanes:
    total = splat(0.0)
    for n in across(len(values)):
        total += values[n]
    return total * (1.0 / len(values))


@kernel
def centre(a: Matrix, means: Vector, out: Matrix) -> None:
    """The mean of each row, and the rows less their means."""
    for i in parallel(len(a), a.shape[1]):
        means[i] = mean_of(a[i])
        out[i] = a[i] - means[i]


@kernel
def moments(particles: Matrix, anomalies: Matrix, means: Vector, variances: Vector) -> None:
    centre(particles, means, anomalies)
    for i in range(len(means)):
        variances[i] = (anomalies[i] @ anomalies[i]) * (1.0 / (particles.shape[1] - 1))


class Mixing(Record):
    active: Size = 0

    @optional
    def draw(self, stream: Stream, cycle: int) -> None:
        """Choose the mixing of this cycle."""

    @optional
    def apply(self, anomalies: Matrix, spare: Matrix) -> None:
        """Mix the anomalies, and keep their mean and covariance."""


class _Rotation(Mixing):
    count: Size
    fixed: Matrix
    drawn: Matrix = zeros("count", "count")
    r: Matrix = zeros("count", "count")

    @kernel
    def draw(self, stream: Stream, cycle: int) -> None:
        draw(stream, ROTATION, cycle, self.drawn, True)
        self.drawn[0] = 1.0
        orthonormalise(self.drawn.T, self.r)

    @kernel
    def apply(self, anomalies: Matrix, spare: Matrix) -> None:
        """X times VU', where V and U are orthogonal with the same constant first column, and U is random."""
        spare[:] = anomalies @ self.fixed
        anomalies[:] = spare @ self.drawn


def rotation(count: int) -> Mixing:
    # V is the reflection that takes the first unit vector to the constant one.
    normal = np.eye(count)[0] - count**-0.5
    return _Rotation(active=1, count=count, fixed=np.eye(count) - np.outer(normal, normal) / normal[0])


class EnsembleForecast(Algorithm[EnsembleState]):
    """Each particle follows the model, and the estimate is their mean. A subclass adds the analysis."""

    persistent = ("anomalies",)

    width: Size
    count: Size
    first: Colouring
    first_states: FirstStates
    model_noise: Pushes
    stream: Stream
    anomalies: Matrix = zeros("width", "count")
    """The particles less their mean."""

    @kernel
    def recentre(self, particles: Matrix, mean: Vector) -> None:
        """After the particles have changed."""
        centre(particles, mean, self.anomalies)

    @kernel
    def anomaly(self, state: EnsembleState, component: int, particle: int) -> Lanes:
        return self.anomalies[component, particle]

    @kernel
    def predict(self, sensor: Sensor, state: EnsembleState, out: Matrix) -> None:
        """h of each particle, in a row of its own."""
        for n in range(self.count):
            sensor.predict(state.particles.T[n], out[n])

    @kernel
    def draw_first(self, stream: Stream, particles: Matrix) -> None:
        draw(stream, PARTICLES, 0, self.anomalies.T, True)
        self.first.add(self.anomalies, particles)

    @kernel
    def scatter(self, stream: Stream, state: EnsembleState) -> None:
        """The particles start as independent draws around the estimate, plus any states that are given."""
        self.stream.flat[:] = stream.flat
        self.draw_first(stream, state.particles)
        self.first_states.add(stream, state.particles)
        self.shift(state.estimate, state)
        self.recentre(state.particles, state.estimate)

    @kernel
    def start(self, stream: Stream, state: EnsembleState) -> None:
        self.scatter(stream, state)

    @kernel
    def shift(self, by: Vector, state: EnsembleState) -> None:
        for i in range(len(by)):
            state.particles[i] += by[i]

    @kernel
    def confine(self, bounds: Bounds, state: EnsembleState) -> None:
        bounds.confine(state.particles)
        self.recentre(state.particles, state.estimate)
        bounds.confine(column(state.estimate))

    @kernel
    def jump(self, event: Jump, state: EnsembleState) -> None:
        event.move(state.particles)
        self.end_step(state)

    @kernel
    def disturb(self, model: Dynamics, clock: Clock, state: EnsembleState) -> None:
        self.model_noise.draw(model, clock, self.stream, state.particles)
        self.model_noise.push(state.particles)

    @kernel
    def begin_step(self, model: Dynamics, clock: Clock, state: EnsembleState) -> None:
        self.disturb(model, clock, state)

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: EnsembleState, out: EnsembleState) -> None:
        model.rates(state.particles, out.particles)
        self.model_noise.push(out.particles)

    @kernel
    def end_step(self, state: EnsembleState) -> None:
        self.recentre(state.particles, state.estimate)

    @kernel
    def variances(self, state: EnsembleState, out: Vector) -> None:
        for i in parallel(len(out), self.count):
            out[i] = (self.anomalies[i] @ self.anomalies[i]) * (1.0 / (self.count - 1))


def forecast_fields(filter: HasParticles, setting: Setting, count: int) -> dict[str, Any]:
    """Those of an `EnsembleForecast`. Particles in tiles get their noise where they are."""
    if setting.is_tiled:
        quiet = {"first": Colouring(), "first_states": FirstStates(), "model_noise": Pushes()}
        return {"width": setting.width, "count": count, "stream": Stream(), **quiet}
    return {
        "width": setting.width,
        "count": count,
        "first": filter.first_spread(setting, of_particles=True),
        "first_states": filter.first_states(setting),
        "model_noise": pushes(
            filter.diffusion(setting), setting.width, count, setting.stepping, PARTICLE_NOISE
        ),
        "stream": Stream(),
    }
