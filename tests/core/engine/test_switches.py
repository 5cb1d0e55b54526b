"""Equations that jump in time, against closed forms."""

import itertools

import numpy as np
import pytest
import twinrun
from scipy import optimize
from specs import changed, csv, one_run, results, warned
from twinrun.core.equations.enclosures import ENCLOSURES
from twinrun.core.equations.lookups import Lookup
from twinrun.core.equations.trees import CHOICES, LAWS, OPERATIONS, PAIRED

BOTH = pytest.mark.parametrize("integrator", ["rk4", "stiff"])


def free(rate, dt, end, parameters=None, **changes):
    spec = {
        "model": {"name": "equations", "equations": {"x": rate}, "parameters": parameters or {}},
        "truth": {"initial": [0]},
        "observations": {"interval": dt},
        "filter": {"name": "none"},
        "time": {"dt": dt, "end": end},
        "tolerances": [],
        "save": ["truth", "estimate"],
    }
    return changed(spec, **changes)


INTEGRALS = {
    "where(t < 1, 100, 0)": 100,
    "where(t <= 1, 100, 0)": 100,
    "where(t > 1.1, where(t < 1.2, 1000, 0), 0)": 100,
    "where(mod(t - 0.65, 12) < 0.1, 1000, 0)": 400,
    "where(mod(t, 10) < 1e-4, 1e4, 0)": 5,
    "where(abs(t - 3.3) < 5e-6, 1e5, 0)": 1,
    "where((t - 7.25)^2 < 1e-4, 50, 0)": 1,
    "where(sin(t) > 0.9999, 1, 0)": 8 * (np.pi - 2 * np.arcsin(0.9999)),
    "floor(t / 0.7)": 0.7 * 66 * 67 / 2 + 67 * 0.1,
    "sign(t - 20.2)": 47 - 2 * 20.2,
    "mod(t, 0.3)": 156 * 0.045 + 0.02,
}


@BOTH
def test_a_dose_is_given_whole_wherever_it_falls(integrator):
    equations = {f"x{n}": rate for n, rate in enumerate(INTEGRALS)}
    spec = free("0", 1, 47, model__equations=equations, truth__initial=[0] * len(INTEGRALS))
    spec = changed(spec, time__integrator=integrator)
    run = one_run(spec)
    assert run["time"].values.tolist() == [*range(48)] and not warned(spec)
    for name in ("truth", "estimate"):
        assert run[name].values[-1] == pytest.approx([*INTEGRALS.values()], rel=1e-7)


def lag(t, at):
    return np.where(t > at, 1 - np.exp(np.minimum(at - t, 0)), 0)


LAG = "where(t >= at, 1, 0) - x"


@pytest.mark.parametrize(("integrator", "order"), [("rk4", 4), ("euler", 1)])
@pytest.mark.parametrize("at", [1, 1.2345])
def test_the_order_holds(integrator, order, at):
    ends = (
        one_run(free(LAG, dt, 3, {"at": at}, time__integrator=integrator))["truth"][-1, 0]
        for dt in (0.02, 0.01)
    )
    coarse, fine = (abs(float(end) - lag(3, at)) for end in ends)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


def test_the_stiff_integrator_starts_from_rest():
    run = one_run(free(LAG, 0.5, 3, {"at": 1}, time__integrator="stiff"))
    assert run["truth"].values[:, 0] == pytest.approx(lag(run["time"].values, 1), abs=1e-6)


def test_the_truth_and_the_model_switch_at_their_own_times_in_the_spin_up_too():
    spec = free(LAG, 0.05, 2, {"at": 0.512}, truth__spinup=2, ensemble__initial=[0])
    runs = results(spec | {"sweep": {"truth.model.at": [-1.234, -0.001, 0, 1.111]}})
    times = runs["time"].values
    for point, at in enumerate(runs["truth.model.at"].values):
        assert runs["truth"].values[point, 0, :, 0] == pytest.approx(lag(times, at), abs=1e-7)
        assert runs["estimate"].values[point, 0, :, 0] == pytest.approx(lag(times, 0.512), abs=1e-7)


def test_a_method_that_reruns_the_past_takes_the_same_cuts():
    filter = {"name": "var4d", "lag": 2, "background_covariance": 1}
    spec = free("where(mod(t, 1) < 0.33, 1, 0) - x", 0.25, 3, truth__spinup=2, filter=filter)
    run = one_run(changed(spec, observations__noise_std=0, filter__observation_covariance=1))
    assert run["error"].max() < 1e-12 < run["truth"].min()


def test_an_input_that_crosses_a_threshold_between_its_rows_switches_there(tmp_path):
    inputs = {"data": csv(tmp_path, t=[0, 2, 4], u=[0, 1, -1]), "columns": ["u"], "between": "linear"}
    run = one_run(free("where(u > 0.3, 1, 0)", 1, 4, inputs=inputs))
    assert run["truth"].values[:, 0] == pytest.approx([0, 0.4, 1.4, 2.1, 2.1])


def test_a_switching_time_can_be_fitted(tmp_path):
    times = np.arange(1.0, 7)
    spec = free(LAG, 0.25, 6, {"at": 1}, truth={}, ensemble__initial=[0], save=[])
    spec["observations"] = {"data": csv(tmp_path, t=times, x=lag(times, 2.3456)), "noise_std": 0.01}
    f = twinrun.likelihood(spec, ["model.parameters.at"])
    assert optimize.minimize_scalar(lambda at: -f([at]), bounds=(0.5, 5)).x == pytest.approx(2.3456, abs=1e-4)


def test_a_jump_that_cannot_be_cut_at_is_warned_of():
    assert "where of the state, so time.dt limits" in warned(free("where(x < 1, 1, 0)", 0.1, 2))
    assert "too often" in warned(free("sign(sin(1e7 * t))", 0.1, 2))
    estimating = {"name": "enkf", "estimate": {"at": {"guess": 1, "variance": 1}}}
    noisy = free(LAG, 0.1, 2, {"at": 1}, filter=estimating, observations__noise_std=1)
    assert "filter.estimate.at: sets the time of a jump" in warned(noisy)
    assert not warned(free("where(x < 1, x, 1) + abs(t - 1)", 0.1, 2))


@pytest.mark.parametrize("name", [name for name in OPERATIONS if name not in LAWS])
@np.errstate(all="ignore")
def test_an_enclosure_holds_every_value(name):
    random = np.random.default_rng(0)
    count = 4 if name in CHOICES else 2 if name in (*PAIRED, "+", "*") else 1
    lows = random.normal(0, 3, (count, 500))
    highs = lows + random.exponential(1, lows.shape) * random.choice([0, 0.01, 1, 5], lows.shape)
    if name == "pow":  # a negative base has a power only for a whole exponent
        lows[1] = highs[1] = np.where(lows[0] < 0, lows[1].round(), lows[1])
    table = [Lookup.of(np.linspace(-4, 4, 9), random.normal(size=9))] if name == "interp" else []
    low, high = ENCLOSURES[name](*zip(lows, highs, strict=True), *table)
    for shares in itertools.product(np.linspace(0, 1, 5 if count > 2 else 23), repeat=count):
        values = OPERATIONS[name](*(lows + np.array(shares)[:, None] * (highs - lows)), *table)
        slack = 1e-9 * (1 + np.abs(values))
        assert not ((values < low - slack) | (values > high + slack)).any()
    assert np.nanmedian(high - low) < 10
