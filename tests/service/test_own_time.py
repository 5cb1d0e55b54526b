"""Results say how the measurements were read, and keep their time."""

import json
import shutil

import cftime
import numpy as np
import pytest
import twinrun
import xarray as xr
import yaml
from twinrun.client.cli.run import run
from twinrun.client.cli.validate import validate
from twinrun.core.spec.sizing import sizing
from twinrun.worker.store import writing
from twinrun.worker.store.reading import Store

YEARS = "year,note,X (m),other\n1700,a,1,5\n1701,b,,6\n1703,c,3,7\n"
READ = {
    "rows": 3,
    "time": {"first": "1700", "last": "1703", "start": 0, "end": 3, "unit": None},
    "columns": [
        {"name": "year", "role": "time", "missing": None},
        {"name": "X (m)", "role": "observed: x", "missing": 1},
        {"name": "other", "role": "not used", "missing": 0},
        {"name": "note", "role": "text", "missing": None},
    ],
    "columns_total": 4,
    "missing": 1,
}
NOLEAP = {"units": "days since 2000-02-27", "calendar": "noleap"}


def spec(folder, content, **format):
    (folder / "data").write_bytes(content.encode() if isinstance(content, str) else content)
    return {
        "model": {"name": "equations", "equations": {"x": "x"}, "discrete": True},
        "observations": {"data": str(folder / "data"), "noise_std": 1, "format": format},
        "filter": {"name": "kalman", "model_covariance": 1},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1, "end": 4, "save_every": 1},
    }


def dates(*texts):
    return np.array(texts, dtype="datetime64[ns]")


@pytest.mark.parametrize(
    ("content", "format", "expected", "label"),
    [
        (YEARS, {"origin": 1700}, np.arange(1700, 1705), "year"),
        (
            "date,x\n2023-11-30,1\n2023-12-31,2\n2024-02-29,3\n",
            {"time_unit": "month"},
            dates("2023-11-30", "2023-12-31", "2024-01-31", "2024-02-29", "2024-03-31"),
            "date",
        ),
        (
            "date,x\n2024-02-28T12:00,1\n2024-02-29,2\n2024-03-01,3\n",
            {"time_unit": "12 hours"},
            dates("2024-02-28T12", "2024-02-29", "2024-02-29T12", "2024-03-01", "2024-03-01T12"),
            "date",
        ),
        (
            xr.Dataset({"x": ("time", [1, 2, 3])}, {"time": ("time", [0, 1, 3], NOLEAP)}).to_netcdf(
                engine="scipy"
            ),
            {"time_unit": "day"},
            np.array(
                [cftime.DatetimeNoLeap(2000, *day) for day in ((2, 27), (2, 28), (3, 1), (3, 2), (3, 3))]
            ),
            "date (noleap calendar)",
        ),
    ],
    ids=["years", "ends of months", "hours", "noleap"],
)
def test_the_store_and_plots_have_the_files_time_into_a_forecast(content, format, expected, label, tmp_path):
    place = tmp_path / "a.zarr"
    result = twinrun.run(spec(tmp_path, content, **format), place)
    axes = result.plot("estimate").axes[-1]
    axes.figure.canvas.draw()
    assert axes.get_xlabel() == label
    assert axes.get_xlim()[0] > 1000
    for damaged in (False, True):
        if damaged:
            shutil.rmtree(place / "data_time" / "c")
            store = Store(str(place))
            writing.mend(store, store.experiment, sizing(store.experiment))
        for dataset in (xr.open_zarr(place), twinrun.open(place).dataset):
            assert dataset.time.values.tolist() == [0, 1, 2, 3, 4]
            np.testing.assert_array_equal(dataset.data_time, expected)
            np.testing.assert_array_equal(dataset.measurement_data_time, expected[[0, 1, 3]])


def test_a_store_is_not_resumed_with_the_same_values_at_other_dates(tmp_path):
    twinrun.run(spec(tmp_path, "date,x\n20240101,1\n20240102,2\n"), tmp_path / "a.zarr")
    with pytest.raises(twinrun.ConflictError, match="other measurements"):
        twinrun.run(spec(tmp_path, "date,x\n20250101,1\n20250102,2\n"), tmp_path / "a.zarr")


def test_the_commands_and_the_store_show_how_the_file_was_read(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *handler: None)
    (path := tmp_path / "spec.yaml").write_text(yaml.dump(spec(tmp_path, YEARS, origin=1700)))
    for command in (validate, lambda path: run(path, str(tmp_path / "a.zarr"))):
        command(str(path))
        shown = capsys.readouterr().out
        assert "3 rows from 1700 to 1703" in shown
        assert "X (m)  observed: x (1 missing)" in shown
    assert json.loads(xr.open_zarr(tmp_path / "a.zarr").attrs["data"]) == READ


def test_the_routes_show_how_the_file_was_read(server, tmp_path):
    assert server.client.validate(spec(tmp_path, YEARS, origin=1700))["data"] == READ
    uploaded = server.http.post("/v1/datasets", content=YEARS.replace(",7", ",-999")).json()
    assert uploaded["data"]["time"]["last"] == "1703"
    assert uploaded["data"]["missing"] == 2
    assert "format.missing" in uploaded["warnings"][0]
    assert server.http.get(f"/v1/datasets/{uploaded['id']}").json() == uploaded
    server.client.delete_dataset(uploaded["id"])
    assert server.http.get(f"/v1/datasets/{uploaded['id']}").status_code == 404
