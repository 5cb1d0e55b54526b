"""Covariances by their square roots. A diagonal one is kept as a vector, so that it can be large."""

from typing import Any

import numpy as np

from ..errors import SpecError
from ..schema.matrices import rectangle, vector
from ..schema.section import Floats
from ..tracing import floats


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
    if factor.ndim == 1:
        return np.diag(factor**2)
    product = factor @ factor
    return product / 2 + product.T / 2


def eigenvalues(factor: Floats) -> Floats:
    """Of the covariance, ascending."""
    return np.sort(factor if factor.ndim == 1 else np.linalg.eigvalsh(factor)) ** 2


def inverse(factor: Floats) -> Floats:
    return 1 / factor if factor.ndim == 1 else np.linalg.inv(factor)


def joined(factor: Floats, further: list[float]) -> Floats:
    """With more, independent components, of these variances."""
    if not further:
        return factor
    roots = np.sqrt(floats(further))
    if factor.ndim == 1:
        return np.append(factor, roots)
    whole = np.diag(np.append(np.zeros(len(factor)), roots))
    whole[: len(factor), : len(factor)] = factor
    return whole
