"""An ensemble filter whose update is a Python function."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ... import plugins
from ...compiler import Integer, Matrix, Size, Vector, kernel, zeros
from ...compiler.callbacks import call_back
from ...observing.covariances import squared
from ...observing.sensor import Sensor
from ...schema.section import Count, Floats, Positive
from ..base import Algorithm
from ..ensemble_forecast import Mixing, forecast_fields, rotation
from ..initial_particles import HasParticles
from ..setting import Setting
from ..states import EnsembleState
from .cycle import EnsembleKalman
from .replicates import Pool
from .scores import GlobalScore


class Analysis(HasParticles):
    """Your own ensemble update, `update(particles, observed, y, noise_covariance, rng)`, which returns the
    new particles. `twinrun.analysis` makes this section.

    The forecast, the first particles and the likelihood are those of `enkf`.
    """

    needs_matrix = needs_tangent = False
    needs_absolute_state = takes_windows = True
    uncertainty = EnsembleState.particles

    name: Literal["analysis"] = "analysis"
    function: Annotated[str, Field(max_length=300)]
    """The name that `twinrun.analysis` gave the function, or that of an installed plug-in."""
    parameters: Annotated[dict[str, float], Field(max_length=1000)] = {}
    """The function's keyword arguments."""
    particles: Annotated[Count, Field(ge=2, lt=2**16)] = 20
    """The size of the ensemble."""
    inflation: Positive = 1.0
    """Multiplies each particle's deviation from the mean, once at each observed time."""
    rotate: bool = False
    """Mix the particles after each update by a random rotation that keeps their mean and covariance."""

    def check(self, setting: Setting) -> None:
        plugins.require(self.function, "filter.function")
        super().check(setting)

    def state(self, setting: Setting) -> EnsembleState:
        return EnsembleState(width=setting.width, count=self.particles)

    def footprint(self, setting: Setting) -> int:
        return super().footprint(setting) + 3 * (setting.observed + self.particles) ** 2

    def algorithm(self, setting: Setting) -> Algorithm[EnsembleState]:
        root = self.noise_root(setting)
        return _Called(
            **forecast_fields(self, setting, self.particles),
            observed=setting.observed,
            scoring=GlobalScore(count=self.particles, fewer=min(setting.observed, self.particles)),
            pool=Pool(),
            noise=self.whitening(setting),
            mixing=rotation(self.particles) if self.rotate else Mixing(),
            inflation=self.inflation,
            updating=plugins.handler(_Update.update, _Update, self.function, tuple(self.parameters)),
            known=np.array([0.0, 0.0, 0.0, *self.parameters.values()]),
            covariance=np.square(root)[:, None] if root.ndim == 1 else squared(root),
            varying=self.noise_varies(setting),
        )


class _Called(EnsembleKalman):
    updating: Integer
    known: Vector
    """The seed, the member, the cycle and the parameters."""
    covariance: Matrix
    """Of the noise; or one column, with its variances."""
    varying: Size
    mean: Vector = zeros("observed")
    """Of what the particles predict."""

    @kernel
    def update(self, sensor: Sensor, state: EnsembleState) -> None:
        self.known[0], self.known[1], self.known[2] = self.stream.seed, self.stream.member, self.cycles
        if self.varying:
            for i in range(self.observed):
                self.covariance[i, 0] = sensor.law.std(i) * sensor.law.std(i)
        sensor.predict(state.estimate, self.mean)
        self.mean += self.bias
        self.v[:] = sensor.innovation
        call_back(
            self.updating,
            self.known,
            state.particles,
            self.mean,
            self.y,
            self.v,
            sensor.present,
            self.covariance,
        )
        self.noise.apply(self.v)
        self.noise.apply(self.y)
        self.y *= 1.0 / math.sqrt(self.count - 1)
        self.mixing.draw(self.stream, self.cycles)
        self.stir(state.particles, state.estimate, self.due_inflation(sensor))
        self.cycles += 1


class _Update(plugins.Function):
    def update(
        self,
        known: Floats,
        particles: Floats,
        mean: Floats,
        deviations: Floats,
        innovation: Floats,
        present: Floats,
        covariance: Floats,
    ) -> None:
        """Rows that are missing are left out. A run that is no longer finite is not updated."""
        inputs = known, particles, deviations, innovation, covariance
        repeats = np.all([(each[1:] == each[:-1]).all(axis=(1, 2)) for each in inputs], axis=0).tolist()
        finite = np.all([np.isfinite(each).all(axis=(1, 2)) for each in inputs[1:4]], axis=0)
        for lane, (seed, member, cycle, *values) in enumerate(known[:, :, 0].tolist()):
            rows = np.flatnonzero(present[lane])
            before = particles[lane].T.copy()
            if lane and repeats[lane - 1]:
                particles[lane] = particles[lane - 1]
            elif not finite[lane]:
                particles[lane] = np.nan
            elif len(rows):
                noise = covariance[lane, rows]
                after = self.call(
                    values,
                    before,
                    (mean[lane, rows] + deviations[lane, rows]).T.copy(),
                    (mean[lane, rows] + innovation[lane, rows]).ravel(),
                    np.diag(noise[:, 0]) if noise.shape[1] == 1 else noise[:, rows],
                    np.random.Generator(
                        np.random.Philox(key=[int(seed), int(member)], counter=int(cycle) << 192)
                    ),
                )
                if np.shape(after) != before.shape:
                    what = "None" if after is None else f"the shape {np.shape(after)}"
                    raise self.failure(
                        f"returned {what}; it must return the particles as rows, {before.shape}"
                    )
                particles[lane] = np.asarray(after, float).T
