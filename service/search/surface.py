"""A smooth surface through a noisy log-likelihood, around its peak.

Evolution finds the peak's neighbourhood. Then waves of runs cover the region that fits nearly as well, and
a polynomial is fitted to them, as Ionides et al. (2017) do for one profile.
"""

import math
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from ...core.schema.section import Floats
from .bench import Bench
from .climbing import Cost, Peak
from .evolution import Evolution
from .steps import Steps, together

_WAVES, _STARTS = 8, 3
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
    warnings: list[str] = field(default_factory=list)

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

    def covers(self, places: Floats) -> Floats:
        return np.linalg.norm(self._standard(places), axis=1) <= self.reach

    def at(self, places: Floats) -> Floats:
        """Beyond its region it rises steadily, where a polynomial might do anything."""
        z = self._standard(places)
        excess = np.maximum(np.linalg.norm(z, axis=1) / self.reach, 1)
        return self._terms(z / excess[:, None]) @ self.coefficients + 30 * (excess - 1) ** 2

    def cost(self, places: Floats) -> Steps[Floats]:
        yield from ()
        return self.at(places)

    def fit(self, places: Floats, costs: Floats) -> None:
        """By least squares, in which a run counts the less, the farther it is below the peak."""
        size, top = len(self.centre), np.quantile(costs, 0.05)
        fitting = [n for n in (3, 4, 5) if 12 * math.comb(size + n, n) <= min(len(costs), 6000)]
        self.degree, costs = max(fitting, default=2), np.minimum(costs, top + _FAR)
        terms, fitted, expected = self._terms(self._standard(places)), costs, costs
        for _ in range(4):
            weights = 1 / np.hypot(self.noise, 0.03 * (expected - top).clip(0) ** 2)
            self.coefficients = np.linalg.lstsq(terms * weights[:, None], costs * weights, rcond=1e-9)[0]
            fitted = terms @ self.coefficients
            near = fitted <= np.quantile(fitted, 0.3)
            self.noise = max(1.48 * float(np.median(np.abs(costs - fitted)[near])), 0.02)
            top, expected = np.quantile(fitted, 0.01), np.maximum(fitted, costs - 3 * self.noise)
        best = int(np.argmin(np.maximum(fitted, expected)))
        self.peak = Peak(places[best], float(fitted[best]))


def _evolve(bench: Bench, cost: Cost, start: Floats, runs: int) -> Steps[tuple[Floats, Floats]]:
    """The last generations, once they have stopped improving."""
    population = max(min(8 * (2 + len(start) // 2), runs // 8), 4)
    evolution, places, costs = Evolution(start, 0.12, population, bench.random), [], []
    for _ in range(max(runs // population, 1)):
        places.append(evolution.ask())
        costs.append((yield from cost(places[-1])))
        evolution.tell(costs[-1])
        medians = np.median(np.minimum(costs, 1e300), axis=1)
        narrow = np.subtract(*np.quantile(np.minimum(costs[-1], 1e300), [0.75, 0.25])) < 20
        if len(costs) > 8 and narrow and medians[-4:].mean() > medians[-8:-4].mean() - 0.5:
            break
    return np.vstack(places[-4:]), np.concatenate(costs[-4:])


def _around(places: Floats, least: Floats) -> Surface:
    """`least` keeps a region from collapsing onto a few places."""
    offsets = places - places.mean(axis=0)
    return Surface(places.mean(axis=0), np.linalg.cholesky(offsets.T @ offsets / len(places) + least))


def _wave(bench: Bench, region: Surface, count: int) -> Floats:
    """Evenly over the region, so far as it lies within the ranges."""
    size = len(region.centre)
    z = bench.random.standard_normal((20 * count, size))
    z *= (region.reach * bench.random.random(len(z)) ** (1 / min(size, 2)) / np.linalg.norm(z, axis=1))[
        :, None
    ]
    places = region.centre + z @ region.root.T
    outside = ((places < 0) | (places > 1)).any(axis=1)
    return places[outside.argsort(kind="stable")[:count]].clip(0, 1)


def surface(bench: Bench, cost: Cost) -> Steps[Surface | None]:
    """None if no run has a likelihood."""
    size, budget = len(bench.space.axes), bench.allowance
    places = bench.spread(max(min(64 * size, budget // 8), 1))
    costs = yield from cost(places)
    if not np.isfinite(costs).any():
        return None
    starts = places[costs.argsort(kind="stable")[: _STARTS if budget > 600 * size else 1]]
    ends = yield from together(_evolve(bench, cost, start, budget // (3 * len(starts))) for start in starts)
    ends.sort(key=lambda end: np.median(end[1]))
    places, costs = ends[0]
    region = _around(places[costs <= np.median(costs)], 1e-14 * np.eye(size))
    count = max(min(60 * size + 8 * size**2, (budget - bench.runs) // _WAVES), 2)
    nearly = special.chdtri(size, 0.02) / 2 + 1
    for wave in range(_WAVES):
        more = _wave(bench, region, count)
        places, costs = np.vstack([places, more]), np.append(costs, (yield from cost(more)))
        covered = region.covers(places)
        covered[-count:] = True
        if not np.isfinite(costs[covered]).any():
            return None
        region.fit(places[covered], np.minimum(costs[covered], np.min(costs[covered]) + 1e6))
        if wave < _WAVES - 1:
            trial = _wave(bench, region, 4000)
            good = np.vstack([region.peak.place, trial[region.at(trial) < region.peak.cost + nearly]])
            region = _around(good, 0.02 * region.root @ region.root.T)
    region.warnings += _doubts(region, ends)
    return region


def _doubts(region: Surface, ends: list[tuple[Floats, Floats]]) -> list[str]:
    doubts = []
    if elsewhere := sum(region.covers(places).mean() < 0.1 for places, _ in ends):
        doubts.append(
            f"the starts ended at different peaks: {elsewhere} of {len(ends)} did not reach this one"
        )
    if region.noise > 2:
        doubts.append(
            f"the log-likelihood scatters by {region.noise:.2g} from run to run, which can bias the "
            "values and narrow their intervals; use more particles"
        )
    return doubts
