"""A live filter against a batch run on the same rows, and against itself when it is saved at every row."""

import pickle

import numpy as np
import pandas as pd
import pytest
import twinrun
from live_problems import CONTINUOUS, DISCRETE, LORENZ, awkward_rows, batch, bits, driven
from specs import changed
from twinrun.core.spec.catalog import catalog

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def followed(spec, rows):
    """The filter at the end, and what it gave after the last row at each time. Beside it runs one that is
    saved and loaded at some rows, and must not differ."""
    live, broken, found, smoothed = twinrun.Filter(spec), twinrun.Filter(spec), {}, {}
    for n, (time, row) in enumerate(rows.iterrows()):
        if n % 7 < 3:
            broken = pickle.loads(pickle.dumps(broken))
        live.update(time, row)
        broken.update(time, row)
        assert bits(broken) == bits(live), n
        found[time] = {"estimate": live.estimate, "estimate_std": live.std, "innovation": live.innovation}
        smoothed[time] = live.smoothed
    return live, found, [each for each in smoothed.values() if each is not None]


def assert_as_batch(spec, rows):
    live, found, smoothed = followed(spec, rows)
    carries = live.covariance is not None and spec["filter"]["name"] != "particle"
    run = batch(spec, rows, save=["covariance"] if carries else [])
    for name in {"estimate", "estimate_std", "innovation"} & {*run}:
        expected = run[name].sel(time=[*found], method="nearest")
        np.testing.assert_array_equal([each[name] for each in found.values()], expected, name)
    assert np.isfinite(live.estimate).all()
    assert (live.std is None) == ("estimate_std" not in run)
    assert live.log_likelihood == (float(run.log_likelihood) if "log_likelihood" in run else None)
    if carries:
        np.testing.assert_array_equal(live.covariance, run.covariance[-1])
    if "parameters" in run:
        assert [*live.parameters.values()] == run.parameters[-1].values.tolist()
    if "smoothed" in run:
        times = np.concatenate([each.time for each in smoothed])
        assert times.tolist() == [*found][: len(times)]
        assert len(times) > len(found) - 8
        for name in ("smoothed", "smoothed_std"):  # a batch run ends with a shorter lag for the last ones
            values = np.concatenate([each[name] for each in smoothed])[:-4]
            np.testing.assert_array_equal(values, run[name][: len(values)], name)


def test_every_filter_is_tested():
    assert {*DISCRETE, *CONTINUOUS} == {each["name"] for each in catalog()["filters"]}


@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_filter_has_the_bits_of_a_batch_run(name):
    assert_as_batch(DISCRETE[name], awkward_rows(replicates=name not in ("var3d", "optimal_interpolation")))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_a_continuous_filter_has_the_bits_of_a_batch_run(name):
    spec = CONTINUOUS[name]
    rng = np.random.default_rng(1)
    times = np.concatenate([[0], rng.uniform(0.015, 0.03, 30).cumsum(), [0.9, 0.92, 0.94]])
    start = spec["ensemble"]["initial"]
    rows = pd.DataFrame(start + rng.normal(size=(len(times), len(start))), pd.Index(times, name="t"))
    rows.columns = [*"xyz"] if len(start) == 3 else [*"0123"]
    spec = changed(spec, observations__columns=[*rows.columns])
    live, found, _ = followed(spec, rows)
    run = batch(spec, rows, time__save_every=0.01)
    assert live.time == 0.94
    steps = np.floor(times / 0.01 + 1e-9).astype(int)
    np.testing.assert_array_equal([each["estimate"] for each in found.values()], run.estimate[steps])


@pytest.mark.parametrize(
    "spec",
    [
        driven("hold", name="kalman", model_covariance=0.1, estimate={"k": {"guess": 1, "variance": 0.1}}),
        driven("linear", name="iterative_enkf", particles=5, lag=3, model_covariance=0.1),
    ],
    ids=["hold", "linear"],
)
def test_inputs_switches_and_noise_that_varies(spec):
    rows = awkward_rows("xy", count=90).iloc[3:]
    rows = rows.assign(valve=1 + np.sin(20 * rows.index), sigma=1 + np.cos(rows.index) ** 2)
    if spec["inputs"]["between"] == "hold":
        rows.iloc[1::3, 2] = np.nan
    live, found, _ = followed(spec, rows)
    run = batch(spec, rows)
    np.testing.assert_array_equal(
        [each["estimate"] for each in found.values()], run.estimate.sel(time=[*found], method="nearest")
    )
    assert live.log_likelihood == float(run.log_likelihood)


def rotated(t, x, dt):
    return x + dt * np.array([x[1], -x[0], -x[2]])


_RING = {"model": {"name": "lorenz96", "dim": 40}, "ensemble": {"initial": [8.0] * 40}}
_KALMAN = {"name": "kalman", "model_covariance": 0.1}
_ENKF = {"name": "enkf", "particles": 6}
OTHERS = {
    "matrices in turns": {
        "model": {"name": "linear", "matrix": [-np.eye(3), np.eye(3)[::-1]], "period": 0.02},
        "filter": _KALMAN,
    },
    "a random map": {"model": {"name": "linear_map", "dim": 3, "random_std": 0.5}, "filter": _KALMAN},
    "a stepper": {"model": twinrun.stepper(rotated, 3), "filter": _ENKF},
    "a stiff flow": {"time__integrator": "stiff", "filter": _KALMAN},
    "one run in all lanes": {**_RING, "filter": _ENKF | {"particles": 20, "localization_radius": 3}},
    "a spectral model": {
        "model": {"name": "kuramoto_sivashinsky", "dim": 16},
        "ensemble": {"initial": [0.0] * 16},
        "filter": _ENKF,
    },
    "a nonlinear operator": {
        "observations__operator": {
            "kind": "equations",
            "equations": {"a": "x * y / 2", "b": "y", "c": "z + t"},
        },
        "filter": {"name": "unscented", "model_covariance": 0.1, "lag": 2},
    },
    "correlated noise": {
        "observations": {"noise_covariance": [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 2]]},
        "filter": _ENKF | {"inflation": 1.1},
    },
    "heavy tails": {
        "observations__distribution": {"kind": "student", "degrees": 4},
        "filter": {"name": "particle", "particles": 120},
    },
    "adaptive inflation": {"filter": _ENKF | {"inflation": "adaptive"}, "time__burn_in": 0.2},
    "another member": {"filter": _ENKF, "ensemble__first_member": 5, "ensemble__initial_std": 1},
}


@pytest.mark.parametrize(
    "name", [name if n < 3 else pytest.param(name, marks=pytest.mark.slow) for n, name in enumerate(OTHERS)]
)
def test_other_models_and_observations(name):
    spec = changed(LORENZ, **OTHERS[name])
    names = [f"c{n}" for n in range(len(spec["ensemble"]["initial"]))]
    rows = awkward_rows(names)
    if spec["model"]["name"] in ("linear_map", "stepper", "kuramoto_sivashinsky"):
        rows.index = pd.Index(np.ceil(rows.index * 100 - 1e-6) / 100, name="t")
    assert_as_batch(changed(spec, observations__columns=names), rows)
