"""What will be measured, against closed forms and filters in plain NumPy."""

import numpy as np
import pytest
import twinrun
from scipy import stats
from specs import changed, csv, one_run, refusal, results

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
RANDOM = np.random.default_rng(0)
Q, R = 0.3, 0.5
Y = 5 + np.sqrt(Q) * RANDOM.normal(size=30).cumsum() + np.sqrt(R) * RANDOM.normal(size=30)


def walk(path, **changes):
    spec = {
        "model": {"name": "equations", "equations": {"y": 0}},
        "observations": {"data": path, "noise_std": R**0.5},
        "filter": {"name": "kalman", "model_covariance": Q, "initial_covariance": 2},
        "ensemble": {"initial": [5]},
        "time": {"dt": 1},
    }
    return changed(spec, **changes)


def kalman(values, noise=R):
    """The mean and the variance of the level, before and after each value. The first is at t = 0."""
    mean, variance, rows = 5.0, 2.0, []
    for value, own in zip(values, np.broadcast_to(noise, len(values)), strict=True):
        before = mean, variance
        if not np.isnan(value):
            gain = variance / (variance + own)
            mean, variance = mean + gain * (value - mean), variance * (1 - gain)
        rows.append([*before, mean, variance])
        variance += Q
    return np.transpose(rows)


def test_it_is_the_kalman_filters_forecast_at_rows_at_gaps_and_past_the_end(tmp_path):
    y = np.where(np.arange(30) % 7 == 3, np.nan, Y)
    run = one_run(walk(csv(tmp_path, time=np.arange(30), y=y), time__end=35, time__save_every=1))
    means, variances, *_ = kalman([*y, *[np.nan] * 6])
    expected = stats.norm(means[:, None], np.sqrt(variances + R)[:, None]).ppf(LEVELS)
    assert run["quantile"].values.tolist() == LEVELS
    assert run["predicted"].values[:, 0] == pytest.approx(expected, rel=1e-10)
    assert run["predicted_std"].values[:, 0] == pytest.approx(np.sqrt(variances + R), rel=1e-10)
    inside = (expected[:30, 0] <= y) & (y <= expected[:30, -1])
    assert run["predicted_coverage"] == inside.sum() / np.isfinite(y).sum()


def test_a_column_of_standard_deviations_holds_its_latest_value(tmp_path):
    stds = RANDOM.uniform(0.2, 2, 30)
    path = csv(tmp_path, time=np.arange(30), y=Y, error=stds)
    spec = walk(path, observations__noise_std="error", time__end=32)
    noise = np.append(stds, [stds[-1]] * 3) ** 2
    expected = np.sqrt(kalman([*Y, *[np.nan] * 3], noise)[1] + noise)
    assert one_run(spec)["predicted_std"].values[:, 0] == pytest.approx(expected)
    live = twinrun.Filter(spec)
    for time in range(30):
        live.update(time, {"y": Y[time], "error": stds[time]})
    live.save(tmp_path / "saved.npz")
    forecast = twinrun.Filter.load(tmp_path / "saved.npz").forecast([30, 31, 32])
    assert forecast["predicted_std"].values[:, 0] == pytest.approx(expected[30:])


def test_a_gaussian_goes_through_a_nonlinear_sensor(tmp_path):
    operator = {"kind": "equations", "equations": {"z": "exp(y / 2)"}}
    path = csv(tmp_path, time=[0, 1], z=[12.0, 13.0])
    run = one_run(walk(path, observations__operator=operator, observations__noise_std=1e-3))
    first = stats.lognorm(np.sqrt(2) / 2, scale=np.exp(2.5))
    assert run["predicted"].values[0, 0] == pytest.approx(first.ppf(LEVELS), rel=0.01)
    assert run["predicted_mean"].values[0, 0] == pytest.approx(first.mean(), rel=0.005)


def test_a_free_run_has_the_quantiles_of_its_counts(tmp_path):
    spec = walk(csv(tmp_path, time=np.arange(4), y=[3, 0, 9, 4]), filter={"name": "none"})
    spec["observations"] = {"data": spec["observations"]["data"]}
    spec["observations"]["distribution"] = {"kind": "negative_binomial", "dispersion": 1}
    found = results(spec | {"sweep": {"observations.distribution.dispersion": [0.5, 20]}})["predicted"]
    for point, k in enumerate([0.5, 20]):
        assert (found.values[point] == stats.nbinom(k, k / (k + 5)).ppf(LEVELS)).all()


def test_back_tests_carry_the_uncertainty_over_each_lead(tmp_path):
    leads = [1, 4]
    spec = walk(csv(tmp_path, time=np.arange(30), y=Y), diagnostics={"leads": leads}, time__burn_in=2.5)
    run = one_run(spec)
    *_, means, variances = kalman(Y)
    grid = np.linspace(-20, 30, 50_001)
    for n, lead in enumerate(leads):
        later, naive = Y[3 + lead :], Y[3:-lead]
        rmse = np.sqrt(np.mean((later - naive) ** 2))
        forecasts = {
            "lead": stats.norm(means[3:-lead], np.sqrt(variances[3:-lead] + lead * Q + R)),
            "persistence": stats.norm(naive, rmse),
        }
        for name, law in forecasts.items():
            crps = ((law.cdf(grid[:, None]) - (grid[:, None] >= later)) ** 2).sum(axis=0).mean() / 1000
            assert run[f"{name}_crps"].values[n] == pytest.approx(crps, rel=1e-3)
            assert run[f"{name}_log_score"].values[n] == pytest.approx(law.logpdf(later).mean())
            assert run[f"{name}_coverage"].values[n] == np.mean(np.abs(law.cdf(later) - 0.5) <= 0.475)
        assert (run["persistence_rmse"].values[n], run["lead_origins"][n]) == (
            pytest.approx(rmse),
            len(later),
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["particle", "enkf", "unscented"])
def test_other_filters_agree_with_the_kalman_filter(tmp_path, name):
    spec = walk(csv(tmp_path, time=np.arange(30), y=Y), diagnostics={"leads": [1, 4]}, time__end=33)
    exact = one_run(spec)
    options = {"name": name} | ({} if name == "unscented" else {"particles": 4000})
    run = one_run(spec | {"filter": spec["filter"] | options})
    assert np.abs(run["predicted"] - exact["predicted"]).max() < 0.25  # a fifth of a standard deviation
    for score in ("lead_crps", "lead_log_score"):
        assert run[score].values == pytest.approx(exact[score].values, rel=0.02)


def test_it_must_be_asked_for_where_it_is_large(tmp_path):
    spec = walk(csv(tmp_path, time=np.arange(30), y=Y), ensemble__members=20_000)
    sizes = [twinrun.validate(spec | more)["store_bytes"] for more in ({}, {"save": ["predicted"]})]
    assert sizes[1] - sizes[0] == 8 * 20_000 * (7 * 30 + 2)
    blind = spec | {"filter": {"name": "var3d", "eta": 1}, "save": ["predicted"]}
    assert "carries its uncertainty" in refusal(blind)


@pytest.mark.slow
def test_a_diffuse_start_predicts_nothing_until_the_signal_is_fixed(tmp_path):
    spec = walk(csv(tmp_path, time=np.arange(30), y=Y), diagnostics={"leads": [2]}, ensemble__initial=[0, 0])
    spec["model"] = {"name": "equations", "discrete": True, "equations": {"y": "y + slope", "slope": "slope"}}
    spec["observations"]["operator"] = {"kind": "components", "indices": [0]}
    exact, wide = (one_run(changed(spec, filter__initial_covariance=each)) for each in ("diffuse", 1e10))
    assert exact["predicted"][:2].isnull().all() and exact["lead_crps"] < 2
    assert exact["predicted"].values[2:] == pytest.approx(wide["predicted"].values[2:], abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"name": "kalman"}, {"name": "particle", "particles": 20_000}])
def test_the_noise_has_its_size_at_each_state(tmp_path, options):
    """At t = 0 the state is N(5, 2). The sums over a grid give the probability below each quantile."""
    states = np.linspace(-3, 13, 2001)[:, None]
    weights = stats.norm.pdf(states[:, 0], 5, 2**0.5) * 0.008
    spec = walk(csv(tmp_path, time=[0, 1], z=[12, 14]))
    spec["filter"] |= options
    sensor = {
        "data": spec["observations"]["data"],
        "operator": {"kind": "equations", "equations": {"z": "0"}},
    }
    found = one_run(spec | {"observations": sensor | {"noise_std": "exp(y / 2)"}})["predicted"].values[0, 0]
    assert weights @ stats.norm.cdf(found, 0, np.exp(states / 2)) == pytest.approx(LEVELS, abs=0.004)
    sensor["operator"] = {"kind": "equations", "equations": {"z": "p"}, "parameters": {"p": 0.4}}
    sensor["distribution"] = {"kind": "binomial", "trials": "round(20 + y^2)"}
    found = one_run(spec | {"observations": sensor})["predicted"].values[0, 0]
    law = stats.binom(np.round(20 + states**2), 0.4)
    assert (weights @ law.cdf(found - 1) < np.add(LEVELS, 0.01)).all()
    assert (weights @ law.cdf(found) > np.subtract(LEVELS, 0.01)).all()
