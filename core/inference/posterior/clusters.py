"""Gaussians that between them cover a population: one for each peak, and several along a bent ridge."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from ...schema.section import Floats
from .charts import covariance

_DEPTH = 5  # of halvings
_FEWEST, _FOR_EACH_PATH = 14, 3  # points in a cluster
_FAR = 0.75  # of the variance, explained by a cut
_STRAY_CHANCE, _MOST_STRAYS = 1e-4, 4
_STRAY_WIDTH = 0.3  # of the nearest cluster
_APART = 5.0  # standard deviations

Mask = NDArray[np.bool_]


class Cluster(NamedTuple):
    size: int
    mean: Floats
    root: Floats
    """Of its covariance; lower triangular."""
    whitener: Floats
    """The inverse of that."""

    @classmethod
    def of(cls, points: Floats) -> "Cluster":
        """It is wider than the points, by as much as their small number leaves in doubt."""
        count, size = points.shape
        mean, moments = points.mean(axis=0), covariance(points)
        moments *= (count + 1) / max(count - size - 2, 1)
        moments += np.diag(1e-12 * moments.diagonal() + (1e-14 * mean) ** 2 + 1e-300)
        root = np.linalg.cholesky(moments)
        return cls(count, mean, root, np.linalg.inv(root))

    @property
    def log_volume(self) -> float:
        return float(np.log(self.root.diagonal()).sum())

    @property
    def total_cost(self) -> float:
        """Of its own points, with a penalty for its mean, covariance and share."""
        penalty = math.comb(len(self.mean) + 2, 2) + math.log(self.size)
        return self.size * (self.log_volume - math.log(self.size)) + penalty

    def whitened(self, points: Floats) -> Floats:
        return np.einsum("ij,nj->ni", self.whitener, points - self.mean)

    def squared_distances(self, points: Floats) -> Floats:
        whitened = self.whitened(points)
        return np.einsum("ni,ni->n", whitened, whitened)

    def cost(self, points: Floats) -> Floats:
        """Minus the logarithm of its share times its density, up to a constant."""
        return self.squared_distances(points) / 2 + self.log_volume - math.log(self.size)


def _cut(points: Floats, whole: Cluster, fewest: int) -> Mask:
    """Across a coordinate or a principal axis, where that explains most of the variance along it.

    It takes off fewer points than `fewest` only if they lie far from the rest.
    """
    count, size = points.shape
    stds = np.sqrt((whole.root**2).sum(axis=1))
    standard, root = (points - whole.mean) / stds, whole.root / stds[:, None]
    principal = np.linalg.eigh(np.einsum("ik,jk->ij", root, root))[1]
    along = np.hstack([standard, np.einsum("ni,ij->nj", standard, principal)])
    ordered = np.sort(along, axis=0)
    counts = np.arange(size + 2, count - size - 1)
    explained = ordered.cumsum(axis=0)[counts - 1] ** 2 * (count / (counts * (count - counts)))[:, None]
    explained /= (ordered**2).sum(axis=0) + 1e-300
    explained[(np.minimum(counts, count - counts) < fewest)[:, None] & (explained < _FAR)] = -1
    cut, direction = np.unravel_index(explained.argmax(), explained.shape)
    return along[:, direction] < ordered[counts[cut], direction]


def _divided(
    points: Floats, whole: Cluster, depth: int, is_hopeful: bool = True
) -> tuple[float, list[Cluster]]:
    """With their cost. A cut that gains nothing is followed once, since the next may."""
    count, size = points.shape
    alone = whole.total_cost, [whole]
    fewest = _FEWEST + _FOR_EACH_PATH * size
    if not depth or count < 2 * fewest:
        return alone
    if not size + 2 <= (side := _cut(points, whole, fewest)).sum() <= count - size - 2:
        return alone
    first, second = Cluster.of(points[side]), Cluster.of(points[~side])
    nearer = first.cost(points) < second.cost(points)
    if fewest <= nearer.sum() <= count - fewest and (nearer != side).any():
        side, first, second = nearer, Cluster.of(points[nearer]), Cluster.of(points[~nearer])
    gains = first.total_cost + second.total_cost < whole.total_cost
    if not (gains or is_hopeful):
        return alone
    first_cost, firsts = _divided(points[side], first, depth - 1, gains)
    second_cost, seconds = _divided(points[~side], second, depth - 1, gains)
    return (first_cost + second_cost, firsts + seconds) if first_cost + second_cost < alone[0] else alone


def clusters(points: Floats) -> list[Cluster]:
    """Of points that all differ."""
    return _divided(points, Cluster.of(points), _DEPTH)[1]


def strays(points: Floats, found: Sequence[Cluster]) -> list[Cluster]:
    """A small one around each of the points that lie farthest from all those. It may be on a narrow peak."""
    distances = np.array([each.squared_distances(points) for each in found])
    least = distances.min(axis=0)
    farthest = np.argsort(-least, kind="stable")[:_MOST_STRAYS]
    rows = farthest[least[farthest] > scipy.special.chdtri(points.shape[1], _STRAY_CHANCE)]
    nearest = (found[n] for n in distances[:, rows].argmin(axis=0))
    return [
        Cluster(1, point, each.root * _STRAY_WIDTH, each.whitener / _STRAY_WIDTH)
        for point, each in zip(points[rows], nearest, strict=True)
    ]


def are_apart(found: Sequence[Cluster]) -> bool:
    """Whether they fall into groups with empty space between."""
    if len(found) == 1:
        return False
    means, roots = np.array([each.mean for each in found]), np.array([each.root for each in found])
    moments = np.einsum("cik,cjk->cij", roots, roots)
    gaps = (means - means[:, None])[..., None]
    distances = (gaps * np.linalg.solve(moments + moments[:, None], gaps)).sum(axis=(2, 3))
    return scipy.sparse.csgraph.connected_components(distances < _APART**2, directed=False)[0] > 1
