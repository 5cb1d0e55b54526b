"""Python's own objects in a spec, and results in Python."""

import _thread
import asyncio
import signal
import threading

import numpy as np
import pandas as pd
import pytest
import twinrun
import xarray as xr
from matplotlib.figure import Figure
from processes import ROOT, until
from specs import changed, figure3, refusal, small, stored

NILE = pd.read_csv(ROOT / "examples/nile.csv")
YEARLY = NILE.set_index("year")["volume"]
DATED = YEARLY.set_axis(pd.date_range("1871", periods=100, freq="YS"))
BY_YEAR, BY_DATE = {"origin": 1871}, {"time_unit": "year"}


def nile(data, format):
    return {"observations.data": data, "observations.format": format}


@pytest.mark.parametrize(
    ("data", "format"),
    [
        (NILE, BY_YEAR),
        (YEARLY, BY_YEAR),
        (DATED, BY_DATE),
        (DATED.to_period("Y").to_frame(), BY_DATE),
        (NILE.astype(str).astype(object), BY_YEAR),
        (YEARLY.to_xarray(), BY_YEAR),
        (xr.DataArray(YEARLY.values, {"time": DATED.index}), BY_DATE),
        (NILE.to_numpy(), BY_YEAR),
        (YEARLY.to_numpy(), {"every": 1}),
        (NILE.to_dict("list"), BY_YEAR),
    ],
)
def test_measurements_as_python_objects(data, format):
    table = twinrun.run(ROOT / "examples/nile.yaml", overrides=nile(data, format)).table()
    assert table["log_likelihood"][0] == pytest.approx(-641.5855785, abs=1e-7)


def test_a_client_uploads_them(server):
    status = server.client.wait(
        server.client.submit(ROOT / "examples/nile.yaml", overrides=nile(NILE, BY_YEAR))
    )
    assert server.client.statistics(status)["answer"] == "The measurements have a log-likelihood of -641.586."


def test_numpy_stands_for_lists_and_numbers():
    spec = small(time__dt=np.float32(0.01), ensemble__members=np.int64(8), tolerances=np.array([1e-7]))
    assert twinrun.validate(spec)["spec"] == twinrun.validate(small(tolerances=[1e-7]))["spec"]
    linear = small(model={"name": "linear", "matrix": pd.DataFrame(-np.eye(18))}, truth={})
    assert twinrun.validate(linear)["spec"]["model"]["matrix"] == (-np.eye(18)).tolist()
    assert "twinrun.model" in refusal(small(model=lambda t, x: -x))


@pytest.fixture(scope="module")
def swept():
    return twinrun.run(small(name="<b>x</b>", sweep={"filter.gain": [5, 10]}))


def test_the_table_has_each_points_statistics(swept):
    table, rmse = swept.table(), swept.dataset["rmse"].values
    assert table["filter.gain"].tolist() == [5, 10] and table.index.name == "point"
    np.testing.assert_allclose(table["rmse"], rmse.mean(axis=1))
    assert (table["rmse_low"] < table["rmse"]).all() and swept.table(1e3)["settled"].tolist() == [8, 8]


def test_plots_show_in_a_notebook_and_on_the_users_axes(swept):
    assert swept.plot()._repr_png_().startswith(b"\x89PNG")
    left, right = (figure := Figure()).subplots(1, 2)
    assert swept.plot("sweep", ax=right) is figure
    assert figure.axes == [left, right] and right.has_data() and right.get_legend() and not left.has_data()
    assert "&lt;b&gt;x" in swept._repr_html_() and swept.statistics()["answer"] in swept._repr_html_()


def test_a_twins_observations_give_its_estimates_again():
    spec = {
        "model": {"name": "lorenz63"},
        "observations": {"interval": 0.1, "noise_std": 1},
        "filter": {"name": "enkf", "particles": 10},
        "ensemble": {"initial": [1, 1, 25]},
        "time": {"dt": 0.02, "end": 3},
    }
    twin = stored(spec | {"save": ["observed", "forecast", "particles", "estimate", "innovation", "truth"]})
    twin = twin.isel(point=0, member=0)
    np.testing.assert_allclose(twin["particles"].mean("particle"), twin["estimate"], atol=1e-12)
    np.testing.assert_allclose(
        twin["observed"].values - twin["forecast"].values, twin["innovation"], atol=1e-12
    )
    assert 0.7 < np.nanstd(twin["observed"].values - twin["truth"].values) < 1.3
    data = {"data": twin["observed"].to_pandas().dropna(), "noise_std": 1}
    np.testing.assert_allclose(
        stored(spec | {"observations": data})["estimate"][0, 0], twin["estimate"], atol=1e-9
    )


def test_a_run_inside_a_running_event_loop(swept):
    async def inside():
        return twinrun.run(swept.spec).table()

    assert asyncio.run(inside()).equals(swept.table())


def test_an_interrupt_keeps_what_is_done(tmp_path, monkeypatch):
    monkeypatch.setenv("TWINRUN_BLOCK_RUNS", "8")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    spec = changed(figure3(ensemble__members=96), time__save_every=10)

    def written():
        return {
            path: path.stat().st_mtime_ns
            for path in tmp_path.glob("*/results.zarr/status/c/0/*")
            if path.name.isdigit()
        }

    signal.signal(signal.SIGINT, signal.default_int_handler)  # which a shell's background job lacks
    threading.Thread(target=lambda: until(written) and _thread.interrupt_main(), daemon=True).start()
    with pytest.raises(KeyboardInterrupt, match="What is done is kept"):
        twinrun.run(spec)
    before = written()
    assert twinrun.run(spec).statistics()["complete"] and 0 < len(before) < 12
    assert before.items() <= written().items()


def test_an_error_is_about_the_callers_line():
    with pytest.raises(twinrun.SpecError) as caught:
        twinrun.run(small(filter__gian=1))
    assert len(caught.traceback) == 1 and isinstance(caught.value, twinrun.TwinrunError)
