"""How often each 95% interval covers the exact answer."""

import numpy as np
from scipy import special
from scipy.signal import lfilter
from specs import changed

from .problems import (
    AUTOREGRESSION,
    DECAY,
    FORECAST_VARIANCE,
    VARIANCE,
    A,
    by_column,
    by_seed,
    mean_size,
    measurements,
    run,
)
from .rates import COVERS, COVERS_AT_LEAST, RARELY, Rate

FORCED = {
    "model": {
        "name": "equations",
        "equations": {"x": f"{A} * x + b"},
        "parameters": {"b": 0.5},
        "discrete": True,
    },
    "observations": {"noise_std": 1},
    "filter": {
        "name": "kalman",
        "model_covariance": 1,
        "initial_covariance": 1e-12,
        "estimate": {"b": {"guess": 0, "variance": 1e4}},
    },
    "time": {"dt": 1, "end": 50},
    "tolerances": [],
}


def covers(intervals, answers):
    low, high = np.array(intervals, dtype=float).T
    return (low <= answers) & (answers <= high)


def scores(seeds):
    points, problem = by_seed(AUTOREGRESSION, seeds), "exact Kalman filter, 16 truths"
    innovations, count = FORECAST_VARIANCE + 1, 100
    answers = {
        "analysis_rmse": mean_size(VARIANCE),
        "forecast_rmse": mean_size(FORECAST_VARIANCE),
        "rmse": mean_size(VARIANCE),
        "mse": VARIANCE,
        "spread_ratio": 1,
        "crps": (VARIANCE / np.pi) ** 0.5,
        "innovation_rms": (2 * innovations / count) ** 0.5 * special.poch(count / 2, 0.5),
        "normalised_innovation_squared": 1,
        "log_likelihood": -count / 2 * (1 + np.log(2 * np.pi * innovations)),
    }
    for key, answer in answers.items():
        yield Rate(
            f"`{key}` covers", problem, covers([point[key]["ci95"] for point in points], answer), COVERS
        )
    yield Rate("any warning", problem, [bool(point["warnings"]) for point in points], RARELY)


def one_truth(seeds):
    """Given the truth, the error is what its steps drive, plus what the observations' noise drives."""
    spec = changed(AUTOREGRESSION, truth__per_member=False, save=["crps", "innovation", "truth"])
    result = run(spec | {"sweep": {"ensemble.seed": range(seeds)}})
    truth, kept = result.dataset["truth"].values[:, 0, :, 0], 1 - VARIANCE
    driven = lfilter([kept], [1, -A * kept], truth[:, 1:] - A * truth[:, :-1])[:, 20:]
    answers = (driven**2).mean(axis=1) + VARIANCE**2 / (1 - (A * kept) ** 2)
    intervals = [point["mse"]["ci95"] for point in result.statistics()["points"]]
    yield Rate("`mse` covers that of its truth", "the same, one truth", covers(intervals, answers), COVERS)


def shares(seeds):
    counted = [point["tolerances"][0] for point in by_seed(DECAY, seeds, tolerances=[0.008])]
    for key, steps in (("settled_ci95", 45), ("fraction_ci95", 50)):
        hits = covers([each[key] for each in counted], special.erf(0.008 / A**steps / 2**0.5))
        yield Rate(f"`{key}` covers", "a decaying Gaussian error, 50 members", hits, COVERS_AT_LEAST)


def exponents(seeds):
    """Products of Gaussian matrices, whose exponents Newman (1986) gives."""
    spec = {
        "model": {"name": "linear_map", "dim": 2, "random_std": 0.5},
        "filter": {"name": "none"},
        "ensemble": {"members": 8},
        "time": {"dt": 1, "end": 400, "save_every": 20},
        "tolerances": [],
        "save": ["lyapunov_exponents"],
    }
    first = np.log(0.5) + (np.log(2) + special.digamma(1)) / 2
    for per_member, truths in ((True, "8 truths"), (False, "one truth")):
        points = by_seed(spec, seeds, truth__per_member=per_member)
        intervals = [point["diagnostics"]["lyapunov_exponents"]["ci95"][0] for point in points]
        yield Rate(
            "the first Lyapunov exponent's interval covers",
            f"random linear maps, {truths}",
            covers(intervals, first),
            COVERS,
        )


def forced_measurements(seeds):
    drift = lfilter([0.5], [1, -A], np.ones(50))
    return [drift + measurements(n, 50) for n in range(seeds)]


def parameters(seeds):
    on_data = by_column(changed(FORCED, ensemble__initial=[0]), forced_measurements(seeds))
    twins = by_seed(FORCED, seeds, truth={"noise_std": 1, "per_member": True}, ensemble__members=8)
    for points, problem in ((on_data, "on data"), (twins, "8 truths")):
        hits = covers([point["estimated"]["b"]["ci95"] for point in points], 0.5)
        yield Rate("`estimated` covers", f"a constant forcing, {problem}", hits, COVERS)


CHECKS = [scores, one_truth, shares, exponents, parameters]
