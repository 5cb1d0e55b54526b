"""Groups and regions in the statistics, the tables, the plots, a search and a live filter."""

import numpy as np
import pytest
import twinrun
from calibration.problems import A, measurements
from specs import changed, csv
from twinrun.client import tables
from twinrun.service.results import plots

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RING = {
    "model": {"name": "lorenz96", "dim": 8},
    "truth": {"spinup": 5},
    "observations": {
        "interval": 0.05,
        "noise_std": [0.5] * 4 + [2] * 4,
        "groups": {"fine": [0, 1, 2, 3], "coarse": [4, 5, 6], "held": [7]},
        "passive": ["held"],
    },
    "filter": {"name": "enkf", "particles": 9, "inflation": 1.08},
    "ensemble": {"initial_std": 1, "members": 4},
    "time": {"dt": 0.05, "end": 40, "burn_in": 5},
    "diagnostics": {"regions": {"west": {"x": [0, 3]}, "east": [4, 5, 6, 7]}},
    "tolerances": [],
    "cases": {"enkf": {}, "free": {"filter": {"name": "none"}, "observations.groups": {"held": [7]}}},
}


@pytest.fixture(scope="module")
def result():
    return twinrun.run(RING)


def test_each_point_has_its_own_groups_and_null_for_what_its_filter_cannot_give(result):
    enkf, free = result.statistics()["points"]
    fine, coarse, held = enkf["groups"].values()
    assert [group["count"] for group in (fine, coarse, held)] == [2800, 2100, 700]
    assert fine["estimated_noise_std"]["mean"] == pytest.approx(0.5, rel=0.05)
    assert coarse["estimated_noise_std"]["mean"] == pytest.approx(2, rel=0.05)
    assert fine["impact"]["mean"] > coarse["impact"]["mean"] > held["impact"]["mean"] == 0
    assert held["passive"] and held["estimated_noise_std"] is None
    assert sum(held["rank_histogram"]) == 4 * 700
    np.testing.assert_allclose(coarse["rank_histogram"], 4 * 2100 / 10, rtol=0.15)
    assert enkf["regions"]["west"]["analysis_rmse"]["mean"] < enkf["regions"]["east"]["analysis_rmse"]["mean"]
    [(name, group)] = free["groups"].items()
    assert name == "held"
    assert group["innovation_rms"]["mean"] == pytest.approx(free["passive_innovation_rms"]["mean"])
    assert group["impact"] is group["rank_histogram"] is free["regions"]["west"]["spread"] is None


def test_the_tables_have_a_row_for_each(result, capsys, tmp_path):
    document = result.statistics()
    impact = document["points"][0]["groups"]["fine"]["impact"]["mean"]
    assert [*result.groups().index] == [(0, "fine"), (0, "coarse"), (0, "held"), (1, "held")]
    assert result.groups().loc[(0, "fine"), "impact"] == impact
    assert (
        result.regions().loc[(1, "east"), "rmse"] == document["points"][1]["regions"]["east"]["rmse"]["mean"]
    )
    tables.statistics(document)
    for text in (capsys.readouterr().out, result.report(tmp_path / "report.html").read_text()):
        assert f"{impact:.4g}" in text and "estimated noise std" in text and "west" in text


def test_the_plots_show_the_statistics(result):
    groups = result.statistics()["points"][0]["groups"].values()
    biases = result.plot("groups").axes[0].lines[0].get_xdata()
    np.testing.assert_allclose(biases, [group["bias"]["mean"] for group in groups])
    places, by_place = result.plot("innovation_map").axes[0].lines[0].get_data()
    assert [*places[np.isfinite(by_place)]] == [0, 1, 2, 3]
    assert np.nanmean(by_place) == pytest.approx(biases[0])
    for kind in ("groups", "regions", "group_ranks", "innovation_map"):
        assert plots.interactive(result.plot(kind))["data"]


def gauges(folder):
    """Two see one autoregression. The filter is told a noise of 3 for the second, which is passive."""
    used = measurements(0, 600, step_std=1.0)
    held = (
        used - np.random.default_rng(0).normal(size=(2, 600))[1] + np.random.default_rng(1).normal(size=600)
    )
    return {
        "model": {"name": "linear_map", "matrix": [[A]]},
        "observations": {
            "operator": {"kind": "components", "indices": [0, 0]},
            "data": csv(folder, t=np.arange(1, 601), used=used, held=held),
            "columns": ["used", "held"],
            "noise_std": [1, 3],
            "groups": {"gauge": ["used"], "check": ["held"]},
            "passive": ["check"],
        },
        "filter": {"name": "kalman", "model_covariance": 1},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }, np.column_stack([used, held])


@pytest.mark.slow
def test_passive_groups_rank_cases_on_data_and_a_live_filter_has_the_same_statistics(tmp_path):
    spec, values = gauges(tmp_path)
    document = twinrun.run(spec | {"sweep": {"filter.model_covariance": [0.01, 1, 100]}}).statistics()
    assert document["ranked_by"] == "passive_innovation_rms" and document["best"][0]["point"] == 1
    live = twinrun.Filter(spec)
    for time, row in enumerate(values, 1):
        live.update(time, row)
        if time == 300:
            live.save(tmp_path / "live.npz")
            live = twinrun.Filter.load(tmp_path / "live.npz")
    assert live.groups == document["points"][1]["groups"]


@pytest.mark.slow
def test_a_search_on_data_goes_by_the_passive_groups(tmp_path):
    spec, _ = gauges(tmp_path)
    over = {"filter.model_covariance": {"low": 0.01, "high": 100}}
    [answer] = twinrun.run(changed(spec, search={"over": over})).statistics()["search"]
    low, high = answer["ci95"]["filter.model_covariance"]
    assert answer["score_name"] == "passive_innovation_rms" and 0.2 < low < 1 < high < 5
