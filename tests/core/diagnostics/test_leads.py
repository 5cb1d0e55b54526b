"""The error of forecasts is that of all origins, whatever other leads are asked for."""

import numpy as np
import pytest
from specs import csv, one_run

RANDOM = np.random.default_rng(0)


def persistence(path, leads, noise_std=0):
    spec = {
        "model": {"name": "equations", "equations": {"y": 0}},
        "observations": {"data": path, "noise_std": noise_std},
        "filter": {"name": "kalman", "model_covariance": 0.01},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
        "diagnostics": {"leads": leads},
        "save": ["estimate"],
    }
    return one_run(spec)


@pytest.mark.parametrize("spacing", [1, 0.25])
def test_on_data_every_origin_counts_even_between_steps(tmp_path, spacing):
    rows = np.arange(144)
    y = np.sin(rows * np.pi / 6) + 0.1 * RANDOM.normal(size=144).cumsum()
    lags = [1, 36, 90]
    run = persistence(csv(tmp_path, time=spacing * rows, y=y), [spacing * lag for lag in lags])
    assert run["lead_rmse"].values == pytest.approx([np.sqrt(np.mean((y[n:] - y[:-n]) ** 2)) for n in lags])


def test_a_forecast_starts_after_the_last_replicate(tmp_path):
    y = RANDOM.normal(size=(20, 3))
    run = persistence(csv(tmp_path, time=np.repeat(np.arange(20), 3), y=y.ravel()), [2], noise_std=0.1)
    errors = y[2:] - run["estimate"].values[:-2]
    assert run["lead_rmse"].values == pytest.approx([np.sqrt(np.mean(errors**2))])


def test_in_a_twin_the_origins_do_not_fall_in_step_with_a_cycle():
    """The truth has a period of 8 steps, and the forecast stays at 0. So its error is the truth's size."""
    spec = {
        "model": {"name": "equations", "equations": {"y": "a * cos(pi * t / 4)"}, "parameters": {"a": 0}},
        "truth": {"initial": [0], "model": {"parameters": {"a": np.pi / 4}}},
        "observations": {"interval": 1, "noise_std": 1},
        "filter": {"name": "none"},
        "time": {"dt": 1, "end": 16_000},
        "tolerances": [],
    }
    together = one_run(spec | {"diagnostics": {"leads": [1, 120, 128, 250]}})["lead_rmse"].values
    alone = one_run(spec | {"diagnostics": {"leads": [120]}})["lead_rmse"].values
    assert alone[0] == together[1]
    sizes = np.abs(np.sin(np.pi * np.arange(8) / 4))
    assert together == pytest.approx(sizes.mean(), abs=4 * sizes.std() / 1000**0.5)
