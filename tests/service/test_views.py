"""What the page shows beside the plots has the store's values."""

import json
from functools import partial

import numpy as np
import pytest
import twinrun
from grid_problems import axis, drifting, twin
from mesh_problems import PACIFIC
from specs import changed, csv
from twinrun.core.errors import SpecError
from twinrun.service.results import plots
from twinrun.service.results.statistics.page import compared, computed
from twinrun.service.results.views import forecasts
from twinrun.service.results.views.maps import map_frame, map_layout

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SAVED = {"save": ["truth", "estimate", "estimate_std"]}
Y = np.random.default_rng(0).normal(size=(2, 8))


def asking(result, **choices):
    store = result._store
    return plots.Request(store, partial(computed, store), ranking=partial(compared, store), **choices)


def by_key(view):
    return {choice["key"]: choice for choice in view["choices"]}


def test_the_frames_of_a_grid_have_its_values_within_one_range():
    sensors = {"kind": "points", "field": "v", "x": [0.3, 2], "y": [1.5, 3.2]}
    spec = twin(drifting({"x": axis(8, 4), "y": axis(6, 3, start=1)}, "uv"), sensors)
    result = twinrun.run(changed(spec, time__save_every=1, ensemble__members=2) | SAVED)
    run = result.dataset.sel(point=0, member=1, field="v")
    layout = map_layout(asking(result, member=1, field="v"))
    assert layout["times"] == run.time.values.tolist() and by_key(layout)["field"]["chosen"] == "v"
    assert layout["axes"]["y"]["places"] == run.y.values.tolist()
    truth, estimate, *_ = layout["panels"]
    low, high = truth["range"]
    assert estimate["range"] == (low, high) and low <= run.truth.min() and run.estimate.max() <= high
    for time in layout["times"]:
        frame, now = map_frame(asking(result, member=1, field="v", time=time)), run.sel(time=time)
        expected = [now.truth, now.estimate, now.estimate - now.truth, now.estimate_std]
        for values, stored in zip(frame["values"].values(), expected, strict=True):
            np.testing.assert_allclose(values, stored, atol=1e-4 * np.ptp(stored.values))
    assert frame["sensors"] == {"x": sensors["x"], "y": sensors["y"]}


def test_the_frames_of_a_mesh_have_levels_and_no_values_on_land():
    filter = {"name": "enkf", "particles": 6, "localization_radius": 200}
    spec = twin(PACIFIC.model(), {"kind": "points", "field": "temp", "count": 12}, filter)
    result = twinrun.run(changed(spec, time__save_every=1) | SAVED)
    layout = map_layout(asking(result, field="temp"))
    levels = [float(value) for value, _ in by_key(layout)["z"]["options"]]
    assert levels == [*PACIFIC.coordinates["z"]]
    assert "z" not in by_key(map_layout(asking(result, field="ssh", z=levels[1])))
    np.testing.assert_allclose(
        np.mod(layout["axes"]["x"]["places"], 360), np.mod(PACIFIC.coordinates["lon"], 360)
    )
    frame = map_frame(asking(result, field="temp", z=levels[1]))
    json.dumps(frame, allow_nan=False)
    values = np.array(frame["values"]["truth"], float)
    np.testing.assert_array_equal(np.isnan(values), PACIFIC.missing["temp"][1])
    np.testing.assert_allclose(values, result.dataset.truth[0, 0, -1, 0, 1], atol=1e-3)


def walks(path, **changes):
    spec = {
        "model": {"name": "equations", "equations": {"y": 0}},
        "observations": {"data": path, "noise_std": 1},
        "filter": {"name": "kalman", "model_covariance": 1, "initial_covariance": 2},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1, "end": 10},
    }
    return twinrun.run(changed(spec, **changes))


def test_the_forecast_of_one_column_has_the_closed_form_and_the_dates(tmp_path):
    dates = [f"2020-02-{day}" for day in range(21, 29)]
    path = csv(tmp_path, date=dates, x=Y[0], y=Y[1])
    result = walks(
        path,
        model__equations={"x": 0, "y": 0},
        ensemble__initial=[0, 0],
        observations__format={"time_unit": "day"},
    )
    details = forecasts.details(asking(result, column="y"))
    assert [value for value, _ in by_key(details)["column"]["options"]] == ["", "x", "y"]
    [table] = details["tables"]
    assert table["headings"] == ["date", "y: median (95% interval)"]
    assert [row[0] for row in table["rows"]] == ["2020-02-29", "2020-03-01", "2020-03-02"]
    level = float(result.dataset.estimate[0, 0, -1, 1])
    for ahead, (_, text) in enumerate(table["rows"], 1):
        half = (
            1.96 * ((5**0.5 - 1) / 2 + ahead + 1) ** 0.5
        )  # the steady variance, the walk's, and the noise's
        numbers = [float(word.strip("()")) for word in text.split() if word != "to"]
        assert numbers == pytest.approx([level, level - half, level + half], abs=0.01)
    [axes] = result.plot("fit", column="y").axes
    np.testing.assert_allclose(axes.lines[0].get_ydata(), Y[1])
    with pytest.raises(SpecError, match="no measured column is named 'z'; use one of x, y"):
        result.plot("fit", column="z")


@pytest.mark.parametrize("pooled", [False, True])
def test_each_series_can_be_chosen(tmp_path, pooled):
    path = csv(tmp_path, who=["a"] * 8 + ["b"] * 8, time=[*range(8)] * 2, y=Y.ravel() + np.repeat([0, 50], 8))
    result = walks(path, observations__series="who", observations__pooled=pooled)
    [choice] = forecasts.details(asking(result))["choices"]
    value, text = choice["options"][1]
    details = forecasts.details(asking(result, **{choice["key"]: value if pooled else int(value)}))
    assert text == "b" and details["choices"][0]["chosen"] == value
    assert float(details["tables"][0]["rows"][0][1].split()[0]) == pytest.approx(50, abs=3)
