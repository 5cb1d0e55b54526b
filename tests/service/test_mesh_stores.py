"""States on listed coordinates: in a store, on a map, and in a live filter."""

import numpy as np
import pytest
import twinrun
import xarray as xr
from grid_problems import twin
from mesh_problems import PACIFIC
from specs import changed, one_run, point_of
from twinrun.core import plugins
from twinrun.core.spec import sizing
from twinrun.service.results import plots
from twinrun.worker.store import template

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODEL = PACIFIC.model(dimensions={"z": "depth", "y": "yt", "x": "xt"})
FILTER = {"name": "enkf", "particles": 6, "localization_radius": 200}
SPEC = twin(MODEL, {"kind": "points", "field": "temp", "count": 12}, FILTER)
SPEC = changed(SPEC, time__save_every=1) | {"save": ["truth", "estimate", "estimate_std"]}


@pytest.fixture(scope="module")
def result():
    return twinrun.run(SPEC)


def assert_holds(stored, states):
    assert stored.dims == ("time", "field", "depth", "yt", "xt")
    np.testing.assert_array_equal(stored.xt, PACIFIC.coordinates["lon"])
    for name, missing in PACIFIC.missing.items():
        values = stored.sel(field=name).values
        if name == "ssh":
            assert np.isnan(values[:, 1:]).all()
            values = values[:, 0]
        assert np.isnan(values[:, missing]).all()
        np.testing.assert_array_equal(values[:, ~missing], states[:, PACIFIC.places["field"] == name])


def test_a_store_has_the_coordinates_and_nan_on_land(result):
    assert_holds(result.dataset.estimate[0, 0], one_run(SPEC).estimate.values)
    assert result.statistics()


def test_streamed_states_are_the_same(result, monkeypatch):
    monkeypatch.setattr(sizing, "_GATHERED_ALONE", 10)
    monkeypatch.setattr(template, "_MAP_VALUES", 50)
    streamed = twinrun.run(SPEC).dataset
    assert streamed.estimate.encoding["chunks"][2:4] == (1, 1)
    xr.testing.assert_equal(streamed.estimate, result.dataset.estimate)


def test_a_map_shows_each_cell_at_its_place(result):
    figure = result.plot("map", field="temp", z=25)
    image = next(axes.images[0] for axes in figure.axes if axes.get_title() == "truth")
    left, right, bottom, top = image.get_extent()
    assert (left, right, bottom, top) == (-192.5, -168, 49, 60.5)
    drawn = image.get_array().filled(np.nan)
    rows = ((PACIFIC.coordinates["lat"] - bottom) / (top - bottom) * len(drawn)).astype(int)
    columns = ((PACIFIC.coordinates["lon"] - left) % 360 / (right - left) * len(drawn.T)).astype(int)
    np.testing.assert_array_equal(drawn[np.ix_(rows, columns)], result.dataset.truth[0, 0, -1, 0, 1])
    assert plots.interactive(figure)["data"]
    assert "z =" in figure.get_suptitle() and "z =" not in result.plot("map", field="ssh").get_suptitle()
    assert result.plot("estimate").axes
    with pytest.raises(twinrun.TwinrunError, match="evenly spaced"):
        result.plot("error_spectrum")


def test_a_run_on_records_is_read_without_its_model(tmp_path, monkeypatch):
    (tmp_path / "records.csv").write_text("time,lat,lon,field,value\n1,55,178,ssh,0.5\n")
    observations = {"operator": {"kind": "points"}, "data": str(tmp_path / "records.csv"), "noise_std": 1}
    spec = {"model": MODEL, "observations": observations, "filter": FILTER, "time": {"dt": 1}}
    twinrun.run(changed(spec, ensemble={"initial": {"temp": 1}}, save=["estimate"]), tmp_path / "a.zarr")
    monkeypatch.delitem(plugins.GIVEN, MODEL["function"])
    opened = twinrun.open(tmp_path / "a.zarr")
    assert "log-likelihood" in opened.statistics()["answer"]
    assert opened.plot("map").axes


def test_stored_states_serve_as_first_particles(result):
    states = result.dataset.truth[0, 0]
    spec = changed(SPEC, filter__particles=4, filter__initial_particles=states)
    np.testing.assert_allclose(one_run(spec).estimate[0], one_run(SPEC).truth.mean("time"), atol=1e-12)


def test_gridded_observations_are_placed_by_their_coordinates():
    lon, lat = np.array([172.0, 181, 186, 200]), np.array([59.0, 52])
    values = xr.DataArray(np.ones((1, 2, 2, 4)), {"time": [1.0], "plev": [5.0, 20], "lat": lat, "lon": lon})
    observations = {"data": values.to_dataset(name="temp"), "operator": {"kind": "points"}, "noise_std": 1}
    point = point_of({"model": MODEL, "observations": observations, "filter": FILTER, "time": {"dt": 1}})
    assert point.observed == (~PACIFIC.missing["temp"][np.ix_([0, 1], [1, 3], [1, 2, 4])]).sum()


@pytest.mark.slow
def test_a_live_filter_takes_records():
    observations = {"operator": {"kind": "points"}, "noise_std": 0.01}
    spec = {"model": MODEL, "observations": observations, "filter": FILTER, "time": {"dt": 1}}
    live = twinrun.Filter(spec | {"ensemble": {"initial": "0", "initial_std": 1}})
    place = {name: values[:1] for name, values in PACIFIC.places.items()}
    live.update(1.0, place | {"value": [0.7]})
    assert live.estimate[0] == pytest.approx(0.7, abs=0.01)
    assert live.forecast(1).estimate.dims == ("time", "field", "depth", "yt", "xt")
