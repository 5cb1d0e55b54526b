"""Fits whose log-likelihood has a ridge or a jump, or is noisy as that of an ensemble or particle filter is.

A formula stands in for the filter, so that a fit is cheap and its exact profiles are known.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from twinrun.client.validation import planned
from twinrun.core.inference.search import search
from twinrun.core.spec.limits import DEFAULT

from .fits import PROFILED
from .intervals import covers
from .problems import files
from .rates import NEARLY_ALWAYS, RARELY, Rate
from .verdicts import warned

TIMES = np.linspace(0.1, 2, 20)
PATHS = ("model.parameters.a", "model.parameters.b")
SCATTER = 0.5


class Curve(NamedTuple):
    """It is seen at `TIMES` with Gaussian noise. The truth has a = b = 1."""

    name: str
    formula: Callable[..., np.ndarray]
    noise_std: float


LINE = Curve("a line", lambda a, b: a + b * TIMES, 0.2)
SATURATION = Curve("a saturating curve", lambda a, b: a * TIMES / (3 * b + TIMES), 0.025)
PRODUCT = Curve("a product of two paths", lambda a, b: a * b + 0.02 * a * TIMES, 0.03)
BROKEN = Curve("a line that leaps near the truth", lambda a, b: a + b * TIMES + 5 * (b > 1.02), 0.2)


def fit(curve, seed, scatter=0.0):
    """The answer, if the log-likelihood has this much `scatter` from run to run."""
    random = np.random.default_rng(seed)
    measured = curve.formula(1, 1) + curve.noise_std * random.normal(size=len(TIMES))

    def score(found):
        rows = list(found.trials.waiting)
        values = np.array([[found.trials.rows[row].values[path] for row in rows] for path in PATHS])
        misses = (curve.formula(*values[..., None]) - measured) / curve.noise_std
        costs = (misses**2).sum(axis=1) / 2 + scatter * random.normal(size=len(rows))
        found.trials.receive(rows, range(1), costs[:, None, None])
        return True

    with files() as write:
        spec = {
            "model": {"name": "equations", "equations": {"x": "a + b"}},
            "observations": {"data": write(measured), "noise_std": 1},
            "filter": {"name": "particle", "particles": 10} if scatter else {"name": "kalman"},
            "ensemble": {"initial": [0], "seed": seed},
            "time": {"dt": 1},
            "search": {"over": {path: {"low": 0.05, "high": 8, "log": False} for path in PATHS}},
        }
        return search(planned(spec, None, DEFAULT).experiment, score).progress()["answers"][0]


def shortfall(noisy, exact):
    """The most by which an end falls short, as a share of the exact interval's width."""
    found, right = (np.array([answer["ci95"][path] for path in PATHS]) for answer in (noisy, exact))
    return ((right - found) * [-1, 1] / np.diff(right)).max()


def noisy_fits(seeds):
    for curve in (LINE, SATURATION):
        answers = [fit(curve, seed, SCATTER) for seed in range(seeds // 8)]
        problem = f"{curve.name}, noisy likelihood"
        hits = covers([answer["ci95"][PATHS[1]] for answer in answers], 1)
        yield Rate("the fitted `b` covers", problem, hits, PROFILED)
        yield Rate(
            "warning of a ridge, or that intervals may be short", problem, warned(answers, "short"), RARELY
        )
        yield Rate("warning that the log-likelihood jumps", problem, warned(answers, "jumps"), RARELY)


def curved_ridges(seeds):
    pairs = [(fit(PRODUCT, seed, SCATTER), fit(PRODUCT, seed)) for seed in range(seeds // 20)]
    doubted = warned([noisy for noisy, _ in pairs], "short")
    hits = [shortfall(*pair) > 0.2 and not doubt for pair, doubt in zip(pairs, doubted, strict=True)]
    problem = f"{PRODUCT.name}, noisy likelihood"
    yield Rate("an end is a fifth of the width short, with no warning", problem, hits, RARELY)


def jumps(seeds):
    for curve, band in ((SATURATION, RARELY), (PRODUCT, RARELY), (BROKEN, NEARLY_ALWAYS)):
        answers = [fit(curve, seed) for seed in range(seeds // 10)]
        yield Rate("warning that the log-likelihood jumps", curve.name, warned(answers, "jumps"), band)


CHECKS = [noisy_fits, curved_ridges, jumps]
