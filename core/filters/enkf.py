import math
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from .. import gaussian
from ..errors import SpecError
from ..simd import Array, Fields, Record, kernel, splat, symmetric
from ..simd.draws import PARTICLE_NOISE, PARTICLES, PERTURBATION, ROTATION, draw
from ..simd.factor import add_identity, cholesky, log_determinant, orthonormalise, solve_lower
from ..spec.section import Count, Floats, Positive
from .base import Shapes
from .beliefs import Gaussian
from .localisation import localised, reach
from .transforms import transform

if TYPE_CHECKING:
    from ..spec.point import Point


class Enkf(Gaussian):
    """The ensemble Kalman filter; with `localization_radius` and the `sqrt` update, the LETKF.

    The particles start as independent draws around the first estimate. The estimate is their mean.
    Correlated observations are whitened by the symmetric root of their covariance before they are tapered.
    """

    needs_matrix = False
    has_gain = False
    uncertainty = "particles"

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

    def check(self, point: "Point") -> None:
        if self.particles < 2:
            raise SpecError(("filter.particles", "one particle has no covariance; use 2 or more"))
        super().check(point)
        if not self.localization_radius:
            return
        if not point.model.is_lattice:
            reason = f"needs distances, but the components of {point.model.name} lie on no lattice"
        elif point.observations.operator.selection(point.dim) is None:
            reason = "needs each observation at one site, as the operators identity and components have"
        elif self.estimate:
            reason = "cannot go with filter.estimate, since a parameter is at no site"
        else:
            return
        raise SpecError(("filter.localization_radius", f"{reason}; remove it"))

    def carried(self, point: "Point") -> Shapes:
        return {"particles": (point.width, self.particles)}

    def footprint(self, point: "Point") -> int:
        n, m = self.particles, point.observed
        near = 2 * reach(self.localization_radius, point.dim) + 1 if self.localization_radius else 0
        return super().footprint(point) + 5 * min(n, m) ** 2 + 3 * n * (m + n * self.rotate) + 2 * near * m

    def _analysis(self, point: "Point") -> Record:
        sites, square_root = point.observations.operator.selection(point.dim), self.update == "sqrt"
        if self.localization_radius and sites is not None:
            return localised(sites, point.dim, self.localization_radius, self.particles, square_root)
        return transform(point.width, point.observed, self.particles, square_root)

    def fields(self, point: "Point") -> dict[str, Any]:
        d, n, m, step = point.width, self.particles, point.observed, self.step_root(point)
        fields = {
            "first": gaussian.colouring(self.initial_root(point)),
            "step": gaussian.colouring(step),
            "noise": gaussian.whitening(self.noise_root(point), local=bool(self.localization_radius)),
            "analysis": self._analysis(point),
            "inflation": self.inflation,
            "share": {"perturbed": 1.0, "deterministic": 0.5, "sqrt": 0.0}[self.update],
            "stream": Record(seed=(), member=()),
            **{"steps": 0, "cycles": 0, "x": (d, n), "y": (m, n), "d": (m, n), "v": (m,)},
            **{"gram": (min(m, n),) * 2, "yv": (n,), "misfit": (), "log_det": ()},
            **{"start": _start, "adapt": _adapt, "rate": _rate, "settle": _settle, "update": _update},
            **{"shift": _shift, "variances": _variances, "score": _score if m <= n else _score_many},
            "disturb": _disturb if step.any() else None,
            "perturb": _perturb if self.update == "perturbed" else None,
            "mix": None,
        }
        if self.rotate:
            fields |= {"fixed": _with_constant_column(n), "drawn": (n, n), "r": (n, n), "mix": _rotate}
        return fields


def _with_constant_column(size: int) -> Floats:
    """The reflection that takes the first unit vector to the constant one."""
    normal = np.eye(size)[0] - size**-0.5
    return np.eye(size) - np.outer(normal, normal) / normal[0]


@kernel
def _centre(a: Array, means: Array, out: Array) -> None:
    for i in range(len(a)):
        total = splat(0.0)
        for n in range(a.shape[1]):
            total += a[i, n]
        means[i] = total * (1.0 / a.shape[1])
        out[i] = a[i] - means[i]


@kernel
def _start(own: Fields, stream: Fields, state: Fields) -> None:
    own.stream.flat[:] = stream.flat
    draw(stream, PARTICLES, 0, own.x.T, True)
    own.first.add(own.x, state.particles)
    for i in range(len(state.estimate)):
        state.particles[i] += state.estimate[i]
    _centre(state.particles, state.estimate, own.x)


@kernel
def _shift(own: Fields, by: Array, state: Fields) -> None:
    for i in range(len(by)):
        state.particles[i] += by[i]


@kernel
def _adapt(own: Fields, sensor: Fields) -> None:
    own.noise.adapt(sensor.present)


@kernel
def _rate(own: Fields, model: Fields, sensor: Fields, state: Fields, out: Fields) -> None:
    for n in range(state.particles.shape[1]):
        model.rate(state.particles.T[n], out.particles.T[n])


@kernel
def _disturb(own: Fields, particles: Array) -> None:
    draw(own.stream, PARTICLE_NOISE, own.steps, own.x.T, True)
    own.step.add(own.x, particles)
    own.steps += 1


@kernel
def _settle(own: Fields, state: Fields) -> None:
    own.disturb(state.particles)
    _centre(state.particles, state.estimate, own.x)


@kernel
def _perturb(own: Fields) -> None:
    """Whitened noise, centred, and scaled to keep its variance."""
    count = own.d.shape[1]
    draw(own.stream, PERTURBATION, own.cycles, own.d.T, True)
    _centre(own.d, own.v, own.d)
    own.d *= math.sqrt(count / (count - 1))


@kernel
def _rotate(own: Fields, particles: Array) -> None:
    """X times VU', where V and U are orthogonal with the same constant first column, and U is random."""
    draw(own.stream, ROTATION, own.cycles, own.drawn, True)
    own.drawn[0] = 1.0
    orthonormalise(own.drawn.T, own.r)
    particles[:] = own.x @ own.fixed
    own.x[:] = particles @ own.drawn


@kernel
def _update(own: Fields, sensor: Fields, state: Fields) -> None:
    particles, scale = state.particles, 1.0 / math.sqrt(own.x.shape[1] - 1)
    sensor.apply(own.x, own.y)
    own.noise.apply(own.y)
    own.d[:] = 0.0
    own.perturb()
    own.v[:] = sensor.innovation
    own.noise.apply(own.v)
    for i in range(len(own.v)):
        own.d[i] = scale * (own.d[i] + own.v[i] - own.share * own.y[i])
    own.y *= scale
    own.analysis.apply(own.x, own.y, own.d, particles)
    _centre(particles, state.estimate, own.x)
    own.x *= own.inflation
    own.mix(particles)
    for i in range(len(particles)):
        particles[i] = own.x[i] + state.estimate[i]
    own.cycles += 1


@kernel
def _variances(own: Fields, state: Fields, out: Array) -> None:
    for i in range(len(out)):
        out[i] = (own.x[i] @ own.x[i]) * (1.0 / (own.x.shape[1] - 1))


@kernel
def _whitened_size(own: Fields, factor: Array, v: Array) -> None:
    """Set `misfit` to v' inverse(I + FF') v, and `log_det`."""
    symmetric(own.gram)[:] = factor @ factor.T
    add_identity(own.gram, 1.0)
    cholesky(own.gram)
    solve_lower(own.gram, v)
    own.noise.measure()
    own.misfit, own.log_det = v @ v, log_determinant(own.gram) + own.noise.log_det


@kernel
def _score(own: Fields) -> None:
    _whitened_size(own, own.y, own.v)


@kernel
def _score_many(own: Fields) -> None:
    """By Woodbury's identity, when there are more observations than particles."""
    own.yv[:] = own.y.T @ own.v
    _whitened_size(own, own.y.T, own.yv)
    own.misfit = own.v @ own.v - own.misfit
