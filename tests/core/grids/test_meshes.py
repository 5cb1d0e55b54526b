"""Grids with listed coordinates: their form in a spec, their places, and their correlations."""

import base64
import json
import zlib

import numpy as np
import pytest
import twinrun
import xarray as xr
from grid_problems import drift, twin
from mesh_problems import GLOBE, PACIFIC, World
from specs import changed, one_run, point_of, refusal, results
from twinrun.core.diagnostics.regions import stretches
from twinrun.core.grids.grid import Grid
from twinrun.core.grids.mesh import grid_of
from twinrun.core.grids.mesh_correlation import MeshCorrelation

IDENTITY = {"kind": "identity"}


def domain_of(world):
    return point_of(twin(world.model(), IDENTITY)).model.domain


def sphere(lon, lat, land=0.0):
    missing = np.random.default_rng(0).random((len(lat), len(lon))) < land
    return World({"lat": np.array(lat, float), "lon": np.array(lon, float)}, {"u": missing})


@pytest.mark.parametrize(
    ("lon", "is_periodic"),
    [
        (range(0, 360, 30), True),
        (range(170, -190, -20), True),
        ([*range(180, 360, 30), *range(0, 180, 30)], True),
        (range(0, 361, 30), False),
        (range(0, 330, 30), False),
        ([170, 180, -170], False),
    ],
)
def test_which_longitudes_close(lon, is_periodic):
    assert domain_of(sphere(lon, [0, 10])).axes["x"].periodic == is_periodic


def test_the_state_leaves_out_land():
    domain = domain_of(GLOBE)
    components = np.arange(domain.size)
    found = domain.coordinates(domain.positions(components))
    found["field"] = np.array(domain.fields)[domain.field_numbers(components)]
    np.testing.assert_equal(found, GLOBE.places)


def test_polar_caps_and_the_top_of_the_sea_are_inside():
    domain = domain_of(
        World({"z": [5, 15], "lat": [-60, 0, 60], "lon": [0, 120, 240]}, {"u": np.zeros((2, 3, 3), bool)})
    )
    places = {
        "x": np.array([-60.0, 0, 0, np.nan]),
        "y": np.array([89.0, 0, 0, 0]),
        "z": np.array([0, -1, 16, 5]),
    }
    positions, inside = domain.locate(places, np.zeros(4, int))
    assert inside.tolist() == [True, False, False, False] and positions[0].tolist() == [0, 2, 2.5]


def test_even_periodic_axes_make_a_plain_grid():
    grid = grid_of({"x": np.arange(5) / 2}, {"u": np.zeros(5, bool)}, periodic=["x"])
    assert grid == Grid.model_validate({"x": {"points": 5, "length": 2.5}})


@pytest.mark.parametrize(("units", "surface"), [("m", 0), ("hPa", 2)])
def test_a_stepper_takes_its_grid_from_a_file(tmp_path, units, surface):
    dims = ("lev", "lat", "lon")
    fields = {name: (dims[-m.ndim :], np.where(m, np.nan, 1)) for name, m in GLOBE.missing.items()}
    dataset = xr.Dataset(fields, dict(zip(dims, GLOBE.coordinates.values(), strict=True)))
    dataset.lev.attrs["units"] = units
    dataset.to_netcdf(tmp_path / "restart.nc")
    model = twinrun.stepper(drift, grid=tmp_path / "restart.nc", names=[*fields])
    domain = point_of(twin(model, IDENTITY)).model.domain
    assert (domain.grid.surface_level, domain.grid.dimensions["z"]) == (surface, "lev")
    np.testing.assert_array_equal(domain.present[1, surface], ~GLOBE.missing["ssh"])
    np.testing.assert_array_equal(domain.along("lon", slice(0, domain.size)), GLOBE.places["lon"])


def test_a_large_mask_is_short():
    z, y, x = np.ogrid[:40, :400, :640]
    missing = z > 30 + 35 * np.sin(x / 50) * np.cos(y / 31)
    mesh = grid_of({"z": z.ravel(), "y": y.ravel(), "x": x.ravel()}, {"u": missing, "v": missing})
    assert len(json.dumps(mesh.model_dump())) < 200_000
    model = twinrun.stepper(drift, grid=mesh.model_dump(), names=["u", "v"])
    assert f"{2 * (~missing).sum():,}, which is past the dimension limit" in refusal(twin(model, IDENTITY))


BOMB = base64.b64encode(zlib.compress(bytes(10**7))).decode()


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"lon": [0, 1]}, "both lon and lat"),
        ({"lon": [0, 1], "lat": [0, 100]}, "model.grid.lat: reaches 100"),
        ({"x": [0, 2, 1]}, "model.grid.x.2: 1 follows 2"),
        ({"x": [0, 1, 2], "periods": {"x": 2}}, "whole period"),
        ({"x": [0, 1], "z": [1], "surface": 1}, "is no level"),
        ({"x": [0, 1], "land": [{"fields": ["u"], "mask": BOMB}]}, "is no mask of 2 cells"),
        ({"x": [0, 1], "land": [{"fields": ["u"], "mask": "é"}]}, "is no mask of 2 cells"),
        ({name: [*range(1000)] for name in "xyz"}, "1,000,000,000 cells"),
    ],
)
def test_refusals(grid, message):
    assert message in refusal(twin(twinrun.stepper(drift, grid=grid), IDENTITY))


def test_curvilinear_coordinates_are_refused():
    with pytest.raises(twinrun.SpecError, match="curvilinear"):
        grid_of({"lon": np.eye(2), "lat": np.eye(2)}, {"u": np.zeros((2, 2), bool)})


def test_random_places_go_by_area_and_avoid_land():
    world = sphere(range(0, 360, 10), range(-90, 91, 5), land=0.1)
    places = (
        point_of(twin(world.model(), {"kind": "points", "count": 20_000})).sensor_places(1, 0).coordinates
    )
    rows, columns = (
        np.rint((places["lat"] + 90) / 5).astype(int),
        np.rint(places["lon"] / 10).astype(int) % 36,
    )
    assert not world.missing["u"][rows, columns].any()
    assert np.mean(np.abs(places["lat"]) < 30) == pytest.approx(0.5, abs=0.02)


def test_regions_and_expressions_of_the_place():
    box = {"field": "salt", "lon": [175, -172], "lat": [52, 59], "z": [0, 50]}
    spec = twin(PACIFIC.model(), IDENTITY) | {"diagnostics": {"regions": {"strait": box}}}
    point, own = point_of(spec), PACIFIC.places
    inside = np.isin(own["lon"], [178, -179, -174]) & (abs(own["lat"] - 55.5) < 4) & (own["z"] < 50)
    found = stretches({"strait": point.diagnostics.regions["strait"]}, point.model)[0]
    expected = np.flatnonzero(inside & (own["field"] == "salt"))
    np.testing.assert_array_equal(np.concatenate([np.arange(*each) for each in found]), expected)
    values = point.model.components.values({"ssh": "lon + lat", "salt": "z"}, "truth.initial")
    chosen = [own["field"] == "ssh", own["field"] == "salt"]
    np.testing.assert_array_equal(values, np.select(chosen, [own["lon"] + own["lat"], own["z"]]))


@pytest.mark.parametrize("length", [1300, 2500])
def test_correlations_are_gaussian_over_poles_coasts_and_the_date_line(length):
    world = sphere(range(-180, 180, 10), range(90, -91, -10), land=0.05)
    found = MeshCorrelation(domain_of(world), length).matrix
    expected = np.exp(-((world.distances(world.places, world.places) / length) ** 2) / 2)
    np.testing.assert_allclose(np.diag(found), 1)
    assert np.abs(found - expected).max() < 0.05
    assert np.abs(found - expected)[expected > 0.1].mean() < 0.02


def test_a_start_has_those_correlations():
    start = {"kind": "normal", "std": 2, "length_scale": 4000}
    spec = twin(GLOBE.model(), IDENTITY, {"name": "none"})
    spec = changed(spec, truth={"initial": start, "per_member": True}, ensemble__members=400, time__end=1)
    states = results(spec | {"save": ["truth"]}).truth[0, :, 0].values
    errors = states.T @ states / 400 / 4 - MeshCorrelation(domain_of(GLOBE), 4000).matrix
    assert np.sqrt(np.mean(errors**2)) < 1.3 / np.sqrt(400)


@pytest.mark.slow
def test_both_solvers_of_var3d_agree():
    """One has the matrix of the correlations, and the other their root and its transpose."""
    filter = {"name": "var3d", "background_covariance": {"std": 1, "length_scale": 3000}}
    spec = twin(GLOBE.model(), {"kind": "points", "field": "salt", "count": 20}, filter) | {
        "save": ["estimate"]
    }
    direct, iterative = (
        one_run(changed(spec, filter__solver=name)).estimate for name in ("direct", "iterative")
    )
    np.testing.assert_allclose(iterative, direct, atol=1e-6)
