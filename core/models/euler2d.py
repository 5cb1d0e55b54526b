from functools import cache
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..compiler import Matrix, Size, Vector, kernel, whole, zeros
from ..schema.section import Count, Floats
from .base import Dynamics, Model
from .initial import Initial, Normal


class Euler2d(Model):
    """The Fourier-Galerkin truncation of 2D Euler flow on a square of side 2 pi, in vorticity form.

    The components are the vorticity's coefficients of sqrt(2) cos(k.x) and sqrt(2) sin(k.x), in turn,
    for the wavevectors of one half-plane ordered by length, then kx, then ky. So |x|^2 is twice the
    enstrophy, and B(x) v is the advection of v by the flow of x. It starts from a Gaussian state of
    unit length.
    """

    name: Literal["euler2d"] = "euler2d"
    modes: Annotated[Count, Field(le=8)] = 2
    """The largest wavenumber in each direction. The dimension is (2 modes + 1)^2 - 1."""

    @property
    def size(self) -> int:
        return (2 * self.modes + 1) ** 2 - 1

    @property
    def terms(self) -> int:
        return 4 * self.size**2

    @property
    def footprint(self) -> int:
        return self.terms

    @property
    def nonlinearity(self) -> float:
        return float(np.linalg.norm(_triads(self.modes)[:, 3]))

    def why_not_skew(self) -> str | None:
        return None

    def default_initial(self) -> Initial:
        return Normal(norm=1.0)

    def dynamics(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Dynamics:
        return _Advection(dim=self.size, triads=_triads(self.modes))


@cache
def _triads(modes: int) -> Floats:
    """Rows (i, j, k, c): B_ik has the term c x_j. The quadrature is exact on this grid."""
    span = range(-modes, modes + 1)
    half = sorted((a * a + b * b, a, b) for a in span for b in span if (a, b) > (0, 0))
    squares, kx, ky = np.repeat(half, 2, axis=0).T[:, :, None]
    x, y = np.indices((3 * modes + 1,) * 2).reshape(2, -1) * 2 * np.pi / (3 * modes + 1)
    phase = kx * x + ky * y - np.arange(len(kx))[:, None] % 2 * np.pi / 2
    basis, slope = 2**0.5 * np.cos(phase), -(2**0.5) * np.sin(phase)
    rows = []
    for j in range(len(basis)):
        # The velocity is (d/dy, -d/dx) of the stream function, which is the vorticity over |k|^2.
        b = -basis @ ((ky[j] * kx - kx[j] * ky) * slope[j] / squares[j] * slope).T / len(x)
        b = (b - b.T) / 2
        rows += [(i, j, k, b[i, k]) for i, k in np.argwhere(np.abs(b) > 1e-10)]
    return np.array(rows)


class _Advection(Dynamics):
    dim: Size
    triads: Matrix
    matrix: Matrix = zeros("dim", "dim")

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        out[:] = 0.0
        for n in range(len(self.triads)):
            triad = self.triads[n]
            out[whole(triad[0])] += triad[3] * x[whole(triad[1])] * x[whole(triad[2])]

    @kernel
    def assemble(self, x: Vector, jacobian: bool) -> None:
        """Set `matrix` to B(x), or to the Jacobian of B(x) x."""
        self.matrix[:] = 0.0
        for n in range(len(self.triads)):
            triad = self.triads[n]
            i, j, k = whole(triad[0]), whole(triad[1]), whole(triad[2])
            self.matrix[i, k] += triad[3] * x[j]
            if jacobian:
                self.matrix[i, j] += triad[3] * x[k]

    @kernel
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        self.assemble(x, True)
        out[:] = self.matrix @ v

    @kernel
    def skew(self, x: Vector, v: Matrix, out: Matrix) -> None:
        self.assemble(x, False)
        out[:] = self.matrix @ v
