"""Problems with exact answers, and ways to repeat them."""

import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import twinrun
from scipy.signal import lfilter
from specs import changed
from twinrun.client.local import run_together

A = 0.9
# x becomes 0.9 x plus noise of variance 1, and is seen with noise of variance 1. The filter is exact.
FORECAST_VARIANCE = (A**2 + (A**4 + 4) ** 0.5) / 2
VARIANCE = FORECAST_VARIANCE / (FORECAST_VARIANCE + 1)
AUTOREGRESSION = {
    "model": {"name": "linear_map", "matrix": [[A]]},
    "truth": {"noise_std": 1, "per_member": True, "spinup": 50},
    "observations": {"noise_std": 1},
    "filter": {"name": "kalman", "model_covariance": 1},
    "ensemble": {"members": 16, "initial_std": 1},
    "time": {"dt": 1, "end": 120, "burn_in": 20},
    "tolerances": [],
    "save": ["crps", "innovation"],
}
# The error is a standard normal draw, and shrinks by 0.9 at each step.
DECAY = {
    "model": {"name": "linear_map", "matrix": [[A]]},
    "filter": {"name": "none"},
    "ensemble": {"members": 50, "initial_std": 1},
    "time": {"dt": 1, "end": 50},
}
# dx = -0.1 x dt + dW, seen with white noise. With noise s, the best gain is sqrt(0.01 + 1 / s^2) - 0.1.
DIFFUSION = {
    "model": {"name": "linear", "matrix": [[-0.1]]},
    "truth": {"noise_std": 1, "per_member": True, "spinup": 30},
    "observations": {"noise_std": 1, "noise_kind": "white"},
    "filter": {"name": "luenberger"},
    "ensemble": {"members": 1, "initial_std": 1},
    "time": {"dt": 0.05, "end": 100, "save_every": 1},
    "tolerances": [],
}


def mean_size(variance):
    return (2 / np.pi * variance) ** 0.5


def fixed_gain_variance(background):
    """Of 3DVAR on the autoregression."""
    gain = background / (background + 1)
    return ((1 - gain) ** 2 + gain**2) / (1 - (A * (1 - gain)) ** 2)


def run(spec):
    with warnings.catch_warnings(action="ignore"):
        return twinrun.run(spec)


def by_seed(spec, seeds, **changes):
    """The statistics of one point for each seed."""
    return run(changed(spec, **changes) | {"sweep": {"ensemble.seed": range(seeds)}}).statistics()["points"]


def sweeps_by_seed(spec, seeds, sweep):
    """The statistics of the same sweep for each seed, as cases."""
    return run(
        spec | {"cases": {str(n): {"ensemble.seed": n} for n in range(seeds)}, "sweep": sweep}
    ).statistics()


def separately(specs):
    return [result.statistics() for result in run_together(specs, None, progress=False)]


def measurements(seed, count, a=A, step_std=1.0):
    """Of an autoregression that starts at zero, with noise of variance 1, made without twinrun."""
    steps, noise = np.random.default_rng(seed).normal(size=(2, count))
    return lfilter([step_std], [1, -a], steps) + noise


@contextmanager
def files():
    """Gives a function that writes columns to a new file, at times 1, 2, ... times `every`."""
    with tempfile.TemporaryDirectory() as folder:
        paths = (Path(folder, f"{n}.csv") for n in range(10**9))

        def write(*columns, every=1.0):
            path, times = next(paths), every * np.arange(1, len(columns[0]) + 1)
            header = ",".join(["time", *(f"y{n}" for n in range(len(columns)))])
            np.savetxt(path, np.column_stack([times, *columns]), "%.12g", ",", header=header, comments="")
            return str(path)

        yield write


def by_column(spec, columns):
    """The statistics of one point for each series of measurements."""
    with files() as write:
        sweep = {"observations.columns": [[f"y{n}"] for n in range(len(columns))]}
        return run(changed(spec, observations__data=write(*columns)) | {"sweep": sweep}).statistics()[
            "points"
        ]
