"""Small problems that the tests of the numbers and those of the statistics share."""

import numpy as np
from specs import changed, csv

ROBERTSON = {
    "model": {
        "name": "equations",
        "definitions": {"slow": "k * a", "back": "1e4 * b * c", "fast": "3e7 * b^2"},
        "equations": {"a": "back - slow", "b": "slow - back - fast", "c": "fast"},
        "parameters": {"k": 0.04},
    },
    "truth": {"initial": [1, 0, 0]},
    "filter": {"name": "none"},
    "time": {"dt": 40, "end": 40, "integrator": "stiff", "tolerance": 1e-8},
    "save": ["truth"],
    "tolerances": [],
}


def track(data, **changes):
    spec = {
        "model": {"name": "equations", "equations": {"x": "v", "v": 0}},
        "observations": {"data": data, "noise_std": ["sigma", 0.5]},
        "filter": {"name": "kalman", "initial_covariance": 4, "model_covariance": [0, 1]},
        "ensemble": {"initial": [0, 0]},
        "time": {"dt": 1},
    }
    return changed(spec, **changes)


TIMES = np.array([0, 0.013, 0.4, 0.4, 0.4, 1, 2.75, 3, 7.5])
VALUES, SIGMA = (
    np.random.default_rng(0).normal(size=(9, 2)),
    np.array([1, 0.1, 2, 0.3, 1, 0, 0.2, np.nan, 0.7]),
)
VALUES[7, 0] = VALUES[1, 1] = np.nan


def table(folder, values=VALUES, sigma=SIGMA):
    return csv(folder, t=TIMES, v=values[:, 1], sigma=sigma, x=values[:, 0])


A, R = np.array([[-0.1, 1], [-1, 0]]), np.array([[0.5, 0.2], [0.2, 0.3]])
ROWS = np.array(
    [[0, np.nan, 1], [0.3, 0.5, 0.8], [0.4, np.nan, np.nan], [1.1, 1.2, np.nan], [1.5, 0.7, -0.6]]
)
MODEL = {"name": "equations", "equations": {"x": "y - x / 10", "y": "-x"}}


def oscillator(tmp_path):
    np.savetxt(tmp_path / "m.csv", ROWS[:, [0, 2, 1]], delimiter=",", header="Time,Y,X", comments="")
    return {
        "model": MODEL,
        "observations": {"data": str(tmp_path / "m.csv"), "noise_covariance": R.tolist()},
        "filter": {"name": "kalman"},
        "ensemble": {"initial": [0, 0]},
        "time": {"dt": 0.002},
    }
