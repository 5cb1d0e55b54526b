"""Where to run a filter whose log-likelihood is noisy, so that a `Surface` has its peak and profiles.

Evolution finds the peak's neighbourhood. Then waves of runs cover the region that fits nearly as well. A
polynomial may dip where few runs are, so fresh ones test what is read from it.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from ..schema.section import Floats
from .descent import Cost
from .evaluator import Evaluator
from .evolution import Evolution
from .steps import Steps, together
from .surface import Surface

_STARTS, _STEADY_WAVES, _MOST_WAVES = 3, 4, 16
_SLACK = 0.2  # in log-likelihood: by so much the surface may miss, beyond what the noise explains


def _evolve(evaluator: Evaluator, cost: Cost, start: Floats, runs: int) -> Steps[tuple[Floats, Floats]]:
    """The last generations, once they have stopped improving."""
    population = max(min(8 * (2 + len(start) // 2), runs // 8), 4)
    evolution = Evolution(start, 0.12, population, evaluator.random)
    places = []
    costs = []
    for _ in range(max(runs // population, 1)):
        places.append(evolution.ask())
        costs.append((yield from cost(places[-1])))
        evolution.tell(costs[-1])
        medians = np.median(np.minimum(costs, 1e300), axis=1)
        narrow = np.subtract(*np.quantile(np.minimum(costs[-1], 1e300), [0.75, 0.25])) < 20
        if len(costs) > 8 and narrow and medians[-4:].mean() > medians[-8:-4].mean() - 0.5:
            break
    return np.vstack(places[-4:]), np.concatenate(costs[-4:])


class Survey:
    """The runs around the best of the evolutions' `ends`, and the surface through them."""

    def __init__(self, evaluator: Evaluator, cost: Cost, ends: list[tuple[Floats, Floats]]) -> None:
        self._evaluator = evaluator
        self._cost = cost
        self._ends = ends
        self._places, self._costs = min(ends, key=lambda end: np.median(end[1]))
        size = self._places.shape[1]
        left = evaluator.allowance - evaluator.runs
        self._full_wave = 60 * size + 8 * size**2
        self._wave = max(min(self._full_wave, left // (_MOST_WAVES + 1)), 2)
        self._nearly = scipy.special.chdtri(size, 0.02) / 2 + 1
        best = self._places[self._costs <= np.median(self._costs)]
        self.surface = Surface.around(best, 1e-14 * np.eye(size))
        self.is_confirmed = False

    def affords(self, waves: int) -> bool:
        return self._evaluator.runs + waves * self._wave <= self._evaluator.allowance

    def _run(self, places: Floats) -> Steps[Floats]:
        costs = yield from self._cost(places)
        self._places, self._costs = np.vstack([self._places, places]), np.append(self._costs, costs)
        return costs

    def _fit(self, region: Surface) -> Steps[bool]:
        """After one more wave over it. False if no run there has a likelihood."""
        yield from self._run(region.sample(self._evaluator.random, self._wave))
        covered = region.distances(self._places) <= 1
        covered[-self._wave :] = True
        costs = self._costs[covered]
        if not np.isfinite(costs).any():
            return False
        region.fit(self._places[covered], np.minimum(costs, costs.min() + 1e6))
        self.surface = region
        return True

    def _good_region(self) -> Surface:
        """Where the surface is nearly as low as at its peak. If it is so all over, the region grows."""
        old = self.surface
        trial = self.surface.sample(self._evaluator.random, 4000)
        rises = old.at(trial) - old.peak.cost
        good = np.vstack([old.peak.place, trial[rises < self._nearly]])
        new = Surface.around(good, 0.02 * old.root @ old.root.T)
        new.root *= np.clip(math.sqrt(self._nearly / max(np.quantile(rises, 0.9), 1e-9)), 1, 2)
        return new

    def cover(self) -> Steps[bool]:
        """Until the region has all but stopped growing for some waves."""
        region, steady = self.surface, 0
        for _ in range(_MOST_WAVES):
            if not (yield from self._fit(region)):
                return False
            region = self._good_region()
            steady += np.linalg.norm(np.linalg.solve(self.surface.root, region.root), 2) < 1.15
            if steady == _STEADY_WAVES:
                break
        return True

    def test(self, places: Floats) -> Steps[None]:
        """With a wave of fresh runs, in a small cloud around each of these places."""
        surface = self.surface
        each = self._wave // len(places)
        if not (each and self.affords(1)):
            return
        offsets = 0.15 * self._evaluator.random.standard_normal((len(places), each, places.shape[1]))
        clouds = (places[:, None] + offsets @ surface.root.T).reshape(-1, places.shape[1]).clip(0, 1)
        misses = np.median(((yield from self._run(clouds)) - surface.at(clouds)).reshape(-1, each), axis=1)
        is_near = np.abs(misses).max() < _SLACK + 4 * surface.noise / math.sqrt(each)
        self.is_confirmed = bool(is_near and surface.distances(places).max() <= 1)

    def refit(self, places: Floats) -> Steps[None]:
        """Over a region that holds these places too."""
        region = self._good_region()
        region.root *= max(1.1 * region.distances(places).max(), 1)
        yield from self._fit(region)

    def doubts(self) -> Iterator[str]:
        ends, surface = self._ends, self.surface
        if elsewhere := sum((surface.distances(places) <= 1).mean() < 0.1 for places, _ in ends):
            yield f"the starts ended at different peaks: {elsewhere} of {len(ends)} did not reach this one"
        if surface.noise > 2:
            yield (
                f"the log-likelihood scatters by {surface.noise:.2g} from run to run, which can bias the "
                "values and narrow their intervals; use more particles"
            )
        if not self.is_confirmed:
            had_enough = self._wave == self._full_wave and self.affords(2)
            remedy = "narrow the ranges, or fit fewer paths" if had_enough else "raise search.budget"
            yield (
                "fresh runs did not bear out the smooth surface from which the values and their "
                f"intervals are read, so take both as rough; {remedy}"
            )


def survey(evaluator: Evaluator, cost: Cost) -> Steps[Survey | None]:
    """None if no run has a likelihood."""
    size = len(evaluator.space.axes)
    budget = evaluator.allowance
    places = evaluator.spread(max(min(64 * size, budget // 8), 1))
    costs = yield from cost(places)
    if not np.isfinite(costs).any():
        return None
    starts = places[costs.argsort(kind="stable")[: _STARTS if budget > 600 * size else 1]]
    ends = yield from together(
        _evolve(evaluator, cost, start, budget // (3 * len(starts))) for start in starts
    )
    found = Survey(evaluator, cost, ends)
    return found if (yield from found.cover()) else None
