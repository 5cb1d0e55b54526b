"""The eigenvalues of a linear model's matrix, cleared of what rounding does to them."""

import numpy as np
import scipy
from numpy.typing import NDArray

from ...schema.section import Floats

Complex = NDArray[np.complex128]

_ROUNDING = 1e-14  # of the matrix's largest entry, as are the next two
_NEGLIGIBLE = 1e-12
_WIDEST_SPLIT = 1e-2


def _rejoined(block: Floats) -> Complex:
    """Rounding splits an eigenvalue of a Jordan block of size k by the k-th root of itself.

    The mean of the pieces is accurate. They are known by lying within each other's bounds of error.
    """
    block = scipy.linalg.matrix_balance(block)[0]
    values, left, right = scipy.linalg.eig(block, left=True)  # type: ignore
    overlap = np.abs((left.conj() * right).sum(axis=0))
    bounds = np.abs(block).max() * _ROUNDING / overlap.clip(_ROUNDING / _WIDEST_SPLIT)
    near = np.abs(values[:, None] - values) <= np.minimum.outer(bounds, bounds)
    labels = scipy.sparse.csgraph.connected_components(near)[1]
    return np.array([values[labels == label].mean() for label in labels])


def eigenvalues(matrix: Floats) -> Complex:
    """Block by block, so that those of a triangular matrix are exact."""
    count, labels = scipy.sparse.csgraph.connected_components(matrix != 0, connection="strong")
    return np.concatenate([_rejoined(matrix[np.ix_(labels == n, labels == n)]) for n in range(count)])


def growth(values: Complex, is_map: bool, scale: float) -> Floats:
    """Each mode's rate of growth, per step for a map. `scale` is the largest entry of the model's matrix."""
    with np.errstate(divide="ignore"):
        rates = np.log(np.abs(values)) if is_map else values.real
    return np.where(np.abs(rates) <= _NEGLIGIBLE * scale, 0.0, rates)
