"""Independent weighted samples from a fixed proposal, by annealed importance sampling (Neal 2001).

Their mean weight is an unbiased estimate of the evidence, even if each likelihood is only an unbiased
estimate itself (Tran et al. 2013). Being independent, they show their own Monte Carlo error.
"""

import math
from itertools import pairwise

import numpy as np

from ...schema.section import Floats, Integers
from ..steps import Steps
from .population import Mover, Walkers, effective_size, resampled, weights_of
from .proposal import Blend, Proposal
from .target import Runs, Target

_LEAST_EFFICIENCY = 0.1
_HEAVIEST_TAIL = 0.7  # beyond which averages converge too slowly to trust (Vehtari et al. 2024)
_TRIAL = 400  # samples, before it judges a proposal
_LARGEST_BATCH = 100_000
_LEAST_GROWTH = 0.05  # by the rest of the budget; values outside the ranges would never use it up


class Sample:
    """Each of its samples makes so many `moves` on its way from the proposal to the posterior."""

    def __init__(
        self,
        target: Target,
        proposal: Proposal | Blend,
        mover: Mover,
        moves: int,
        draws: int,
        random: np.random.Generator,
    ) -> None:
        self._target, self._proposal, self._mover, self._random = target, proposal, mover, random
        self._moves, self._draws = moves, draws
        self._shift = random.random()
        self._parts: list[Runs] = []
        self._log_weights = np.zeros(0)
        """Of the possible ones."""
        self._drawn = self._inside = 0

    def _add(self, count: int) -> Steps[None]:
        runs = yield from self._target.run(self._proposal.draw(count, self._random))
        inside = int((runs.log_prior > -np.inf).sum())
        walkers = Walkers.of(runs.take(np.flatnonzero(runs.log_likelihood > -np.inf)), self._proposal)
        log_weights = np.zeros(len(walkers.log_proposal))
        for before, power in pairwise(np.linspace(0, 1, self._moves + 2) ** 3):
            log_weights += (power - before) * walkers.log_ratio()
            if power < 1 and len(log_weights):
                walkers, _ = yield from self._mover.move(
                    walkers, self._proposal, lambda walkers, power=power: power * walkers.log_ratio()
                )
        self._parts.append(walkers.runs)
        self._log_weights = np.append(self._log_weights, log_weights)
        self._drawn += count
        self._inside += inside

    def grow(self, wanted: int, persists: bool) -> Steps[None]:
        """To so many effective samples, within the budget. Unless it `persists`, it stops if unsound."""
        while self.effective < wanted and (persists or not self._drawn or self.is_sound):
            lacking = 1.05 * (wanted / max(self.effective, 1) - 1) * self._drawn
            count = max(math.ceil(min(lacking, 4 * self._drawn, _LARGEST_BATCH)), _TRIAL)
            affordable = self._target.left // (self._moves + 1)
            if affordable < count and affordable <= _LEAST_GROWTH * self._drawn:
                return
            yield from self._add(min(count, affordable))

    @property
    def _weights(self) -> Floats:
        return weights_of(self._log_weights) if len(self._log_weights) else self._log_weights

    @property
    def _rows(self) -> Integers:
        return resampled(self._weights, self._draws, self._shift)

    @property
    def draws(self) -> Runs:
        """Of equal weight."""
        return Runs.joined(self._parts).take(self._rows)

    @property
    def effective(self) -> float:
        """The size of an independent sample that is as good as the `draws`."""
        if not len(self._log_weights):
            return 0.0
        return min(effective_size(np.bincount(self._rows)), effective_size(self._weights))

    @property
    def has_heavy_tail(self) -> bool:
        """By Hill's estimate of the shape of the greatest weights."""
        count = int(min(len(self._log_weights) / 10, 2 * math.sqrt(len(self._log_weights))))
        greatest = np.sort(self._log_weights)[-count - 1 :]
        return count < 5 or (greatest[1:] - greatest[0]).mean() > _HEAVIEST_TAIL

    @property
    def is_sound(self) -> bool:
        is_efficient = effective_size(self._weights) >= _LEAST_EFFICIENCY * len(self._log_weights)
        return is_efficient and not self.has_heavy_tail

    @property
    def impossible_share(self) -> float:
        """Of the values that it drew within the ranges."""
        return 1 - len(self._log_weights) / max(self._inside, 1)

    @property
    def log_evidence(self) -> float:
        return float(self._log_weights.max()) + math.log(self._weights.sum() / self._drawn)

    @property
    def log_evidence_std(self) -> float:
        return math.sqrt(max(1 / effective_size(self._weights) - 1 / self._drawn, 0))
