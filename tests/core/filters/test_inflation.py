"""Inflation acts once at each time, however a file lays its measurements out."""

import numpy as np
import pytest
import twinrun
from specs import changed, csv, one_run, warned

slow = pytest.mark.slow
SITES = [0, 2, 3]
TIMES = np.arange(1, 6) / 10
VALUES = np.random.default_rng(0).normal(size=(5, 2, 3))
VALUES[1, 1, 0] = VALUES[2, 0, 1] = VALUES[3, 1] = VALUES[4, :, 2] = np.nan
STDS = np.random.default_rng(1).uniform(0.5, 2, size=VALUES.shape)


def laid_out(folder, filter, rows):
    """Two readings of three sites at each time, in one row or in two."""
    values, stds = (each.reshape(len(TIMES) * rows, -1).T for each in (VALUES, STDS))
    named = {f"y{n}": each for n, each in enumerate(values)}
    noise = {f"s{n}": each for n, each in enumerate(stds)}
    return {
        "model": {"name": "lorenz96", "dim": 6},
        "observations": {
            "data": csv(folder, f"{rows}.csv", time=TIMES.repeat(rows), **named, **noise),
            "operator": {"kind": "components", "indices": SITES * (2 // rows)},
            "columns": list(named),
            "noise_std": list(noise),
        },
        "filter": {"name": "enkf", "particles": 5, "inflation": 1.2, "lag": 2} | filter,
        "ensemble": {"initial": [1, 2, 0, -1, 3, 0]},
        "time": {"dt": 0.05},
    }


@pytest.mark.parametrize(
    "filter",
    [
        {"inflation": "adaptive", "rotate": True},
        pytest.param({"update": "deterministic", "gate": 1.5}, marks=slow),
        pytest.param({"localization_radius": 0.7, "lag": "all"}, marks=slow),
        pytest.param({"name": "iterative_enkf"}, marks=slow),
    ],
)
def test_replicates_in_rows_give_what_they_do_in_columns(filter, tmp_path):
    columns, rows = (one_run(laid_out(tmp_path, filter, count)) for count in (1, 2))
    for name in ("estimate", "estimate_std", "smoothed", "log_likelihood", "normalised_innovation_squared"):
        np.testing.assert_allclose(rows[name], columns[name], atol=1e-9, equal_nan=False, err_msg=name)


def constant(folder, times, **filter):
    return {
        "model": {"name": "linear", "matrix": [[0]]},
        "observations": {"data": csv(folder, time=times, a=np.linspace(-1, 1, len(times))), "noise_std": 1},
        "filter": {"name": "enkf", "particles": 50, "inflation": 1.1} | filter,
        "ensemble": {"initial": [0]},
        "time": {"dt": 1, "end": max(np.ceil(max(times)), 1)},
    }


def unchanged(particles, observed, y, noise_covariance, rng):
    return particles


def test_ten_rows_at_one_time_are_inflated_once(tmp_path):
    stds = one_run(constant(tmp_path, [1] * 10)).estimate_std.values[:, 0]
    assert stds[-1] == pytest.approx(1.1 / np.sqrt(stds[0] ** -2 + 10))


@slow
def test_so_are_they_by_a_users_analysis_and_with_correlated_noise(tmp_path):
    spec = constant(tmp_path, [1] * 10)
    stds = one_run(spec | {"filter": twinrun.analysis(unchanged, inflation=1.1)}).estimate_std.values[:, 0]
    assert stds[-1] == pytest.approx(1.1 * stds[0])
    observations = {
        "data": csv(tmp_path, "two.csv", time=[1] * 10, a=np.arange(10), b=np.arange(10)),
        "operator": {"kind": "components", "indices": [0, 0]},
        "noise_covariance": [[1, 0.5], [0.5, 1]],
    }
    spec |= {"observations": observations}
    stds = one_run(spec).estimate_std.values[:, 0]
    assert stds[-1] == pytest.approx(1.1 / np.sqrt(stds[0] ** -2 + 10 * 2 / 1.5))
    assert "adapts anew" in warned(changed(spec, filter__inflation="adaptive"))


@pytest.mark.parametrize(
    ("times", "compounds"),
    [
        (np.arange(10) * 1e-6, True),
        (np.add.outer(np.arange(20), [0, 1e-3]).ravel(), True),
        (np.append(np.arange(100), 50 + np.arange(1, 10) * 1e-4), True),
        (np.arange(10).repeat(3), False),
        (np.random.default_rng(0).exponential(size=300).cumsum(), False),
        (np.append(np.arange(30), 300 + np.arange(30)), False),
    ],
)
def test_inflation_over_nearly_equal_times_is_warned_of(times, compounds, tmp_path):
    assert ("compounds" in warned(constant(tmp_path, times))) == compounds
    assert "compounds" not in warned(constant(tmp_path, times, inflation=1))


def test_inflation_out_of_reach_of_every_observation_is_warned_of():
    spec = {
        "model": {"name": "equations", "dim": 20, "stencil": "0 * x"},
        "observations": {"operator": {"kind": "components", "indices": [0]}, "noise_std": 1, "interval": 1},
        "filter": {"name": "enkf", "inflation": 1.1, "localization_radius": 1},
        "time": {"dt": 1, "end": 50},
    }
    assert "13 of 20 components, the first being 4" in warned(spec) and "1.1^50" in warned(spec)
    assert "reach" not in warned(changed(spec, filter__inflation=1))
    assert "reach" not in warned(changed(spec, filter__localization_radius=4))
