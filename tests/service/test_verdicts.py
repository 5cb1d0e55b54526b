"""What the statistics conclude, on problems where the right conclusion is known."""

import numpy as np
import pytest
import twinrun
from calibration.problems import AUTOREGRESSION, VARIANCE, files, mean_size, run
from scipy import stats
from specs import changed, figure3, small
from twinrun.service.results import plots
from twinrun.service.results.statistics import decay

EXACT = changed(AUTOREGRESSION, ensemble__members=200, time={"dt": 1, "end": 200, "burn_in": 20})
LORENZ63 = {
    "model": {"name": "lorenz63"},
    "truth": {"per_member": True, "spinup": 10},
    "observations": {"interval": 0.25, "noise_std": 1.414},
    "filter": {"name": "enkf", "particles": 3},
    "ensemble": {"members": 40, "initial_std": 1.414},
    "time": {"dt": 0.01, "end": 250, "burn_in": 16},
}


def points(spec, **changes):
    return run(changed(spec, **changes)).statistics()["points"]


def says(point, words):
    return any(words in warning for warning in point["warnings"])


def test_a_stationary_error_crosses_a_tolerance_but_neither_settles_nor_decays():
    [point] = points(EXACT, tolerances=[0.01])
    [counted] = point["tolerances"]
    assert counted["converged"] > 150 and (counted["settled"], counted["median_settling_time"]) == (0, None)
    assert point["decay_rate"] is None and says(point, "only 0 stayed below")


def test_stopping_under_noise_is_warned_of_before_and_after():
    spec = changed(EXACT, time__stop_below=0.1, tolerances=[0.1])
    assert "too good" in twinrun.validate(spec)["warnings"][0]
    [point] = points(spec)
    assert says(point, "too good") and point["analysis_rmse"]["mean"] == pytest.approx(point["rmse"]["mean"])
    assert not twinrun.validate(small(time__stop_below=1e-9))["warnings"]


def test_an_exact_filter_is_never_lost_and_has_the_spread_of_its_error():
    for point in points(EXACT, sweep={"observations.noise_std": [0.5, 3, 100]}):
        assert (point["lost"], point["lost_share"], point["warnings"]) == (0, 0, [])
        assert point["spread_ratio"]["mean"] == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("filter", [{"name": "kalman"}, {"name": "luenberger"}], ids=lambda f: f["name"])
def test_an_error_that_grows_without_bound_is_lost_though_the_truth_grows_faster(filter):
    observations = {"noise_std": 0.1, "operator": {"kind": "components", "indices": [0]}}
    spec = {
        "model": {"name": "linear"},
        "truth": {"per_member": True},
        "observations": observations | ({"interval": 0.1} if filter["name"] == "kalman" else {}),
        "filter": filter,
        "ensemble": {"members": 50, "initial_std": 1},
        "time": {"dt": 0.1, "end": 100, "burn_in": 10},
    }
    found = points(spec, sweep={"model.matrix": [[0.5, 0.1], [0.5, 0.005], [0.5, -0.1]]})
    assert [point["lost"] for point in found] == [50, 50, 0]
    assert found[0]["decay_rate"] == pytest.approx(0.1, rel=0.01)


def test_spells_count_and_the_rank_histogram_shows_too_little_spread():
    result = run(LORENZ63 | {"sweep": {"filter.inflation": [1.05, 1.3]}})
    poor, good = result.statistics()["points"]
    large = result.dataset["error"].rolling(time=20, center=True).mean().sel(time=slice(16, None)) > 7.4
    shares, lost = large.mean("time").values, result.dataset["lost"].values
    assert (
        lost[shares > 0.1].all() and not lost[shares < 0.005].any() and poor["lost"] > 30 > 15 > good["lost"]
    )
    assert poor["lost_share"] == pytest.approx(shares[0].mean(), rel=0.2)
    assert (
        poor["rank_histogram"][0] > poor["rank_histogram"][1] and sum(poor["rank_histogram"]) == 40 * 3 * 936
    )
    assert says(poor, "overconfident") and not good["warnings"]
    assert plots.encode(result.plot("ranks"), "png").startswith(b"\x89PNG")


def test_a_run_that_ends_on_the_truth_is_not_lost_however_it_is_stopped():
    cases = {"plain": {}, "stop": {"time.stop_below": 1e-12}, "free": {"filter.gain": 0}}
    spec = figure3(ensemble={"members": 64, "initial_std": 1}, time__save_every=0.5, cases=cases)
    assert [point["lost"] for point in points(spec)] == [0, 0, 64]


def test_the_ranks_of_an_exact_filter_are_uniform():
    [point] = points(EXACT, save=["rank_histogram"], observations__interval=20, time__end=2020)
    assert (
        sum(point["rank_histogram"]) == 200 * 100 and stats.chisquare(point["rank_histogram"]).pvalue > 0.001
    )


def test_decay_rates_leave_out_the_floor_and_the_ceiling():
    times, noise = np.arange(400.0), np.random.default_rng(0).uniform(0.5, 1.5, 400)
    errors = {
        -0.3: np.exp(-0.3 * times) + 1e-14 * noise,
        0.07: np.minimum(1e-6 * np.exp(0.07 * times), noise),
        0.01: np.exp(0.01 * times),
        -0.001: np.exp(-0.001 * times),
    }
    np.testing.assert_allclose(decay.rates(np.array([*errors.values()]), times), [*errors], rtol=0.005)
    neither = [
        0 * times,
        1 + 0 * times,
        noise,
        noise + 100 * (times == 0),
        noise + 100 * (abs(times - 200) < 5),
    ]
    assert np.isnan(decay.rates(np.array(neither), times)).all()


def test_the_error_of_a_free_run_rises_at_the_first_lyapunov_exponent():
    spec = small(filter__gain=0, truth={"initial": {"kind": "normal"}, "per_member": True, "spinup": 20})
    assert points(spec, ensemble__initial_std=1e-10, time__end=60)[0]["decay_rate"] == pytest.approx(
        1.56, rel=0.1
    )


def test_scores_at_the_analyses_do_not_depend_on_what_is_saved():
    spec = changed(
        EXACT, observations__noise_std=0.1, time__end=1000, sweep={"observations.interval": [2, 3, 7]}
    )
    sparse, default = points(spec, time__save_every=10), points(spec)
    for interval, first, second in zip([2, 3, 7], sparse, default, strict=True):
        forecast = (1 - 0.81**interval) / 0.19 + 0.81**interval * 0.01
        for key, variance in (("forecast_rmse", forecast), ("analysis_rmse", 1 / (100 + 1 / forecast))):
            assert first[key] == second[key] and first[key]["mean"] == pytest.approx(
                mean_size(variance), rel=0.02
            )


@pytest.mark.parametrize(("intervals", "every"), [([0.05, 0.1, 0.5], 0.5), ([0.07, 0.11, 0.2], 0.03)])
def test_a_sweep_of_the_interval_needs_no_further_key(intervals, every):
    spec = changed(
        LORENZ63, time={"dt": 0.01, "end": 30, "burn_in": 5}, sweep={"observations.interval": intervals}
    )
    document = twinrun.validate(spec)["spec"]
    assert document["time"]["save_every"] == every and twinrun.validate(document)["spec"] == document


def test_the_scope_follows_from_whether_the_truths_really_differ():
    cases = {"shared": {}, "a fixed start": {"truth.per_member": True}}
    cases["drawn"] = {"truth": {"per_member": True, "initial": {"kind": "normal"}}}
    document = run(small(cases=cases)).statistics()
    assert [point["scope"] for point in document["points"]] == ["one truth", "one truth", "all truths"]
    assert "truth.per_member" in document["scopes"]["one truth"]


def test_identical_members_are_not_a_sample():
    spec = {
        "model": {"name": "lorenz63"},
        "truth": {"spinup": 20},
        "filter": {"name": "none"},
        "ensemble": {"members": 8},
        "time": {"dt": 0.01, "end": 300, "burn_in": 50, "save_every": 5},
        "save": ["lyapunov_exponents"],
    }
    [point] = points(spec)
    assert point["rmse"]["ci95"] is None and point["tolerances"][0]["settled_ci95"] is None
    low, high = point["diagnostics"]["lyapunov_exponents"]["ci95"][0]
    assert 0.01 < high - low < 0.2 and low < 0.906 < high


def test_an_estimate_from_data_has_the_filters_own_interval():
    spec = {
        "model": {"name": "equations", "equations": {"x": "-k * x"}, "parameters": {"k": 1}},
        "filter": {
            "name": "kalman",
            "initial_covariance": 0.01,
            "estimate": {"k": {"guess": 0.7, "variance": 0.25}},
        },
        "ensemble": {"initial": [1], "members": 4},
        "time": {"dt": 0.1},
    }
    with files() as write:
        result = run(
            spec | {"observations": {"data": write([0.65, 0.33, 0.15], every=0.5), "noise_std": 0.1}}
        )
    mean, std = (float(result.dataset[name][0, 0, -1, 0]) for name in ("parameters", "parameters_std"))
    assert result.statistics()["points"][0]["estimated"]["k"]["ci95"] == pytest.approx(
        stats.norm.interval(0.95, mean, std)
    )


def test_a_filter_that_is_sure_of_a_wrong_start_is_warned_of():
    sure = {"name": "kalman", "initial_covariance": 1e-12}
    [point] = points(
        EXACT, model__matrix=[[1]], truth={"initial": [10]}, filter=sure, ensemble={"initial": [12]}
    )
    assert point["spread_ratio"]["mean"] == pytest.approx(5e-7) and says(point, "overconfident")
    assert points(EXACT)[0]["analysis_rmse"]["mean"] == pytest.approx(mean_size(VARIANCE), rel=0.02)
