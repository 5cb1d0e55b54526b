"""The posteriors of all the bases of an experiment, round by round.

It is deterministic, and sees nothing but log-likelihoods. So it resumes by starting over, and finding the
runs that it asks for already done.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ...interrupts import check_interrupt
from ...schema.section import Floats
from ...spec.experiment import Experiment
from ...spec.search import CHAINS
from ..evaluator import BudgetError
from ..steps import Steps, together
from . import doubts
from .annealing import Sample
from .answer import Posterior
from .pathless import pathless
from .proposal import Blend, Proposal
from .requests import Request
from .target import HopelessError, Pending, Runs, Target
from .tempering import Population

_SMALLEST, _FOR_EACH_PATH, _LARGEST = 250, 50, 4000  # populations
_STEPS_AFFORDED = 40  # of each population, if the budget is small
_EXPLORING = 0.8  # of the budget, at most
_ANNEALING = (0, 0, 4, 16, 64, 256)  # moves of a sample, in the order in which they are tried
_NOISE_PAIRS, _NOISE_VARIANCE = 100, 0.8
_BLENDED = 0.02  # of the runs, at least, on each of two levels
_FEWEST_SAMPLES = 25  # for an answer


class _Sampler:
    def __init__(self, experiment: Experiment, base: int, waiting: list[Pending]) -> None:
        assert experiment.search and experiment.search.samples
        self._wanted, self._draws = experiment.search.samples, experiment.search.draws
        self._target = Target(experiment, base, waiting)
        self._random = np.random.default_rng(self._target.point.ensemble.seed)
        self._populations: list[Population] = []
        """The latest that went their own ways."""
        self._earlier: list[Runs] = []
        self._samples: list[Sample] = []

    def _temper(self, size: int) -> Steps[list[Population]]:
        populations = [Population(self._target, size, random) for random in self._random.spawn(CHAINS)]
        self._populations = self._populations or populations
        yield from together(each.temper() for each in populations)
        return populations

    @property
    def _found(self) -> list[Runs]:
        return [each.runs for each in self._populations if each.runs]

    def _explore(self) -> Steps[None]:
        """If the populations disagree, or may have missed a peak, larger ones try again."""
        target = self._target
        size = max(_SMALLEST, _FOR_EACH_PATH * len(target.axes), min(self._wanted // 8, _LARGEST))
        size = min(size, max(target.budget // (CHAINS * _STEPS_AFFORDED), 5 * len(target.axes) + 10))
        yield from self._temper(size)
        is_doubtful = any(each.may_have_missed_a_peak for each in self._populations) or doubts.disputed(
            target.axes, [each.values for each in self._found]
        )
        if is_doubtful and target.left > 6 * target.runs:
            larger = yield from self._temper(4 * size)
            self._earlier, self._populations = self._found, larger
        if target.are_far_below(Runs.joined(self._found + self._earlier)).mean() > 1 - 2 * _BLENDED:
            self._earlier.append(
                (yield from Population(target, len(self._found[0].values), self._random).around_the_summit())
            )

    def _choose_particles(self, values: Floats) -> Steps[None]:
        target = self._target
        while target.is_noisy:
            noise = yield from target.noise(self._random.choice(values, _NOISE_PAIRS))
            if noise**2 <= _NOISE_VARIANCE or not target.add_particles(noise**2 / _NOISE_VARIANCE):
                return

    def _proposal(self, runs: Runs) -> Proposal | Blend:
        axes, is_low = self._target.axes, self._target.are_far_below(runs)
        if not _BLENDED < is_low.mean() < 1 - _BLENDED:
            return Proposal(axes, runs.values)
        return Blend(Proposal(axes, runs.values[is_low]), Proposal(axes, runs.values[~is_low]))

    def _draw(self, runs: Runs) -> Steps[None]:
        """While the weights are uneven, it fits the proposal to more values, and anneals ever longer."""
        target, population = self._target, self._populations[0]
        for moves in _ANNEALING:
            if self._samples and self._samples[-1].effective and target.left > 100 * len(runs.values):
                drawn = self._samples[-1].draws
                drawn = drawn.take(self._random.integers(self._draws, size=len(runs.values) // 2))
                runs = yield from population.renewed(Runs.joined([runs, drawn]))
            proposal = self._proposal(runs)
            sample = Sample(target, proposal, population.mover, moves, self._draws, self._random)
            self._samples.append(sample)
            can_anneal_longer = moves < _ANNEALING[-1] and target.left > 4 * (4 * moves + 1) * self._wanted
            yield from sample.grow(self._wanted, persists=not can_anneal_longer)
            if sample.is_sound or not can_anneal_longer:
                return

    def _answer(self) -> Posterior:
        target = self._target
        sample = max(self._samples, key=lambda each: (each.effective, each.is_sound), default=None)
        if self._samples and self._samples[-1].effective >= self._wanted:
            sample = self._samples[-1]
        effective = math.floor(sample.effective) if sample else 0
        has_arrived = bool(self._populations) and all(each.power == 1 for each in self._populations)
        if not sample or effective < _FEWEST_SAMPLES or not (has_arrived or sample.is_sound):
            return Posterior(runs=target.runs, warnings=[doubts.of_no_sample(target.runs)])
        draws = sample.draws
        low, median, high = np.quantile(draws.values, [0.025, 0.5, 0.975], axis=0).tolist()
        paths = [axis.path for axis in target.axes]
        warnings = (
            [doubts.of_budget(target.runs, effective, self._wanted)] if effective < self._wanted else []
        )
        warnings += doubts.of_sampling(target, sample, [each.values for each in self._found], has_arrived)
        warnings += doubts.of_shape(target.axes, draws.values, effective)
        warnings += doubts.of_likelihood(target)
        return Posterior(
            Request(target.base, draws.values, draws.members, target.particles),
            dict(zip(paths, median, strict=True)),
            {path: [*ends] for path, *ends in zip(paths, low, high, strict=True)},
            sample.log_evidence,
            math.hypot(sample.log_evidence_std, target.shared_noise or 0),
            effective,
            target.runs,
            warnings,
        )

    def posterior(self) -> Steps[Posterior]:
        target = self._target
        if not target.axes:
            return (yield from pathless(target, self._draws))
        target.allowance = int(_EXPLORING * target.budget)
        try:
            with suppress(BudgetError):
                yield from self._explore()
                yield from self._choose_particles(Runs.joined(self._found).values)
        except HopelessError as error:
            return Posterior(runs=target.runs, warnings=[str(error)])
        target.allowance = target.budget
        if self._found:
            with suppress(BudgetError):
                yield from self._draw(Runs.joined(self._found + self._earlier))
        return self._answer()


def _serve(waiting: list[Pending], evaluate: Callable[[Sequence[Request]], Sequence[Floats]]) -> None:
    """Like requests go as one."""
    alike: dict[object, list[Pending]] = defaultdict(list)
    for each in waiting:
        alike[each.request.base, each.request.particles].append(each)
    requests = [
        group[0].request._replace(
            values=np.vstack([each.request.values for each in group]),
            members=np.concatenate([each.request.members for each in group]),
        )
        for group in alike.values()
    ]
    for group, found in zip(alike.values(), evaluate(requests), strict=True):
        ends = np.cumsum([len(each.request.values) for each in group])
        for each, own in zip(group, np.split(found, ends[:-1]), strict=True):
            each.log_likelihoods = own
    waiting.clear()


def _interruptible(steps: Steps[Posterior]) -> Steps[Posterior]:
    while True:
        check_interrupt()
        try:
            next(steps)
        except StopIteration as end:
            return end.value
        yield


@np.errstate(all="ignore")
def sample(
    experiment: Experiment, evaluate: Callable[[Sequence[Request]], Sequence[Floats]]
) -> list[Posterior]:
    """In each round `evaluate` gives the log-likelihoods of some requests."""
    waiting: list[Pending] = []
    samplers = [_Sampler(experiment, base, waiting) for base in range(experiment.bases)]
    rounds = together(_interruptible(each.posterior()) for each in samplers)
    while True:
        try:
            next(rounds)
        except StopIteration as end:
            return end.value
        _serve(waiting, evaluate)
