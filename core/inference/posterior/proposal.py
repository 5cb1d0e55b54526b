"""A density that is fitted to a population, to draw new values from and to move the old ones by."""

import math
from collections.abc import Sequence

import numpy as np

from ...schema.section import Floats, Integers
from ...spec.space import Axis
from .charts import Chart
from .clusters import Cluster, clusters

_WIDE_SHARE, _WIDE_DEGREES = 0.1, 3


class Proposal:
    """A mixture of Student's t in a chart. One wide part, over all the others, guards their tails."""

    def __init__(self, axes: Sequence[Axis], values: Floats) -> None:
        self.chart = Chart.fitted(axes, values)
        points = self.chart.forth(values)
        self.clusters = clusters(points)
        self._size = size = len(axes)
        self._parts = parts = [*self.clusters, Cluster.of(points)]
        shares = [(1 - _WIDE_SHARE) * each.size / len(points) for each in self.clusters]
        self._shares = np.array([*shares, _WIDE_SHARE])
        self._degrees = np.array([size + 4] * len(shares) + [_WIDE_DEGREES], float)
        self._means = np.array([part.mean for part in parts])
        self._log_heights = np.log(self._shares) + [
            math.lgamma((n + size) / 2)
            - math.lgamma(n / 2)
            - size / 2 * math.log(n * math.pi)
            - part.log_volume
            for n, part in zip(self._degrees, parts, strict=True)
        ]

    def _by_part(self, points: Floats) -> tuple[Floats, Floats]:
        """The squared distances and the log densities, as (part, point)."""
        distances = np.array([part.squared_distances(points) for part in self._parts])
        degrees = self._degrees[:, None]
        falls = (degrees + self._size) / 2 * np.log1p(distances / degrees)
        return distances, self._log_heights[:, None] - falls

    def log_density(self, values: Floats) -> Floats:
        points = self.chart.forth(values)
        _, logs = self._by_part(points)
        most = logs.max(axis=0)
        return most + np.log(np.exp(logs - most).sum(axis=0)) + self.chart.log_jacobian(values, points)

    def _scatter(self, parts: Integers, precisions: Floats, random: np.random.Generator) -> Floats:
        found = random.standard_normal((len(parts), self._size)) / np.sqrt(precisions)[:, None]
        for n, part in enumerate(self._parts):
            found[parts == n] = np.einsum("ij,nj->ni", part.root, found[parts == n])
        return found

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        """Some may lie outside the ranges."""
        parts = random.choice(len(self._parts), count, p=self._shares)
        precisions = random.chisquare(self._degrees[parts]) / self._degrees[parts]
        return self.chart.back(self._means[parts] + self._scatter(parts, precisions, random))

    def near(self, values: Floats, steps: Floats, random: np.random.Generator) -> Floats:
        """A move that is reversible under this density; a step of 1 is a fresh draw.

        Each row draws the Gaussian that it may have come from, and takes a Crank-Nicolson step in that
        (Cotter et al. 2013).
        """
        points = self.chart.forth(values)
        distances, logs = self._by_part(points)
        parts = (logs + random.gumbel(size=logs.shape)).argmax(axis=0)
        degrees, means = self._degrees[parts], self._means[parts]
        precisions = random.chisquare(degrees + self._size) / (degrees + distances[parts, range(len(parts))])
        kept = np.sqrt(1 - steps**2)[:, None] * (points - means)
        moved = self.chart.back(means + kept + steps[:, None] * self._scatter(parts, precisions, random))
        moved[steps == 1] = self.draw(int((steps == 1).sum()), random)
        return moved
