"""Covariances by their square roots: F with FF' the covariance.

A diagonal root is kept as a vector, so that it can be large. Any other is symmetric or, where the variances
are too far apart for that to keep its digits, triangular. Every check is made on the correlations, so that
none depends on the units. That of a smooth field is no array at all, but a `SmoothRoot`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..compiler.factor import NEGLIGIBLE
from ..errors import SpecError
from ..grids.correlation import SmoothRoot
from ..models.profiles import Root
from ..schema.matrices import rectangle, vector
from ..schema.section import Floats
from ..tracing import floats

_ROUNDING = 1e-14  # of an eigenvalue, for each row, as a share of the largest entry
_FAITHFUL = 1e-10  # the most that a symmetric root may be off in a correlation


def _is_matrix(value: object) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list)


def is_correlated(value: Any) -> bool:
    """Whether a spec's covariance has an entry off its diagonal."""
    return _is_matrix(value) and any(any(row[:n]) or any(row[n + 1 :]) for n, row in enumerate(value))


def root(value: Any, size: int, field: str, *, definite: bool = False) -> Floats:
    """The root of a spec's covariance, which must have no negative eigenvalue."""
    need = "positive" if definite else "zero or more"
    matrix = rectangle(value, (size, size), field) if _is_matrix(value) else None
    correlated = is_correlated(value)
    if matrix is not None and correlated:
        matrix = _without_residue(matrix)
    variances = vector(value, size, field) if matrix is None else matrix.diagonal()
    if variances.min() <= 0 if definite else variances.min() < 0:
        what = "variance" if correlated else "eigenvalue"
        raise SpecError((field, f"has the {what} {variances.min():.3g}; all must be {need}"))
    if matrix is None or not correlated:
        return np.sqrt(np.where(variances > 0, variances, 0.0))
    correlations = _correlations(matrix, field)
    least = np.linalg.eigvalsh(correlations)[0]
    if least <= NEGLIGIBLE if definite else least < -_ROUNDING * size:
        least = 0 if abs(least) <= NEGLIGIBLE and definite else least
        raise SpecError((field, f"has correlations with the eigenvalue {least:.3g}; all must be {need}"))
    return _full_root(matrix / 2 + matrix.T / 2, correlations)


def _without_residue(matrix: Floats) -> Floats:
    """In a computed covariance, rounding can leave a certain component a row that is not quite zero."""
    is_slight = np.maximum(np.abs(matrix), np.abs(matrix.T)) <= _ROUNDING * len(matrix) * np.abs(matrix).max()
    certain = (matrix.diagonal() <= 0) & is_slight.all(axis=1)
    return np.where(certain | certain[:, None], 0.0, matrix)


def _correlations(matrix: Floats, field: str) -> Floats:
    """A component without variance has a row of zeros."""
    scales = np.sqrt(matrix.diagonal())
    certain = scales == 0
    if matrix[certain].any() or matrix[:, certain].any():
        message = "has a covariance beside a variance of 0, and so a negative eigenvalue; set that to 0 too"
        raise SpecError((field, message))
    scales[certain] = 1.0
    with np.errstate(over="ignore"):
        found = (matrix / scales / scales[:, None]).clip(-1e100, 1e100)
    if np.abs(found / 2 - found.T / 2).max() > 1e4 * _ROUNDING * len(matrix):
        raise SpecError((field, "is not symmetric; give a matrix that equals its transpose"))
    return found / 2 + found.T / 2


def _symmetric_root(matrix: Floats) -> tuple[Floats, int]:
    """With its rank. Eigenvalues that are lost in the rounding of the largest count as zero."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _ROUNDING * len(matrix) * np.abs(matrix).max()
    return vectors * np.sqrt(np.where(kept, values, 0.0)) @ vectors.T, int(kept.sum())


def _full_root(matrix: Floats, correlations: Floats) -> Floats:
    scales = np.sqrt(matrix.diagonal())
    symmetric, kept = _symmetric_root(matrix)
    scaled, rank = _symmetric_root(correlations)
    # A component without variance has no scale of its own, so it is held to the smallest.
    units = scales.clip(min=scales[scales > 0].min())
    if kept >= rank and (np.abs(squared(symmetric) - matrix) <= _FAITHFUL * np.outer(units, units)).all():
        return symmetric
    lower = np.linalg.qr(scaled).R.T
    return scales[:, None] * lower * np.where(lower.diagonal() < 0, -1.0, 1.0)


def _is_triangular(factor: Floats) -> bool:
    return not (np.triu(factor, 1).any() and np.tril(factor, -1).any())


def dense(factor: Floats) -> Floats:
    return np.diag(factor) if factor.ndim == 1 else factor


def stds(factor: Root) -> Floats:
    """The standard deviation of each component."""
    if isinstance(factor, SmoothRoot):
        return np.sqrt(factor.variances)
    return factor if factor.ndim == 1 else np.linalg.norm(factor, axis=1)


def is_definite(factor: Floats) -> bool:
    if not (scales := stds(factor)).all():
        return False
    return factor.ndim == 1 or float(np.linalg.norm(factor / scales[:, None], -2)) ** 2 > NEGLIGIBLE


def squared(factor: Root) -> Floats:
    """The covariance, as a matrix that is symmetric to the bit."""
    if isinstance(factor, SmoothRoot):
        return factor.covariance
    if factor.ndim == 1:
        return np.diag(factor**2)
    product = factor @ (factor.T if _is_triangular(factor) else factor)
    return product / 2 + product.T / 2


def eigenvalues(factor: Root) -> Floats:
    """Of the covariance, ascending."""
    if isinstance(factor, SmoothRoot):
        return np.linalg.eigvalsh(factor.covariance).clip(min=0)
    if factor.ndim == 1:
        return np.sort(factor) ** 2
    return np.sort(np.linalg.svdvals(factor) if _is_triangular(factor) else np.linalg.eigvalsh(factor)) ** 2


def norm(factor: Root) -> float:
    """The largest eigenvalue of the covariance, or a bound on it."""
    return factor.norm if isinstance(factor, SmoothRoot) else eigenvalues(factor)[-1]


def inverse(factor: Floats) -> Floats:
    """A root of the covariance's inverse."""
    if factor.ndim == 1:
        return 1 / factor
    if not _is_triangular(factor):
        return np.linalg.inv(factor)
    scales = stds(factor)
    return np.tril(np.linalg.inv(factor / scales[:, None]) / scales).T


def scaled(factor: Root, by: float) -> Root:
    return replace(factor, stds=factor.stds * by) if isinstance(factor, SmoothRoot) else factor * by


def joined(factor: Root, further: list[float]) -> Root:
    """With more, independent components, of these variances."""
    if not further:
        return factor
    roots = np.sqrt(floats(further))
    if isinstance(factor, SmoothRoot):
        return replace(factor, stds=np.append(factor.stds, roots))
    if factor.ndim == 1:
        return np.append(factor, roots)
    whole = np.diag(np.append(np.zeros(len(factor)), roots))
    whole[: len(factor), : len(factor)] = factor
    return whole


def units(scales: Floats) -> Floats:
    """For a method that treats all components alike: what to divide each by, given its standard deviation.

    Components whose sizes lie within a factor of 10 are taken to share a unit, and get 1.
    """
    largest = scales.max()
    shares = np.where(scales > 0, scales / largest, 1.0) if largest > 0 else np.ones(len(scales))
    return shares if shares.min() < 0.1 else np.ones(len(scales))
