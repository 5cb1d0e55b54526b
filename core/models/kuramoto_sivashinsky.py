from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..caching import cached
from ..compiler import Matrices, Matrix, Size, Vector, kernel, zeros
from ..grids.fourier import Fourier
from ..schema.section import Count, Floats, Positive
from .base import Dynamics, Model
from .initial import Initial, Normal

_CONTOUR = 32


class KuramotoSivashinsky(Model):
    """The equation u_t = -u u_x - u_xx - u_xxxx on a periodic domain, with u at evenly spaced sites.

    The solver is pseudo-spectral, with no de-aliasing, and takes each step by ETDRK4 (Kassam & Trefethen
    2005). Since the model has its own solver, filters treat it as a map. It starts near cos(a) (1 + sin(a)),
    where the angle a goes once round the domain.
    """

    name: Literal["kuramoto_sivashinsky"] = "kuramoto_sivashinsky"
    dim: Annotated[Count, Field(ge=4)] = 128
    """The number of sites. A power of two is quickest."""
    length: Positive = 32 * np.pi
    """The length of the periodic domain."""

    @property
    def size(self) -> int:
        return self.dim

    @property
    def terms(self) -> int:
        return 60 * self.dim * self.dim.bit_length()

    @property
    def footprint(self) -> int:
        """While it works out its coefficients."""
        return 3 * _CONTOUR * self.dim

    @property
    def is_map(self) -> bool:
        return True

    @property
    def is_lattice(self) -> bool:
        return True

    @property
    def fields(self) -> tuple[str, ...]:
        return ("u",)

    def default_initial(self) -> Initial:
        angles = 2 * np.pi * np.arange(1, self.dim + 1) / self.dim
        return Normal(mean=(np.cos(angles) * (1 + np.sin(angles))).tolist(), std=0.001)

    def dynamics(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Dynamics:
        return _Etdrk4(
            dim=self.dim, table=_coefficients(self.dim, self.length, dt), fourier=Fourier.of(self.dim)
        )


@cached(8)
def _coefficients(dim: int, length: float, dt: float) -> Floats:
    """For each wave: its number, the linear part over a step and over half of one, and the four weights."""
    waves = 2 * np.pi / length * np.fft.fftfreq(dim, 1 / dim) * (2 * np.arange(dim) != dim)
    linear = dt * (waves**2 - waves**4)
    # The weights lose their digits near zero, so each is its mean over a circle around the point.
    z = linear[:, None] + np.exp(1j * np.pi * (np.arange(_CONTOUR) + 0.5) / _CONTOUR)
    e = np.exp(z)
    weights = [
        (np.exp(z / 2) - 1) / z,
        (-4 - z + e * (4 - 3 * z + z * z)) / z**3,
        2 * (2 + z + e * (z - 2)) / z**3,
        (-4 - 3 * z - z * z + e * (4 - z)) / z**3,
    ]
    return np.array([waves, np.exp(linear), np.exp(linear / 2), *(dt * np.mean(weights, axis=2).real)])


class _Etdrk4(Dynamics):
    dim: Size
    table: Matrix
    fourier: Fourier
    fields: Matrix = zeros(4, "dim")
    """u at each stage of the last step of `rate`."""
    terms: Matrices = zeros(4, "dim", 2)
    start: Matrix = zeros("dim", 2)
    half: Matrix = zeros("dim", 2)
    work: Matrix = zeros("dim", 2)
    end: Vector = zeros("dim")

    @kernel
    def to_sites(self, out: Vector) -> None:
        """The real field whose spectrum is in `work`."""
        self.work.T[1] *= -1.0
        self.fourier.transform(self.work)
        out[:] = self.work.T[0] * (1.0 / self.dim)

    @kernel
    def advect(self, stage: int, u: Vector, linearised: bool) -> None:
        """The spectrum of -(u^2 / 2)_x, or of its derivative along u."""
        term, waves = self.terms[stage], self.table[0]
        if not linearised:
            self.fields[stage] = u
        self.work.T[0] = (1.0 if linearised else 0.5) * self.fields[stage] * u
        self.work.T[1] = 0.0
        self.fourier.transform(self.work)
        term.T[0] = waves * self.work.T[1]
        term.T[1] = -1.0 * waves * self.work.T[0]

    @kernel
    def step(self, u: Vector, out: Vector, linearised: bool) -> None:
        table, terms, start, work = self.table, self.terms, self.start, self.work
        start.T[0], start.T[1] = u, 0.0
        self.fourier.transform(start)
        out[:] = u
        for stage in range(4):
            self.advect(stage, out, linearised)
            for k in range(self.dim):
                if stage < 2:
                    work[k] = table[2, k] * start[k] + table[3, k] * terms[stage][k]
                elif stage == 2:
                    work[k] = table[2, k] * self.half[k] + table[3, k] * (2.0 * terms[2][k] - terms[0][k])
                else:
                    work[k] = table[1, k] * start[k] + table[4, k] * terms[0][k] + table[6, k] * terms[3][k]
                    work[k] += table[5, k] * (terms[1][k] + terms[2][k])
            if stage == 0:
                self.half[:] = work
            self.to_sites(out)

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        self.step(x, out, False)

    @kernel
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        self.step(x, self.end, False)
        for j in range(v.shape[1]):
            self.step(v.T[j], out.T[j], True)
