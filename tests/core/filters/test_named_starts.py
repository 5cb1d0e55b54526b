"""Diffuse and stationary starts, against statsmodels and closed forms."""

import numpy as np
import pandas as pd
import pytest
import twinrun
from processes import ROOT
from scipy import linalg, stats
from specs import changed, csv, one_run, refusal
from statsmodels.tsa.statespace.mlemodel import MLEModel

TREND = np.array([[1, 1, 0], [0, 1, 0], [0, 0, -0.5]])
SEEN = np.array([[1, 0, 1], [2, 0, 0]])
NOISE = np.array([0.3, 0.01, 0.2])


def reference(values, a, h, q, r):
    model = MLEModel(values, k_states=len(a), initialization="diffuse")
    model["transition"], model["design"], model["selection"] = a, h, np.eye(len(a))
    model["state_cov"], model["obs_cov"] = np.diag(q), np.diag(r)
    return model.ssm.smooth()


def diffuse(folder, values, a, h, q, r, times=None):
    times = np.arange(len(values)) if times is None else times
    return {
        "model": {"name": "linear_map", "matrix": a.tolist()},
        "observations": {
            "data": csv(folder, time=times, **{f"y{n}": column for n, column in enumerate(values.T)}),
            "operator": {"kind": "matrix", "rows": h.tolist()},
            "noise_std": np.sqrt(r).tolist(),
        },
        "filter": {"name": "kalman", "initial_covariance": "diffuse", "model_covariance": [*q], "lag": "all"},
        "time": {"dt": 1},
    }


def assert_as_statsmodels(run, expected, unit=1.0):
    assert run["smoothed"].values / unit == pytest.approx(expected.smoothed_state.T, abs=1e-8)
    stds = np.sqrt(np.einsum("iit->ti", expected.smoothed_state_cov))
    assert run["smoothed_std"].values / unit == pytest.approx(stds, abs=1e-7)


@pytest.fixture
def values():
    values = np.random.default_rng(0).normal(size=(12, 2)).cumsum(axis=0)
    values[0, 0] = values[1] = values[2, 1] = values[7, 0] = np.nan
    return values


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_diffuse_start_is_that_of_statsmodels_in_any_unit(tmp_path, values, unit):
    r = np.array([0.5, 2])
    run = one_run(diffuse(tmp_path, unit * values, TREND, SEEN, unit**2 * NOISE, unit**2 * r))
    expected = reference(values, TREND, SEEN, NOISE, r)
    scored = np.isfinite(values).sum() - 3
    assert run["log_likelihood"].values + scored * np.log(unit) == pytest.approx(expected.llf, abs=1e-8)
    assert_as_statsmodels(run, expected, unit)
    assert np.isnan(run["predicted_std"].values[:3, 0]).all()
    late = np.sqrt(expected.forecasts_error_cov[0, 0, 8:])
    assert run["predicted_std"].values[8:, 0] / unit == pytest.approx(late)
    assert np.isinf(run["estimate_std"].values[0]).tolist() == [False, True, True]


def test_rows_at_one_time_and_a_live_filter_give_the_same(tmp_path, values):
    r = np.array([0.5, 2])
    apart = np.stack([values * [1, np.nan], values * [np.nan, 1]], axis=1).reshape(-1, 2)
    spec = diffuse(tmp_path, apart, TREND, SEEN, NOISE, r, np.arange(24) // 2)
    expected = reference(values, TREND, SEEN, NOISE, r).llf
    assert one_run(spec)["log_likelihood"].values == pytest.approx(expected)
    live = twinrun.Filter(changed(spec, filter__lag=None))
    assert np.isinf(live.std).all() and np.isinf(live.covariance.diagonal()).all()
    for time, row in enumerate(values):
        live.update(time, row)
        live.save(tmp_path / "live.npz")
        live = twinrun.Filter.load(tmp_path / "live.npz") if time < 3 else live
    assert live.log_likelihood == pytest.approx(expected)


def test_what_the_data_never_determine_stays_infinite(tmp_path, values):
    h = np.array([[1, 0.3, 0], [0, 0, 1]])
    run = one_run(diffuse(tmp_path, values, np.eye(3), h, NOISE, np.ones(2)))
    for name in ("estimate_std", "smoothed_std"):
        assert (np.isinf(run[name].values[4:]) == [True, True, False]).all()


@pytest.mark.slow
def test_the_airline_model_has_thirteen_diffuse_states(tmp_path):
    values = np.log(pd.read_csv(ROOT / "examples/airline.csv")[["passengers"]].to_numpy())
    values[[3, 40]] = np.nan
    a = linalg.block_diag([[1, 1], [0, 1]], np.vstack([-np.ones(11), np.eye(11)[:-1]]))
    h, q = np.eye(13)[:1] + np.eye(13)[2:3], np.append([6.995e-4, 1e-12, 6.412e-5], np.zeros(10))
    run, expected = (
        one_run(diffuse(tmp_path, values, a, h, q, [1.295e-4])),
        reference(values, a, h, q, [1.295e-4]),
    )
    assert run["log_likelihood"].values == pytest.approx(expected.llf, abs=1e-7)
    assert_as_statsmodels(run, expected)


SERIES = np.array([2.5, 1.0, 1.8, 3.1])


@pytest.fixture
def settled(tmp_path):
    model = {"name": "equations", "equations": {"x": "c + a * x"}, "parameters": {"a": 0.6, "c": 1}}
    return {
        "model": model | {"discrete": True},
        "observations": {"data": csv(tmp_path, time=range(4), x=SERIES), "noise_std": 0.5},
        "filter": {"name": "kalman", "initial_covariance": "stationary", "model_covariance": 0.7},
        "time": {"dt": 1},
    }


def density(mean, variance, correlation):
    covariance = variance * linalg.toeplitz(correlation ** np.arange(4)) + 0.25 * np.eye(4)
    return stats.multivariate_normal(np.full(4, mean), covariance).logpdf(SERIES)


def test_a_stationary_start_follows_searched_numbers(settled):
    likelihood = twinrun.likelihood(settled, ["model.parameters.a", "filter.model_covariance"])
    rows = [[0.6, 0.7], [-0.3, 2], [0.95, 0.1]]
    assert likelihood(rows) == pytest.approx([density(1 / (1 - a), q / (1 - a * a), a) for a, q in rows])


@pytest.mark.slow
def test_a_flow_and_a_normal_draw_have_one_too(settled):
    flow = changed(settled, model__discrete=False, model__parameters__a=-0.5, time__dt=0.05)
    assert one_run(flow)["log_likelihood"].values == pytest.approx(density(2, 0.7, np.exp(-0.5)), abs=1e-5)
    drawn = changed(settled, model__equations={"x": "normal(c + a * x, 2)"}, filter__model_covariance=0)
    for name in ("particle", "enkf"):
        run = one_run(changed(drawn, filter__name=name, filter__particles=5000))
        assert run["log_likelihood"].values == pytest.approx(density(2.5, 4 / 0.64, 0.6), abs=0.15)


@pytest.mark.parametrize(
    ("word", "changes", "words"),
    [
        ("stationary", {"model__parameters__a": 1}, "does not decay"),
        ("stationary", {"model__equations__x": "a * sin(x)"}, "not linear"),
        ("stationary", {"model__equations__x": "a * x + t"}, "the time"),
        ("stationary", {"model__noise": {"x": "x"}}, "depends on the state"),
        ("diffuse", {"filter__name": "enkf"}, "use kalman"),
        ("diffuse", {"model__equations__x": "x^2"}, "not linear"),
        ("diffuse", {"observations__noise_std": "exp(x)"}, "depends on the state"),
        ("difuse", {}, "diffuse"),
    ],
)
def test_a_start_that_cannot_be_is_refused(settled, word, changes, words):
    message = refusal(changed(settled, filter__initial_covariance=word, **changes))
    assert "filter.initial_covariance" in message and words in message


def test_values_that_fix_a_diffuse_start_have_no_innovation_and_judge_no_forecast(tmp_path):
    values = 1000 + np.random.default_rng(1).normal(size=(12, 1)).cumsum(axis=0)
    a, h, q = TREND[:2, :2], np.array([[1, 0]]), NOISE[:2]
    run = one_run(changed(diffuse(tmp_path, values, a, h, q, [1]), diagnostics__leads=[1]))
    expected = reference(values, a, h, q, [1])
    errors, variances = expected.forecasts_error[0, 2:], expected.forecasts_error_cov[0, 0, 2:]
    assert run["normalised_innovation_squared"].values == pytest.approx(np.mean(errors**2 / variances))
    assert run["innovation"].values[:, 0] == pytest.approx([np.nan, np.nan, *errors], nan_ok=True)
    for name in ("innovation_rms", "lead_rmse"):
        assert run[name].values == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert run["lead_origins"].values == len(errors)
    assert run["persistence_rmse"].values == pytest.approx(np.sqrt(np.mean(np.diff(values[1:, 0]) ** 2)))
