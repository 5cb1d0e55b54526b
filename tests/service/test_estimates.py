"""Parameters that a Kalman filter estimates, against their posterior in plain NumPy."""

import numpy as np
import pytest
import twinrun
from scipy import linalg, optimize
from specs import changed, csv

TIMES = np.arange(201) / 20
TRUTH = {"J": 0.01, "b": 0.1, "K": 0.01, "R": 1, "L": 0.5}
GUESSES = np.array([0.012, 0.08, 0.012, 0.8, 0.6])
STDS = np.array([0.003, 0.03, 0.003, 0.3, 0.15])
VOLTS = np.where(TIMES % 4 < 2, 12.0, 0.0)


def angles(J, b, K, R, L):
    """Of a motor, whose voltage is held between the rows."""
    step = linalg.expm(
        np.array([[0, 1, 0, 0], [0, -b / J, K / J, 0], [0, -K / L, -R / L, 1 / L], [0] * 4]) / 20
    )
    x, found = np.zeros(3), []
    for volts in VOLTS:
        found.append(x[0])
        x = step[:3] @ [*x, volts]
    return np.array(found)


def motor(folder, measured):
    priors = zip(TRUTH, GUESSES.tolist(), (STDS**2).tolist(), strict=True)
    return {
        "model": {
            "name": "equations",
            "equations": {"th": "w", "w": "(K * i - b * w) / J", "i": "(V - R * i - K * w) / L"},
            "parameters": TRUTH,
        },
        "inputs": {"columns": ["V"]},
        "observations": {
            "data": csv(folder, time=TIMES, V=VOLTS, th=measured),
            "operator": {"kind": "components", "indices": [0]},
            "noise_std": 0.01,
        },
        "filter": {
            "name": "kalman",
            "initial_covariance": 0,
            "estimate": {name: {"guess": guess, "variance": variance} for name, guess, variance in priors},
        },
        "ensemble": {"initial": [0, 0, 0]},
        "time": {"dt": 0.01},
    }


def test_five_parameters_of_which_the_data_determine_three_get_a_warning_with_their_posterior(tmp_path):
    measured = angles(**TRUTH) + 0.01 * np.random.default_rng(0).normal(size=len(TIMES))
    mode = optimize.least_squares(
        lambda z: np.append((angles(*GUESSES + STDS * z) - measured) / 0.01, z), np.zeros(5)
    )
    stds = STDS * np.sqrt(np.linalg.inv(mode.jac.T @ mode.jac).diagonal())
    result = twinrun.run(motor(tmp_path, measured))
    run = result.dataset.isel(point=0, member=0)
    assert run["parameters_std"].values[-1, 0] < stds[0] / 2
    np.testing.assert_allclose(run["second_pass_parameters_std"], stds, rtol=0.25)
    assert (abs(run["second_pass_parameters"] - GUESSES - STDS * mode.x) < stds / 2).all()
    (warning,) = result.statistics()["points"][0]["warnings"]
    assert "too narrow" in warning and " J 0.0" in warning


@pytest.mark.slow
def test_their_posterior_covers_the_truth_and_names_the_combination(tmp_path):
    measured = angles(**TRUTH) + 0.01 * np.random.default_rng(0).normal(size=len(TIMES))
    over = {
        f"model.parameters.{name}": {
            "low": mean / 20,
            "high": 3 * mean,
            "prior": {"kind": "normal", "mean": mean, "std": std},
        }
        for name, mean, std in zip(TRUTH, GUESSES.tolist(), STDS.tolist(), strict=True)
    }
    spec = changed(motor(tmp_path, measured), filter__estimate={}, search={"over": over, "samples": 1000})
    (answer,) = twinrun.run(spec).statistics()["search"]
    for (low, high), truth in zip(answer["ci95"].values(), TRUTH.values(), strict=True):
        assert low < truth < high < 3 * low
    (warning,) = answer["warnings"]
    assert "only in combination" in warning and all(path in warning for path in over)


@pytest.mark.parametrize("name", ["kalman", "unscented"])
def test_a_linear_problem_has_the_posterior_of_least_squares_and_no_warning(tmp_path, name):
    times = np.arange(1.0, 21)
    measured = 3 * times + np.random.default_rng(0).normal(size=20)
    spec = {
        "model": {"name": "equations", "equations": {"x": "a + b"}, "parameters": {"a": 1, "b": 1}},
        "observations": {"data": csv(tmp_path, t=times, x=measured), "noise_std": 1},
        "filter": {"name": name, "initial_covariance": 0},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }
    unknowns = {"a": {"guess": 1, "variance": 4}, "b": {"guess": 0, "variance": 1}}
    result = twinrun.run(changed(spec, filter__estimate=unknowns))
    covariance = np.linalg.inv(np.diag([1 / 4, 1]) + times @ times)
    run = result.dataset.isel(point=0, member=0)
    mean = covariance @ (np.array([1 / 4, 0]) + times @ measured)
    np.testing.assert_allclose(run["second_pass_parameters"], mean, rtol=1e-5)
    np.testing.assert_allclose(run["second_pass_parameters_std"], covariance.diagonal() ** 0.5, rtol=1e-5)
    assert not result.statistics()["points"][0]["warnings"]
