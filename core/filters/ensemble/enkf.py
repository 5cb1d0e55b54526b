import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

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
from ...compiler.records import layout_of
from ...errors import SpecError
from ...models.clock import Clock
from ...observing.covariances import is_correlated
from ...observing.noise import Whitening
from ...observing.observations import Observations
from ...observing.operators import domain_of
from ...observing.sensor import Sensor
from ...observing.sources import Data
from ...schema.section import Count, Positive, one_of
from ..base import Algorithm
from ..ensemble_forecast import EnsembleForecast, Mixing, centre, forecast_fields, moments, rotation
from ..initial_particles import HasParticles
from ..setting import Setting
from ..smoothing import Smooths, ring
from ..states import EnsembleState
from .finite_size import finite_size
from .localisation import Local, Localised, domains, score
from .nearby import Vicinity
from .neighbour_score import neighbour_score
from .patchwise import patchwise
from .replicates import Pool
from .scores import Score
from .transforms import Analysis, Past, transform

_ENDLESS = 1e100  # a radius, whose square is still a number

_Inflation = Annotated[Positive | Literal["adaptive"], one_of("a positive number, or `adaptive`")]


class EnsembleKalmanOptions(HasParticles):
    needs_matrix = needs_tangent = False
    uncertainty = EnsembleState.particles

    particles: Annotated[Count, Field(lt=2**16)] = 20
    """The size of the ensemble, 2 or more."""
    update: Literal["perturbed", "sqrt", "deterministic"] = "sqrt"
    """How an analysis moves the particles: with `perturbed` observations, by the symmetric square root
    (`sqrt`), or with half the gain on their deviations from the mean (`deterministic`)."""
    inflation: _Inflation = 1.0
    """Multiplies each particle's deviation from the mean, once at each observed time. `adaptive` finds the
    factor itself, by the finite-size filter of Bocquet (2011)."""
    confidence: Positive = 1.0
    """How far `adaptive` inflation trusts the ensemble. More gives less inflation; try 2 if the model is only
    mildly nonlinear."""
    rotate: bool = False
    """Mix the particles after each analysis by a random rotation that keeps their mean and covariance."""
    localization_radius: Positive | None = None
    """Correct each site from nearby observations only. Their weight falls with distance by the Gaspari-Cohn
    function of half-width 1.82 times this radius. It is in a grid's unit of length, or a ring's sites."""
    localization_patch: Count = 1
    """So many sites along each axis share one local analysis, which is that of their centre."""

    def check(self, setting: Setting) -> None:
        if self.particles < 2:
            raise SpecError(("filter.particles", "one particle has no covariance; use 2 or more"))
        if self.inflation == "adaptive" and self.update != "sqrt":
            raise SpecError(("filter.update", "must be sqrt for adaptive inflation; remove it"))
        super().check(setting)
        if not self.localization_radius:
            if self.localization_patch > 1:
                raise SpecError(
                    ("filter.localization_patch", "needs localization_radius; add it, or remove this")
                )
            return
        model, operator = setting.model, setting.observations.operator
        searches = self.searches(setting)
        if not (model.is_lattice or model.domain):
            reason = f"needs distances, but the components of {model.name} lie on no lattice"
        elif searches and domain_of(model) is None:
            message = f"needs one component of each field at each site, unlike {model.name}; remove it"
            raise SpecError(("filter.localization_patch", message))
        elif (operator.placed(model) if searches else operator.sites(model)) is None:
            reason = "needs each observation at one site, as with identity, components, points or a stencil"
        elif self.estimate:
            reason = "cannot go with filter.estimate, since a parameter is at no site"
        else:
            return
        raise SpecError(("filter.localization_radius", f"{reason}; remove it"))

    def searches(self, setting: Setting) -> bool:
        """Whether each analysis looks for the observations near its sites, in place of a ring's table."""
        operator = setting.observations.operator
        moves = operator.moves and operator.has_network
        return bool(
            self.localization_radius and (setting.model.domain or moves or self.localization_patch > 1)
        )

    def vicinity(self, setting: Setting) -> Vicinity | None:
        """If it `searches`, once it is checked."""
        domain = domain_of(setting.model) if self.searches(setting) else None
        if domain is None or not self.localization_radius:
            return None
        positions = np.zeros((setting.observed, 3))
        if not setting.observations.operator.moves:
            placed = setting.observations.operator.placed(setting.model)
            assert placed
            positions = placed.positions
        side = min(self.localization_patch, max(domain.grid.shape))
        return Vicinity(domain, positions, min(self.localization_radius, _ENDLESS), side)

    def pools(self, observations: Observations) -> bool:
        assumed = self.observation_covariance
        return not is_correlated(observations.noise_covariance if assumed is None else assumed)

    def state(self, setting: Setting) -> EnsembleState:
        return EnsembleState(width=setting.width, count=self.particles)

    def footprint(self, setting: Setting) -> int:
        n, m = self.particles, setting.observed
        if self.searches(setting):
            return super().footprint(setting) + 10 * n * n + (3 * n + 20) * m
        near = min(4 * (self.localization_radius or 0) + 1, setting.dim)
        return (
            super().footprint(setting)
            + 5 * min(n, m) ** 2
            + 3 * n * (m + n * self.rotate)
            + int(8 * near * m)
        )

    def shared(self, setting: Setting) -> dict[str, Any]:
        """The fields of an `EnsembleKalman`."""
        if vicinity := self.vicinity(setting):
            scoring = neighbour_score(vicinity, self.particles)
        else:
            scoring = score(setting, self.localization_radius, self.particles)
        return forecast_fields(self, setting, self.particles) | {
            "observed": setting.observed,
            "scoring": scoring,
            "pool": Pool(observed=setting.observed, count=self.particles) if setting.pooled else Pool(),
            "noise": self.whitening(setting, local=bool(self.localization_radius)),
            "mixing": rotation(self.particles) if self.rotate else Mixing(),
            "inflation": 1.0 if self.inflation == "adaptive" else self.inflation,
        }


class Enkf(EnsembleKalmanOptions, Smooths):
    """The ensemble Kalman filter, which takes its covariance from a set of model states, the particles.

    They start as independent draws around the first estimate, and their mean is the estimate. With
    `localization_radius` and the `sqrt` update it is the local ensemble transform filter (LETKF); correlated
    observations are first decorrelated by the symmetric root of their covariance. With `lag` it is also the
    smoother of Evensen & van Leeuwen (2000).
    """

    name: Literal["enkf"] = "enkf"

    def _transform(self, rows: int, observed: int) -> Analysis:
        if self.inflation == "adaptive":
            return finite_size(rows, observed, self.particles, self.confidence)
        return transform(rows, observed, self.particles, self.update == "sqrt")

    def _analysis(self, setting: Setting) -> Analysis:
        if not self.localization_radius:
            return self._transform(setting.width, setting.observed)
        if vicinity := self.vicinity(setting):
            confidence = self.confidence if self.inflation == "adaptive" else None
            return patchwise(vicinity, self.particles, self.update == "sqrt", confidence)
        parts = domains(setting, self.localization_radius, self.particles)
        near = layout_of(parts).constants["near"]
        local = Local(near=near, particles=self.particles, analysis=self._transform(1, near))
        return Localised(domains=parts, local=local)

    def algorithm(self, setting: Setting) -> Algorithm[EnsembleState]:
        n = self.particles
        rows = 1 if self.localization_radius else setting.width
        return _Sequential(
            **self.shared(setting),
            perturbation=_Perturbed() if self.update == "perturbed" else _Perturbation(),
            analysis=self._analysis(setting),
            past=Past(**ring(setting), count=n if self.lag else 0, rows=rows),
            share={"perturbed": 1.0, "deterministic": 0.5, "sqrt": 0.0}[self.update],
        )


class _Perturbation(Record):
    @optional
    def draw(self, stream: Stream, cycle: int, out: Matrix, spare: Vector) -> None:
        """What each particle adds to the whitened observation."""


class _Perturbed(_Perturbation):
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
    def expect(self, sensor: Sensor, state: EnsembleState) -> None:
        sensor.deviate(self.anomalies, self.y)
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
        """Of several analyses at one time, only the last inflates."""
        return splat(1.0) if sensor.more else self.inflation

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


class _Sequential(EnsembleKalman):
    perturbation: _Perturbation
    analysis: Analysis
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
        self.analysis.follow(sensor)
        self.analysis.apply(self.anomalies, self.y, self.d, state.particles, self.past, 0)
        self.mixing.draw(self.stream, self.cycles)
        self.stir(state.particles, state.estimate, self.due_inflation(sensor))
        self.cycles += 1

    @kernel
    def remember(self, slot: int, state: EnsembleState) -> None:
        self.past.particles[slot][:] = state.particles

    @kernel
    def look_back(self, sensor: Sensor, state: EnsembleState, clock: Clock, data: Data) -> None:
        """The earlier ensembles are mixed like the present one, so that each particle keeps its past."""
        past = self.past
        if past.kept and not self.pool.waiting:
            first, last = past.release()
            for n in range(first, last):
                slot = n % past.kept
                moments(past.particles[slot], self.anomalies, past.means[slot], past.variances[slot])
            if self.mixing.active:
                for n in range(last, past.saved):
                    self.stir(past.particles[n % past.kept], self.mean, splat(1.0))
            centre(state.particles, self.mean, self.anomalies)
