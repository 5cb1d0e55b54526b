"""How often the profile intervals of a fit cover the parameters that made the data."""

import numpy as np
from specs import changed

from .intervals import covers
from .problems import A, files, measurements, run
from .rates import Band, Rate

PROFILED = Band(0.92, 0.98, "92% to 98%", (0.94, 0.96))
AT_ONCE = 250


def fitted(spec, columns, truths, problem):
    answers = []
    for first in range(0, len(columns), AT_ONCE):
        with files() as write:
            some = columns[first : first + AT_ONCE]
            sweep = {"observations.columns": [[f"y{n}"] for n in range(len(some))]}
            result = run(changed(spec, observations__data=write(*some)) | {"sweep": sweep})
            answers += result.statistics(limit=1)["search"]
    for path, truth in truths.items():
        yield Rate(
            f"the fitted `{path}` covers",
            problem,
            covers([a["ci95"][path] for a in answers], truth),
            PROFILED,
        )


def state_space_fits(seeds):
    spec = {
        "model": {"name": "equations", "equations": {"x": "a * x"}, "discrete": True},
        "observations": {"noise_std": 1},
        "filter": {"name": "kalman", "initial_covariance": 1e-9},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
        "search": {
            "over": {
                "model.parameters.a": {"low": 0.02, "high": 2},
                "filter.model_covariance": {"low": 0.1, "high": 10},
            }
        },
    }
    columns = [measurements(seed, 200) for seed in range(seeds // 4)]
    yield from fitted(
        spec, columns, {"model.parameters.a": A, "filter.model_covariance": 1}, "200 measurements"
    )


def curve_fits(seeds):
    spec = {
        "model": {"name": "equations", "equations": {"x": "r * x * (1 - x / K)"}},
        "observations": {"distribution": {"kind": "poisson"}},
        "filter": {"name": "none"},
        "ensemble": {"initial": [2]},
        "time": {"dt": 0.25},
        "search": {
            "over": {
                "model.parameters.r": {"low": 0.03, "high": 3},
                "model.parameters.K": {"low": 10, "high": 1000},
            }
        },
    }
    curve = 60 / (1 + 29 * np.exp(-0.4 * np.arange(1, 26)))
    columns = [np.random.default_rng(seed).poisson(curve) for seed in range(seeds // 4)]
    truths = {"model.parameters.r": 0.4, "model.parameters.K": 60}
    yield from fitted(spec, columns, truths, "25 counts along a logistic curve")


CHECKS = [state_space_fits, curve_fits]
