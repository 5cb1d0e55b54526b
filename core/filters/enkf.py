import math
from typing import Annotated, Literal

from pydantic import Field

from ..errors import SpecError
from ..observing.noise import Whitening, colouring
from ..observing.sensor import Sensor
from ..schema.section import Count, Positive
from ..simd import Integer, Lanes, Matrix, PerRun, Record, Size, Vector, kernel, optional, symmetric, zeros
from ..simd.draws import PARTICLE_NOISE, PERTURBATION, Stream, draw
from ..simd.factor import add_identity, cholesky, log_determinant, solve_lower
from .assumptions import CarriesCovariance
from .base import Algorithm
from .ensemble import EnsembleForecast, Mixing, centre, rotation
from .localisation import localised
from .model_noise import pushes
from .setting import Setting
from .states import EnsembleState
from .transforms import Analysis, transform


class Enkf(CarriesCovariance):
    """The ensemble Kalman filter; with `localization_radius` and the `sqrt` update, the LETKF.

    The particles start as independent draws around the first estimate. The estimate is their mean.
    Correlated observations are whitened by the symmetric root of their covariance before they are tapered.
    """

    needs_matrix = False
    uncertainty = EnsembleState.particles

    name: Literal["enkf"] = "enkf"
    particles: Annotated[Count, Field(lt=2**16)] = 20
    """The size of the ensemble, 2 or more."""
    update: Literal["perturbed", "sqrt", "deterministic"] = "sqrt"
    """Perturbed observations, the symmetric square root, or half the gain on the anomalies."""
    inflation: Positive = 1.0
    """Multiplies the anomalies after each analysis."""
    rotate: bool = False
    """Mix the anomalies after each analysis by a fresh rotation that keeps their mean and covariance."""
    localization_radius: Positive | None = None
    """In sites. The inverse noise covariance is tapered by Gaspari-Cohn of half-width 1.82 radii."""

    def check(self, setting: Setting) -> None:
        if self.particles < 2:
            raise SpecError(("filter.particles", "one particle has no covariance; use 2 or more"))
        super().check(setting)
        if not self.localization_radius:
            return
        if not setting.model.is_lattice:
            reason = f"needs distances, but the components of {setting.model.name} lie on no lattice"
        elif setting.observations.operator.sites(setting.model) is None:
            reason = "needs each observation at one site, as with identity, components or a stencil"
        elif self.estimate:
            reason = "cannot go with filter.estimate, since a parameter is at no site"
        else:
            return
        raise SpecError(("filter.localization_radius", f"{reason}; remove it"))

    def state(self, setting: Setting) -> EnsembleState:
        return EnsembleState(width=setting.width, count=self.particles)

    def footprint(self, setting: Setting) -> int:
        n, m = self.particles, setting.observed
        near = min(4 * (self.localization_radius or 0) + 1, setting.dim)
        return (
            super().footprint(setting)
            + 5 * min(n, m) ** 2
            + 3 * n * (m + n * self.rotate)
            + int(4 * near * m)
        )

    def _analysis(self, setting: Setting) -> Analysis:
        sites, square_root = setting.observations.operator.sites(setting.model), self.update == "sqrt"
        if self.localization_radius and sites is not None:
            return localised(
                sites, *setting.model.ring, self.localization_radius, self.particles, square_root
            )
        return transform(setting.width, setting.observed, self.particles, square_root)

    def algorithm(self, setting: Setting) -> Algorithm[EnsembleState]:
        n, m = self.particles, setting.observed
        return (_EnsembleKalman if m <= n else _ManyObservations)(
            width=setting.width,
            count=n,
            observed=m,
            fewer=min(m, n),
            first=colouring(self.initial_root(setting)),
            model_noise=pushes(self.diffusion(setting), setting.width, n, setting.stepping, PARTICLE_NOISE),
            stream=Stream(),
            noise=self.whitening(setting, local=bool(self.localization_radius)),
            perturbation=_Perturbed() if self.update == "perturbed" else _Perturbation(),
            analysis=self._analysis(setting),
            mixing=rotation(n) if self.rotate else Mixing(),
            inflation=self.inflation,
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


class _EnsembleKalman(EnsembleForecast):
    """`y` and `d` are as in `transforms.py`."""

    observed: Size
    fewer: Size
    """The smaller of the numbers of observations and of particles."""
    noise: Whitening
    perturbation: _Perturbation
    analysis: Analysis
    mixing: Mixing
    inflation: PerRun
    share: PerRun
    """Of the gain, that acts on the anomalies through `d`."""
    cycles: Integer = 0
    y: Matrix = zeros("observed", "count")
    d: Matrix = zeros("observed", "count")
    v: Vector = zeros("observed")
    """The whitened innovation."""
    gram: Matrix = zeros("fewer", "fewer")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)

    @kernel
    def expect(self, sensor: Sensor, state: EnsembleState) -> None:
        """The mean of what the particles predict."""
        sensor.deviate(self.anomalies, self.y)
        if sensor.nonlinear:
            centre(self.y, self.v, self.y)
            sensor.innovation -= self.v

    @kernel
    def observed_variances(self, sensor: Sensor, state: EnsembleState, out: Vector) -> None:
        for i in range(self.observed):
            out[i] = (self.y[i] @ self.y[i]) / (self.count - 1)

    @kernel
    def update(self, sensor: Sensor, state: EnsembleState) -> None:
        """Move the particles towards the observation, then inflate and mix their anomalies."""
        x, particles, scale = self.anomalies, state.particles, 1.0 / math.sqrt(self.count - 1)
        self.noise.apply(self.y)
        self.d[:] = 0.0
        self.perturbation.draw(self.stream, self.cycles, self.d, self.v)
        self.v[:] = sensor.innovation
        self.noise.apply(self.v)
        for i in range(self.observed):
            self.d[i] = scale * (self.d[i] + self.v[i] - self.share * self.y[i])
        self.y *= scale
        self.analysis.apply(x, self.y, self.d, particles)
        centre(particles, state.estimate, x)
        x *= self.inflation
        self.mixing.apply(self.stream, self.cycles, x, particles)
        for i in range(self.width):
            particles[i] = x[i] + state.estimate[i]
        self.cycles += 1

    @kernel
    def score_by(self, factor: Matrix, v: Vector) -> tuple[Lanes, Lanes]:
        """v' inverse(I + FF') v for the factor F, and ln det S. It spoils `v`."""
        symmetric(self.gram)[:] = factor @ factor.T
        add_identity(self.gram, 1.0)
        cholesky(self.gram)
        solve_lower(self.gram, v)
        return v @ v, log_determinant(self.gram) + self.noise.log_determinant()

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        return self.score_by(self.y, self.v)


class _ManyObservations(_EnsembleKalman):
    yv: Vector = zeros("count")

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        """By Woodbury's identity, which needs only a matrix as large as the ensemble."""
        self.yv[:] = self.y.T @ self.v
        explained, log_det = self.score_by(self.y.T, self.yv)
        return self.v @ self.v - explained, log_det
