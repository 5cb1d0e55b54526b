"""Each way to diverge is built on purpose, and must be named."""

import numpy as np
import pytest
import twinrun
from specs import changed, csv, small
from twinrun.core.diagnostics.errors.divergence import Cause
from twinrun.service.results.statistics import divergence
from twinrun.service.results.statistics.outcomes import Outcomes
from twinrun.worker.store.reading import Store

pytestmark = pytest.mark.filterwarnings("ignore:time.dt")

# One kernel serves all cases: dx/dt = a x + b x^2, less sqrt(x) if c is 1. y turns x at the rate w.
NONE = dict.fromkeys("abcw", 0.0)
PLANAR = {
    "model": {
        "name": "equations",
        "equations": {"x": "a*x + b*x^2 - c*sqrt(1 + c*x - c) - w*y", "y": "w*x"},
        "parameters": NONE,
    },
    "truth": {"initial": [1, 0]},
    "observations": {"interval": 0.5, "noise_std": 0.01, "operator": {"kind": "components", "indices": [1]}},
    "filter": {"name": "kalman"},
    "ensemble": {"members": 8, "initial_std": 0.01},
    "time": {"dt": 0.1, "end": 30},
    "tolerances": [],
}
AT_REST = {"truth.initial": [0, 0]}
# The changes to the model and to the rest, the cause, and words of its warning.
CASES = {
    "finite_time": ({"b": 1}, {}, Cause.TRUTH_GREW, "the truth of 8 runs blew up by t = 1.5: the model"),
    "exponential": ({"a": 1}, {"ensemble.initial_std": 1}, Cause.TRUTH_GREW, "grows without bound"),
    "spinup": ({"b": 1}, {"truth.spinup": 5}, Cause.TRUTH_GREW, "blew up in the spin-up: the model"),
    "drained": ({"c": 1, "a": -1}, {}, Cause.TRUTH_LEFT_DOMAIN, "the truth of 8 runs left the domain"),
    "stiff": ({"a": -40}, {}, Cause.UNSTABLE_STEP, "unstable for this model; shorten time.dt"),
    "fast_turn": ({"w": 40}, {}, Cause.UNSTABLE_STEP, "unstable for this model; shorten time.dt"),
    "unobserved": ({"a": 1}, AT_REST, Cause.ERROR_GREW, "the error grew without bound"),
    "outside": ({"c": 1, "a": 1}, {"ensemble.initial": [-1, 0]}, Cause.ESTIMATE_LEFT_DOMAIN, "the domain"),
    "steep": (
        {"c": 1, "a": 1},
        {"ensemble.initial": [0, 0], "ensemble.initial_std": 0},
        Cause.INFINITE_DERIVATIVE,
        "a derivative of the model was infinite",
    ),
    "inflated": ({}, {"filter.inflation": 1e30}, Cause.COVARIANCE_GREW, "the covariance grew"),
}


def causes(result):
    return result.dataset.divergence_cause.values


def about_divergence(point):
    return [text for text in point["warnings"] if any(s in text for s in ("diverged", "blew up", "domain"))]


@pytest.fixture(scope="module")
def built():
    cases = {name: {"model.parameters": NONE | model, **rest} for name, (model, rest, *_) in CASES.items()}
    cases["some"] = {"model.parameters": NONE | {"a": -1, "b": 1}, "ensemble.initial_std": 2, **AT_REST}
    cases["sound"] = {"model.parameters": NONE | {"w": 1}}
    return twinrun.run(PLANAR | {"cases": cases})


@pytest.mark.parametrize("name", CASES)
def test_the_cause_is_named(built, name):
    index, (_, _, cause, words) = list(CASES).index(name), CASES[name]
    assert (causes(built)[index] == cause).all()
    (warning,) = about_divergence(built.statistics()["points"][index])
    assert words in warning
    assert ("time.dt" in warning) == (cause == Cause.UNSTABLE_STEP)


def test_only_the_runs_that_diverged_have_a_cause(built):
    """Estimates that start above x = 1 blow up, and the truth rests at 0."""
    some, sound = built.statistics()["points"][-2:]
    assert 0 < some["diverged"] < 8
    assert (np.isfinite(causes(built)) == (built.dataset.status == 2)).all()
    assert about_divergence(some)[0].startswith(f"{some['diverged']} run")
    assert "grew without bound" in about_divergence(some)[0]
    assert not about_divergence(sound)


def test_a_store_without_causes_names_none(built):
    store = Store(built.location)
    del store.arrays["divergence_cause"]
    first, _, in_spinup = divergence.warnings(Outcomes(store, range(3)))
    assert "does not record why" in first[0]
    assert "blew up in the spin-up" in in_spinup[0]


def test_too_long_a_step_is_told_from_too_high_a_gain():
    cases = {"step": {"model.forcing": 5000}, "gain": {"filter.gain": 1000}}
    found = causes(twinrun.run(small(cases=cases)))
    assert (found == [[Cause.UNSTABLE_STEP], [Cause.UNSTABLE_GAIN]]).all()


def test_a_stiff_oscillator_is_not_blamed_for_its_step():
    """Van der Pol's has a limit cycle that attracts every state."""
    spec = {
        "model": {"name": "equations", "equations": {"x": "v", "v": "-x - 10*v*(x^2 - 1)"}},
        "truth": {"per_member": True},
        "filter": {"name": "none"},
        "ensemble": {"members": 64},
        "time": {"dt": 0.5, "end": 100},
        "tolerances": [],
    }
    assert (causes(twinrun.run(spec)) == Cause.UNSTABLE_STEP).all()


def test_causes_are_found_on_data(tmp_path):
    (tmp_path / "y.csv").write_text("t,y\n" + "".join(f"{n},0\n" for n in range(30)))
    spec = changed(
        {key: PLANAR[key] for key in ("model", "observations", "ensemble")},
        observations__interval=None,
        observations__data=str(tmp_path / "y.csv"),
        ensemble__initial=[1, 0],
        filter={"name": "extended_kalman_bucy"},
        time={"dt": 0.1},
    )
    cases = {name: {"model.parameters": NONE | CASES[name][0]} for name in ("finite_time", "drained")}
    cases["indefinite"] = {"filter.initial_covariance": 100}
    found = causes(twinrun.run(spec | {"cases": cases}))
    assert (found.T == [Cause.ERROR_GREW, Cause.ESTIMATE_LEFT_DOMAIN, Cause.COVARIANCE_INDEFINITE]).all()


@pytest.mark.parametrize(("value", "filter"), [(1e308, "kalman"), (-1e5, "kalman"), (1e308, "enkf")])
def test_an_extreme_measurement_is_blamed_and_not_the_step(tmp_path, value, filter):
    x, y, z = np.random.default_rng(0).normal(size=(3, 40))
    y[20] = value
    spec = {
        "model": {"name": "lorenz63"},
        "observations": {"data": csv(tmp_path, time=np.arange(40) / 10, x=x, y=y, z=z), "noise_std": 1},
        "filter": {"name": filter},
        "ensemble": {"initial": [1, 1, 1]},
        "time": {"dt": 0.01},
    }
    (warning,) = about_divergence(twinrun.run(spec).statistics()["points"][0])
    assert f"the measurement {value:g} in row 21 of column 'y'" in warning
    assert "time.dt" not in warning
