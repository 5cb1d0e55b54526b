"""Localisation on grids, against an LETKF in plain NumPy that compares every site with every sensor."""

import itertools

import numpy as np
import pytest
import twinrun
from grid_problems import axis, drift, drifting, interpolating, places_of, separations, twin
from reference import draws
from reference.letkf import STD, gaspari_cohn, local_analysis
from specs import assert_same_bits, changed, csv, one_run, point_of, program_of, refusal, results, warned
from twinrun.core.spec.overrides import override

CHANNEL = {"x": axis(9, 4.5, start=-1), "y": axis(7, 2, periodic=False)}
BOX = {"x": axis(5, 2, periodic=False), "y": axis(4, 2), "z": axis(3, 1)}
LINE = {"x": axis(30, 30)}
MOVING = {"kind": "points", "count": 90, "moving": True}
# Of these 100, 97 crowd one corner, so a patch has none, a few, or more than its buffer holds.
CROWDED = {
    "kind": "points",
    "x": [*np.linspace(-1, -0.8, 97), 1.2, 1.3, 1.6],
    "y": [*np.linspace(0, 0.2, 97), 2, 1.8, 1.9],
}
MEMBER = 1


def distances(grid, first, second):
    return np.sqrt(sum(way**2 for way in separations(grid, first, second).values()))


def centres(grid, patch):
    """Of each site's patch."""
    found = {}
    for name, at in places_of(grid).items():
        values, index = np.unique(at, return_inverse=True)
        found[name] = np.array([values[n - n % patch :][:patch].mean() for n in index])
    return found


def spec_of(grid, operator, fields="u", **options):
    model = drifting(grid, fields)
    first = np.random.default_rng(0).normal(size=(8, model["dim"]))
    filter = {"name": "enkf", "particles": 8, "initial_particles": first, "inflation": 1.1} | options
    spec = twin(model, operator, filter) | {"save": ["truth", "estimate", "estimate_std", "log_likelihood"]}
    return changed(spec, ensemble={"first_member": MEMBER})


def flat(run, name):
    return run[name].values.reshape(len(run["time"]), -1)


def cycles(spec, run):
    """For each observation: the sensors' places, H, the forecast, the values and the analysis."""
    grid, options, point = spec["model"]["grid"], spec["filter"], point_of(spec)
    e, fields = np.array(options["initial_particles"]).T, len(spec["model"]["names"])
    for cycle, truth in enumerate(flat(run, "truth")[1:]):
        places = point.sensor_places(cycle + 1, MEMBER)
        one = interpolating(grid, places.coordinates)
        h = np.hstack([one * (places.fields == n)[:, None] for n in range(fields)])
        y = h @ truth + STD * draws.normal(draws.OBSERVATION_NOISE, cycle, 1, len(h), MEMBER)[0]
        ways = distances(grid, centres(grid, options.get("localization_patch", 1)), places.coordinates)
        weights = np.tile(gaspari_cohn(ways / (1.82 * options["localization_radius"])), (fields, 1))
        white = draws.normal(draws.PERTURBATION, cycle, 8, len(h), MEMBER).T
        white = (white - white.mean(axis=1, keepdims=True)) * (8 / 7) ** 0.5
        forecast = drift(0, e.T, 1).T
        e = local_analysis(forecast, h, y, weights, options.get("update", "sqrt"), white)
        e += 0.1 * (e - e.mean(axis=1, keepdims=True))
        yield places.coordinates, h, forecast, y, e


def close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("grid", "operator", "fields", "options"),
    [
        (CHANNEL, CROWDED, "u", {}),
        slow(CHANNEL, CROWDED, "u", {"localization_radius": 0.9}),
        slow(CHANNEL, CROWDED, "u", {"localization_radius": 1e300}),
        (CHANNEL, CROWDED, "u", {"update": "perturbed"}),
        (CHANNEL, MOVING | {"field": "v"}, "uv", {"localization_patch": 2}),
        (BOX, {"kind": "tracks", "count": 7}, "u", {"localization_patch": 2, "localization_radius": 0.4}),
        slow(CHANNEL, CROWDED, "u", {"update": "deterministic", "localization_patch": 4}),
        slow(BOX, {"kind": "identity"}, "uv", {}),
        slow(LINE, MOVING, "u", {"localization_patch": 100, "localization_radius": 3}),
        slow(
            CHANNEL,
            {
                "kind": "switching",
                "operators": [CROWDED, {"kind": "components", "indices": [4, 40]}],
                "period": 1,
            },
            "u",
            {},
        ),
    ],
)
def test_the_local_analysis(grid, operator, fields, options):
    spec = spec_of(grid, operator, fields, **{"localization_radius": 0.25} | options)
    run = one_run(spec)
    *_, (*_, e) = cycles(spec, run)
    close(flat(run, "estimate")[-1], e.mean(axis=1))
    close(flat(run, "estimate_std")[-1], e.std(axis=1, ddof=1))


def log_density(v, s):
    return -(v @ np.linalg.solve(s, v) + np.linalg.slogdet(2 * np.pi * s)[1]) / 2


@pytest.mark.parametrize(("radius", "count"), [(0.25, 90), slow(0.9, 90), slow(0.9, 24)])
def test_the_score_takes_each_row_given_its_nearest_earlier_ones(radius, count):
    """So it is exact for up to 24 rows that are all within reach of each other."""
    spec = spec_of(
        CHANNEL,
        MOVING | {"field": "v", "count": count},
        "uv",
        localization_radius=radius,
        localization_patch=2,
    )
    run, conditional, exact = one_run(spec), 0, 0
    for places, h, forecast, y, _ in cycles(spec, run):
        ways = separations(CHANNEL, places, places)
        around = np.hypot(ways["x"][..., None] + 4.5 * np.arange(-3, 4), ways["y"][..., None])
        tapers = gaspari_cohn(around / (1.82 * radius)).sum(axis=-1)
        s = tapers / tapers[0, 0] * np.cov(h @ forecast) + STD**2 * np.eye(len(y))
        v = y - h @ forecast.mean(axis=1)
        exact += log_density(v, s)
        for i, way in enumerate(distances(CHANNEL, places, places)):
            given = [j for j in np.argsort(way[:i]) if way[j] < 3.64 * radius][:23]
            conditional += log_density(v[[*given, i]], s[np.ix_([*given, i], [*given, i])])
            conditional -= log_density(v[given], s[np.ix_(given, given)])
    assert run["log_likelihood"] == pytest.approx(conditional, abs=1e-9)
    assert (conditional == pytest.approx(exact, abs=1e-9)) == (count == 24)


@pytest.mark.parametrize(
    "options",
    [
        {"inflation": "adaptive", "lag": 2},
        slow({"name": "iterative_enkf", "iterations": 3}),
        slow({"lag": 2, "rotate": True}),
        slow({"name": "iterative_enkf", "inflation": "adaptive", "lag": 2, "model_covariance": 0.1}),
    ],
)
def test_a_periodic_line_is_localised_as_a_ring_is(options):
    operator = {"kind": "points", "x": [0.5, 1, 1.2, 2, 3.7, 4, 11.5, 29.5]}
    spec = spec_of(LINE, operator, localization_radius=1.3, **options)
    names = ["estimate", "estimate_std", "crps", "rank_histogram"]
    names += ["smoothed", "smoothed_std"] if "lag" in options else []
    spec = changed(spec, filter__initial_covariance=0.3, save=names)
    line, ring = one_run(spec), one_run(spec | {"model": twinrun.stepper(drift, dim=30)})
    for name in names:
        close(line[name].values.ravel(), ring[name].values.ravel())


@pytest.mark.slow
def test_one_iteration_on_a_state_at_rest_is_the_letkf():
    spec = spec_of(BOX, MOVING | {"field": "u"}, "uv", localization_radius=0.3, localization_patch=2)
    spec["model"] |= {"function": twinrun.stepper(lambda t, x, dt: x, dim=120)["function"]}
    iterated = one_run(changed(spec, filter__name="iterative_enkf", filter__iterations=1))
    close(flat(iterated, "estimate"), flat(one_run(spec), "estimate"))


@pytest.mark.parametrize(
    ("operator", "plain"),
    [
        (MOVING | {"expression": "u + 0 * x"}, MOVING),
        slow({"kind": "equations", "stencil": "u"}, {"kind": "identity"}),
        slow(
            {"kind": "equations", "equations": {"a": "u[40]", "b": "state[3]"}},
            {"kind": "components", "indices": [40, 3]},
        ),
    ],
)
def test_an_expression_is_localised_at_its_sensors(operator, plain):
    runs = [one_run(spec_of(CHANNEL, each, localization_radius=0.25)) for each in (operator, plain)]
    close(*(flat(run, "estimate") for run in runs))
    close(*(run["log_likelihood"] for run in runs))


def test_measurements_at_fixed_points_may_be_missing(tmp_path):
    places = {"x": [0.1, 0.3, 3.4], "y": [0.5, 1, 0.1]}
    values = np.array([[1, np.nan, 0.3], [np.nan, -1, 0.5]])
    spec = spec_of(CHANNEL, {"kind": "points", **places}, localization_radius=0.5, inflation=1)
    data = csv(tmp_path, t=[1, 2], **dict(zip("abc", values.T, strict=True)))
    observations = {"operator": {"kind": "points", **places}, "noise_std": STD, "data": data}
    run = one_run(changed(spec, observations=observations, time__end=2, save=["estimate"]))
    e, h = np.array(spec["filter"]["initial_particles"]).T, interpolating(CHANNEL, places)
    weights = gaspari_cohn(distances(CHANNEL, places_of(CHANNEL), places) / (1.82 * 0.5))
    for y in values:
        e = local_analysis(drift(0, e.T, 1).T, h, np.nan_to_num(y), weights * (y == y), "sqrt", None)
    close(flat(run, "estimate")[-1], e.mean(axis=1))
    moving = changed(spec, observations=observations | {"operator": {"kind": "tracks", "count": 3}})
    assert "changes over time" in refusal(moving)


@pytest.mark.slow
def test_tracks_on_a_ring_do_not_depend_on_the_other_members():
    filter = {"name": "enkf", "particles": 6, "localization_radius": 2, "inflation": 1.05}
    spec = twin({"name": "lorenz96", "dim": 20}, {"kind": "tracks", "count": 10}, filter, interval=0.05)
    spec = changed(spec, time={"dt": 0.05, "end": 10}, ensemble__members=3, truth={"spinup": 5})
    together = results(spec)
    alone = results(changed(spec, ensemble__members=1, ensemble__first_member=2))
    assert_same_bits(together.isel(member=[2]), alone)
    assert together["analysis_rmse"].max() < 1


@pytest.mark.slow
def test_swept_radii_and_places_have_the_bits_of_their_own_runs():
    spec = spec_of(CHANNEL, CROWDED, localization_radius=0.25)
    sweep = {"filter.localization_radius": [0.25, 0.3], "observations.operator.x.99": [1.6, 0.7]}
    swept = results(spec | {"sweep": sweep})["estimate"].values[:, 0]
    for found, values in zip(swept, itertools.product(*sweep.values()), strict=True):
        alone = one_run(override(spec, dict(zip(sweep, values, strict=True))))
        assert found.tobytes() == alone["estimate"].values.tobytes()


@pytest.mark.slow
def test_a_live_filter_survives_being_saved(tmp_path):
    places = {"x": [0.1, 0.3, 3.4], "y": [0.5, 1, 0.1]}
    spec = spec_of(CHANNEL, {"kind": "points", **places}, localization_radius=0.5, inflation=1)
    observations = {"operator": {"kind": "points", **places}, "noise_std": STD}
    live = twinrun.Filter(
        {key: spec[key] for key in ("model", "filter")} | {"observations": observations, "time": {"dt": 1}}
    )
    e, h = np.array(spec["filter"]["initial_particles"]).T, interpolating(CHANNEL, places)
    weights = gaspari_cohn(distances(CHANNEL, places_of(CHANNEL), places) / (1.82 * 0.5))
    for time, y in enumerate(np.array([[1, 2, 0.3], [0, -1, 0.5]]), 1):
        live.update(time, y)
        live.save(tmp_path / "filter")
        live = twinrun.Filter.load(tmp_path / "filter")
        e = local_analysis(drift(0, e.T, 1).T, h, y, weights, "sqrt", None)
    close(np.ravel(live.estimate), e.mean(axis=1))
    close(np.ravel(live.std), e.std(axis=1, ddof=1))


def test_memory_does_not_grow_with_the_radius():
    model = drifting({"x": axis(100, 1), "y": axis(100, 1)})
    filter = {"name": "enkf", "particles": 8}
    sizes = [
        program_of(twin(model, {"kind": "identity"}, filter | {"localization_radius": radius})).layout.size
        for radius in (0.01, 0.3)
    ]
    assert sizes[1] < 1.01 * sizes[0] < 150 * 100**2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"filter__localization_radius": 0.2, "time__end": 100}, "% of the sites, as at x = "),
        ({"filter__localization_radius": 10}, "is longer than the grid"),
        ({"filter__localization_radius": 0.05}, "does not reach from one point to the next"),
        ({"filter__localization_patch": 6}, "puts sites further than localization_radius"),
    ],
)
def test_a_radius_that_does_not_suit_is_warned_of(changes, message):
    spec = spec_of(CHANNEL, CROWDED, localization_radius=0.8)
    assert "localization" not in warned(changed(spec, time__end=100))
    assert message in warned(changed(spec, **changes))


def test_what_cannot_be_localised_is_refused():
    spec = spec_of(LINE, {"kind": "fourier", "radius": 2}, localization_radius=1)
    assert "needs each observation at one site" in refusal(spec)
    assert "needs localization_radius" in refusal(spec_of(LINE, MOVING, localization_patch=2))
