"""Local work on a smooth cost, the negative log-likelihood: its minima, its curvature and its profiles.

A place has one coordinate from 0 to 1 for each range.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..schema.section import Floats
from .steps import Steps, Wait, blocking

Cost: TypeAlias = Callable[[Floats], Steps[Floats]]
"""Of many places at once."""

Z95 = 1.959964
DROP = Z95**2 / 2

_KNEE = 50.0  # of the cost, past which its differences count logarithmically
_WIDEST = 0.3  # standard deviation, as a share of a range
_EDGE = 1e-9


class Peak(NamedTuple):
    place: Floats
    cost: float

    @property
    def sides(self) -> Floats:
        """-1 or 1 for each coordinate that is on an end of its range, and otherwise 0."""
        return 1.0 * (self.place > 1 - _EDGE) - (self.place < _EDGE)


def descend(
    cost: Cost, start: Peak, basis: Floats, steps: Floats, level: float, tolerance: float
) -> Steps[Peak]:
    """SciPy's SLSQP, in the directions of the basis's columns, which should be about a standard deviation
    long.

    The gradient comes from forward `steps`. Far from the peak a cost may be 1e30, so what is minimised
    grows only logarithmically with the distance from `level`.
    """
    best, moving = start, np.flatnonzero(basis.any(axis=1))
    calls, wary = 0, 0 if tolerance < 1e-3 else 3 * len(moving)
    if not len(moving) or not math.isfinite(start.cost):
        return start

    def place(x: Floats) -> Floats:
        return (start.place + basis @ x).clip(0, 1)

    def tamed(costs: Floats) -> Floats:
        return _KNEE * np.arcsinh((np.minimum(costs, 1e200) - level) / _KNEE)

    def moves(x: Floats) -> Floats:
        return np.diag(np.where(place(x) + steps > 1, -steps, steps))[moving]

    def around(x: Floats) -> Steps[Floats]:
        return cost(np.vstack([place(x), place(x) + moves(x)]))

    def value(x: Floats) -> Steps[float]:
        """Asking for the gradient's runs with it saves a round, but wastes them if the step is turned
        down."""
        nonlocal best, calls
        calls += 1
        found = yield from around(x) if calls > wary else cost(place(x)[None])
        best = Peak(place(x), float(found[0])) if found[0] < best.cost else best
        return float(tamed(found[0]))

    def gradient(x: Floats) -> Steps[Floats]:
        found = yield from around(x)
        slopes = (tamed(found[1:]) - tamed(found[0])) / moves(x).sum(axis=1)
        return np.where(np.isfinite(found[1:]), slopes, 0.0) @ basis[moving]

    def minimise(wait: Wait) -> None:
        from scipy import optimize  # which every command would otherwise wait for

        room: Any = -start.place[moving], 1 - start.place[moving]
        optimize.minimize(
            lambda x: wait(value(x)),
            np.zeros(basis.shape[1]),
            jac=lambda x: wait(gradient(x)),
            method="SLSQP",
            constraints=optimize.LinearConstraint(basis[moving], *room),
            options={"ftol": tolerance, "maxiter": 20 + 6 * len(moving)},
        )

    yield from blocking(minimise)
    return best


class Optimum(NamedTuple):
    """A peak, and the cost's curvature there."""

    peak: Peak
    hessian: Floats
    steps: Floats

    def descend(
        self, cost: Cost, start: Peak, tolerance: float, held: int | Sequence[int] = ()
    ) -> Steps[Peak]:
        """From nearby. With the curvature known, it takes few steps."""
        free = np.setdiff1d(np.arange(len(self.steps)), np.array(held, int))
        basis = np.zeros((len(self.steps), len(free)))
        basis[free] = np.linalg.inv(np.linalg.cholesky(self.hessian[np.ix_(free, free)])).T
        return descend(cost, start, basis, self.steps, self.peak.cost, tolerance)


def _hessian(cost: Cost, peak: Peak) -> Steps[Floats]:
    """By central differences, whose steps are adapted to the peak's width. It is made positive."""
    size = len(peak.place)
    steps, pairs, attempts = np.full(size, 1e-3), np.triu_indices(size, 1), 0
    while True:
        centre, moves = peak.place.clip(steps, 1 - steps), np.diag(steps)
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
    peak, covariance = optimum.peak, np.linalg.inv(optimum.hessian)
    room = 1 - peak.place[held] if side > 0 else peak.place[held]
    if room < _EDGE:
        return Profile([], peak, True)

    def distance(at: Peak) -> float:
        return abs(at.place[held] - peak.place[held])

    def root(at: Peak) -> float:
        return math.sqrt(2 * max(at.cost - peak.cost, 0))

    inner, outer, tried = peak, None, list[Peak]()
    wanted, direction = (
        Z95 * math.sqrt(covariance[held, held]),
        side * covariance[held] / covariance[held, held],
    )
    for _ in range(30):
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
        elif (gap := distance(outer) - distance(inner)) < 1e-3 * distance(outer):
            break
        else:
            share = (Z95 - root(inner)) / (root(outer) - root(inner))
            wanted = distance(inner) + gap * (0.5 if len(tried) % 4 == 0 else min(max(share, 0.02), 0.98))
    return Profile(tried, outer or inner, False)
