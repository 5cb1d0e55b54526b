"""Stores of fields: the grid's dimensions, and states that are written while a run is under way."""

import contextlib
import random
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import twinrun
import xarray as xr
from processes import until
from specs import changed, results, warned
from twinrun.client.validation import planned
from twinrun.client.verifying import repair, verify
from twinrun.core.engine import batch
from twinrun.core.spec import sizing
from twinrun.core.spec.limits import DEFAULT
from twinrun.service.results.archive import zipped
from twinrun.worker import checkpoints
from twinrun.worker.store import template, writing
from twinrun.worker.store.reading import Store
from twinrun.worker.task import runner_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

GRID = {"x": {"points": 6, "length": 3}, "y": {"points": 4, "length": 2, "start": -1}}


def drift(t, x, dt, fails_at=1e9, blows_at=1e9):
    if t >= fails_at:
        raise ValueError("too late")
    return 0.9 * np.roll(x, 1) + 0.3 * np.sin(x[::-1]) + (np.inf if t >= blows_at else 0)


SPEC = {
    "model": twinrun.stepper(drift, names="u v", grid=GRID),
    "observations": {"interval": 1, "noise_std": 0.1},
    "filter": {"name": "enkf", "particles": 5, "lag": 3},
    "ensemble": {"members": 2, "initial_std": 1},
    "time": {"dt": 1, "end": 10, "save_every": 1},
    "save": [
        "truth",
        "estimate",
        "estimate_std",
        "particles",
        "smoothed",
        "forecast",
        "observed",
        "covariance",
    ],
}
MEASURED = changed(
    SPEC,
    ensemble__members=1,
    filter__lag=None,
    observations={"operator": {"kind": "components", "indices": [3, 40]}, "noise_std": 0.1},
    time={"dt": 1},
    save=[],
)
ROWS = np.column_stack([np.arange(1, 5), np.sin(np.arange(8)).reshape(4, 2)])


@pytest.fixture
def streaming(monkeypatch):
    """In chunks of three maps, two particles, or a few rows of a covariance."""
    monkeypatch.setattr(sizing, "_GATHERED_ALONE", 0)
    monkeypatch.setattr(template, "_STREAMED_VALUES", 150)
    monkeypatch.setattr(template, "_MAP_VALUES", 150)


def assert_holds(dataset, expected):
    assert {*dataset.data_vars} == {*expected.data_vars}
    for name, values in expected.data_vars.items():
        np.testing.assert_array_equal(dataset[name].values.reshape(values.shape), values, name)


def test_plain_xarray_finds_each_value_at_its_place_and_draws_a_map(tmp_path):
    start = np.arange(48.0)
    result = twinrun.run(changed(SPEC, truth__initial=start.tolist()), tmp_path / "a.zarr")
    dataset = xr.open_zarr(tmp_path / "a.zarr").isel(point=0, member=0)
    assert "component" not in dataset.dims
    assert dataset.particles.dims == ("time", "particle", "field", "y", "x")
    assert dataset.covariance.dims == ("time", "field", "y", "x", "field2", "y2", "x2")
    assert dataset.truth.sel(time=0, field="v", y=-0.5, x=2) == 24 + 6 + 4
    assert dataset.estimate.sel(field="u", time=10).plot().get_array().shape == (4, 6)
    assert result.statistics()["points"][0]["done"] == 2
    assert_holds(result.dataset, results(result.spec))


def test_different_grids_share_a_store_along_component():
    spec = changed(SPEC, save=["estimate"], sweep={"model.grid.x.length": [3, 4]})
    assert "model.grid: differs between points" in warned(spec)
    assert twinrun.run(spec).dataset.estimate.dims[3:] == ("component",)


def test_a_search_and_a_restart_of_fields(tmp_path):
    spec = changed(SPEC, save=["estimate", "restart"], filter__lag=None)
    whole = twinrun.run(spec).dataset
    twinrun.run(changed(spec, time__end=4), tmp_path / "a.zarr")
    later = twinrun.run(spec | {"restart": str(tmp_path / "a.zarr")}).dataset
    xr.testing.assert_equal(later.estimate.sel(time=10), whole.estimate.sel(time=10))
    over = {"filter.inflation": {"low": 1, "high": 1.5}}
    search = changed(spec, save=["estimate", "truth"], search={"over": over, "budget": 24})
    winner = twinrun.run(search).dataset.isel(point=0, member=0)
    np.testing.assert_allclose(
        ((winner.estimate - winner.truth) ** 2).sum(["field", "y", "x"]), winner.error**2
    )


def test_a_live_filter_has_the_dimensions_of_a_store():
    stored = twinrun.run(changed(MEASURED, observations__data=ROWS)).dataset.isel(
        point=0, member=0, drop=True
    )
    live = twinrun.Filter(MEASURED)
    for time, *values in ROWS:
        live.update(time, values)
    np.testing.assert_array_equal(live.estimate, stored.estimate[-1].values.ravel())
    ahead = live.forecast([5]).estimate
    assert ahead.dims == stored.estimate.dims and ahead.y.equals(stored.y)
    np.testing.assert_allclose(
        ahead.values.ravel(), np.mean([drift(4, x, 1) for x in live.particles], axis=0)
    )


@pytest.mark.parametrize(
    "sweep",
    [
        {"filter.particles": [5, 3]},
        {"model.parameters.blows_at": [4, 9]},
        pytest.param({"model.parameters.blows_at": [1, 9], "time.end": [10, 2]}, marks=pytest.mark.slow),
    ],
)
def test_streamed_states_are_those_that_are_gathered(sweep, streaming, tmp_path):
    spec = changed(SPEC, sweep=sweep, ensemble__members=1)
    result = twinrun.run(spec, tmp_path / "a.zarr")
    store = Store(result.location)
    assert {*store.streamed} == {*spec["save"]} and store.chunk_shape("truth") == [1, 1, 3, 2, 4, 6]
    expected = results(spec)
    assert expected.status.any() == ("filter.particles" not in sweep)
    assert_holds(result.dataset, expected)
    assert_holds(xr.open_zarr(result.location), expected)


def test_a_stream_of_measurements_that_share_steps(streaming):
    rows = np.column_stack([np.arange(1, 31) * 0.004, np.sin(np.arange(30))])
    spec = {
        "model": {"name": "lorenz96", "dim": 4096},
        "observations": {"data": rows, "operator": {"kind": "components", "indices": [3]}},
        "filter": {"name": "luenberger"},
        "time": {"dt": 0.01},
    }
    result = twinrun.run(spec)
    assert "innovation" in Store(result.location).streamed
    assert_holds(result.dataset, results(spec))


@pytest.mark.slow
def test_a_stream_ends_when_its_run_stops(streaming):
    spec = changed(SPEC, filter__lag=None, save=["estimate"])
    spec = changed(spec, time__stop_below=float(results(spec).error[0, 0, 4]) * 1.001)
    assert_holds(twinrun.run(spec).dataset, expected := results(spec))
    assert expected.end_time[0, 0] <= 4


def test_a_lost_chunk_is_noticed_and_made_again(streaming, tmp_path):
    spec = changed(SPEC, save=["estimate"])
    location = twinrun.run(spec, tmp_path / "a.zarr").location
    (tmp_path / "a.zip").write_bytes(b"".join(zipped(Store(location))))
    assert_holds(twinrun.open(tmp_path / "a.zip").dataset, results(spec))
    first, second = (Path(location, f"estimate/c/0/1/{n}/0/0/0") for n in (1, 2))
    for damage in (first.unlink, lambda: first.write_bytes(second.read_bytes())):
        damage()
        assert verify(location)["damaged"] == 1
        repair(location, 1, None)
        assert_holds(twinrun.open(location).dataset, results(spec))


def test_a_run_that_fails_leaves_no_states(streaming, tmp_path):
    with pytest.raises(twinrun.FunctionError):
        twinrun.run(changed(SPEC, model__parameters__fails_at=7), tmp_path / "a.zarr")
    assert verify(str(tmp_path / "a.zarr"))["failed"] == 2
    assert xr.open_zarr(tmp_path / "a.zarr").estimate.isnull().all()


class KilledError(Exception):
    pass


def created(spec, folder):
    plan = planned(spec, None, DEFAULT)
    writing.create(Store(str(folder)), plan.experiment, plan.sizing, plan.block_shape())
    return Store(str(folder))


def tried(store, slices, every=1e-12):
    """Whether a try at the first block ends within so many slices; and how far it was at first."""
    block, reports = next(store.blocks()), []

    def report(runs, inherited):
        reports.append(runs)
        if len(reports) > slices:
            raise KilledError

    keeper = checkpoints.Checkpoints(store, block, every, report, contextlib.nullcontext)
    runner = runner_for("job", store, 120)
    with contextlib.suppress(KilledError):
        arrays = runner.simulate(runner.programs([(0, {})]), [block.members], store.gathered, keeper=keeper)
        writing.write(store, block, writing.encode(store, block, arrays), keeper.streams.close())
    return store.holds(block), reports[0] if reports else 0


def test_a_stream_goes_on_from_a_checkpoint_unless_a_chunk_is_lost(streaming, monkeypatch, tmp_path):
    monkeypatch.setattr(batch, "_SLICE_SECONDS", 1e-12)
    for name in ("_REPORT_SECONDS", "_RARER", "_FAR_RARER"):
        monkeypatch.setattr(checkpoints, name, 0)
    spec = changed(SPEC, ensemble__members=1, time__end=20, save=["estimate", "smoothed", "particles"])
    store, rng = created(spec, tmp_path / "a.zarr"), random.Random(0)
    tried(store, 8)
    assert tried(store, 2)[1] > 0.2
    assert twinrun.open(store.location).dataset.estimate.isnull().all()
    Path(store.location, "estimate/c/0/0/0/0/0/0").unlink()
    assert tried(store, 2)[1] == 0
    assert any(tried(store, rng.randint(2, 5))[0] for _ in range(20))
    assert_holds(twinrun.open(store.location).dataset, results(spec))


def test_the_memory_of_a_run_does_not_grow_with_the_states_that_it_saves(tmp_path):
    grid = {axis: {"points": 128, "length": 1} for axis in "xy"}
    model = twinrun.stepper(lambda t, x, dt: x, grid=grid)
    spec = {"model": model, "filter": {"name": "none"}, "time": {"dt": 1, "end": 400, "save_every": 1}}
    store = created(changed(spec, ensemble__members=1, save=["truth", "estimate"]), tmp_path / "a.zarr")
    runner_for("job", store, 120).run([(0, {})], [range(1)], store.gathered)  # which compiles
    tracemalloc.start()
    try:
        assert tried(store, 10**6, every=60)[0]
        assert tracemalloc.get_traced_memory()[1] < 0.2 * (2 * 400 * 128**2 * 8)
    finally:
        tracemalloc.stop()


def test_stored_particles_start_another_filter():
    spec = changed(SPEC, save=["particles"], filter__lag=None)
    last = twinrun.run(spec).dataset.particles.isel(point=0, member=0, time=-1)
    live = twinrun.Filter(changed(spec, filter__initial_particles=last.T, ensemble={}))
    np.testing.assert_allclose(live.particles, last.values.reshape(5, 48))


@pytest.mark.slow
def test_a_service_cancels_resumes_serves_and_deletes_a_stream(server):
    spec = {
        "model": {"name": "navier_stokes", "points": 96},
        "filter": {"name": "none"},
        "ensemble": {"members": 1, "initial_std": 0.1},
        "time": {"dt": 0.01, "end": 60, "save_every": 0.25},
        "save": ["truth", "estimate"],
    }
    client = server.client
    ids = [client.submit(spec)["id"] for _ in range(2)]
    folders = [server.data / "stores" / f"{id}.zarr" for id in ids]
    until(lambda: all((folder / "truth/c/0/0/0").exists() for folder in folders))
    assert client.cancel(ids[0])["state"] == "cancelled"
    client.delete(ids[1])
    assert client.dataset(ids[0]).truth.isnull().all()
    client.wait(client.resume(ids[0]))
    assert_holds(client.dataset(ids[0]), results(spec))
    assert not folders[1].exists()
