"""A case that samples no path, such as a null model. Its evidence is its likelihood."""

import math

import numpy as np

from ..steps import Steps
from . import doubts
from .answer import Posterior
from .population import effective_size, resampled, weights_of
from .requests import Request
from .target import Target

_REPEATS = 200  # of a noisy likelihood, whose mean is the evidence
_FEWEST_REPEATS = 25  # effective ones


def pathless(target: Target, draws: int) -> Steps[Posterior]:
    """A particle filter gets more particles while a few runs dominate the mean."""
    while True:
        count = min(_REPEATS, target.left) if target.is_noisy else 1
        runs = yield from target.run(np.empty((count, 0)))
        found = runs.log_likelihood
        weights = weights_of(found)
        effective = effective_size(weights)
        if effective > len(found) / 3 or target.left < _REPEATS or not target.add_particles(4):
            break
    if effective < (_FEWEST_REPEATS if target.is_noisy else 1):
        cause = "this case samples no path, and its likelihood is zero or too noisy to give an evidence"
        remedy = "check its values, or raise filter.particles and search.budget"
        return Posterior(runs=target.runs, warnings=[f"{cause}; {remedy}"])
    rows = resampled(weights, draws, 0.5)
    return Posterior(
        Request(target.base, runs.values, runs.members, target.particles).take(rows),
        log_evidence=float(found.max()) + math.log(weights.mean()),
        log_evidence_std=math.sqrt(max(1 / effective - 1 / len(found), 0)),
        effective_samples=math.floor(effective),
        runs=target.runs,
        warnings=[*doubts.of_likelihood(target)],
    )
