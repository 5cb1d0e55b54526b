"""The statistics of groups of observations, for an exact filter."""

import numpy as np
from specs import changed

from .intervals import covers
from .problems import AUTOREGRESSION, A, by_column, by_seed, measurements
from .rates import COVERS, NEARLY_ALWAYS, Rate

STDS = {"fine": 0.5, "coarse": 2.0}
# Two sensors see the autoregression.
TWO = changed(
    AUTOREGRESSION,
    observations={
        "operator": {"kind": "components", "indices": [0, 0]},
        "noise_std": [*STDS.values()],
        "groups": {name: [row] for row, name in enumerate(STDS)},
    },
    save=[],
)


def steady_impacts():
    """The diagonal of HK, once Riccati's recursion has converged."""
    h, noise, variance = np.ones((2, 1)), np.diag(np.square([*STDS.values()])), np.eye(1)
    for _ in range(100):
        variance = A * A * variance + 1
        gain = variance @ h.T @ np.linalg.inv(h @ variance @ h.T + noise)
        variance = variance - gain @ h @ variance
    return (h @ gain).diagonal()


def groups_of_twins(seeds):
    for members, problem in ((1, "two sensors, one run"), (4, "two sensors, 4 members")):
        points = by_seed(TWO, seeds, ensemble__members=members)
        for name, std in STDS.items():
            hits = covers([point["groups"][name]["estimated_noise_std"]["ci95"] for point in points], std)
            yield Rate("`estimated_noise_std` covers", f"{problem}: the {name} one", hits, COVERS)
    impacts = [[point["groups"][name]["impact"]["mean"] for name in STDS] for point in points]
    hits = np.isclose(impacts, steady_impacts(), rtol=1e-9, atol=0).all(axis=1)
    yield Rate("`impact` is the diagonal of HK, to 9 digits", problem, hits, NEARLY_ALWAYS)
    hits = covers([point["groups"]["fine"]["bias"]["ci95"] for point in points], 0)
    yield Rate("`bias` covers", problem, hits, COVERS)


def groups_on_data(seeds):
    spec = {
        "model": AUTOREGRESSION["model"],
        "observations": {"noise_std": 1, "groups": {"gauge": [0]}},
        "filter": {"name": "kalman", "model_covariance": 1, "initial_covariance": 1e-12},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }
    points = by_column(spec, [measurements(n, 200) for n in range(seeds)])
    hits = covers([point["groups"]["gauge"]["estimated_noise_std"]["ci95"] for point in points], 1)
    yield Rate("`estimated_noise_std` covers", "200 measurements", hits, COVERS)


CHECKS = [groups_of_twins, groups_on_data]
