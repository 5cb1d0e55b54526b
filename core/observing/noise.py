"""Gaussian noise inside a kernel: giving white noise a covariance, and taking a covariance away."""

import math

import numpy as np

from ..compiler import (
    Array,
    Lanes,
    Matrix,
    PerRun,
    Record,
    Size,
    Vector,
    kernel,
    parallel,
    splat,
    sqrt,
    symmetric,
    where,
    zeros,
)
from ..compiler.factor import cholesky, inverse_root, log_determinant, solve, solve_lower
from ..compiler.logarithm import log
from ..grids.correlation import Smoothing, SmoothRoot
from ..models.profiles import Root
from ..schema.section import Floats
from .covariances import eigenvalues, squared, stds, units
from .sensor import Sensor


class Colouring(Record):
    def add(self, white: Array, out: Array) -> None:
        """Add noise of this covariance to `out`, given columns of standard normal numbers."""
        raise NotImplementedError

    def add_transposed(self, x: Matrix, out: Matrix) -> None:
        """out += F'x, for the root F by which `add` multiplies."""
        raise NotImplementedError


class _Independent(Colouring):
    stds: Vector

    @kernel
    def add(self, white: Array, out: Array) -> None:
        for i in range(len(out)):
            out[i] += self.stds[i] * white[i]

    @kernel
    def add_transposed(self, x: Matrix, out: Matrix) -> None:
        self.add(x, out)


class _Correlated(Colouring):
    root: Matrix

    @kernel
    def add(self, white: Array, out: Array) -> None:
        out += self.root @ white

    @kernel
    def add_transposed(self, x: Matrix, out: Matrix) -> None:
        out += self.root.T @ x


class _Smooth(Colouring):
    size: Size
    scales: Vector
    smoothing: Smoothing
    spare: Vector = zeros("size")

    @kernel
    def add(self, white: Array, out: Array) -> None:
        if len(white.shape) == 1:
            self.add_one(white, out)  # type: ignore
        else:
            for n in range(white.shape[1]):
                self.add_one(white.T[n], out.T[n])  # type: ignore

    @kernel
    def add_one(self, white: Vector, out: Vector) -> None:
        self.spare[:] = white
        self.smoothing.apply(self.spare)
        out += self.scales * self.spare

    @kernel
    def add_transposed(self, x: Matrix, out: Matrix) -> None:
        for n in range(x.shape[1]):
            self.spare[:] = self.scales * x.T[n]
            self.smoothing.apply_transposed(self.spare)
            out.T[n] += self.spare


def colouring(root: Root) -> Colouring:
    """For the covariance that has this root."""
    if isinstance(root, SmoothRoot):
        return _Smooth(size=len(root.stds), scales=root.scales, smoothing=root.correlation.smoothing())
    return _Independent(stds=root) if root.ndim == 1 else _Correlated(root=root)


class Whitening(Record):
    """Turns observations whose noise has some covariance into ones with independent noise of variance 1."""

    observed: Size
    has_exact: Size = 0
    """Whether a row may have no noise."""

    def adapt(self, sensor: Sensor) -> None:
        """Say which rows are observed. `apply` makes the others zero."""
        raise NotImplementedError

    @kernel
    def variance(self, i: int) -> Lanes:
        """Of a whitened row: 1, or 0 if it has no noise."""
        return splat(1.0)

    def apply(self, rows: Array) -> None:
        """Multiply by the inverse of a root of the covariance."""
        raise NotImplementedError

    def log_determinant(self) -> Lanes:
        """Of the covariance of the rows that are present."""
        raise NotImplementedError


class _Scaling(Whitening):
    full: Vector
    """The inverse standard deviations."""
    scales: Vector = zeros("observed")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.scales[:] = self.full * sensor.present

    @kernel
    def apply(self, rows: Array) -> None:
        for i in parallel(len(rows), math.prod(rows.shape) // max(len(rows), 1)):
            rows[i] *= self.scales[i]

    @kernel
    def log_determinant(self) -> Lanes:
        total = splat(0.0)
        for i in range(self.observed):
            total -= 2.0 * log(where(self.scales[i] > 0.0, self.scales[i], 1.0))
        return total


class _Uneven(_Scaling):
    """The standard deviations may be zero, or else are the sensor's own, and change."""

    varying: Size
    variances: Vector = zeros("observed")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        for i in range(self.observed):
            scale = 1.0 / sensor.law.std(i) if self.varying else self.full[i]
            self.scales[i] = where(sensor.present[i] > 0.0, where(scale < math.inf, scale, 1.0), 0.0)
            self.variances[i] = where((sensor.present[i] > 0.0) & (scale >= math.inf), 0.0, 1.0)

    @kernel
    def variance(self, i: int) -> Lanes:
        return self.variances[i]


class _Triangular(Whitening):
    covariance: Matrix
    factor: Matrix = zeros("observed", "observed")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        present = sensor.present
        for i in range(len(present)):
            self.factor[i] = present[i] * present * self.covariance[i]
        cholesky(self.factor)

    @kernel
    def apply(self, rows: Array) -> None:
        solve_lower(self.factor, rows)

    @kernel
    def log_determinant(self) -> Lanes:
        return log_determinant(self.factor)


class _Symmetric(_Triangular):
    """`covariance` is that of the rows in their `units`, and `factor` the Cholesky factor of its symmetric
    root."""

    units: Vector
    least: PerRun
    """The least eigenvalue of the covariance."""
    masked: Matrix = zeros("observed", "observed")
    root: Matrix = zeros("observed", "observed")
    step: Matrix = zeros("observed", "observed")
    spare: Matrix = zeros("observed", "observed")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        """The root is the covariance times its inverse root."""
        present = sensor.present
        for i in range(len(present)):
            self.masked[i] = present[i] * present * self.covariance[i]
            self.factor[i] = self.masked[i] / self.least
            self.factor[i, i] += 1.0 - present[i]
        inverse_root(self.factor, self.root, self.step, self.spare)
        symmetric(self.factor)[:] = (self.masked @ self.root) / sqrt(self.least)
        cholesky(self.factor)

    @kernel
    def apply(self, rows: Array) -> None:
        for i in range(len(rows)):
            rows[i] *= 1.0 / self.units[i]
        solve(self.factor, rows)

    @kernel
    def log_determinant(self) -> Lanes:
        total = log_determinant(self.factor)
        for i in range(self.observed):
            total += where(self.factor[i, i] > 0.0, log(self.units[i]), 0.0)
        return 2.0 * total


def whitening(root: Floats, local: bool = False, varying: bool = False) -> Whitening:
    """With `local` it divides by the symmetric root, so that each row stays at its own site.

    With `varying` it takes the sensor's own standard deviations.
    """
    if root.ndim == 1 and (varying or not root.all()):
        with np.errstate(divide="ignore"):
            return _Uneven(observed=len(root), full=1 / root, varying=varying, has_exact=1)
    if root.ndim == 1:
        return _Scaling(observed=len(root), full=1 / root)
    if local:
        sizes = units(stds(root))
        covariance = squared(root) / np.outer(sizes, sizes)
        least = eigenvalues(root)[0] if sizes.min() == 1 else np.linalg.eigvalsh(covariance)[0]
        return _Symmetric(observed=len(root), units=sizes, covariance=covariance, least=least)
    return _Triangular(observed=len(root), covariance=squared(root))
