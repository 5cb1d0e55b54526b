"""How often a comparison names a best that is not, or misses one that is."""

import numpy as np
from specs import changed

from .intervals import covers
from .problems import (
    AUTOREGRESSION,
    DIFFUSION,
    A,
    files,
    fixed_gain_variance,
    mean_size,
    measurements,
    separately,
    sweeps_by_seed,
)
from .rates import COVERS, COVERS_AT_LEAST, FALSE_BEST, NEARLY_ALWAYS, RARELY, Rate

FIXED_GAIN = changed(AUTOREGRESSION, filter={"name": "var3d", "background_covariance": 1}, save=[])


def contenders(best):
    return {best["point"], *best["indistinguishable"]}


def warned_of_rank(document):
    return [
        any("decides the rank" in text for text in document["points"][best["point"]]["warnings"])
        for best in document["best"]
    ]


def equal_points(seeds):
    """Two like components are observed along axes that are turned, which only turns the noise."""
    for count, members in ((2, 4), (8, 8)):
        spec = changed(
            FIXED_GAIN, model__matrix=A * np.eye(2), ensemble__members=members, time__save_every=20
        )
        turns = [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in np.linspace(0, 3, count)]
        document = sweeps_by_seed(
            spec, seeds, {"observations.operator": [{"kind": "matrix", "rows": h} for h in turns]}
        )
        problem = f"{count} equal points, {members} members"
        yield Rate(
            "some point is called worse than the best",
            problem,
            [len(contenders(best)) < count for best in document["best"]],
            FALSE_BEST,
        )
    yield Rate("warning that the transient decides the rank", problem, warned_of_rank(document), RARELY)


def unequal_points(seeds):
    sweep = {"filter.background_covariance": [1.5, 0.3, 20]}
    document = sweeps_by_seed(changed(FIXED_GAIN, time__save_every=20), seeds, sweep)
    hits = [best["point"] % 3 == 0 and not best["indistinguishable"] for best in document["best"]]
    yield Rate("the best is found, and resolved", "3 gains, 25% apart in error", hits, NEARLY_ALWAYS)
    far = changed(FIXED_GAIN, ensemble__initial_std=300, time={"dt": 1, "end": 100, "save_every": 20})
    document = sweeps_by_seed(far, seeds, sweep)
    yield Rate(
        "warning that the transient decides the rank",
        "the same from far away, with no burn-in",
        warned_of_rank(document),
        NEARLY_ALWAYS,
    )


def differences(seeds):
    sweep = {"filter.background_covariance": [1.5, 0.3]}
    documents = separately(
        [changed(FIXED_GAIN, ensemble__seed=n) | {"sweep": sweep} for n in range(seeds // 2)]
    )
    answer = mean_size(fixed_gain_variance(0.3)) - mean_size(fixed_gain_variance(1.5))
    hits = covers([document["points"][1]["difference"]["ci95"] for document in documents], answer)
    yield Rate("`difference` covers", "2 gains, 16 truths", hits, COVERS)


def likelihood_ratios(seeds):
    spec = {
        "model": {"name": "linear_map", "matrix": [[A]]},
        "observations": {"noise_std": 1},
        "filter": {"name": "kalman", "initial_covariance": 0},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
        "sweep": {"filter.model_covariance": [1, *np.geomspace(0.4, 2.5, 24)]},
    }
    with files() as write:
        documents = separately(
            [changed(spec, observations__data=write(measurements(n, 200))) for n in range(seeds // 2)]
        )
    hits = [0 in contenders(document["best"][0]) for document in documents]
    yield Rate("the true value is not resolved from the best", "25 model variances, on data", hits, COVERS)


def forecasts(seeds):
    """Over an interval of 0.1, a gain of 3 comes nearest to the Kalman filter's."""
    spec = {key: DIFFUSION[key] for key in ("model", "filter")}
    spec |= {
        "ensemble": {"initial": [0]},
        "time": {"dt": 0.02, "save_every": 10},
        "sweep": {"filter.gain": [3, 0.3, 1, 10, 30]},
    }
    with files() as write:
        series = (measurements(n, 500, np.exp(-0.01), 0.1**0.5) for n in range(seeds // 2))
        documents = separately([changed(spec, observations__data=write(y, every=0.1)) for y in series])
    hits = [0 in contenders(document["best"][0]) for document in documents]
    yield Rate(
        "the best gain is not resolved from the winner", "a continuous filter, on data", hits, COVERS_AT_LEAST
    )


CHECKS = [equal_points, unequal_points, differences, likelihood_ratios, forecasts]
