"""A population goes from the prior to the posterior, by sequential Monte Carlo with adaptive tempering.

The likelihood is raised to a power that grows from 0 to 1 (Del Moral, Doucet & Jasra 2006). The population
only shows where the posterior lies, so it may adapt in any way without biasing the answer.
"""

import numpy as np

from ...schema.section import Floats
from ..steps import Steps
from .population import Mover, effective_size, resampled, weights_of
from .proposal import Proposal
from .target import HopelessError, Runs, Target

_KEPT = 0.5  # of the effective size, by each rise of the power
_RENEWAL = 1.0  # of the population, by the moves at one power
_MOST_MOVES = 40
_MOST_TRIES = 40  # populations from the prior, for one that is possible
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


class Population:
    """It is whole at every pause, so that it is of use if the budget runs out."""

    def __init__(self, target: Target, size: int, random: np.random.Generator) -> None:
        self._target, self._size, self._random = target, size, random
        self.mover = Mover(target, random)
        self.runs: Runs | None = None
        self.power = 0.0
        self._version = target.version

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

    def renew(self, runs: Runs, proposal: Proposal) -> Steps[Runs]:
        def log_ratio(runs: Runs) -> Floats:
            return runs.log_prior + self.power * runs.log_likelihood - proposal.log_density(runs.values)

        renewal = 0.0
        for _ in range(_MOST_MOVES):
            runs, renewed = yield from self.mover.move(runs, proposal, log_ratio)
            self.mover.adapt()
            if (renewal := renewal + renewed) >= _RENEWAL:
                break
        return runs

    def temper(self) -> Steps[None]:
        self.runs = runs = yield from self._start()
        while self.power < 1:
            if runs.log_likelihood.max() == -np.inf:
                raise HopelessError(f"no run gave a likelihood with {self._target.particles} particles")
            rise = _rise(runs.log_likelihood, 1 - self.power)
            rows = resampled(weights_of(rise * runs.log_likelihood), self._size, self._random.random())
            proposal = Proposal(self._target.axes, runs.values[rows])
            self.power = 1.0 if rise == 1 - self.power else self.power + rise
            self.runs = runs = runs.take(rows)
            runs = yield from self._calmed(runs)
            self.runs = runs = yield from self.renew(runs, proposal)
