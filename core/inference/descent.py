"""The way down a smooth cost, within the ranges. A place has one coordinate from 0 to 1 for each range.

The method is BFGS with Powell's (1978) damping. SciPy's optimisers own their loops, so each of a fit's many
descents would need a thread to wait for its runs, and that takes longer than small runs do.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..schema.section import Floats, Integers
from .steps import Steps

Cost: TypeAlias = Callable[[Floats], Steps[Floats]]
"""Of many places at once."""

EDGE = 1e-9
_KNEE = 50.0  # of the cost, past which its differences count logarithmically
_BACKTRACKS = 10
_ENOUGH = 0.1  # of the fall that the slope promises
_PROBE = 0.02  # of a range: the step over which a start's curvature is measured
_FIRST_STEP = 0.1  # of a range, at most
_FLATTEST, _SHARPEST = 0.1, 1e6  # curvatures


class Peak(NamedTuple):
    place: Floats
    cost: float

    @property
    def sides(self) -> Floats:
        """-1 or 1 for each coordinate that is on an end of its range, and otherwise 0."""
        return np.where(self.place > 1 - EDGE, 1.0, np.where(self.place < EDGE, -1.0, 0.0))


def _step(hessian: Floats, gradient: Floats, x: Floats) -> Floats:
    """Towards the least of the quadratic model. A coordinate that meets an end of its range stays there."""
    newton = np.linalg.solve(hessian, -gradient)
    if np.abs(x + newton - 0.5).max() <= 0.5:
        return newton
    step = np.zeros(len(x))
    free = ~(((x < EDGE) & (gradient > 0)) | ((x > 1 - EDGE) & (gradient < 0)))
    while free.any():
        rest = np.zeros(len(x))
        rest[free] = np.linalg.solve(hessian[free][:, free], -(gradient + hessian @ step)[free])
        room = np.where(rest > 0, 1 - x - step, x + step) / np.maximum(np.abs(rest), 1e-300)
        first = np.where(free, room, np.inf).argmin()
        if room[first] >= 1:
            return step + rest
        step += max(room[first], 0) * rest
        free[first] = False
    return step


def _updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """From the gradient's change over a step. It stays positive definite."""
    pull = hessian @ step
    expected, found = step @ pull, step @ change
    if found < 0.2 * expected:
        share = 0.8 * expected / (expected - found)
        change, found = share * change + (1 - share) * pull, 0.2 * expected
    return hessian + change[:, None] * (change / found) - pull[:, None] * (pull / expected)


def _tamed(cost: float, level: float) -> float:
    """Far from the peak a cost may be 1e30, so this grows only logarithmically away from the level."""
    return _KNEE * math.asinh((min(cost, 1e200) - level) / _KNEE)


def rough_hessian(cost: Cost, start: Peak, level: float) -> Steps[Floats]:
    """A diagonal first guess for a descent from afar: the curvature along each range, or else enough to keep
    the first step short."""
    moves = _PROBE * np.eye(len(start.place))
    costs = yield from cost(np.vstack([start.place + moves, start.place - moves]).clip(0, 1))
    above, below = np.reshape([_tamed(each, level) for each in costs.tolist()], (2, -1))
    curvatures = abs(above + below - 2 * _tamed(start.cost, level)) / _PROBE**2
    slopes = abs(above - below) / (2 * _PROBE)
    return np.diag(np.maximum(curvatures, slopes / _FIRST_STEP).clip(_FLATTEST, _SHARPEST))


class _Slope:
    """The tamed cost over the coordinates that move. It remembers the best place that it was asked about."""

    def __init__(self, cost: Cost, start: Peak, moving: Integers, steps: Floats, level: float) -> None:
        self.best = start
        self._cost = cost
        self._start = start.place
        self._moving = moving
        self._steps = steps[moving]
        self._level = level
        self._moved = np.arange(1, len(moving) + 1), moving

    def at(self, x: Floats) -> Steps[tuple[float, Floats]]:
        """With the gradient, by forward differences."""
        moves = np.where(x + self._steps > 1, -self._steps, self._steps)
        places = self._start[None].repeat(len(x) + 1, axis=0)
        places[:, self._moving] = x
        places[self._moved] += moves
        cost, *nearby = (yield from self._cost(places)).tolist()
        if cost < self.best.cost:
            self.best = Peak(places[0], cost)
        value = _tamed(cost, self._level)
        rises = [_tamed(each, self._level) - value if math.isfinite(each) else 0.0 for each in nearby]
        return value, rises / moves


def descend(
    cost: Cost, start: Peak, moving: Integers, hessian: Floats, steps: Floats, level: float, tolerance: float
) -> Steps[Peak]:
    """Until a step gains less than `tolerance`. `hessian` is a first guess, for the `moving` coordinates.

    Once a step has had to be shortened, those after it grow only by degrees.
    """
    if not len(moving) or not math.isfinite(start.cost):
        return start
    slope = _Slope(cost, start, moving, steps, level)
    x = start.place[moving]
    guess = hessian
    longest = 1.0
    value, gradient = yield from slope.at(x)
    for _ in range(20 + 6 * len(moving)):
        try:
            step = _step(hessian, gradient, x)
        except np.linalg.LinAlgError:  # rounding has made it singular
            hessian = guess
            continue
        if not (promised := -float(gradient @ step)) > tolerance:
            break
        length = float(np.abs(step).max())
        share = allowed = min(longest / length, 1)
        for _ in range(_BACKTRACKS):
            reached = np.minimum(np.maximum(x + share * step, 0), 1)
            new_value, new_gradient = yield from slope.at(reached)
            hoped = share * promised
            if (gain := value - new_value) >= _ENOUGH * hoped:
                break
            share *= max(hoped / (2 * (hoped - gain)), 0.1)  # the least of the parabola along the step
        else:
            break
        if gain < tolerance and allowed == 1:
            break
        longest = 2 * share * length if share < allowed else max(longest, 3 * share * length)
        hessian = _updated(hessian, reached - x, new_gradient - gradient)
        x, value, gradient = reached, new_value, new_gradient
    return slope.best
