"""Simulation-based calibration (Talts et al. 2018): each data set is made with values from the prior."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from specs import changed

from .intervals import covers
from .problems import measurements, run
from .rates import Band, Rate

CREDIBLE = Band(0.92, 0.98, "92% to 98%", (0.95, 0.95))
COUNT = 20  # measurements
SPEC = {
    "model": {"name": "equations", "equations": {"x": "normal(a * x, s)"}, "discrete": True},
    "observations": {"series": "seed", "noise_std": 1},
    "filter": {"initial_covariance": 0},
    "ensemble": {"initial": [0]},
    "time": {"dt": 1},
    "search": {
        "over": {
            "model.parameters.a": {"low": -1, "high": 1, "log": False},
            "model.parameters.s": {"low": 0.2, "high": 3, "log": True},
        },
        "samples": 500,
    },
}


def from_prior(shares):
    return 2 * shares[0] - 1, 0.2 * 15 ** shares[1]


def log_evidence(values):
    """By a Kalman filter at each point of a grid."""
    shares = (np.arange(300) + 0.5) / 300
    a, s = from_prior(np.meshgrid(shares, shares))
    mean = variance = total = 0.0
    for value in values:
        mean, variance = a * mean, a**2 * variance + s**2
        total -= ((value - mean) ** 2 / (variance + 1) + np.log(2 * np.pi * (variance + 1))) / 2
        variance /= variance + 1
        mean += variance * (value - mean)
    return special.logsumexp(total) - np.log(total.size)


def calibrated(filter, seeds, problem):
    truths = np.transpose(from_prior(np.random.default_rng(0).random((seeds, 2)).T))
    series = [measurements(seed, COUNT, *truth) for seed, truth in enumerate(truths, 1)]
    index = pd.MultiIndex.from_product([range(seeds), range(1, COUNT + 1)], names=["seed", "time"])
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"x": np.ravel(series)}, index).to_csv(data := Path(folder, "data.csv"))
        spec = changed(SPEC, observations__data=str(data), filter__name=filter, save=[])
        answers = run(spec).statistics(limit=1)["search"]
    for path, truth in zip(SPEC["search"]["over"], truths.T, strict=True):
        hits = covers([answer["ci95"][path] for answer in answers], truth)
        yield Rate(f"the posterior of `{path}` covers", problem, hits, CREDIBLE)
    hits = [
        abs(answer["log_evidence"] - log_evidence(values)) < 1.96 * answer["log_evidence_std"]
        for answer, values in zip(answers, series, strict=True)
    ]
    yield Rate("`log_evidence` is within 1.96 of its errors", problem, hits, CREDIBLE)


def exact_posteriors(seeds):
    yield from calibrated("kalman", seeds // 4, "20 measurements, Kalman filter")


def particle_posteriors(seeds):
    yield from calibrated("particle", seeds // 4, "20 measurements, particle filter")


CHECKS = [exact_posteriors, particle_posteriors]
