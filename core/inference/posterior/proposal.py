"""A density that is fitted to a population, to draw new values from and to move the old ones by."""

import math
from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import NDArray

from ...schema.section import Floats, Integers
from ...spec.space import Axis
from .charts import Chart
from .clusters import Cluster, clusters, strays
from .warps import Warp, warped, warps

_WIDE_SHARE, _WIDE_DEGREES = 0.1, 3
_LEAST_SHARE = 0.025
_REMOTE_CHANCE = 1e-7


def distinct(values: Floats) -> Floats:
    """The rows that differ. Copies would pass for peaks."""
    return values[np.unique(values[:, 0], return_index=True)[1]]


def _straightened(points: Floats) -> tuple[list[Warp], list[Cluster]]:
    """With no warps, if clusters alone do as well."""
    plain = clusters(points)
    if not (found := warps(points)):
        return [], plain
    straight, log_jacobian = warped(points, found)
    fewer = clusters(straight)
    cost = sum(each.total_cost for each in fewer) - log_jacobian.sum() + sum(each.penalty for each in found)
    return (found, fewer) if cost < sum(each.total_cost for each in plain) else ([], plain)


class Proposal:
    """A mixture of Student's t in a warped chart. One wide part, over all the others, guards their tails."""

    def __init__(self, axes: Sequence[Axis], values: Floats, may_warp: bool = True) -> None:
        values = distinct(values)
        self._chart = Chart.fitted(axes, values)
        points = self._chart.forth(values)
        self._warps, self.clusters = _straightened(points) if may_warp else ([], clusters(points))
        points, _ = warped(points, self._warps)
        lone = strays(points, self.clusters)
        self._size = size = len(axes)
        self._parts = parts = [*self.clusters, *lone, Cluster.of(points)]
        shares = [max(each.size / len(points), _LEAST_SHARE) for each in parts[:-1]]
        self._shares = np.append((1 - _WIDE_SHARE) * np.array(shares) / sum(shares), _WIDE_SHARE)
        self._degrees = np.array([size + 4] * len(self.clusters) + [_WIDE_DEGREES] * (len(lone) + 1), float)
        self._means = np.array([part.mean for part in parts])
        self._log_heights = np.log(self._shares) + [
            math.lgamma((n + size) / 2)
            - math.lgamma(n / 2)
            - size / 2 * math.log(n * math.pi)
            - part.log_volume
            for n, part in zip(self._degrees, parts, strict=True)
        ]

    def _forth(self, values: Floats) -> tuple[Floats, Floats]:
        """With the logarithm of the Jacobian."""
        points = self._chart.forth(values)
        straight, log_jacobian = warped(points, self._warps)
        return straight, log_jacobian + self._chart.log_jacobian(values, points)

    def _back(self, points: Floats) -> Floats:
        for warp in reversed(self._warps):
            points = warp.back(points)
        return self._chart.back(points)

    def _by_part(self, points: Floats) -> tuple[Floats, Floats]:
        """The squared distances and the log densities, as (part, point)."""
        distances = np.array([part.squared_distances(points) for part in self._parts])
        degrees = self._degrees[:, None]
        falls = (degrees + self._size) / 2 * np.log1p(distances / degrees)
        return distances, self._log_heights[:, None] - falls

    def are_remote(self, values: Floats) -> NDArray[np.bool_]:
        """From all its clusters."""
        points, _ = self._forth(values)
        least = np.min([each.squared_distances(points) for each in self.clusters], axis=0)
        return least > scipy.special.chdtri(self._size, _REMOTE_CHANCE)

    def log_density(self, values: Floats) -> Floats:
        points, log_jacobian = self._forth(values)
        _, logs = self._by_part(points)
        most = logs.max(axis=0)
        return most + np.log(np.exp(logs - most).sum(axis=0)) + log_jacobian

    def _scatter(self, parts: Integers, precisions: Floats, random: np.random.Generator) -> Floats:
        found = random.standard_normal((len(parts), self._size)) / np.sqrt(precisions)[:, None]
        for n, part in enumerate(self._parts):
            found[parts == n] = np.einsum("ij,nj->ni", part.root, found[parts == n])
        return found

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        """Some may lie outside the ranges."""
        parts = random.choice(len(self._parts), count, p=self._shares)
        precisions = random.chisquare(self._degrees[parts]) / self._degrees[parts]
        return self._back(self._means[parts] + self._scatter(parts, precisions, random))

    def near(self, values: Floats, steps: Floats, random: np.random.Generator) -> Floats:
        """A move that is reversible under this density; a step of 1 is a fresh draw.

        Each row draws the Gaussian that it may have come from, and takes a Crank-Nicolson step in that
        (Cotter et al. 2013).
        """
        points, _ = self._forth(values)
        distances, logs = self._by_part(points)
        parts = (logs + random.gumbel(size=logs.shape)).argmax(axis=0)
        degrees, means = self._degrees[parts], self._means[parts]
        precisions = random.chisquare(degrees + self._size) / (degrees + distances[parts, range(len(parts))])
        kept = np.sqrt(1 - steps**2)[:, None] * (points - means)
        moved = self._back(means + kept + steps[:, None] * self._scatter(parts, precisions, random))
        moved[steps == 1] = self.draw(int((steps == 1).sum()), random)
        return moved


class Blend:
    """Of two proposals, in equal shares: for a narrow peak that stands within a wide one."""

    def __init__(self, first: Proposal, second: Proposal) -> None:
        self._first, self._second = first, second

    def log_density(self, values: Floats) -> Floats:
        return np.logaddexp(self._first.log_density(values), self._second.log_density(values)) - math.log(2)

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        is_first = random.random((count, 1)) < 0.5
        return np.where(is_first, self._first.draw(count, random), self._second.draw(count, random))

    def near(self, values: Floats, steps: Floats, random: np.random.Generator) -> Floats:
        """Each row draws the one that it may have come from, and moves by that."""
        odds = self._first.log_density(values) - self._second.log_density(values)
        is_first = (odds > random.logistic(size=len(values)))[:, None]
        return np.where(
            is_first, self._first.near(values, steps, random), self._second.near(values, steps, random)
        )
