"""The prior and the likelihood of one base. It keeps to the budget, and keeps the likelihood's noise down."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...schema.section import Floats, Integers
from ...spec.allowance import is_random
from ...spec.experiment import Experiment
from ..evaluator import BudgetError
from ..steps import Steps
from .requests import Request

_FEWEST_PARTICLES, _MOST_PARTICLES = 128, 2**14
_HIGHER = 8.0  # a log density, besides 1 for each path
_MEDIAN_GAP = 0.954  # between two standard Gaussians


class HopelessError(Exception):
    """No more runs would give a posterior. The message says why."""


@dataclass
class Pending:
    request: Request
    log_likelihoods: Floats | None = None


class Runs(NamedTuple):
    """Each array has a row for each."""

    values: Floats
    members: Integers
    log_prior: Floats
    log_likelihood: Floats

    def take(self, rows: Integers) -> "Runs":
        return Runs(*(each[rows] for each in self))  # type: ignore

    def replaced(self, where: np.ndarray, others: "Runs") -> "Runs":
        return Runs(*(np.where(where, new.T, old.T).T for old, new in zip(self, others, strict=True)))  # type: ignore

    @staticmethod
    def joined(parts: "list[Runs]") -> "Runs":
        return Runs(*map(np.concatenate, zip(*parts, strict=True)))  # type: ignore


class Target:
    """It adds what it needs to `waiting`, and then pauses."""

    def __init__(self, experiment: Experiment, base: int, waiting: list[Pending]) -> None:
        assert experiment.search and experiment.search.budget
        self.axes = experiment.spaces[base].axes
        self.priors = [axis.prior for axis in self.axes if axis.prior]
        self.point = point = experiment.apart.point(base)
        self.budget = self.allowance = experiment.search.budget // experiment.each_series
        """The `allowance` is the part of the budget that may be used for now."""
        self.runs = 0
        self.is_noisy = is_random(point)
        """Whether each run has random draws of its own."""
        self.shared_noise: float | None = None
        """The standard deviation of the log-likelihood, if it was so great that all runs now share draws."""
        self.highest, self.summit = -np.inf, np.zeros(len(self.axes))
        """The greatest of the `heights` so far, and the values that had it."""
        self.particles: int | None = None
        self._choices = range(0)
        if point.filter.name == "particle":
            own = point.filter.particles
            is_given = point.filter.initial_particles is not None
            self._choices = (
                range(own, own + 1) if is_given else range(_FEWEST_PARTICLES, max(own, _MOST_PARTICLES) + 1)
            )
            self.particles = self._choices[0]
        self.base = base
        self._waiting = waiting

    @property
    def left(self) -> int:
        return self.allowance - self.runs

    @property
    def version(self) -> tuple[int | None, bool]:
        """Runs of another version have another noise."""
        return self.particles, self.is_noisy

    def from_prior(self, count: int, random: np.random.Generator) -> Floats:
        """A Latin hypercube."""
        return np.column_stack(
            [
                prior.quantile((random.permutation(count) + random.random(count)) / count)
                for prior in self.priors
            ]
        )

    def run(self, values: Floats) -> Steps[Runs]:
        """Values outside the ranges are impossible, and cost nothing."""
        densities = (prior.log_density(each) for prior, each in zip(self.priors, values.T, strict=True))
        log_prior = sum(densities, np.zeros(len(values)))
        inside = np.flatnonzero(log_prior > -np.inf)
        if len(inside) > self.left:
            raise BudgetError
        members, found = np.zeros(len(values), np.intp), np.full(len(values), -np.inf)
        if self.is_noisy:
            members[inside] = self.runs + np.arange(len(inside))
        runs = Runs(values, members, log_prior, found)
        if len(inside):
            self.runs += len(inside)
            pending = Pending(Request(self.base, values[inside], members[inside], self.particles))
            self._waiting.append(pending)
            yield
            found[inside] = pending.log_likelihoods
            heights = self.heights(runs.take(inside))
            if heights.max() > self.highest:
                self.highest, self.summit = heights.max(), values[inside[heights.argmax()]]
        return runs

    def heights(self, runs: Runs) -> Floats:
        """The log density of the posterior, up to a constant, on the scales of the priors."""
        logs = np.log(runs.values[:, [prior.log for prior in self.priors]])
        return runs.log_prior + runs.log_likelihood + logs.sum(axis=1)

    def are_far_below(self, runs: Runs) -> NDArray[np.bool_]:
        """The `summit`, so that they are hardly on its peak. A noisy likelihood cannot tell."""
        return (self.highest - self.heights(runs) > _HIGHER + len(self.axes)) & (not is_random(self.point))

    def noise(self, values: Floats) -> Steps[float]:
        """The typical standard deviation of the log-likelihood there."""
        first, second = (yield from self.run(np.vstack([values, values]))).log_likelihood.reshape(2, -1)
        gaps = np.where(first == second, 0.0, np.abs(first - second))[np.maximum(first, second) > -np.inf]
        return float(np.median(gaps)) / _MEDIAN_GAP if len(gaps) else math.inf

    def add_particles(self, excess: float) -> bool:
        """As many as would divide the noise's variance by this. False if there can be no more."""
        if not self.particles or self.particles == self._choices[-1]:
            return False
        self.particles = min(self.particles * 2 ** math.ceil(math.log2(min(excess, 8))), self._choices[-1])
        return True

    def calm(self, noise: float, excess: float) -> None:
        """Of a likelihood that is too noisy to go on with."""
        if not self.particles:
            self.is_noisy, self.shared_noise = False, noise
        elif not self.add_particles(excess):
            raise HopelessError(
                f"the log-likelihood scatters by {noise:.3g} even with {self.particles:,} particles, which "
                "is too much for a posterior; raise filter.particles, give the model more noise, or use "
                "enkf"
            )
