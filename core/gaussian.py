"""Covariances by their roots. A diagonal one is kept as a vector, so that it can be large."""

from typing import Any

import numpy as np

from .errors import SpecError
from .simd import Array, Fields, Record, kernel, splat, sqrt, symmetric, where
from .simd.factor import cholesky, inverse_root, log_determinant, solve, solve_lower
from .simd.logarithm import log
from .spec.section import Floats, rectangle, vector


def root(value: Any, size: int, field: str, *, definite: bool = False) -> Floats:
    """The symmetric root of a spec's covariance, which must have no negative eigenvalue."""
    vectors, slack = None, 0.0
    if isinstance(value, list) and value and isinstance(value[0], list):
        matrix = rectangle(value, (size, size), field)
        values = matrix.diagonal()
        if np.count_nonzero(matrix) > np.count_nonzero(values):
            slack = 1e-14 * size * np.abs(matrix).max()
            if np.abs(matrix / 2 - matrix.T / 2).max() > 1e4 * slack:
                raise SpecError((field, "is not symmetric; give a matrix that equals its transpose"))
            values, vectors = np.linalg.eigh(matrix / 2 + matrix.T / 2)
    else:
        values = vector(value, size, field)
    if values.min() <= slack if definite else values.min() < -slack:
        need = "positive" if definite else "zero or more"
        raise SpecError((field, f"has the eigenvalue {values.min():.3g}; all must be {need}"))
    roots = np.sqrt(np.where(values > slack, values, 0.0))
    return roots if vectors is None else vectors * roots @ vectors.T


def dense(factor: Floats) -> Floats:
    return np.diag(factor) if factor.ndim == 1 else factor


def squared(factor: Floats) -> Floats:
    """The covariance, as a matrix that is symmetric to the bit."""
    product = np.diag(factor**2) if factor.ndim == 1 else factor @ factor
    return product / 2 + product.T / 2


def eigenvalues(factor: Floats) -> Floats:
    """Of the covariance, ascending."""
    return np.sort(factor if factor.ndim == 1 else np.linalg.eigvalsh(factor)) ** 2


def inverse(factor: Floats) -> Floats:
    return 1 / factor if factor.ndim == 1 else np.linalg.inv(factor)


def joined(factor: Floats, further: list[float]) -> Floats:
    """With more, independent components, of these variances."""
    if factor.ndim == 1:
        return np.append(factor, np.sqrt(further))
    whole = np.diag(np.append(np.zeros(len(factor)), np.sqrt(further)))
    whole[: len(factor), : len(factor)] = factor
    return whole


def colouring(factor: Floats) -> Record:
    """`add(white, out)` adds noise of this covariance to `out`, given standard normal columns."""
    return Record(factor=factor, add=_add_independent if factor.ndim == 1 else _add_correlated)


@kernel
def _add_independent(own: Fields, white: Array, out: Array) -> None:
    for i in range(len(out)):
        out[i] += own.factor[i] * white[i]


@kernel
def _add_correlated(own: Fields, white: Array, out: Array) -> None:
    out += own.factor @ white


def whitening(factor: Floats, local: bool = False) -> Record:
    """`apply(a)` makes rows whose noise has this covariance into rows with unit, independent noise.

    `adapt(present)` says which rows are observed; the others become zero. `measure()` sets `log_det`.
    With `local` it divides by the symmetric root, so that each row stays at its own site.
    """
    if factor.ndim == 1:
        kernels = {"adapt": _choose, "apply": _scale, "measure": _measure_scales}
        return Record(full=1 / factor, scales=factor.shape, log_det=(), **kernels)
    if local:
        work = dict.fromkeys(["factor", "masked", "root", "step", "spare"], factor.shape)
        kernels = {"adapt": _factorise_root, "apply": _divide, "measure": _measure_root}
        return Record(full=squared(factor), least=eigenvalues(factor)[0], log_det=(), **work, **kernels)
    kernels = {"adapt": _factorise, "apply": _substitute, "measure": _measure_factor}
    return Record(full=squared(factor), factor=factor.shape, log_det=(), **kernels)


@kernel
def _choose(own: Fields, present: Array) -> None:
    own.scales[:] = own.full * present


@kernel
def _scale(own: Fields, a: Array) -> None:
    for i in range(len(a)):
        a[i] *= own.scales[i]


@kernel
def _measure_scales(own: Fields) -> None:
    own.log_det = splat(0.0)
    for i in range(len(own.scales)):
        own.log_det -= 2.0 * log(where(own.scales[i] > 0.0, own.scales[i], 1.0))


@kernel
def _factorise(own: Fields, present: Array) -> None:
    for i in range(len(present)):
        own.factor[i] = present[i] * present * own.full[i]
    cholesky(own.factor)


@kernel
def _substitute(own: Fields, a: Array) -> None:
    solve_lower(own.factor, a)


@kernel
def _measure_factor(own: Fields) -> None:
    own.log_det = log_determinant(own.factor)


@kernel
def _factorise_root(own: Fields, present: Array) -> None:
    """The root is the covariance times its inverse root."""
    for i in range(len(present)):
        own.masked[i] = present[i] * present * own.full[i]
        own.factor[i] = own.masked[i] / own.least
        own.factor[i, i] += 1.0 - present[i]
    inverse_root(own.factor, own.root, own.step, own.spare)
    symmetric(own.factor)[:] = (own.masked @ own.root) / sqrt(own.least)
    cholesky(own.factor)


@kernel
def _divide(own: Fields, a: Array) -> None:
    solve(own.factor, a)


@kernel
def _measure_root(own: Fields) -> None:
    own.log_det = 2.0 * log_determinant(own.factor)
