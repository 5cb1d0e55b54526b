import csv
import io
import json

import numpy as np
import pytest
import twinrun
from scipy import stats
from specs import small
from twinrun.core.inference.significance import share_interval
from twinrun.service.results import plots
from twinrun.service.results.statistics import decay, encoding, intervals, outcomes, page
from twinrun.service.results.statistics.table import as_csv
from twinrun.worker.store.reading import Store


@pytest.fixture(scope="module")
def result():
    time = {"dt": 0.01, "end": 50, "save_every": 0.5, "burn_in": 10, "stop_below": 1e-9}
    return twinrun.run(small(ensemble__members=21, time=time, sweep={"filter.gain": [10, 0.1]}))


def test_statistics_match_their_definitions(result):
    errors = result.dataset.error[0].to_pandas().ffill(axis=1)
    point = result.statistics(1e-6)["points"][0]
    assert 0 < point["stopped"] < 21
    np.testing.assert_allclose(point["mean_error"], errors.mean())
    np.testing.assert_allclose(point["median_error"], errors.median())
    late = errors.loc[:, 10.1:]
    for name, values in {"rmse": late.mean(axis=1) / 18**0.5, "mse": (late**2).mean(axis=1)}.items():
        assert point[name]["mean"] == pytest.approx(values.mean())
        assert point[name]["median"] == pytest.approx(values.median())
        low, high = stats.ttest_1samp(values, 0).confidence_interval()
        assert point[name]["ci95"] == pytest.approx([max(low, 0), high])
    below = (errors < 1e-6).cummax(axis=1)
    [found] = point["tolerances"]
    assert found["count_by_time"] == below.sum().tolist()
    assert found["median_time"] == below.idxmax(axis=1).where(below.any(axis=1), np.inf).median()
    assert found["fraction_ci95"] == pytest.approx(stats.binomtest(found["converged"], 21).proportion_ci())
    stays = (errors < 1e-6).iloc[:, ::-1].cummin(axis=1).iloc[:, ::-1]
    stays = stays.mul(stays[45.0], axis=0)
    assert found["settled_by_time"] == stays.sum().tolist() and found["settled"] == stays[45.0].sum() > 10
    assert found["median_settling_time"] == stays.idxmax(axis=1).where(stays.any(axis=1), np.inf).median()
    assert found["settled_ci95"] == pytest.approx(stats.binomtest(found["settled"], 21).proportion_ci())


def test_the_median_time_is_null_if_half_never_converge(result):
    assert result.statistics(point=1)["points"][0]["tolerances"][0]["median_time"] is None


def test_small_pieces_give_the_same_statistics(result, monkeypatch):
    whole = result.statistics()
    monkeypatch.setattr(outcomes, "SLAB_VALUES", 1)
    monkeypatch.setattr(outcomes, "_PIECE_VALUES", 500)
    monkeypatch.setattr(outcomes, "_PIECE_TIMES", 7)
    monkeypatch.setattr(outcomes, "_GROUP_BYTES", 1)
    assert result.statistics() == whole


def test_a_long_series_has_the_same_decay_rate_in_pieces(result, monkeypatch):
    errors, times = result.dataset.error.values, result.dataset.time.values
    whole = decay.rates(errors, times)
    monkeypatch.setattr(decay, "_PIECE_TIMES", 7)
    assert np.isfinite(whole).any()
    np.testing.assert_allclose(decay.rates(errors, times), whole, rtol=1e-12)


def test_json_in_pieces_is_the_whole_document(result, monkeypatch):
    monkeypatch.setattr(encoding, "_PIECE_VALUES", 7)
    store, query = Store(result.location), page.Query([1e-6, 1e-30, 10])
    lazy = page.lazy_page(store, query, True, page.compact(store, query), page.compared(store))
    assert json.loads(b"".join(encoding.as_json(lazy))) == result.statistics(query.tolerances)


def test_intervals_cover_the_truth_as_often_as_they_say():
    random = np.random.default_rng(0)
    means = [each["ci95"] for each in intervals.averages(random.normal(3, 2, (4000, 6)))]
    assert np.mean([low < 3 < high for low, high in means]) == pytest.approx(0.95, abs=0.012)
    shares = [share_interval(int(count), 100) for count in random.binomial(100, 0.8, 4000)]
    assert 0.95 <= np.mean([low < 0.8 < high for low, high in shares]) < 0.98


def test_a_name_stays_text_in_a_spreadsheet():
    cases = {"=1+1": {}, 'a,"b"\nc': {}}
    points = twinrun.run(small(cases=cases, sweep={"model.forcing": [-8]})).statistics()["points"]
    rows = list(csv.DictReader(io.StringIO("".join(as_csv(points)))))
    assert [(row["case"], row["model.forcing"]) for row in rows] == [("'=1+1", "-8"), ('a,"b"\nc', "-8")]


def test_a_truth_that_blows_up_is_named_and_can_be_plotted():
    result = twinrun.run(small(truth__spinup=20, sweep={"model.forcing": [1e4, 1e5]}))
    assert "truth of 8 runs blew up in the spin-up" in result.statistics()["points"][0]["warnings"][0]
    for kind, point in [("error", None), ("error", 0), ("convergence", None), ("sweep", None)]:
        assert plots.encode(result.plot(kind, point=point), "png").startswith(b"\x89PNG")


def test_what_the_results_lack_is_refused(result):
    with pytest.raises(twinrun.SpecError, match="list crps in save"):
        result.plot("sweep", quantity="crps")
    with pytest.raises(twinrun.SpecError, match="use 0 to 1"):
        result.plot(point="enkf")


def test_one_bad_row_does_not_wash_out_a_heat_map():
    sweep = {"ensemble.initial_norm": [1, 1.1, 1.2, 1.3, 900], "ensemble.seed": [0, 1, 2, 3]}
    still = {"model": {"name": "linear_map", "matrix": [[1]]}, "filter": {"name": "none"}, "tolerances": []}
    result = twinrun.run(still | {"time": {"dt": 1, "end": 3}, "sweep": sweep})
    (mesh,) = result.plot("sweep", quantity="rmse").axes[0].collections
    assert mesh.get_clim() == pytest.approx((1, 1.3)) and mesh.colorbar.extend == "max"
