"""Steppers and analyses: Python functions inside the engine."""

import json
import runpy
import shutil
import subprocess
import sys
import traceback

import numpy as np
import pytest
import twinrun
from processes import ROOT, cli
from reference import dynamics
from specs import assert_same_bits, changed, stored

PLUGIN = ROOT / "examples/plugin"
EXAMPLES = runpy.run_path(str(PLUGIN / "example_plugin.py"))
SPEC = {
    "model": {"name": "lorenz63"},
    "truth": {"initial": [1.509, -1.531, 25.46]},
    "observations": {"interval": 0.1, "noise_std": 1},
    "filter": {"name": "enkf", "particles": 10, "update": "perturbed", "inflation": 1.05},
    "ensemble": {"members": 6, "initial_std": 1},
    "time": {"dt": 0.02, "end": 2},
    "tolerances": [],
    "save": ["estimate"],
}


def runge_kutta(f, x, dt):
    a = f(x)
    b = f(x + dt / 2 * a)
    c = f(x + dt / 2 * b)
    return x + dt / 6 * (a + 2 * b + 2 * c + f(x + dt * c))


def step(t, x, dt, rho=28.0):
    return runge_kutta(
        lambda x: np.array([10 * (x[1] - x[0]), x[0] * (rho - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]),
        x,
        dt,
    )


def test_a_stepper_gives_what_the_same_model_does_and_is_given_batches():
    shapes = set()

    def watched(t, x, dt):
        shapes.add(x.shape)
        return step(t, x, dt)

    def one_at_a_time(t, x, dt):
        return runge_kutta(dynamics.lorenz63, np.array([float(each) for each in x]), dt)

    built_in = stored(SPEC)["estimate"]
    for function in (watched, one_at_a_time):
        found = stored(SPEC | {"model": twinrun.stepper(function, dim=3)})["estimate"]
        np.testing.assert_allclose(found, built_in, atol=1e-9)
    assert max(shape[1:] for shape in shapes) >= (40,)


def test_a_filter_that_needs_the_jacobian_gets_differences():
    estimate = {"rho": {"guess": 25, "variance": 4}}
    spec = SPEC | {"filter": {"name": "kalman", "estimate": estimate}}
    own, built_in = stored(spec | {"model": twinrun.stepper(step, dim=3)}), stored(spec)
    for name in ("estimate", "parameters"):
        np.testing.assert_allclose(own[name], built_in[name], atol=1e-6)


def fragile(t, x, dt, rho=28.0):
    if rho == 20 and t > 1:
        raise ZeroDivisionError("the solver gave up")
    return step(t, x, dt, rho)


def test_an_exception_reaches_the_user_and_the_other_runs_are_kept():
    spec = SPEC | {"model": twinrun.stepper(fragile, dim=3), "sweep": {"model.parameters.rho": [28, 20, 30]}}
    with pytest.raises(twinrun.FunctionError, match="6 of 18 runs failed") as caught:
        twinrun.run(spec)
    assert 'raise ZeroDivisionError("the solver gave up")' in str(caught.value)
    assert traceback.extract_tb(caught.value.__cause__.__traceback__)[-1].name == "fragile"
    kept = twinrun.open(caught.value.location).dataset
    assert kept["status"].values.tolist() == [[0] * 6, [3] * 6, [0] * 6]
    np.testing.assert_allclose(kept["estimate"][0], stored(SPEC)["estimate"][0], atol=1e-9)
    with pytest.raises(twinrun.FunctionError, match=r"returned the shape \(2,\)"):
        twinrun.run(SPEC | {"model": twinrun.stepper(lambda t, x, dt: x[:2], dim=3)})


def test_two_closures_are_two_functions_and_one_that_is_made_again_is_the_same():
    def made(factors):
        return twinrun.stepper(lambda t, x, dt: factors[0] * x, dim=1)

    assert made([0.5]) == made([0.5]) != made([0.6])


def own_filter(**options):
    return SPEC | {
        "filter": twinrun.analysis(EXAMPLES["stochastic_enkf"], particles=10, inflation=1.05),
        **options,
    }


def test_a_stochastic_enkf_in_numpy_scores_as_the_built_in_one():
    long = {"ensemble": {"members": 24, "initial_std": 1}, "time": {"dt": 0.02, "end": 30, "burn_in": 5}}
    own, built_in = (stored(spec | long) for spec in (own_filter(), SPEC))
    for name in ("analysis_rmse", "mean_spread"):
        assert own[name].median().values == pytest.approx(built_in[name].median().values, rel=0.06)


def test_an_analysis_has_its_own_random_numbers_in_each_run_whatever_the_blocks(monkeypatch):
    whole = stored(own_filter())
    monkeypatch.setenv("TWINRUN_BLOCK_RUNS", "1")
    assert_same_bits(stored(own_filter(), workers=1), whole)
    drawn = []

    def update(particles, observed, y, noise_covariance, rng):
        drawn.append(rng.random())
        return particles

    twinrun.run(SPEC | {"filter": twinrun.analysis(update, 10)})
    assert len(set(drawn)) == len(drawn) == 6 * 20


@pytest.mark.slow
def test_an_analysis_is_given_only_what_was_measured():
    given = []

    def update(particles, observed, y, noise_covariance, rng):
        given.append(
            (np.allclose(observed, particles[:, :3:2] if len(y) == 2 else particles), y, noise_covariance)
        )
        return particles

    data = {"t": [0.1, 0.2], "x": [1, 2], "y": [np.nan, 3], "z": [4, 5]}
    spec = SPEC | {
        "observations": {"data": data, "noise_std": [1, 2, 3]},
        "ensemble": {"initial": [1, 1, 20]},
    }
    twinrun.run(changed(spec, time={"dt": 0.02}, truth={}, filter=twinrun.analysis(update)))
    assert [fits for fits, *_ in given] == [True, True]
    np.testing.assert_allclose(np.concatenate([y for _, y, _ in given]), [1, 4, 2, 3, 5])
    assert [noise.tolist() for *_, noise in given] == [np.diag([1, 9]).tolist(), np.diag([1, 4, 9]).tolist()]


@pytest.mark.slow
def test_functions_reach_the_workers_of_the_users_own_cluster(processes):
    scheduler = processes.scheduler()
    processes.worker(scheduler)
    spec = own_filter(model=twinrun.stepper(lambda t, x, dt: x + dt * np.sin(x[::-1]), dim=3))
    assert_same_bits(stored(spec, scheduler=scheduler.address), stored(spec))


def test_a_value_that_changes_after_the_spec_was_made_gives_no_stale_answer(tmp_path):
    rates, work = [0.5], np.zeros(1)

    def decay(t, x, dt):
        work[:] = x
        return x - dt * rates[0] * x

    spec = {"model": twinrun.stepper(decay, 1, batch="none"), "filter": {"name": "none"}}
    spec |= {"truth": {"initial": [1]}, "ensemble": {"initial": [2]}, "time": {"dt": 0.1, "end": 1}}
    for _ in range(2):
        assert twinrun.run(spec, tmp_path / "a.zarr").dataset.error[0, 0, -1] == pytest.approx(0.95**10)
    rates[0] = 2.0
    with pytest.raises(twinrun.ConflictError):
        twinrun.run(spec, tmp_path / "a.zarr")
    assert twinrun.run(spec).dataset.error[0, 0, -1] == pytest.approx(0.8**10)


def test_no_code_travels_over_http_and_none_runs_on_opening_a_store(server, tmp_path):
    calls = tmp_path / "calls"

    def marking(t, x, dt):
        calls.touch()
        return step(t, x, dt)

    spec = SPEC | {"model": twinrun.stepper(marking, dim=3)}
    assert json.loads(json.dumps(spec["model"])).keys() == {"name", "dim", "function"}
    for function in (spec["model"]["function"], "os:system", "os.system"):
        with pytest.raises(twinrun.SpecError, match="is not installed here"):
            server.client.submit(changed(spec, model__function=function))
    store = twinrun.run(spec, tmp_path / "a.zarr").location
    calls.unlink()
    opened = twinrun.open(store)
    assert len(opened.table()) == 1 and opened.plot("estimate").axes
    (tmp_path / "a.zarr/error/c/0/0/0").unlink()
    assert "is not installed here" in cli("verify", store, "--repair").stderr and not calls.exists()


@pytest.mark.slow
def test_a_service_offers_the_plug_ins_that_are_installed(processes, tmp_path):
    source = shutil.copytree(PLUGIN, tmp_path / "source")
    options = "--quiet", "--no-deps", "--no-build-isolation", "--target", tmp_path / "site"
    subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    client = processes.serve("--workers", 1, env={"PYTHONPATH": str(tmp_path / "site")}).client
    spec = changed(
        SPEC,
        truth__initial=[0.1, 0.1],
        observations={"noise_std": 0.01},
        time={"dt": 1, "end": 50},
        ensemble__initial_std=0.01,
    )
    named = {
        "model": {"name": "stepper", "function": "henon", "dim": 2},
        "filter": {"name": "analysis", "function": "stochastic_enkf", "particles": 10, "inflation": 1.05},
    }
    given = {"model": twinrun.stepper(EXAMPLES["henon"], dim=2), "filter": own_filter()["filter"]}
    assert_same_bits(client.dataset(client.wait(client.submit(spec | named))), stored(spec | given))


def test_a_limiter_that_acts_late_does_not_mix_the_states():
    def capped(t, x, dt):
        grown = x * (1 + 10 * dt)
        return grown * 500 / max(np.abs(grown).sum(), 500)

    found = [stored(SPEC | {"model": twinrun.stepper(capped, 3, batch=batch)}) for batch in ("auto", "none")]
    np.testing.assert_allclose(found[0]["estimate"], found[1]["estimate"], rtol=1e-9)


def test_an_object_that_has_changed_is_another_function():
    class Decay:
        def __init__(self):
            self.rate = 1.0

        def step(self, t, x, dt):
            return x * (1 - self.rate * dt)

    first, second = Decay(), Decay()
    assert twinrun.stepper(first.step, 2) == (before := twinrun.stepper(second.step, 2))
    second.rate = 3.0
    assert twinrun.stepper(second.step, 2) != before


def test_the_answer_and_the_report_name_runs_that_failed(tmp_path, capfd):
    def fragile(t, x, dt, rate=1.0):
        assert rate < 3, "too fast"
        return x * (1 - rate * dt)

    spec = SPEC | {"model": twinrun.stepper(fragile, 3), "sweep": {"model.parameters.rate": [1, 2, 3]}}
    with pytest.raises(twinrun.TwinrunError, match="too fast"):
        twinrun.run(spec, tmp_path / "a.zarr")
    result = twinrun.open(tmp_path / "a.zarr")
    assert "1 of the points could not be scored" in result.report(tmp_path / "a.html").read_text()
    assert "Compute Failed" not in capfd.readouterr().err
