"""Gaussians that between them cover a population: one for each peak, and several along a bent ridge."""

import math
from typing import NamedTuple

import numpy as np

from ...schema.section import Floats
from .charts import covariance

_DEPTH = 5  # of halvings
_FEWEST, _FOR_EACH_PATH = 14, 3  # points in a cluster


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

    def squared_distances(self, points: Floats) -> Floats:
        whitened = np.einsum("ij,nj->ni", self.whitener, points - self.mean)
        return np.einsum("ni,ni->n", whitened, whitened)

    def cost(self, points: Floats) -> Floats:
        """Minus the logarithm of its share times its density, up to a constant."""
        return self.squared_distances(points) / 2 + self.log_volume - math.log(self.size)


def _first_side(points: Floats, whole: Cluster, fewest: int) -> np.ndarray:
    """Of the cut, across a coordinate or a principal axis, that explains most of the variance along it."""
    stds = np.sqrt((whole.root**2).sum(axis=1))
    standard, root = (points - whole.mean) / stds, whole.root / stds[:, None]
    principal = np.linalg.eigh(np.einsum("ik,jk->ij", root, root))[1]
    along = np.hstack([standard, np.einsum("ni,ij->nj", standard, principal)])
    ordered = np.sort(along, axis=0)
    counts = np.arange(fewest, len(points) - fewest + 1)
    explained = ordered.cumsum(axis=0)[counts - 1] ** 2 / (counts * (len(points) - counts))[:, None]
    explained /= (ordered**2).sum(axis=0) + 1e-300
    cut, direction = np.unravel_index(explained.argmax(), explained.shape)
    return along[:, direction] < ordered[counts[cut], direction]


def _divided(points: Floats, whole: Cluster, depth: int) -> tuple[float, list[Cluster]]:
    """With their cost. A cut that gains nothing is still followed, since later ones may."""
    count, size = points.shape
    penalty = (size + 1) * (size + 2) / 2 + math.log(count)
    alone = count * (whole.log_volume - math.log(count)) + penalty, [whole]
    fewest = _FEWEST + _FOR_EACH_PATH * size
    if not depth or count < 2 * fewest:
        return alone

    def is_even_enough(side: np.ndarray) -> bool:
        return fewest <= side.sum() <= count - fewest

    if not is_even_enough(side := _first_side(points, whole, fewest)):
        return alone
    first, second = Cluster.of(points[side]), Cluster.of(points[~side])
    nearer = first.cost(points) < second.cost(points)
    if is_even_enough(nearer) and (nearer != side).any():
        side, first, second = nearer, Cluster.of(points[nearer]), Cluster.of(points[~nearer])
    first_cost, firsts = _divided(points[side], first, depth - 1)
    second_cost, seconds = _divided(points[~side], second, depth - 1)
    return (first_cost + second_cost, firsts + seconds) if first_cost + second_cost < alone[0] else alone


def clusters(points: Floats) -> list[Cluster]:
    return _divided(points, Cluster.of(points), _DEPTH)[1]
