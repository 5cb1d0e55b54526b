"""A population goes from the prior to the posterior, by sequential Monte Carlo with adaptive tempering.

The likelihood is raised to a power that grows from 0 to 1 (Del Moral, Doucet & Jasra 2006). The population
only shows where the posterior lies, so it may adapt in any way without biasing the answer.
"""

from functools import partial

import numpy as np

from ...schema.section import Floats
from ..steps import Steps
from .clusters import are_apart
from .population import Mover, Walkers, effective_size, resampled, weights_of
from .proposal import Proposal
from .target import HopelessError, Runs, Target

_KEPT = 0.5  # of the effective size, by each rise of the power
_RENEWAL = 1.0  # of the population, by the moves at one power
_MEMORY = 0.45  # the correlation that they leave, in any path or in the likelihood
_MOST_MOVES, _MOST_FITS = 20, 30  # by one proposal; at one power
_FEW_MOVES = 5
_DRIFT = 2.0  # standard errors of the mean rank
_MOST_TRIES = 40  # populations from the prior, for one that is possible
_SHAKES, _SHAKE_SIZES = 12, (-9, -1)  # powers of ten, of the ranges
_STUCK = 0.2  # of a population, at one place
_NOISE_PAIRS, _MOST_VARIANCE = 24, 3.0  # of the tempered log-likelihood


def _rise(log_likelihoods: Floats, most: float) -> float:
    """Of the power."""
    possible = log_likelihoods[log_likelihoods > -np.inf]
    falls = possible - possible.max()
    low, high = np.log(most) - np.log1p(-falls.min()) - 1, np.log(most)
    if effective_size(np.exp(most * falls)) >= _KEPT * len(falls):
        return most
    while high - low > 0.02:
        middle = (low + high) / 2
        is_gentle = effective_size(np.exp(np.exp(middle) * falls)) >= _KEPT * len(falls)
        low, high = (middle, high) if is_gentle else (low, middle)
    return float(np.exp(low))


def _ranks(runs: Runs) -> Floats:
    """In each path and in the likelihood, with a mean of 0 and a variance of 1. A constant has zeros."""
    columns = [*runs.values.T, runs.log_likelihood]
    ranks = np.column_stack([np.sort(each).searchsorted(each) for each in columns])
    return (ranks - ranks.mean(axis=0)) / np.maximum(ranks.std(axis=0), 1)


class Population:
    """It is whole at every pause, so that it is of use if the budget runs out."""

    def __init__(self, target: Target, size: int, random: np.random.Generator) -> None:
        self._target, self._size, self._random = target, size, random
        self.mover = Mover(target, random)
        self.runs: Runs | None = None
        self.power = 0.0
        self.may_have_missed_a_peak = False
        """Whether it has seen several at any power, or next to no slope."""
        self._version = target.version
        self._is_slow = False
        """Whether it is worth the time that warps take."""

    def _start(self) -> Steps[Runs]:
        parts: list[Runs] = []
        for _ in range(_MOST_TRIES):
            runs = yield from self._target.run(self._target.from_prior(self._size, self._random))
            parts.append(runs.take(np.flatnonzero(runs.log_likelihood > -np.inf)))
            if sum(len(each.values) for each in parts) >= self._size / 2:
                break
        possible = Runs.joined(parts)
        if len(possible.values) < len(self._target.axes) + 3:
            raise HopelessError(
                f"of {len(parts) * self._size:,} values from the prior, {len(possible.values)} gave a "
                "likelihood: the others diverged, were invalid or made the data impossible; check the "
                "ranges, the model and time.dt"
            )
        return possible

    def _calmed(self, runs: Runs) -> Steps[Runs]:
        """Runs that had luck with a noisy likelihood would never move again."""
        target = self._target
        while True:
            if self._version != target.version:
                self._version = target.version
                runs = yield from target.run(runs.values)
            if not target.is_noisy:
                return runs
            noise = yield from target.noise(self._random.choice(runs.values, _NOISE_PAIRS))
            variance = (self.power * noise) ** 2
            if self._version == target.version:
                if variance <= _MOST_VARIANCE or (noise == np.inf and self.power < 1):
                    return runs
                target.calm(noise, variance / _MOST_VARIANCE)

    def _fit(self, runs: Runs) -> Proposal:
        proposal = Proposal(self._target.axes, runs.values, may_warp=self._is_slow)
        better = runs.values[runs.log_likelihood >= np.median(runs.log_likelihood)]
        self.may_have_missed_a_peak |= are_apart(proposal.clusters) or bool(proposal.are_remote(better).any())
        return proposal

    def _shuffled(self, runs: Runs) -> Steps[Runs]:
        """Moved until they have mostly forgotten where they were."""
        first, renewal = _ranks(runs), 0.0
        proposal = self._fit(runs)
        walkers = Walkers.of(runs, proposal)
        log_ratio = partial(Walkers.log_ratio, power=self.power)
        for moves in range(_MOST_MOVES):
            walkers, renewed = yield from self.mover.move(walkers, proposal, log_ratio)
            self.mover.adapt()
            self._is_slow |= moves >= _FEW_MOVES
            renewal += renewed
            if renewal >= _RENEWAL and (first * _ranks(walkers.runs)).mean(axis=0).max() < _MEMORY:
                break
        return walkers.runs

    def _shaken(self, runs: Runs) -> Steps[Runs]:
        """By Metropolis steps of every size, for copies on a peak that is too narrow for the proposal."""
        target, random, count = self._target, self._random, len(runs.values)
        for _ in range(_SHAKES):
            steps = target.from_prior(count, random) - target.from_prior(count, random)
            offered = yield from target.run(
                runs.values + 10 ** random.uniform(*_SHAKE_SIZES, (count, 1)) * steps
            )
            gains = (
                offered.log_prior
                - runs.log_prior
                + self.power * (offered.log_likelihood - runs.log_likelihood)
            )
            runs = runs.replaced(gains > -random.exponential(size=count), offered)
        return runs

    def renewed(self, runs: Runs) -> Steps[Runs]:
        """For as long as their likelihoods drift. They would lag behind where a fit suddenly gets tight."""
        for _ in range(_MOST_FITS):
            if np.unique(runs.values[:, 0], return_counts=True)[1].max() > _STUCK * len(runs.values):
                runs = yield from self._shaken(runs)
            before = np.sort(runs.log_likelihood)
            runs = yield from self._shuffled(runs)
            drift = before.searchsorted(runs.log_likelihood).mean() / len(before) - 0.5
            if drift < _DRIFT / np.sqrt(6 * len(before)):
                break
            self._is_slow = True
        return runs

    def around_the_summit(self) -> Steps[Runs]:
        """It starts there, and spreads over that peak."""
        self.power = 1.0
        summit = yield from self._target.run(self._target.summit[None])
        return (yield from self.renewed(summit.take(np.zeros(self._size, np.intp))))

    def temper(self) -> Steps[None]:
        self.runs = runs = yield from self._start()
        while self.power < 1:
            if runs.log_likelihood.max() == -np.inf:
                raise HopelessError(f"no run gave a likelihood with {self._target.particles} particles")
            rise = _rise(runs.log_likelihood, 1 - self.power)
            rows = resampled(weights_of(rise * runs.log_likelihood), self._size, self._random.random())
            self.may_have_missed_a_peak |= rise == 1
            self.power = 1.0 if rise == 1 - self.power else self.power + rise
            self.runs = runs = runs.take(rows)
            runs = yield from self._calmed(runs)
            self.runs = runs = yield from self.renewed(runs)
