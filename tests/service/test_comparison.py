import numpy as np
import pytest
import twinrun
from calibration.problems import files, measurements
from reference import draws
from scipy import stats
from scipy.signal import lfilter
from specs import changed
from twinrun.client import tables

# A random walk with unit steps and unit noise. The best fixed gain is the golden ratio's inverse.
WALK = {
    "model": {"name": "linear_map", "matrix": [[1]]},
    "truth": {"noise_std": 1, "per_member": True},
    "observations": {"noise_std": 1},
    "filter": {"name": "var3d", "background_covariance": 1},
    "ensemble": {"members": 16},
    "tolerances": [],
    "time": {"dt": 1, "end": 220, "burn_in": 20},
}
GOLDEN = (1 + 5**0.5) / 2


def test_points_are_ranked_with_paired_differences():
    cases = {"fixed": {}, "noisier": {"observations.noise_std": 2}}
    result = twinrun.run(
        WALK | {"cases": cases, "sweep": {"filter.background_covariance": [0.2, GOLDEN, 1.62, 20]}}
    )
    document, scores = result.statistics(), result.dataset.rmse.values
    assert [point["rank"] for point in document["points"]] == stats.rankdata(scores.mean(axis=1)).tolist()
    best = document["best"][0]
    assert (best["case"], {best["point"], *best["indistinguishable"]}) == ("fixed", {1, 2})
    assert document["best"][1]["case"] == "noisier"
    expected = stats.ttest_rel(scores[3], scores[best["point"]]).confidence_interval()
    assert document["points"][3]["difference"]["ci95"] == pytest.approx(list(expected))


def test_a_well_tuned_filter_has_the_spread_of_its_error():
    spec = changed(
        WALK, filter={"name": "kalman", "model_covariance": 1}, save=["crps"], ensemble__members=200
    )
    point = twinrun.run(spec).statistics()["points"][0]
    assert point["spread"]["mean"] ** 2 == pytest.approx(1 / GOLDEN)
    assert point["mse"]["mean"] == pytest.approx(1 / GOLDEN, rel=0.03)
    assert point["crps"]["mean"] == pytest.approx((GOLDEN * np.pi) ** -0.5, rel=0.02)


def test_runs_that_lose_the_truth_are_counted():
    spec = changed(twinrun.preset("sakov2008"), cases={}, time__end=60, ensemble__members=8)
    spec |= {"filter": {"name": "enkf", "particles": 7, "inflation": 1.04, "initial_covariance": 0.001}}
    points = twinrun.run(spec | {"sweep": {"filter.localization_radius": [None, 4]}}).statistics()["points"]
    assert [(point["lost"], point["diverged"]) for point in points] == [(8, 0), (0, 0)]


def test_points_that_are_not_resolved_are_named_and_one_member_resolves_nothing(capsys):
    spec = WALK | {"sweep": {"filter.background_covariance": [0.2, GOLDEN, 1.62]}}
    tables.statistics(twinrun.run(spec).statistics())
    printed = capsys.readouterr().out
    assert "Too close to call: point" in printed and "= 0.2)" not in printed and "all truths" in printed
    assert len(twinrun.run(changed(spec, ensemble__members=1)).statistics()["indistinguishable"]) == 2


def test_diverged_runs_count_as_far_as_they_are_evidence():
    """The estimate blows up from beyond 1, and from nearer it is drawn to the truth at 0."""
    spec = {
        "model": {"name": "equations", "equations": {"x": "a * x * (x - 1)"}, "parameters": {"a": 1}},
        "truth": {"initial": [0]},
        "filter": {"name": "none"},
        "ensemble": {"members": 32},
        "time": {"dt": 0.1, "end": 200, "burn_in": 150},
    }
    normals = np.sort([draws.normal(draws.ESTIMATE, 0, 1, 1, member)[0, 0] for member in range(32)])
    spec["cases"] = {
        "slow": {"model.parameters.a": 0.01, "ensemble.initial_std": 0.1},
        "one diverges": {"model.parameters.a": 0.1, "ensemble.initial_std": 2 / normals[-2:].sum()},
        "half diverge": {"ensemble.initial": [1], "ensemble.initial_std": 0.01},
    }
    points = twinrun.run(spec).statistics()["points"]
    assert [point["diverged"] for point in points] == [0, 1, (normals > 0).sum()]
    assert points[2]["rmse"]["mean"] < points[1]["rmse"]["mean"] < points[0]["rmse"]["mean"]
    assert [point["rank"] for point in points] == [2, 1, 3]


def exact_log_likelihood(y, a):
    x, p, total = 0, 1, 0
    for value in y:
        x, p = a * x, a * a * p + 1
        total += stats.norm.logpdf(value, x, (p + 1) ** 0.5)
        x, p = x + p / (p + 1) * (value - x), p / (p + 1)
    return total


def test_on_data_the_likelihood_ratio_decides_and_repeats_give_no_interval():
    y, values = measurements(0, 200, 0.8), np.linspace(0.6, 0.9, 31)
    spec = {
        "model": {"name": "linear_map"},
        "filter": {"name": "kalman", "model_covariance": 1},
        "ensemble": {"members": 4, "initial": [0]},
        "time": {"dt": 1},
        "sweep": {"model.matrix": values},
    }
    with files() as write:
        document = twinrun.run(spec | {"observations": {"data": write(y), "noise_std": 1}}).statistics()
    exact, [best] = exact_log_likelihood(y, values), document["best"]
    assert (
        sorted([best["point"], *best["indistinguishable"]])
        == np.flatnonzero(exact > exact.max() - 1.9207).tolist()
    )
    for point in document["points"]:
        assert (point["scope"], point["log_likelihood"]["ci95"], point["difference"]["ci95"]) == (
            "data",
            None,
            None,
        )


@pytest.mark.parametrize("together", [True, False])
def test_a_continuous_filter_on_data_is_ranked_by_a_forecast(together):
    """Two like components, each measured every 0.1: at the same times, or in turns."""
    random, gains = np.random.default_rng(0), [0.1, 0.3, 1, 3, 10, 30]
    truth = lfilter([0.3 * 0.05**0.5], [1, -np.exp(-0.005)], random.normal(size=(2, 4000)))
    y = truth + random.normal(size=truth.shape)
    y[0, ::2] = y[1, int(not together) :: 2] = np.nan
    spec = {
        "model": {"name": "linear", "matrix": [-0.1, -0.1]},
        "filter": {"name": "luenberger"},
        "ensemble": {"initial": [0, 0]},
        "time": {"dt": 0.01, "burn_in": 10, "save_every": 0.05},
        "sweep": {"filter.gain": gains},
    }
    with files() as write:
        result = twinrun.run(spec | {"observations": {"data": write(*y, every=0.05), "noise_std": 1}})
    document, estimates = result.statistics(), result.dataset["estimate"].values[:, 0].mT
    errors = ((estimates[..., 1:] - truth)[..., 200:] ** 2).mean(axis=(1, 2))
    assert (document["ranked_by"], document["best"][0]["point"]) == (
        "forecast_innovation_rms",
        errors.argmin(),
    )
    misses = y[:, 200:-1] - np.exp(-0.01) * estimates[..., 199:-3]
    found = [point["forecast_innovation_rms"]["mean"] for point in document["points"]]
    np.testing.assert_allclose(found, np.nanmean(misses**2, axis=(1, 2)) ** 0.5, rtol=1e-9)


def test_a_comparison_says_how_the_observations_differ():
    def answer(**other):
        cases = {"first": {}, "second": {path.replace("__", "."): value for path, value in other.items()}}
        return twinrun.run(WALK | {"cases": cases}).statistics()["answer"]

    unlike = "clearly better than the other, but the points saw different observations"
    assert answer(observations__noise_std=3).endswith(f"{unlike} (other noise).")
    assert "(other intervals)" in answer(observations__interval=4)
    assert "(other operators)" in answer(observations__operator={"kind": "matrix", "rows": [[3]]})
    restated = {"noise_covariance": [[1]], "interval": 1, "operator": {"kind": "components", "indices": [0]}}
    assert answer(filter__background_covariance=0.1, observations=restated).endswith("than the other.")


def test_sampled_against_continuous_observations_is_said():
    cases = {
        "continuous": {"filter": {"name": "luenberger", "gain": 1}},
        "sampled": {"filter": {"name": "var3d", "background_covariance": 1}, "observations.interval": 2},
    }
    spec = changed(WALK, model={"name": "linear", "matrix": [[-0.1]]}, time__dt=0.1, cases=cases)
    answer = twinrun.run(spec).statistics()["answer"]
    assert "clearly better" in answer and answer.endswith("observations (sampled against continuous).")


def test_the_interval_of_an_error_stops_at_zero():
    spec = changed(WALK, ensemble__members=2, time={"dt": 1, "end": 1})
    result = twinrun.run(spec | {"sweep": {"ensemble.seed": range(8)}})
    for name in ("rmse", "analysis_rmse", "forecast_rmse"):
        student = np.transpose(
            stats.ttest_1samp(result.dataset[name].values, 0, axis=1).confidence_interval()
        )
        assert student.min() < 0
        found = [point[name]["ci95"] for point in result.statistics()["points"]]
        np.testing.assert_allclose(found, student.clip(0))
