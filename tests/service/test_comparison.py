import numpy as np
import pytest
import twinrun
from scipy import stats
from specs import changed

# A random walk with unit steps and unit noise. The best fixed gain is the golden ratio's inverse.
WALK = {
    "model": {"name": "linear_map", "matrix": [[1]]},
    "truth": {"noise_std": 1, "per_member": True},
    "observations": {"noise_std": 1},
    "filter": {"name": "var3d", "background_covariance": 1},
    "ensemble": {"members": 16},
    "time": {"dt": 1, "end": 220, "burn_in": 20},
}
GOLDEN = (1 + 5**0.5) / 2


def mse(background):
    gain = background / (background + 1)
    return ((1 - gain) ** 2 + gain**2) / (1 - (1 - gain) ** 2)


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


def test_intervals_cover_the_known_answers_95_times_in_100():
    """For 400 seeds the count is within three standard deviations of 380."""
    backgrounds = [GOLDEN, 0.3]
    sweep = {"ensemble.seed": range(400), "filter.background_covariance": backgrounds}
    points = twinrun.run(WALK | {"sweep": sweep}).statistics()["points"]
    for first, background in enumerate(backgrounds):
        for key, answer in (("mse", mse(background)), ("rmse", (2 / np.pi * mse(background)) ** 0.5)):
            low, high = np.transpose([point[key]["ci95"] for point in points[first::2]])
            assert 367 <= ((low < answer) & (answer < high)).sum() <= 393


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
