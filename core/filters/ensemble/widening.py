"""Ways to widen an ensemble after its analysis, by a factor that differs from one component to the next."""

import numpy as np

from ...compiler import (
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
    sqrt,
    where,
    zeros,
)
from ...compiler.records import layout_of
from ...observing.sensor import Sensor
from ..ensemble_forecast import mean_of
from .reach import Reach

_LONGEST_STEP = 3.0  # standard deviations, so that one wild value cannot blow the ensemble up


@kernel
def _squares(values: Vector) -> Lanes:
    mean = mean_of(values)
    deviations = values - mean
    return deviations @ deviations


@kernel
def _widen(values: Vector, factor: Lanes) -> None:
    mean = mean_of(values)
    values += (factor - 1.0) * (values - mean)


class Widening(Record):
    """Of several analyses at one time, only the last widens."""

    @optional
    def before(self, sensor: Sensor, y: Matrix, v: Vector, particles: Matrix) -> None:
        """Before each analysis. `y` is as in `transforms.py`, and `v` is the whitened innovation."""

    @optional
    def after(self, sensor: Sensor, particles: Matrix) -> None:
        """After it."""


class Relaxation(Widening):
    """Relaxation to the prior spread: Whitaker & Hamill (2012)."""

    width: Size
    share: PerRun
    waiting: Integer = 0
    """Whether more rows of this time are to come."""
    prior: Vector = zeros("width")

    @kernel
    def before(self, sensor: Sensor, y: Matrix, v: Vector, particles: Matrix) -> None:
        self.note(particles)

    @kernel
    def after(self, sensor: Sensor, particles: Matrix) -> None:
        self.relax(particles, sensor.more)

    @kernel
    def note(self, particles: Matrix) -> None:
        if not self.waiting:
            for i in parallel(self.width, particles.shape[1]):
                self.prior[i] = _squares(particles[i])

    @kernel
    def relax(self, particles: Matrix, more: int) -> None:
        self.waiting = more
        if not self.waiting:
            for i in parallel(self.width, particles.shape[1]):
                posterior = _squares(particles[i])
                ratio = where(posterior > 0.0, sqrt(self.prior[i] / posterior), 1.0)
                _widen(particles[i], 1.0 + self.share * (ratio - 1.0))


class LocalInflation(Widening):
    """The Gaussian approach of Miyoshi (2011), with a factor of at least 1 for each site.

    The factor acts after an analysis, as a fixed inflation does. So the next forecast has it already, and is
    divided by it to give the paper's uninflated variance.
    """

    persistent = ("squares",)

    sites: Size
    parameters: Size
    """The global ones, which get the mean factor of the sites within reach of an observation."""
    reach: Reach
    std: PerRun
    """Of the prior for a squared factor."""
    squares: Vector
    """Of the factors."""
    weights: Vector = zeros("sites")
    """These three are sums over the observations of one time, each with its weight at the site."""
    innovations: Vector = zeros("sites")
    variances: Vector = zeros("sites")
    factors: Vector = zeros("sites")

    @classmethod
    def of(cls, reach: Reach, parameters: int, std: float) -> "LocalInflation":
        sites = layout_of(reach).constants["sites"]
        return cls(sites=sites, parameters=parameters, reach=reach, std=std, squares=np.ones(sites))

    @kernel
    def count(self, site: int, weight: Lanes, innovation: Lanes, variance: Lanes) -> None:
        self.weights[site] += where(variance > 0.0, weight, 0.0)
        self.innovations[site] += where(variance > 0.0, weight * innovation * innovation, 0.0)
        self.variances[site] += where(variance > 0.0, weight * variance, 0.0)

    @kernel
    def take(self, row: int, innovation: Lanes, variance: Lanes) -> None:
        self.reach.visit_sites(row, lambda site, weight: self.count(site, weight, innovation, variance))

    @kernel
    def before(self, sensor: Sensor, y: Matrix, v: Vector, particles: Matrix) -> None:
        self.reach.follow(sensor)
        for row in range(len(v)):
            if self.reach.is_telling(y, row):
                self.take(row, v[row], y[row] @ y[row])

    @kernel
    def learn(self, site: int) -> None:
        """The innovations alone give the square (D - p) / t, with the variance 2 (expected / t)^2 / p.
        This weighs that against the prior, without dividing by t, which may be tiny."""
        p = self.weights[site]
        t = self.variances[site] / self.squares[site]
        expected = self.variances[site] + p
        trust = self.std * self.std * p * t
        step = trust * (self.innovations[site] - expected) / (trust * t + 2.0 * expected * expected)
        step = where(step > _LONGEST_STEP * self.std, _LONGEST_STEP * self.std, step)
        square = self.squares[site] + where(p > 0.0, step, 0.0)
        self.squares[site] = where(square > 1.0, square, 1.0)
        self.factors[site] = where(p > 0.0, sqrt(self.squares[site]), 1.0)

    @kernel
    def after(self, sensor: Sensor, particles: Matrix) -> None:
        if sensor.more:
            return
        reached = splat(0.0)
        excess = splat(0.0)
        for site in range(self.sites):
            self.learn(site)
            reached += where(self.weights[site] > 0.0, 1.0, 0.0)
            excess += self.factors[site] - 1.0
        placed = len(particles) - self.parameters
        for i in parallel(placed, particles.shape[1]):
            _widen(particles[i], self.factors[i % self.sites])
        for i in range(placed, len(particles)):
            _widen(particles[i], where(reached > 0.0, 1.0 + excess / reached, 1.0))
        self.weights[:] = 0.0
        self.innovations[:] = 0.0
        self.variances[:] = 0.0
