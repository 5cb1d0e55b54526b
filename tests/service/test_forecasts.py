"""What the statistics, the plots and the report say of forecasts."""

import numpy as np
import pytest
import twinrun
from specs import changed, csv
from twinrun.client import tables
from twinrun.core.diagnostics.predictions import predicted

RANDOM = np.random.default_rng(0)
Y = RANDOM.normal(size=200).cumsum() + RANDOM.normal(size=200)


def walk(path, **changes):
    spec = {
        "model": {"name": "equations", "equations": {"y": 0}},
        "observations": {"data": path, "noise_std": 1},
        "filter": {"name": "kalman", "model_covariance": 1, "initial_covariance": 2},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
        "diagnostics": {"leads": [1, 5]},
    }
    return changed(spec, **changes)


def test_intervals_that_cover_too_little_get_a_warning(tmp_path):
    spec = walk(csv(tmp_path, time=np.arange(200), y=Y))
    honest, too_sure = twinrun.run(spec | {"sweep": {"filter.model_covariance": [1, 0.02]}}).statistics()[
        "points"
    ]
    assert not honest["warnings"] and honest["lead_origins"] == [199, 195]
    assert "% of the measurements at lead 5" in " ".join(too_sure["warnings"])
    without_leads = changed(spec, filter__model_covariance=0.02, diagnostics={})
    assert "The 95% intervals cover too little" in twinrun.run(without_leads).statistics()["answer"]


def test_the_answer_the_table_and_the_report_have_the_back_tests(tmp_path, capsys):
    result = twinrun.run(walk(csv(tmp_path, time=np.arange(200), y=Y), time__end=210))
    crps = f"{result.dataset['lead_crps'].values[0, 0, 1]:.4g}"
    tables.statistics(result.statistics())
    printed = capsys.readouterr().out
    assert (
        "Forecasts at lead 1 have a CRPS of" in printed
        and "persistence's crps" in printed
        and crps in printed
    )
    report = result.report(tmp_path / "report.html").read_text()
    assert f"<td>{crps}</td>" in report and "There is no" not in report
    assert "The forecast in numbers" in report and "<td>210</td>" in report
    band = result.plot("fit").axes[0].collections[0].get_paths()[0].vertices
    ends = result.dataset["predicted"].values[0, 0, -1, 0, [0, -1]]
    assert np.unique(band[band[:, 0] == 210, 1]) == pytest.approx(ends)


def test_a_pool_weighs_each_series_by_its_origins(tmp_path):
    times = np.append(np.arange(10), np.arange(30))
    path = csv(tmp_path, who=["a"] * 10 + ["b"] * 30, time=times, y=Y[:40])
    apart = twinrun.run(walk(path, observations__series="who")).dataset.isel(member=0)
    (pool,) = twinrun.run(walk(path, observations__series="who", observations__pooled=True)).statistics()[
        "points"
    ]
    assert (pool["lead_origins"], pool["predicted_times"]) == ([38, 30], 40)
    expected = np.average(apart["lead_crps"], axis=0, weights=[[9, 5], [29, 25]])
    assert [each["mean"] for each in pool["lead_crps"]] == pytest.approx(expected)


def test_a_store_without_predicted_has_its_statistics_and_its_plot(tmp_path, monkeypatch):
    monkeypatch.setattr(predicted, "MOST_UNASKED", 300)
    result = twinrun.run(walk(csv(tmp_path, time=np.arange(200), y=Y), ensemble__members=2))
    assert "predicted" not in result.dataset and result.statistics()["points"][0]["lead_coverage"]
    assert not result.plot("fit").axes[0].collections
