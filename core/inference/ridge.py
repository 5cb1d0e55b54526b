"""Following a noisy log-likelihood beyond the ends of the intervals that a `Surface` gave.

A polynomial cannot bend with a thin, curved ridge, and closes an interval where it loses the ridge. So each
path is held a little beyond its end, and evolution fits the others there, by runs alone. For as long as that
fits well enough, the end moves on.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..schema.section import Floats
from .descent import Cost, Peak
from .evaluator import Evaluator
from .evolution import strategy
from .optimum import DROP, Optimum, Profile
from .steps import Steps, together

_FIRST_STEP = 0.08  # of the interval's width
_GENERATIONS, _PATIENCE = 30, 4
_MOST_STEPS, _MOST_MISSES = 16, 3
_FAR = 1.5  # the factor on a width up to which a followed interval comes out right


class Ridge:
    """Around the `optimum` of a surface, about which the runs of `cost` scatter by `noise`."""

    def __init__(self, evaluator: Evaluator, cost: Cost, optimum: Optimum, noise: float) -> None:
        self._evaluator = evaluator
        self._cost = cost
        self._optimum = optimum
        self._noise = noise
        self._population = 8 + 2 * len(optimum.steps)
        self._repeats = int(np.clip(64 * noise**2, 8, 128))
        self._top = optimum.peak.cost
        self._is_cut_short = False
        self._widened: list[str] = []

    def _affords(self, runs: int) -> bool:
        self._is_cut_short |= self._evaluator.runs + runs > self._evaluator.allowance
        return not self._is_cut_short

    def _measured(self, place: Floats) -> Steps[float]:
        """By fresh runs, which have no luck of selection in them."""
        if not self._affords(self._repeats):
            return math.inf
        return float(np.mean((yield from self._cost(np.tile(place, (self._repeats, 1))))))

    def _refitted(self, start: Floats, held: int) -> Steps[Peak]:
        """The best place with that coordinate held. Its cost is on the surface's scale."""
        free = np.delete(np.arange(len(start)), held)
        values, vectors = np.linalg.eigh(self._optimum.hessian[free][:, free])
        root = np.eye(len(start))[:, free] @ vectors / np.sqrt(values)
        evolution = strategy(np.zeros(len(free)), 1.0, self._population, self._evaluator.random)
        best = start
        medians = list[float]()
        while len(medians) < _GENERATIONS and self._affords(self._population):
            drawn = np.array([evolution.ask() for _ in range(self._population)])
            places = start + drawn @ root.T
            costs = np.minimum((yield from self._cost(places.clip(0, 1))), 1e300)
            outside = (places - places.clip(0, 1)) ** 2 @ self._optimum.hessian.diagonal()
            evolution.tell(list(zip(drawn, (costs + outside).tolist(), strict=True)))
            best = (start + root @ evolution.mean).clip(0, 1)
            medians.append(float(np.median(costs)))
            is_level = np.subtract(*np.quantile(costs, [0.75, 0.25])) < 1 + 2 * self._noise
            if is_level and len(medians) > _PATIENCE and medians[-1] > medians[-_PATIENCE] - 0.2:
                break
        return Peak(best, (yield from self._measured(best)) - self._top + self._optimum.peak.cost)

    def _followed(self, held: int, side: int, profile: Profile, width: float) -> Steps[Profile]:
        """The same profile, unless a place beyond its end fits well enough."""
        if profile.is_open:
            return profile
        peak = self._optimum.peak
        level = peak.cost + DROP
        inside = [peak, profile.end]
        beyond = None
        step = _FIRST_STEP * width
        misses = 0
        for _ in range(_MOST_STEPS):
            last = inside[-1].place
            direction = last - inside[-2].place
            room = 1 - last[held] if side > 0 else last[held]
            if min(room, abs(direction[held])) < 1e-12:
                break
            start = (last + min(step, room) * direction / abs(direction[held])).clip(0, 1)
            found = yield from self._refitted(start, held)
            if found.cost < level:
                inside.append(found)
                beyond = None
                step *= 0.5 if misses else 2
                continue
            beyond = found
            misses += 1
            if len(inside) == 2 or misses == _MOST_MISSES or self._is_cut_short:
                break
            step /= 2
        if len(inside) == 2:
            return profile
        end = inside[-1]
        if beyond is not None and math.isfinite(beyond.cost):
            share = (level - end.cost) / (beyond.cost - end.cost)
            end = Peak(end.place + share * (beyond.place - end.place), level)
        return Profile([*inside[2:], end], end, abs(end.place[held] - 0.5) > 0.5 - 1e-12)

    def widened(self, sides: list[list[Profile]]) -> Steps[list[list[Profile]]]:
        """For each path, the profiles below and above the peak."""
        self._top = yield from self._measured(self._optimum.peak.place)
        if math.isinf(self._top):
            return sides
        widths = _widths(sides)
        followed = yield from together(
            together([self._followed(n, -1, below, widths[n]), self._followed(n, 1, above, widths[n])])
            for n, (below, above) in enumerate(sides)
        )
        grown = zip(self._evaluator.space.axes, _widths(followed) > _FAR * widths, strict=True)
        self._widened = [axis.path for axis, has_grown in grown if has_grown]
        return followed

    def doubts(self) -> Iterator[str]:
        if self._widened:
            yield (
                "the best values lie along a thin, curved ridge, which was followed step by step, so the "
                f"values are rough and the interval of {', '.join(self._widened)} may still be short; fix "
                "one of the paths, or fit a combination of them that the data determine"
            )
        if self._is_cut_short:
            yield (
                "too few runs were left to look beyond the ends of the intervals, which may be short; raise "
                "search.budget"
            )


def _widths(sides: list[list[Profile]]) -> Floats:
    return np.array([above.end.place[n] - below.end.place[n] for n, (below, above) in enumerate(sides)])
