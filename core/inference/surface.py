"""A polynomial through a noisy log-likelihood, as Ionides et al. (2017) fit a curve to one profile."""

import math
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np

from ..schema.section import Floats
from .descent import Peak
from .steps import Steps

_FAR = 60.0  # in log-likelihood: anything lower counts as this much lower


@dataclass
class Surface:
    centre: Floats
    root: Floats
    """Of the covariance of the region that it covers."""
    degree: int = 2
    coefficients: Floats = field(default_factory=lambda: np.zeros(0))
    noise: float = 1.0
    peak: Peak = field(default_factory=lambda: Peak(np.zeros(0), math.inf))

    @classmethod
    def around(cls, places: Floats, least: Floats) -> "Surface":
        """`least` keeps a region from collapsing onto a few places."""
        offsets = places - places.mean(axis=0)
        return cls(places.mean(axis=0), np.linalg.cholesky(offsets.T @ offsets / len(places) + least))

    @property
    def reach(self) -> float:
        """The radius of the region, in its standard deviations."""
        return 1.5 * math.sqrt(len(self.centre) + 2)

    def _standard(self, places: Floats) -> Floats:
        return np.linalg.solve(self.root, (places - self.centre).T).T

    def _terms(self, z: Floats) -> Floats:
        factors = np.hstack([np.ones((len(z), 1)), z])
        chosen = np.array(list(combinations_with_replacement(range(factors.shape[1]), self.degree)))
        return factors[:, chosen].prod(axis=2)

    def distances(self, places: Floats) -> Floats:
        """From the centre: 1 at the region's edge."""
        return np.linalg.norm(self._standard(places), axis=1) / self.reach

    def sample(self, random: np.random.Generator, count: int) -> Floats:
        """Places all over the region, so far as it lies within the ranges."""
        size = len(self.centre)
        z = random.standard_normal((20 * count, size))
        radii = self.reach * random.random(len(z)) ** (1 / min(size, 2))
        places = self.centre + z * (radii / np.linalg.norm(z, axis=1))[:, None] @ self.root.T
        outside = ((places < 0) | (places > 1)).any(axis=1)
        return places[outside.argsort(kind="stable")[:count]].clip(0, 1)

    def at(self, places: Floats) -> Floats:
        """Beyond its region it rises steadily, where a polynomial might do anything."""
        z = self._standard(places)
        excess = np.maximum(self.distances(places), 1)
        return self._terms(z / excess[:, None]) @ self.coefficients + 30 * (excess - 1) ** 2

    def cost(self, places: Floats) -> Steps[Floats]:
        yield from ()
        return self.at(places)

    def fit(self, places: Floats, costs: Floats) -> None:
        """By least squares, in which a run counts the less, the farther it is below the peak."""
        size = len(self.centre)
        top = np.quantile(costs, 0.05)
        fitting = [n for n in (3, 4, 5) if 12 * math.comb(size + n, n) <= min(len(costs), 6000)]
        self.degree = max(fitting, default=2)
        costs = np.minimum(costs, top + _FAR)
        terms = self._terms(self._standard(places))
        fitted = costs
        expected = costs
        for _ in range(4):
            weights = 1 / np.hypot(self.noise, 0.03 * (expected - top).clip(0) ** 2)
            self.coefficients = np.linalg.lstsq(terms * weights[:, None], costs * weights, rcond=1e-9)[0]
            fitted = terms @ self.coefficients
            near = fitted <= np.quantile(fitted, 0.3)
            self.noise = max(1.48 * float(np.median(np.abs(costs - fitted)[near])), 0.02)
            top = np.quantile(fitted, 0.01)
            expected = fitted.clip(costs - 3 * self.noise, costs + 3 * self.noise)
        best = int(np.argmin(np.maximum(fitted, expected)))
        self.peak = Peak(places[best], float(fitted[best]))
