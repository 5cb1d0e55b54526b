"""Parameters that the extended filter estimates: how often their intervals cover, and are warned of."""

import numpy as np
from scipy.signal import lfilter
from specs import changed

from .intervals import FORCED, covers, forced_measurements
from .problems import A, by_column, measurements
from .rates import COVERS, COVERS_AT_LEAST, RARELY, Rate
from .verdicts import warned

NARROW = "too narrow"
WARNING = "warning that `estimated` is too narrow"


def determined_parameters(seeds):
    points = by_column(changed(FORCED, ensemble__initial=[0]), forced_measurements(seeds))
    yield Rate(WARNING, "a constant forcing, on data", warned(points, NARROW), RARELY)
    spec = {
        "model": {"name": "equations", "equations": {"x": "a * x"}, "parameters": {"a": A}, "discrete": True},
        "observations": {"noise_std": 1},
        "filter": {
            "name": "kalman",
            "model_covariance": 1,
            "initial_covariance": 1e-12,
            "estimate": {"a": {"guess": 0.8, "variance": 0.05**2}},
        },
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }
    truths = np.random.default_rng(0).normal(0.8, 0.05, seeds)
    points = by_column(spec, [measurements(n + 1, 100, a) for n, a in enumerate(truths)])
    problem = "the factor of x, drawn from its prior"
    hits = covers([point["estimated"]["a"]["ci95"] for point in points], truths)
    yield Rate("`estimated` covers", problem, hits, COVERS)
    yield Rate(WARNING, problem, warned(points, NARROW), RARELY)


def confounded_parameters(seeds):
    """The data determine only the product of a and b."""
    seeds //= 4
    unknown = {"guess": 1, "variance": 0.25**2}
    spec = {
        "model": {
            "name": "equations",
            "equations": {"x": f"{A} * x + a * b"},
            "parameters": {"a": 1, "b": 1},
            "discrete": True,
        },
        "observations": {"noise_std": 0.1},
        "filter": {
            "name": "kalman",
            "initial_covariance": 0,
            "estimate": {"a": unknown, "b": unknown | {"guess": 2}},
        },
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }
    random = np.random.default_rng(0)
    a, b = random.normal([[1], [2]], 0.25, (2, seeds))
    columns = np.outer(a * b, lfilter([1], [1, -A], np.ones(50))) + 0.1 * random.normal(size=(seeds, 50))
    points = by_column(spec, columns)
    hits = covers([point["estimated"]["a"]["ci95"] for point in points], a)
    problem = "two parameters of which only the product is seen"
    yield Rate("`estimated` covers, or is warned of", problem, hits | warned(points, NARROW), COVERS_AT_LEAST)


CHECKS = [determined_parameters, confounded_parameters]
