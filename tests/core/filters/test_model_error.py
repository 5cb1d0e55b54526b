"""Relaxation, local inflation, the serial update and localised parameters, against their papers in NumPy."""

from typing import NamedTuple

import numpy as np
import pytest
import twinrun
from grid_problems import axis, drift, drifting, interpolating, places_of, separations, twin
from reference import draws
from scipy.linalg import sqrtm
from specs import assert_same_bits, changed, csv, one_run, point_of, refusal, results

STD, COUNT = 0.5, 6
CHANNEL = {"x": axis(8, 4, start=-1), "y": axis(5, 2, periodic=False)}
RING = {"x": axis(12, 12)}
UNKNOWN = {"guess": 0, "variance": 1}
slow = pytest.mark.slow


@np.vectorize(otypes=[float])
def gaspari_cohn(r):
    if r <= 1:
        return 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    return 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * r) if r < 2 else 0


def tapers(grid, first, second, radius):
    ways = np.sqrt(sum(way**2 for way in separations(grid, first, second).values()))
    return gaspari_cohn(ways / (1.82 * (radius or np.inf)))


def anomalies(e):
    return e - e.mean(axis=-1, keepdims=True)


class Observation(NamedTuple):
    predicted: np.ndarray
    y: np.ndarray
    at_sites: np.ndarray
    """The tapers, as (site, observation)."""
    among: np.ndarray

    @property
    def reached(self):
        return self.at_sites.any(axis=1)


def letkf(e, seen, parameters):
    """Hunt et al. (2007). Global parameters get the mean of their local analyses."""
    x, y, weights = anomalies(e), anomalies(seen.predicted), []
    for taper in seen.at_sites:
        weighted = y.T * taper / STD**2
        inverse = np.linalg.inv((COUNT - 1) * np.eye(COUNT) + weighted @ y)
        mean = inverse @ weighted @ (seen.y - seen.predicted.mean(axis=1))
        weights.append(mean[:, None] + sqrtm((COUNT - 1) * inverse) - np.eye(COUNT))
    own = [weights[i % len(weights)] for i in range(len(e) - parameters)]
    return e + np.einsum("in,inm->im", x, own + [np.array(weights)[seen.reached].mean(axis=0)] * parameters)


def serial(e, seen, parameters):
    """Anderson (2003): adjust the predictions of one observation, and regress the joint state on them."""
    fields = (len(e) - parameters) // len(seen.at_sites)
    means = [seen.at_sites[seen.reached].mean(axis=0)] * parameters
    weights = np.vstack([*[seen.at_sites] * fields, *means, seen.among])
    joint = np.vstack([e, seen.predicted])
    for j, value in enumerate(seen.y):
        prior = joint[len(e) + j]
        variance = prior.var(ddof=1)
        updated = 1 / (1 / variance + 1 / STD**2)
        mean = updated * (prior.mean() / variance + value / STD**2)
        increments = mean + np.sqrt(updated / variance) * anomalies(prior) - prior
        slopes = anomalies(joint) @ anomalies(prior) / (COUNT - 1) / variance
        joint = joint + np.outer(weights[:, j] * slopes, increments)
    return joint[: len(e)]


def miyoshi(squares, seen, std):
    """The estimate from the innovations, its variance, and their Gaussian product with the prior."""
    taper, before, after = seen.at_sites[seen.reached], squares[seen.reached], squares.copy()
    p = taper.sum(axis=1)
    trace = taper @ seen.predicted.var(axis=1, ddof=1) / STD**2 / before
    observed = (taper @ (seen.y - seen.predicted.mean(axis=1)) ** 2 / STD**2 - p) / trace
    variance = 2 / p * ((before * trace + p) / trace) ** 2
    after[seen.reached] = np.clip(
        (before * variance + observed * std**2) / (variance + std**2), 1, before + 3 * std
    )
    return after


def assert_follows_the_papers(spec, grid, step, parameters, observe=lambda x: x):
    options, point, run = spec["filter"], point_of(spec), one_run(spec)
    e, sites, radius = (
        np.array(options["initial_particles"]).T,
        places_of(grid),
        options.get("localization_radius"),
    )
    dim = len(sites["x"])
    squares, inflated = np.ones(dim), 0

    def close(name, cycle, expected):
        np.testing.assert_allclose(
            run[name][cycle + 1].values.ravel(), expected, rtol=0, atol=1e-9, err_msg=name
        )

    for cycle, truth in enumerate(run.truth.values[1:].reshape(-1, dim)):
        places = point.sensor_places(float(run.time[cycle + 1]), 0).coordinates
        h, forecast = interpolating(grid, places), step(e)
        y = h @ observe(truth) + STD * draws.normal(draws.OBSERVATION_NOISE, cycle, 1, len(h), 0)[0]
        weights = tapers(grid, sites, places, radius), tapers(grid, places, places, radius)
        seen = Observation(h @ observe(forecast[:dim]), y, *weights)
        e = (serial if options.get("update") == "serial" else letkf)(forecast, seen, parameters)
        before, after = forecast.std(axis=1), e.std(axis=1)
        factors = 1 + options.get("relaxation", 0) * (before - after) / after
        if options.get("inflation") == "local":
            squares = miyoshi(squares, seen, options["inflation_std"])
            own = np.where(seen.reached, squares**0.5, 1)
            factors *= np.append(np.resize(own, len(e) - parameters), [own[seen.reached].mean()] * parameters)
            inflated += (squares > 1.01).sum()
            close("inflation", cycle, squares**0.5)
        e = e + (factors[:, None] - 1) * anomalies(e)
        close("estimate", cycle, e[:dim].mean(axis=1))
        close("estimate_std", cycle, e[:dim].std(axis=1, ddof=1))
        close("parameters", cycle, e[dim:].mean(axis=1))
        close("parameters_std", cycle, e[dim:].std(axis=1, ddof=1))
    assert inflated or options.get("inflation") != "local"


def with_filter(spec, width, estimate, options):
    first = np.random.default_rng(0).normal(size=(COUNT, width))
    save = ["truth", "estimate", "estimate_std"] + (
        ["inflation"] if options.get("inflation") == "local" else []
    )
    filter = {"name": "enkf", "initial_particles": first, "estimate": estimate} | options
    return spec | {"filter": filter, "save": save, "ensemble": {}}


LOCAL = {"inflation": "local", "inflation_std": 0.5}
SERIAL = {"update": "serial"}


def pushed(t, x, dt, push=2.0):
    return drift(t, x, dt) + push


@pytest.mark.parametrize(
    "options",
    [
        LOCAL | {"relaxation": 0.3, "localization_radius": 0.3},
        SERIAL | {"localization_radius": 0.3},
        pytest.param(SERIAL | LOCAL, marks=slow),
    ],
)
def test_on_a_grid_with_moving_sensors(options):
    model = drifting(CHANNEL) | twinrun.stepper(pushed, dim=40) | {"batch": "none"}
    spec = twin(model, {"kind": "points", "count": 5, "moving": True})

    def step(e):
        return np.vstack([pushed(0, e[:-1].T, 1, e[-1:].T).T, e[-1]])

    assert_follows_the_papers(with_filter(spec, 41, {"push": UNKNOWN}, options), CHANNEL, step, 1)


def biased(**layout):
    stencil = "a * sin(x[i-1]) + 0.5 * x[i] + b".replace("x[", "u[" if "grid" in layout else "x[")
    return {
        "name": "equations",
        "stencil": stencil,
        "parameters": {"a": 1, "b": 2},
        "discrete": True,
        **layout,
    }


def biased_step(e):
    x, b, a = e[:12], e[12:24], e[24]
    return np.vstack([a * np.sin(np.roll(x, 1, axis=0)) + 0.5 * x + b, b, a])


BOTH = {"a": UNKNOWN, "b": UNKNOWN | {"per_site": True}}
SOME = {"kind": "components", "indices": [3, 0, 1, 11]}


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        ({"dim": 12}, LOCAL | {"localization_radius": 0.8}),
        ({"grid": RING}, {"localization_radius": 0.8}),
        pytest.param({"dim": 12}, {"localization_radius": 0.8, "relaxation": 0.5}, marks=slow),
        pytest.param({"dim": 12}, SERIAL | LOCAL | {"localization_radius": 0.8}, marks=slow),
        pytest.param({"dim": 12}, LOCAL, marks=slow),
    ],
)
def test_a_global_parameter_and_a_field_of_bias(layout, options):
    spec = with_filter(twin(biased(**layout), SOME), 25, BOTH, options)
    assert_follows_the_papers(spec, RING, biased_step, 1)
    assert point_of(spec).parameter_names[10:] == ("b[10]", "b[11]", "a")


@slow
@pytest.mark.parametrize("layout", [{"dim": 12}, {"grid": RING}])
def test_a_field_of_bias_beside_an_observed_expression(layout):
    operator = {"kind": "equations", "stencil": "tanh(u)" if "grid" in layout else "tanh(x[i])"}
    spec = with_filter(twin(biased(**layout), operator), 25, BOTH, {"localization_radius": 0.8})
    assert_follows_the_papers(spec, RING, biased_step, 1, np.tanh)


def wrong_forcing(end=100, **filter):
    return {
        "model": {"name": "lorenz96"},
        "truth": {"model": {"forcing": 10}, "spinup": 10},
        "observations": {"interval": 0.05, "noise_std": 1},
        "filter": {"name": "enkf", "particles": 10, "localization_radius": 5, **filter},
        "ensemble": {"members": 4, "initial_std": 1},
        "time": {"dt": 0.05, "end": end, "burn_in": end / 10},
    }


FORCING = {"forcing": {"guess": 8, "variance": 4, "drift": 0.001}}


@slow
def test_local_inflation_makes_up_for_a_wrong_forcing_and_estimating_it_removes_it():
    assert results(wrong_forcing(inflation="local")).analysis_rmse.mean() <= 0.58
    runs = results(wrong_forcing(inflation="local", estimate=FORCING))
    assert runs.analysis_rmse.mean() <= 0.25
    np.testing.assert_allclose(runs.parameters.isel(time=-1), 10, atol=0.2)


@slow
def test_a_field_of_bias_is_found():
    """The truth holds its forcing as a second field."""
    truth = {"x": "(x[i+1] - x[i-2]) * x[i-1] - x[i] + F[i]", "F": "0"}
    estimate = {"forcing": FORCING["forcing"] | {"per_site": True}}
    spec = changed(
        wrong_forcing(particles=20, inflation=1.03, estimate=estimate),
        truth__model={"stencil": truth},
        truth__initial={"x": "sin(i)", "F": "8 + 2 * sin(pi * i / 20)"},
    )
    errors = results(spec).parameters.isel(time=-1) - (8 + 2 * np.sin(np.pi * np.arange(40) / 20))
    assert np.sqrt((errors**2).mean()) < 0.3


@slow
def test_without_localisation_the_serial_smoother_has_the_moments_of_the_batch_one():
    spec = wrong_forcing(end=0.05, localization_radius=None, lag=1) | {"save": ["smoothed", "estimate_std"]}
    runs = results(spec | {"sweep": {"filter.update": ["sqrt", "serial"]}})
    for name in ("smoothed", "estimate_std", "error"):
        np.testing.assert_allclose(*runs[name], atol=1e-10)


@slow
def test_a_swept_point_has_the_bits_that_it_has_alone():
    spec = wrong_forcing(end=1, estimate=FORCING, relaxation=0.5)
    for options in ({}, SERIAL | LOCAL):
        own = spec | {"filter": spec["filter"] | options}
        swept = results(
            own | {"sweep": {"filter.localization_radius": [4.5, 5], "filter.relaxation": [0.5, 0]}}
        )
        assert_same_bits(swept.isel(point=2), results(own).isel(point=0))


def test_several_rows_at_one_time_are_relaxed_once(tmp_path):
    """Correlated noise makes an analysis of each row."""
    data = csv(tmp_path, time=[1, 1], a=[0.1, 0.3], b=[-0.2, 0.4])
    spec = {
        "model": {"name": "linear", "matrix": [[0, 0], [0, 0]]},
        "observations": {"data": data, "noise_covariance": [[1, 0.5], [0.5, 1]]},
        "filter": {"name": "enkf", "particles": 5, "relaxation": 0.25},
        "time": {"dt": 1, "save_every": 1},
    }
    relaxed, plain = (one_run(changed(spec, filter__relaxation=share)).estimate_std for share in (0.25, 0))
    np.testing.assert_allclose(relaxed[-1], 0.75 * plain[-1] + 0.25 * plain[0], rtol=1e-12)


def test_a_saved_live_filter_keeps_its_inflation(tmp_path):
    spec = wrong_forcing(inflation="local", inflation_std=1, localization_radius=None)
    spec = {
        "model": {"name": "lorenz96", "dim": 4},
        "observations": {"noise_std": 1},
        "filter": spec["filter"],
    }
    live = twinrun.Filter(spec | {"time": {"dt": 0.05}})
    live.update(0.05, [9, -9, 9, -9])
    live.save(tmp_path / "saved.npz")
    loaded = twinrun.Filter.load(tmp_path / "saved.npz")
    for each in (live, loaded):
        each.update(0.1, [1, 2, np.nan, 4])
    np.testing.assert_array_equal(loaded.particles, live.particles)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"filter__relaxation": 1.5}, "filter.relaxation"),
        (
            {"filter__update": "serial", "filter__localization_patch": 2},
            "filter.localization_patch: cannot go",
        ),
        ({"filter__name": "iterative_enkf", "filter__inflation": "local"}, "local is for enkf"),
        ({"filter__estimate": FORCING, "filter__lag": 2}, "with no lag or with the serial update"),
        ({"save": ["inflation"]}, "filter.inflation: local"),
        (
            {"model": {"name": "lorenz96_two_scale"}, "filter__estimate": {"forcing": BOTH["b"]}},
            "filter.estimate.forcing.per_site: needs a model that is a stencil",
        ),
        (
            {"model": {"name": "quasi_geostrophic"}, "truth": {}, "filter__estimate": {"froude": BOTH["b"]}},
            "the equations need one value of froude",
        ),
    ],
)
def test_refusals(changes, message):
    assert message in refusal(changed(wrong_forcing(), **changes))


@slow
def test_records_give_what_columns_do(tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 4)) * 3
    times, sites = [0.05, 0.1], SOME["indices"]
    columns = {
        "data": csv(tmp_path, time=times, **dict(zip("abcd", values.T, strict=True))),
        "operator": SOME,
    }
    records = csv(tmp_path, "records.csv", time=np.repeat(times, 4), x=sites * 2, value=values.ravel())
    filter = {"name": "enkf", "particles": 5, "localization_radius": 1} | SERIAL | LOCAL
    spec = {
        "model": {"name": "lorenz96", "dim": 12},
        "filter": filter,
        "time": {"dt": 0.05},
        "save": ["inflation"],
    }
    first, second = (
        one_run(spec | {"observations": each | {"noise_std": 1}})
        for each in (columns, {"data": records, "operator": {"kind": "points"}})
    )
    for name in ("estimate", "inflation"):
        np.testing.assert_allclose(first[name], second[name], atol=1e-10)
