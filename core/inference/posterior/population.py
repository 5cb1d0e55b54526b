"""Weighing, resampling and moving a population."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...schema.section import Floats, Integers
from ..steps import Steps
from .proposal import Blend, Proposal
from .target import Runs, Target

_STEPS = np.array([1, 0.7, 0.35, 0.15, 0.05, 0.015])
_RENEWALS = 1 - np.sqrt(1 - _STEPS**2)  # of a value, by such a step


def weights_of(log_weights: Floats) -> Floats:
    """The greatest is 1, unless all are 0."""
    return np.exp(log_weights - max(log_weights.max(), -1e300))


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / max((weights**2).sum(), 1e-300))


def resampled(weights: Floats, count: int, shift: float) -> Integers:
    """Systematically, so the rows ascend. The `shift` is from 0 to 1."""
    totals = weights.cumsum()
    rows = totals.searchsorted((np.arange(count) + shift) / count * totals[-1], "right")
    return rows.clip(max=np.flatnonzero(weights)[-1])


class Walkers(NamedTuple):
    """Runs on the move."""

    runs: Runs
    log_proposal: Floats
    """The density there of the proposal that moves them."""

    @classmethod
    def of(cls, runs: Runs, proposal: Proposal | Blend) -> "Walkers":
        return cls(runs, proposal.log_density(runs.values))

    def log_ratio(self, power: float = 1.0) -> Floats:
        """Of the prior times this power of the likelihood, to the proposal."""
        return self.runs.log_prior + power * self.runs.log_likelihood - self.log_proposal


class Mover:
    """Metropolis moves by a proposal. It learns which lengths of step renew the values fastest."""

    def __init__(self, target: Target, random: np.random.Generator) -> None:
        self._target, self._random = target, random
        self._tried, self._accepted = np.ones(len(_STEPS)), np.full(len(_STEPS), 0.5)
        self._shares = np.zeros(len(_STEPS))
        self.adapt()

    def adapt(self) -> None:
        merits = (_RENEWALS * self._accepted / self._tried) ** 2 + 1e-300
        self._shares = 0.85 * merits / merits.sum() + 0.15 / len(_STEPS)
        self._tried, self._accepted = self._tried / 2 + 1, self._accepted / 2

    def move(
        self, walkers: Walkers, proposal: Proposal | Blend, log_ratio: Callable[[Walkers], Floats]
    ) -> Steps[tuple[Walkers, float]]:
        """With the share of the population that it renewed.

        `log_ratio` is that of the density which the move keeps to the proposal's.
        """
        random, count = self._random, len(walkers.log_proposal)
        lengths = random.choice(len(_STEPS), count, p=self._shares)
        runs = yield from self._target.run(proposal.near(walkers.runs.values, _STEPS[lengths], random))
        offered = Walkers.of(runs, proposal)
        is_accepted = log_ratio(offered) - log_ratio(walkers) > -random.exponential(size=count)
        is_accepted &= runs.log_likelihood > -np.inf
        self._tried += np.bincount(lengths, minlength=len(_STEPS))
        self._accepted += np.bincount(lengths[is_accepted], minlength=len(_STEPS))
        log_proposal = np.where(is_accepted, offered.log_proposal, walkers.log_proposal)
        moved = Walkers(walkers.runs.replaced(is_accepted, runs), log_proposal)
        return moved, float(_RENEWALS[lengths[is_accepted]].sum() / count)
