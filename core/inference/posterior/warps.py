"""Changes of coordinates that straighten a bent population, and even out one that fans out.

Most fits have such a funnel: the smaller the noise, the less room for all other values.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...schema.section import Floats
from .clusters import Cluster

_FEWEST = 60  # points
_ROUNDS = 4  # of fitting the means and the spreads in turn
_PENALTY = 12.0  # the log density that a coordinate's warp must gain; chance gives about 2


def _powers(lead: Floats) -> Floats:
    return np.column_stack([np.ones(len(lead)), lead, lead**2])


def _parabolas(powers: Floats, columns: Floats, weights: Floats) -> Floats:
    """By weighted least squares, as (column, power)."""
    products = (powers[:, :, None] * powers[:, None]).reshape(-1, 9)
    normal = np.einsum("nc,np->cp", weights, products).reshape(-1, 3, 3)
    normal = normal + (1e-12 * normal + 1e-300) * np.eye(3)
    return np.linalg.solve(normal, np.einsum("nc,np->cp", weights * columns, powers)[..., None])[..., 0]


def _at(powers: Floats, parabolas: Floats) -> Floats:
    return np.einsum("np,cp->nc", powers, parabolas)


@dataclass(frozen=True)
class Warp:
    """It keeps one coordinate, the lead. The mean and the log spread of each other are parabolas in that."""

    order: list[int]
    """Of the coordinates, with the lead first."""
    frame: Cluster
    """In which the others are uncorrelated."""
    means: Floats
    spreads: Floats
    reach: tuple[float, float]
    """Of the lead, beyond which the spreads stay as they are."""
    gain: float
    """In the log density of the points that it was fitted to."""

    @property
    def penalty(self) -> float:
        return _PENALTY * self.means.any(axis=1).sum()

    def _whitened(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """With their means and log spreads."""
        whitened = self.frame.whitened(points[:, self.order])
        lead = whitened[:, 0]
        return whitened, _at(_powers(lead), self.means), _at(_powers(lead.clip(*self.reach)), self.spreads)

    def _restored(self, whitened: Floats) -> Floats:
        return (self.frame.mean + np.einsum("ij,nj->ni", self.frame.root, whitened))[
            :, np.argsort(self.order)
        ]

    def forth(self, points: Floats) -> tuple[Floats, Floats]:
        """With the logarithm of its Jacobian."""
        whitened, means, spreads = self._whitened(points)
        return self._restored((whitened - means) * np.exp(-spreads)), -spreads.sum(axis=1)

    def back(self, points: Floats) -> Floats:
        whitened, means, spreads = self._whitened(points)
        return self._restored(whitened * np.exp(spreads) + means)

    @classmethod
    def fitted(cls, points: Floats, lead: int, rounds: int) -> "Warp":
        order = [lead, *(n for n in range(points.shape[1]) if n != lead)]
        frame = Cluster.of(points[:, order])
        whitened = frame.whitened(points[:, order])
        first, others = whitened[:, 0], whitened[:, 1:]
        low, high = np.sort(first)[[2, -3]].tolist()
        powers, clipped, even = _powers(first), _powers(first.clip(low, high)), np.ones(others.shape)
        means, spreads, misses = np.zeros((others.shape[1], 3)), np.zeros((others.shape[1], 3)), others
        for _ in range(rounds):
            scales = np.exp(_at(clipped, spreads))
            means = _parabolas(powers, others, scales**-2)
            misses = others - _at(powers, means)
            sizes = np.abs(misses) / scales
            spreads += _parabolas(clipped, np.log(sizes + 0.2 * sizes.mean(axis=0) + 1e-12), even)
        logs = _at(clipped, spreads)
        rest = np.log((misses * np.exp(-logs)).std(axis=0) + 1e-300)
        spreads[:, 0] += rest
        gains = len(points) * (np.log(others.std(axis=0)) - logs.mean(axis=0) - rest) - _PENALTY
        is_used = (gains > 0)[:, None]
        means, spreads = (np.vstack([np.zeros(3), np.where(is_used, each, 0)]) for each in (means, spreads))
        return cls(order, frame, means, spreads, (low, high), float(gains[gains > 0].sum()))


def warped(points: Floats, found: Sequence[Warp]) -> tuple[Floats, Floats]:
    """With the logarithm of the Jacobian."""
    log_jacobian = np.zeros(len(points))
    for warp in found:
        points, log_stretch = warp.forth(points)
        log_jacobian += log_stretch
    return points, log_jacobian


def warps(points: Floats) -> list[Warp]:
    """To be applied in turn. Each has the lead that gains most."""
    count, size = points.shape
    found: list[Warp] = []
    leads = [n for n in range(size) if size > 1 and count >= _FEWEST + 3 * size]
    while leads and len(found) < math.ceil(size / 2) + 1:
        gains = {lead: Warp.fitted(points, lead, 1).gain for lead in leads}
        if not (leads := sorted((lead for lead in leads if gains[lead] > 0), key=lambda lead: -gains[lead])):
            break
        found.append(Warp.fitted(points, leads.pop(0), _ROUNDS))
        points, _ = found[-1].forth(points)
    return found
