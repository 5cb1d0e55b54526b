"""Filters on listed coordinates, against plain NumPy with haversine distances."""

import numpy as np
import pytest
import twinrun
from grid_problems import drift, twin
from mesh_problems import CHANNEL, GLOBE, PACIFIC
from reference.letkf import STD, gaspari_cohn, local_analysis
from specs import changed, csv, one_run, point_of, refusal, warned

COUNT = 8
slow = pytest.mark.slow


def first_particles(world):
    return np.random.default_rng(0).normal(size=(COUNT, len(world.places["field"])))


def some_records(world, count=20):
    """Each is a little off a component, towards the grid's middle. Longitudes are in both conventions."""
    generator, own = np.random.default_rng(2), world.places
    chosen = generator.choice(len(own["field"]), count, replace=False)
    records = {"field": own["field"][chosen], "value": generator.normal(size=count)}
    for name, values in world.coordinates.items():
        values = np.unwrap(values, period=360) if name == "lon" else values
        index = np.array([world.coordinates[name].tolist().index(at) for at in own[name][chosen]])
        shift = generator.uniform(0, 0.45, count) * np.where(index < len(values) / 2, 1, -1)
        records[name] = np.interp(index + shift, np.arange(len(values)), values)
    records["z"][records["field"] == "ssh"] = world.coordinates["z"][0]
    if world is GLOBE:  # between the last column and the first, and at a pole
        records["lon"][np.isin(own["lon"][chosen], [-180])] = 171.0
        records["lat"][np.isin(own["lat"][chosen], [90])] = 90.0
    if "lon" in records:
        records["lon"] = np.where(
            np.arange(count) % 2, records["lon"] % 360, (records["lon"] + 180) % 360 - 180
        )
    return records


def measured(world, folder, records, **options):
    columns = {{"z": "depth"}.get(name, name): values for name, values in records.items()}
    columns["depth"] = np.where(records["field"] == "ssh", np.nan, records["z"])
    data = csv(folder, time=np.ones(len(records["z"])), **columns)
    filter = {"name": "enkf", "particles": COUNT, "initial_particles": first_particles(world)} | options
    return {
        "model": world.model(),
        "observations": {"data": data, "operator": {"kind": "points"}, "noise_std": STD},
        "filter": filter,
        "time": {"dt": 1},
        "save": ["estimate", "estimate_std", "log_likelihood"],
    }


def centres(world, patch):
    found = world.places
    for name in [*world.coordinates][1:]:
        given = world.coordinates[name]
        values = np.unwrap(given, period=360) if name == "lon" else given
        firsts = np.array([given.tolist().index(at) for at in found[name]]) // patch * patch
        middles = (firsts + np.minimum(firsts + patch, len(values)) - 1) / 2
        found[name] = np.interp(middles, np.arange(len(values)), values)
    return found


def tapers(world, first, second, radius, vertical):
    return gaspari_cohn(
        world.distances(first, second, radius / vertical if vertical else 0) / (1.82 * radius)
    )


def assert_ends_with(run, particles):
    np.testing.assert_allclose(run.estimate[-1], particles.mean(axis=1), atol=1e-10)
    np.testing.assert_allclose(run.estimate_std[-1], particles.std(axis=1, ddof=1), atol=1e-10)


@pytest.mark.parametrize(
    ("world", "radius", "vertical", "patch"),
    [
        (GLOBE, 2000, 30, 1),
        pytest.param(GLOBE, 2500, None, 1, marks=slow),
        pytest.param(GLOBE, 3000, 40, 3, marks=slow),
        pytest.param(PACIFIC, 150, None, 2, marks=slow),
        pytest.param(PACIFIC, 200, 10, 1, marks=slow),
        pytest.param(CHANNEL, 1.1, 25, 1, marks=slow),
    ],
)
def test_the_letkf_and_its_likelihood(tmp_path, world, radius, vertical, patch):
    records = some_records(world)
    options = {"localization_radius": radius, "vertical_radius": vertical, "localization_patch": patch}
    run = one_run(measured(world, tmp_path, records, **options))
    e, h = drift(0, first_particles(world), 1).T, world.interpolating(records)
    weights = tapers(world, centres(world, patch), records, radius, vertical)
    assert 0.05 < np.mean(weights > 0) < 0.9
    assert_ends_with(run, local_analysis(e, h, records["value"], weights, "sqrt", None))
    s = np.cov(h @ e) * tapers(world, records, records, radius, vertical) + STD**2 * np.eye(len(h))
    v = records["value"] - h @ e.mean(axis=1)
    expected = -(v @ np.linalg.solve(s, v) + np.linalg.slogdet(2 * np.pi * s)[1]) / 2
    # Rows that are linked only through others make the filter's likelihood an approximation.
    assert np.nansum(run.log_likelihood) == pytest.approx(expected, rel=2e-3)


@slow
@pytest.mark.parametrize(("world", "radius"), [(GLOBE, 2000), (CHANNEL, 1.1)])
def test_the_serial_update(tmp_path, world, radius):
    records = some_records(world)
    spec = measured(world, tmp_path, records, localization_radius=radius, vertical_radius=30, update="serial")
    e = drift(0, first_particles(world), 1).T
    joint = np.vstack([e, world.interpolating(records) @ e])
    weights = np.vstack([tapers(world, each, records, radius, 30) for each in (world.places, records)])
    for n, y in enumerate(records["value"]):
        seen = joint[len(e) + n].copy()
        prior = seen.var(ddof=1)
        share = STD**2 / (prior + STD**2)
        moved = y + share * (seen.mean() - y) + np.sqrt(share) * (seen - seen.mean()) - seen
        joint += np.outer(weights[:, n] * (joint @ (seen - seen.mean())) / (COUNT - 1) / prior, moved)
    assert_ends_with(one_run(spec), joint[: len(e)])


@slow
def test_tiles_give_the_same():
    filter = {"name": "enkf", "particles": 6, "localization_radius": 2000, "vertical_radius": 30}
    spec = twin(GLOBE.model(), {"kind": "points", "field": "salt", "count": 30, "moving": True}, filter)
    whole, tiled = (one_run(changed(spec, filter__tiles=n, save=["estimate"])) for n in (1, 3))
    np.testing.assert_allclose(tiled.estimate, whole.estimate, atol=1e-12)


@slow
@pytest.mark.parametrize("options", [{"inflation": "local"}, {"name": "iterative_enkf"}])
def test_other_analyses_correct_only_what_is_within_reach(tmp_path, options):
    records = some_records(GLOBE, 3)
    spec = measured(GLOBE, tmp_path, records, localization_radius=1500, vertical_radius=10, **options)
    first = first_particles(GLOBE)
    model = twinrun.stepper(lambda t, x, dt: x, grid=spec["model"]["grid"], names=spec["model"]["names"])
    run = one_run(spec | {"model": model})
    is_moved = np.abs(run.estimate[-1] - first.mean(axis=0)) > 1e-12
    np.testing.assert_array_equal(is_moved, tapers(GLOBE, GLOBE.places, records, 1500, 10).any(axis=1))


@pytest.mark.parametrize(
    "operator",
    [
        {"kind": "points", "field": "salt", "count": 30, "moving": True},
        pytest.param({"kind": "points", "field": "ssh", "count": 30}, marks=slow),
        pytest.param({"kind": "components", "indices": [0, 150, 200]}, marks=slow),
    ],
)
def test_an_analysis_is_told_the_places(operator):
    calls = []

    def update(particles, observed, y, noise_covariance, rng, time, places, grid):
        calls.append((particles, observed, time, places, grid))
        return particles

    spec = twin(GLOBE.model(), operator, twinrun.analysis(update, 4))
    one_run(spec)
    assert len(calls) == 3
    for particles, observed, time, places, grid in calls:
        expected = point_of(spec).sensor_places(time, 0)
        np.testing.assert_allclose(places["lon"], expected.coordinates["lon"])
        h = GLOBE.interpolating(places | {"field": np.array(grid.fields)[expected.fields]})
        np.testing.assert_allclose(observed, particles @ h.T, atol=1e-12)
        np.testing.assert_allclose(grid.distances(places), GLOBE.distances(GLOBE.places, places), atol=1e-6)
        np.testing.assert_array_equal(grid.present[2], ~GLOBE.missing["salt"])


def test_records_on_land_or_outside_are_counted(tmp_path):
    z, y, x = np.argwhere(PACIFIC.missing["temp"])[0]
    lost = {
        "field": ["temp"] * 3,
        "value": [1, 2, 3],
        "z": [PACIFIC.coordinates["z"][z], 5, 101],
        "lat": [PACIFIC.coordinates["lat"][y], 55, 55],
        "lon": [PACIFIC.coordinates["lon"][x], 0, 178],
    }
    records = {name: np.append(lost[name], values) for name, values in some_records(PACIFIC).items()}
    spec = measured(PACIFIC, tmp_path, records)
    assert "1 of 23 records lie on land and 2 outside the grid" in warned(spec)
    assert "has no value" not in warned(spec)
    assert point_of(spec).observed == 20


LOCAL = {"name": "enkf", "localization_radius": 2000}
AT_SEA = {"kind": "points", "field": "ssh", "count": 40}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"observations__operator": {"kind": "fourier", "field": "ssh", "count": 3}}, "evenly spaced"),
        ({"observations__operator": {"kind": "tracks", "field": "ssh", "count": 3}}, "evenly spaced"),
        ({"observations__operator": {"kind": "equations", "stencil": "dx(ssh)"}}, "evenly spaced"),
        ({"observations__operator": {"kind": "points", "count": 3, "expression": "ssh"}}, "evenly spaced"),
        ({"observations__operator": {"kind": "points", "field": "ssh", "x": [1]}}, "has lon and lat and z"),
        (
            {"observations__operator": {"kind": "points", "field": "temp", "lon": [1], "lat": [1]}},
            "z: is req",
        ),
        ({"observations__operator": {"kind": "points", "field": "ssh", "lon": [1], "lat": [91]}}, "outside"),
        ({"filter": {"name": "enkf", "vertical_radius": 3}}, "needs localization_radius"),
        ({"model__walls": {"ssh": "fixed"}}, "model.walls"),
        ({"model__names": ["temp", "salt"]}, "ssh is no field"),
        ({"truth__model": PACIFIC.model()}, "same listed coordinates"),
    ],
)
def test_refusals(changes, message):
    assert message in refusal(changed(twin(GLOBE.model(), AT_SEA, LOCAL), **changes))


def test_a_listed_place_on_land_is_refused():
    y, x = np.argwhere(GLOBE.missing["ssh"])[0]
    place = {"lon": [GLOBE.coordinates["lon"][x] + 1], "lat": [GLOBE.coordinates["lat"][y]]}
    assert "is on land" in refusal(twin(GLOBE.model(), {"kind": "points", "field": "ssh", **place}))


def test_warnings_of_radii_in_another_unit():
    spec = twin(GLOBE.model(), AT_SEA, LOCAL)
    assert "radius" not in warned(spec)
    assert "it is in kilometres" in warned(changed(spec, filter__localization_radius=20))
    assert "from one level to the next" in warned(changed(spec, filter__vertical_radius=2))
    assert "out of reach" in warned(changed(spec, filter__vertical_radius=5, filter__inflation=1.5))
