"""The top of a smooth log-likelihood, whose negative is the cost: its curvature, and its profiles."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..schema.section import Floats
from .descent import EDGE, Cost, Peak, descend
from .steps import Steps

Z95 = 1.959964
DROP = Z95**2 / 2
LEAP = 4 * DROP  # a rise just beyond the end of an interval that counts as a jump
_SECANT_STEPS = 30  # then halving, since they stall at a kink
_WIDEST = 0.3  # standard deviation, as a share of a range


class Optimum(NamedTuple):
    """A peak, and the cost's curvature there."""

    peak: Peak
    hessian: Floats
    steps: Floats

    def descend(
        self, cost: Cost, start: Peak, tolerance: float, held: int | Sequence[int] = ()
    ) -> Steps[Peak]:
        """From nearby. With the curvature known, it takes few steps."""
        free = np.delete(np.arange(len(self.steps)), np.array(held, int))
        return descend(cost, start, free, self.hessian[free][:, free], self.steps, self.peak.cost, tolerance)


def _hessian(cost: Cost, peak: Peak) -> Steps[Floats]:
    """By central differences, whose steps are adapted to the peak's width. It is made positive."""
    size = len(peak.place)
    steps = np.full(size, 1e-3)
    pairs = np.triu_indices(size, 1)
    attempts = 0
    while True:
        centre = peak.place.clip(steps, 1 - steps)
        moves = np.diag(steps)
        found = np.minimum((yield from cost(np.vstack([centre, centre + moves, centre - moves]))), 1e30)
        rises = found[1 : size + 1] + found[size + 1 :] - 2 * found[0]
        wanted = (steps * np.sqrt(0.05 / np.abs(rises).clip(1e-12)).clip(0.03, 30)).clip(1e-12, 0.02)
        if (attempts := attempts + 1) == 4 or np.allclose(wanted, steps, rtol=0.7, atol=0):
            break
        steps = wanted
    both = moves[pairs[0]] + moves[pairs[1]]
    crossed = np.minimum((yield from cost(np.vstack([centre + both, centre - both]))), 1e30).reshape(2, -1)
    mixed = np.zeros((size, size))
    mixed[pairs] = (crossed.sum(axis=0) - 2 * found[0] - rises[pairs[0]] - rises[pairs[1]]) / 2
    values, vectors = np.linalg.eigh((np.diag(rises) + mixed + mixed.T).clip(-1e3, 1e3))
    positive = vectors * np.abs(values).clip(1e-10 * np.abs(values).max()) @ vectors.T
    return positive / np.outer(steps, steps) + np.eye(size) / _WIDEST**2


def polish(cost: Cost, peak: Peak, fineness: float) -> Steps[Optimum]:
    """Until the curvature is that of the very top. `fineness` is the gradient's step in standard
    deviations."""
    attempts = 0
    while True:
        hessian = yield from _hessian(cost, peak)
        optimum = Optimum(peak, hessian, fineness / np.sqrt(hessian.diagonal()))
        peak = yield from optimum.descend(cost, peak, 1e-7)
        if peak.cost > optimum.peak.cost - 0.02 or (attempts := attempts + 1) == 10:
            return optimum._replace(peak=peak)


class Profile(NamedTuple):
    """The best cost with one coordinate held, from the peak outwards on one side."""

    tried: list[Peak]
    end: Peak
    """Where the cost has risen by `DROP`, or else at the end of the range."""
    is_open: bool


def profile(cost: Cost, optimum: Optimum, held: int, side: int) -> Steps[Profile]:
    """The root of twice the rise is nearly linear in the distance, so a few secant steps find the end."""
    peak = optimum.peak
    covariance = np.linalg.inv(optimum.hessian)
    room = 1 - peak.place[held] if side > 0 else peak.place[held]
    if room < EDGE:
        return Profile([], peak, True)

    def distance(at: Peak) -> float:
        return abs(at.place[held] - peak.place[held])

    def root(at: Peak) -> float:
        return math.sqrt(2 * max(at.cost - peak.cost, 0))

    inner = peak
    outer = None
    tried = list[Peak]()
    wanted = Z95 * math.sqrt(covariance[held, held])
    direction = side * covariance[held] / covariance[held, held]
    for _ in range(2 * _SECANT_STEPS):
        move = min(wanted, room) - distance(inner)
        starts = (inner.place + move * np.array([direction, side * np.eye(len(direction))[held]])).clip(0, 1)
        costs = yield from cost(starts)
        found = yield from optimum.descend(cost, Peak(starts[costs.argmin()], costs.min()), 1e-4, held)
        tried.append(found)
        if abs(root(found) - Z95) < 0.002 or found.cost < peak.cost - 0.01:
            return Profile(tried, found, False)
        if root(found) < Z95 and wanted >= room:
            return Profile(tried, found, True)
        direction = (found.place - inner.place) / move
        inner, outer = (found, outer) if root(found) < Z95 else (inner, found)
        if outer is None:
            wanted = distance(inner) * min(Z95 / max(root(inner), 1e-9) + 0.001, 3)
            continue
        gap = distance(outer) - distance(inner)
        leaps = outer.cost > peak.cost + LEAP  # or is merely steep, which only a closer look can tell
        if gap < (1e-6 if leaps else 1e-3) * distance(outer):
            break
        share = (Z95 - root(inner)) / (root(outer) - root(inner))
        halves = len(tried) % 4 == 0 or len(tried) >= _SECANT_STEPS
        wanted = distance(inner) + gap * (0.5 if halves else min(max(share, 0.02), 0.98))
    return Profile(tried, outer or inner, False)
