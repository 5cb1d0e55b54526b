"""The finite-size EnKF of Bocquet (2011) and Bocquet, Raanes & Hannart (2015).

It allows for the sampling error of the ensemble's own mean and covariance. The weights w of the anomalies
then minimise the misfit plus (N - 1) c ln(e + |w|^2) / 2, which amounts to an inflation that each analysis
finds for itself. `y` and `d` are as in `transforms.py`.
"""

import math

from ...compiler import (
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    anywhere,
    kernel,
    splat,
    sqrt,
    symmetric,
    where,
    zeros,
)
from ...compiler.factor import add_identity, cholesky, frobenius, solve, solve_lower
from ...compiler.functions import exp
from .transforms import Analysis, Past, Transform, transform

_TOLERANCE = 1e-6
_MOST_STEPS = 30


class Hyperprior(Record):
    size: Size
    """Of the gram matrix, which is YY' or Y'Y."""
    count: Size
    confidence: PerRun
    factor: Matrix = zeros("size", "size")
    inverse: Matrix = zeros("size", "size")

    @kernel
    def coefficients(self, gram: Matrix) -> tuple[Lanes, Lanes]:
        """e and c. Where the observations say little, they are drawn towards no inflation."""
        self.factor[:] = gram
        add_identity(self.factor, 1.0)
        cholesky(self.factor)
        self.inverse[:] = 0.0
        add_identity(self.inverse, 1.0)
        solve_lower(self.factor, self.inverse)
        length = frobenius(self.inverse)
        n = self.count
        e, c = 1.0 + 1.0 / n, n / (n - 1.0)
        mode = exp((length * length + (n - self.size)) * (0.5 / n * math.log(e / c)))
        return self.confidence * e / mode, self.confidence * c * mode


class Precision(Record):
    size: Size
    among_particles: Size
    """Whether it is given Y'Y and Y'd, or else YY' and d."""
    hyperprior: Hyperprior
    factor: Matrix = zeros("size", "size")
    u: Vector = zeros("size")
    weighted: Vector = zeros("size")

    @kernel
    def of(self, gram: Matrix, target: Vector) -> Lanes:
        """The z = c / (e + |w|^2) for which w = inverse(Y'Y + z) Y'd, by Newton's method from 1."""
        e, c = self.hyperprior.coefficients(gram)
        z = splat(1.0)
        going = splat(1.0)
        for _ in range(_MOST_STEPS):
            self.factor[:] = gram
            add_identity(self.factor, z)
            cholesky(self.factor)
            self.u[:] = target
            solve(self.factor, self.u)
            self.weighted[:] = self.u if self.among_particles else gram @ self.u
            wanted = c / (e + self.weighted @ self.u)
            solve(self.factor, self.u)
            slope = 1.0 - 2.0 * wanted * wanted / c * (self.weighted @ self.u)
            change = (wanted - z) / where(slope > 0.2, slope, 0.2)
            z = where(going > 0.0, where(z + change > 0.5 * wanted, z + change, wanted), z)
            going = where(abs(change) > _TOLERANCE * z, going, 0.0)
            if not anywhere(going > 0.0):
                break
        return z


def precision(size: int, particles: int, confidence: float, among_particles: bool) -> Precision:
    hyperprior = Hyperprior(size=size, count=particles, confidence=confidence)
    return Precision(size=size, among_particles=among_particles, hyperprior=hyperprior)


class _FiniteSize(Analysis):
    rows: Size
    observed: Size
    count: Size
    size: Size
    precision: Precision
    inner: Transform
    gram: Matrix = zeros("size", "size")
    target: Vector = zeros("size")
    x: Matrix = zeros("rows", "count")
    y: Matrix = zeros("observed", "count")

    @kernel
    def apply(self, x: Matrix, y: Matrix, d: Matrix, out: Matrix, past: Past, site: int) -> None:
        if self.observed > self.count:
            symmetric(self.gram)[:] = y.T @ y
            self.target[:] = y.T @ d.T[0]
        else:
            symmetric(self.gram)[:] = y @ y.T
            self.target[:] = d.T[0]
        inflation = 1.0 / sqrt(self.precision.of(self.gram, self.target))
        self.x[:] = inflation * x
        self.y[:] = inflation * y
        out += self.x - x
        self.inner.apply(self.x, self.y, d, out, past, site)


def finite_size(rows: int, observed: int, particles: int, confidence: float) -> Analysis:
    size = min(observed, particles)
    return _FiniteSize(
        rows=rows,
        observed=observed,
        count=particles,
        size=size,
        precision=precision(size, particles, confidence, observed > particles),
        inner=transform(rows, observed, particles, True),
    )
