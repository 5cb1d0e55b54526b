import json

import netCDF4
import numpy as np
import pandas as pd
import pytest
import twinrun
import xarray as xr
from mesh_problems import GLOBE
from processes import cli
from reference.letkf import STD, gaspari_cohn, local_analysis
from twinrun import ConflictError, InputError

COUNT, RADIUS, VERTICAL = 6, 2500, 40
PLACES = GLOBE.places
FORECAST = 10 + np.random.default_rng(0).normal(size=(len(PLACES["field"]), COUNT))
LETKF = {"localization_radius": RADIUS, "vertical_radius": VERTICAL}


def restart(path, state, time=3.0):
    fields = {}
    for name, missing in GLOBE.missing.items():
        values = np.full(missing.shape, np.nan)
        values[~missing] = state[PLACES["field"] == name]
        fields[name] = ("time", *("z", "lat", "lon")[-missing.ndim :]), values[None]
    fields["floor"] = ("lat", "lon"), np.full(GLOBE.missing["ssh"].shape, 0.1), {"units": "m"}
    fields["seeds"] = "seed", np.array([int(1000 * state[0]), 2])
    coordinates = GLOBE.coordinates | {"time": ("time", [time], {"units": "days since 2000-01-01"})}
    path.parent.mkdir(exist_ok=True)
    xr.Dataset(fields, coordinates, {"title": str(path)}).to_netcdf(path, engine="netcdf4")
    return path


def ensemble(folder, name="{}.nc"):
    return [restart(folder / name.format(n), state) for n, state in enumerate(FORECAST.T)]


def states(paths):
    files = [xr.load_dataset(path) for path in paths]
    return np.column_stack(
        [np.concatenate([file[name].values[0][~m] for name, m in GLOBE.missing.items()]) for file in files]
    )


def records():
    """Each is a little towards the equator from a component."""
    generator = np.random.default_rng(1)
    chosen = generator.choice(len(FORECAST), 24, replace=False)
    found = pd.DataFrame({name: values[chosen] for name, values in PLACES.items()})
    return found.assign(
        lat=0.95 * found.lat, value=generator.normal(10, 1, 24), group=["buoys", "ships"] * 12
    )


def spec_of(data, **observations):
    return {"observations": {"data": data, "noise_std": STD, **observations}, "filter": LETKF}


def letkf(used):
    used = {name: column.to_numpy() for name, column in used.items()}
    weights = gaspari_cohn(GLOBE.distances(PLACES, used, RADIUS / VERTICAL) / (1.82 * RADIUS))
    assert 0.05 < np.mean(weights > 0) < 0.9
    return local_analysis(FORECAST, GLOBE.interpolating(used), used["value"], weights, "sqrt", None)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_an_letkf_on_the_sphere_with_land(tmp_path):
    files, used = ensemble(tmp_path / "in"), records()
    before = contents(tmp_path / "in")
    summary = twinrun.assimilate(spec_of(used), files, tmp_path / "cycle" / "out")
    expected = letkf(used)
    assert states(summary["files"]) == pytest.approx(expected, abs=1e-9)
    assert contents(tmp_path / "in") == before
    for old, new in zip(files, summary["files"], strict=True):
        old, new = (xr.load_dataset(path, decode_cf=False) for path in (old, new))
        xr.testing.assert_identical(old.drop_vars(GLOBE.missing), new.drop_vars(GLOBE.missing))
        xr.testing.assert_identical(old.isnull(), new.isnull())
    seen = GLOBE.interpolating({name: column.to_numpy() for name, column in used.items()}) @ FORECAST
    innovations = used.value.to_numpy() - seen.mean(axis=1)
    assert summary["count"] == 24
    assert summary["bias"] == pytest.approx(innovations.mean())
    assert summary["innovation_rms"] == pytest.approx(np.sqrt(np.mean(innovations**2)))
    normalised = innovations**2 / (seen.var(axis=1, ddof=1) + STD**2)
    ships = summary["groups"]["ships"]
    assert ships["bias"]["mean"] == pytest.approx(innovations[1::2].mean())
    assert ships["normalised_innovation_squared"]["mean"] == pytest.approx(normalised[1::2].mean())
    assert [*summary["variables"]] == [*GLOBE.missing]
    spread = np.sqrt(expected[PLACES["field"] == "ssh"].var(axis=1, ddof=1).mean())
    assert summary["variables"]["ssh"]["analysis_spread"] == pytest.approx(spread)


@pytest.mark.parametrize("times", [(0.1, 0.2, 0.3), ("2000-01-03", "2000-01-04", "2000-01-05")])
def test_a_time_picks_the_records(tmp_path, times):
    files, used = ensemble(tmp_path), records()
    data = pd.concat([used.assign(time=time, value=used.value + n - 1) for n, time in enumerate(times)])
    with pytest.raises(InputError, match=f"3 times, from {times[0]} to {times[2]}.*--time"):
        twinrun.assimilate(spec_of(data), files, tmp_path / "out")
    with pytest.raises(InputError, match="has no row at the time"):
        twinrun.assimilate(spec_of(data[:24]), files, tmp_path / "out", time=times[1])
    summary = twinrun.assimilate(spec_of(data), files, tmp_path / "out", time=times[1])
    assert states(summary["files"]) == pytest.approx(letkf(used), abs=1e-9)


def test_netcdf_records_need_no_time(tmp_path):
    summary = twinrun.assimilate(spec_of(records().to_xarray()), ensemble(tmp_path), tmp_path / "out")
    assert states(summary["files"]) == pytest.approx(letkf(records()), abs=1e-9)


def test_the_spec_of_a_whole_run_with_a_window(tmp_path):
    files, used = ensemble(tmp_path, "{}/restart.nc"), records()
    data = pd.concat([used.assign(time=np.linspace(2.1, 3, 24)), used.assign(time=2), used.assign(time=3.5)])
    spec = spec_of(data, operator={"kind": "points"}, window=1) | {
        "model": GLOBE.model() | {"name": "program", "function": "not here", "batch": "none"},
        "filter": LETKF | {"name": "enkf", "particles": COUNT},
        "ensemble": {"members": 4, "initial_std": 3, "initial": "7"},
        "time": {"dt": 0.5, "end": 10, "burn_in": 5},
        "save": ["estimate"],
    }
    summary = twinrun.assimilate(spec, files, tmp_path / "out", time=3)
    assert summary["files"] == [str(tmp_path / "out" / str(n) / "restart.nc") for n in range(COUNT)]
    assert states(summary["files"]) == pytest.approx(letkf(used), abs=1e-9)
    spec["model"]["grid"]["lat"][1] = 70
    with pytest.raises(InputError, match="model: has other coordinates or land along lat"):
        twinrun.assimilate(spec, files, tmp_path / "other", time=3)


def rows(folder, particles):
    folder.mkdir()
    for n, particle in enumerate(particles.T):
        np.save(folder / f"{n}.npy", particle)
    return [folder / f"{n}.npy" for n in range(particles.shape[1])]


def loaded(summary):
    return np.column_stack([np.load(path) for path in summary["files"]])


@pytest.mark.parametrize(
    "model", [{}, pytest.param({"model": {"name": "lorenz96", "dim": 8}}, marks=pytest.mark.slow)]
)
def test_an_operator_with_one_row_of_data(tmp_path, model):
    (tmp_path / "y.csv").write_text("a,b\n10.5,9.25\n")
    spec = spec_of(str(tmp_path / "y.csv"), operator={"kind": "components", "indices": [1, 5]})
    spec |= model | {"filter": {"inflation": 1.1}}
    found = loaded(twinrun.assimilate(spec, rows(tmp_path / "in", FORECAST[:8]), tmp_path / "out"))
    expected = local_analysis(FORECAST[:8], np.eye(8)[[1, 5]], [10.5, 9.25], np.ones((8, 2)), "sqrt", None)
    mean = expected.mean(axis=1, keepdims=True)
    assert found == pytest.approx(mean + 1.1 * (expected - mean))


@pytest.mark.parametrize(
    "filter", [{"update": "perturbed"}, pytest.param({"rotate": True}, marks=pytest.mark.slow)]
)
def test_draws_differ_between_cycles_but_not_between_repeats(tmp_path, filter):
    def anomalies(name, shift):
        spec = spec_of([{"x": 2, "value": 10 + shift}, {"x": 5, "value": 9 + shift}])
        spec |= {"filter": filter, "periodic": ["x"]}
        found = loaded(
            twinrun.assimilate(spec, rows(tmp_path / name, FORECAST[:8] + shift), tmp_path / name / "out")
        )
        return found - found.mean(axis=1, keepdims=True)

    first = anomalies("first", 0)
    assert np.array_equal(first, anomalies("again", 0))
    assert np.abs(first - anomalies("next", 1)).max() > 0.05


def test_a_time_is_never_taken_for_a_measurement(tmp_path):
    spec = spec_of({"time": [1], "a": [10.0]}, operator={"kind": "components", "indices": [0, 1]})
    with pytest.raises(InputError, match="the operator has 2 rows"):
        twinrun.assimilate(spec | {"filter": {}}, rows(tmp_path / "in", FORECAST[:8]), tmp_path / "out")


def test_listed_places_on_the_sphere_take_a_table():
    place = {name: [PLACES[name][PLACES["field"] == "ssh"][0]] for name in ("lon", "lat")}
    spec = spec_of({"time": [1, 2], "a": [10.0, 11]}, operator={"kind": "points", "field": "ssh", **place})
    spec |= {"model": GLOBE.model(), "filter": {"name": "enkf"}, "time": {"dt": 1}}
    assert twinrun.validate(spec)["data"]["rows"] == 2


def test_no_input_is_replaced(tmp_path):
    files, spec = ensemble(tmp_path / "in"), spec_of(records())
    (tmp_path / "same").symlink_to(tmp_path / "in")
    (tmp_path / "linked").mkdir()
    (tmp_path / "linked" / "2.nc").hardlink_to(files[4])
    before = contents(tmp_path)
    for folder in ("in", "same", "linked"):
        with pytest.raises(InputError, match="would replace the input"):
            twinrun.assimilate(spec, files, tmp_path / folder, overwrite=True)
    with pytest.raises(InputError, match="are one file"):
        twinrun.assimilate(spec, [*files, tmp_path / "same" / "0.nc"], tmp_path / "out")
    assert contents(tmp_path) == before


def test_a_failure_leaves_the_earlier_results(tmp_path):
    files, spec = ensemble(tmp_path / "in"), spec_of(records())
    earlier = ensemble(tmp_path / "out")
    with pytest.raises(ConflictError, match="--overwrite"):
        twinrun.assimilate(spec, files, tmp_path / "out")
    twinrun.assimilate(spec, files, tmp_path / "out", overwrite=True)
    assert states(earlier) == pytest.approx(letkf(records()), abs=1e-9)
    packed = {"temp": {"dtype": "i2", "scale_factor": 0.0005, "_FillValue": -1}}
    xr.load_dataset(files[-1]).to_netcdf(files[-1], encoding=packed)
    before = contents(tmp_path)
    for folder in ("out", "new"):
        with pytest.raises(InputError, match=r"5\.nc stores temp as int16"):
            twinrun.assimilate(spec_of(records().assign(value=500)), files, tmp_path / folder, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("time", 4, "2000-01-05 00:00:00 as its time"),
        ("lon", np.arange(8), "another grid"),
        ("ssh", 1, "values of ssh where"),
        ("salt", np.nan, "salt missing"),
    ],
)
def test_files_that_do_not_match_are_refused(tmp_path, name, value, message):
    files = ensemble(tmp_path)
    with netCDF4.Dataset(files[3], "r+") as file:
        file[name][...] = value
    with pytest.raises(InputError, match=rf"3\.nc .*{message}"):
        twinrun.assimilate(spec_of(records()), files, tmp_path / "out")
    assert sorted(tmp_path.iterdir()) == files


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"filter": {"particles": 7}}, "filter.particles: is 7, but there are 6"),
        ({"filter": {"name": "particle"}}, "filter.name: .* use enkf"),
        ({"filter": {"inflation": "local"}}, "filter.inflation: .* nothing is kept"),
        ({"filter": {"localisation_radius": 1}}, "did you mean localization_radius"),
        ({"variable": ["temp"]}, "did you mean variables"),
        ({"variables": ["tmp"]}, "no variable 'tmp'"),
        ({"model": {"name": "lorenz96"}, "variables": "ssh"}, "model: has 40 components"),
        ({"observations": {}}, "observations.data: is required"),
    ],
)
def test_a_wrong_spec_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        twinrun.assimilate(spec_of(records()) | change, ensemble(tmp_path), tmp_path / "out")


@pytest.mark.slow
def test_the_command(tmp_path):
    files = ensemble(tmp_path)
    records().to_csv(tmp_path / "records.csv", index=False)
    (tmp_path / "spec.json").write_text(json.dumps(spec_of("records.csv", passive=["ships"])))
    done = cli("assimilate", "spec.json", *files, "-o", "out", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "ships (passive)" in done.stdout
    done = cli("assimilate", "spec.json", *files, "-o", "out", "--overwrite", "--json", cwd=tmp_path)
    found = states(tmp_path / name for name in json.loads(done.stdout)["files"])
    assert found == pytest.approx(letkf(records()[::2]), abs=1e-9)
