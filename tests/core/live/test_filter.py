"""What a live filter takes, refuses, forecasts and warns of."""

import copy
import datetime
import math
import warnings

import numpy as np
import pandas as pd
import pytest
import twinrun
from live_problems import CONTINUOUS, DISCRETE, LEVEL, LORENZ, awkward_rows, batch, bits
from specs import changed, one_run

KALMAN = DISCRETE["kalman"]
HEATED = {
    "model": {"name": "equations", "equations": {"x": "u"}},
    "inputs": {"columns": ["u"]},
    "observations": {"noise_std": 1},
    "filter": {"name": "none"},
    "ensemble": {"initial": [0]},
    "time": {"dt": 0.1},
}


def started(spec=KALMAN):
    live = twinrun.Filter(spec)
    live.update(0.025, [1, 2, 20])
    return live


def test_a_random_walk_follows_the_textbook_recursion():
    live = twinrun.Filter(LEVEL)
    mean, variance, likelihood, before = 0.0, 100.0, 0.0, 0
    for time, value in [(0, 3.0), (1, 4.5), (1, 2.0), (5, -1.0), (6, None), (9, 2.5)]:
        variance, before = variance + time - before, time
        if value is not None:
            total = variance + 4
            likelihood -= ((value - mean) ** 2 / total + math.log(2 * math.pi * total)) / 2
            mean, variance = mean + variance / total * (value - mean), variance * 4 / total
        live.update(time, value)
        found = live.time, *live.estimate, *live.std**2, *live.covariance[0], live.log_likelihood
        assert found == pytest.approx((time, mean, variance, variance, likelihood), rel=1e-12)
    assert (live.measurements, live.particles, live.smoothed) == (5, None, None)
    ahead = live.forecast([9, 10, 20])
    np.testing.assert_allclose(ahead.estimate[:, 0], mean)
    np.testing.assert_allclose(ahead.estimate_std[:, 0] ** 2, variance + np.array([0, 1, 11]))
    assert ahead.time.values.tolist() == [9, 10, 20]


@pytest.mark.parametrize(
    "values",
    [
        (1, None, 20),
        np.array([1, np.nan, 20], np.float32),
        np.array([[1], [np.nan], [20]]),
        np.ma.array([1, 7, 20], mask=[0, 1, 0]),
        [1, pd.NA, np.int8(20)],
        {"z": 20, "x": 1},
        {"Z": 20, "x": 1.0, "y": None},
        pd.Series({"z": 20, "x": 1}),
        pd.Series([1, np.nan, 20]),
    ],
    ids=repr,
)
def test_values_in_any_form(values):
    live, plain = started(), started()
    live.update(np.float32(0.5), values)
    plain.update(0.5, [1.0, np.nan, 20.0])
    assert bits(live) == bits(plain)


@pytest.mark.parametrize(
    ("time", "values", "cause"),
    [
        (0.02, [1, 2, 3], "late"),
        (-1e300, [1, 2, 3], "late"),
        (math.nan, [1, 2, 3], "the time is nan"),
        (math.inf, None, "the time is Inf"),
        ("0.5", None, "the time is"),
        (True, None, "the time is True"),
        (datetime.date(2020, 1, 1), None, "the time is"),
        (np.datetime64("2020-01-01", "ns"), None, "the time is"),
        (1.7e9, [1, 2, 3], "unit and origin"),
        (0.033, [1, 2], "are 2, but the filter takes 3"),
        (0.033, [], "are 0"),
        (0.033, np.ones((3, 3)), "shape"),
        (0.033, [1, [2, 3], 4], "different lengths"),
        (0.033, [1, math.inf, 3], "y is Inf"),
        (0.033, [math.inf, -math.inf, 3], "x is Inf"),
        (0.033, [1, 10**400, 3], "y is"),
        (0.033, [1, "2", 3], "y is"),
        (0.033, [1, 2j, 3], "is"),
        (0.033, "123", "are 1"),
        (0.033, {"w": 1}, "nothing named"),
        (0.033, {"x": 1, "X": 2}, "the same value"),
        (0.025, {"x": -math.inf}, "x is -Inf"),
    ],
)
def test_a_refused_measurement_leaves_the_filter_as_it_was(time, values, cause):
    live, untouched = started(), started()
    with pytest.raises(twinrun.LateError if cause == "late" else twinrun.InputError, match=cause):
        live.update(time, values)
    for each in live, untouched:
        each.update(0.025, [2, 3, 19])
        each.update(0.1, [2, 3, 19])
    assert bits(live) == bits(untouched)


def test_a_measurement_that_would_make_it_diverge_is_refused():
    live, untouched = started(DISCRETE["unscented"]), started(DISCRETE["unscented"])
    with pytest.raises(twinrun.DivergenceError, match=r"stays at t = 0.025"):
        live.update(0.0333, [1e300, 2, 3])
    for each in live, untouched:
        each.update(0.1, [2, 3, 19])
    assert bits(live) == bits(untouched)


def test_large_values_are_no_divergence():
    live = twinrun.Filter(LEVEL)
    live.update(1, 1e13)
    assert live.estimate == pytest.approx(1e13 * 101 / 105)


def test_an_error_in_a_stepper_leaves_the_filter_as_it_was():
    def step(t, x, dt):
        if t > 2.5:
            raise KeyboardInterrupt
        return x + 1

    live = twinrun.Filter(changed(LEVEL, model=twinrun.stepper(step, 1), filter={"name": "none"}))
    with pytest.raises(KeyboardInterrupt):
        live.update(5, 1)
    live.update(2)
    assert (live.time, *live.estimate, live.measurements) == (2, 2, 0)


def test_a_map_takes_only_whole_steps():
    with pytest.raises(twinrun.InputError, match="a map has no state in between"):
        twinrun.Filter(LEVEL).update(1.5, 1)


def test_counts_must_be_counts():
    live = twinrun.Filter(changed(HEATED, observations={"distribution": {"kind": "poisson"}}))
    with pytest.raises(twinrun.InputError, match=r"x is 1.5, but poisson"):
        live.update(1, [1.5], inputs=[1])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"filter__lag": "all"}, "filter.lag: `all` waits for an end"),
        ({"sweep": {"filter.lag": [1, 2]}}, "sweep: makes many filters"),
        ({"time": {}}, "time.dt: is required"),
        ({"observations__columns": ["a"]}, "observations.columns: has 1 names"),
        ({"model": {"name": "lorenz96", "dim": 10**9}}, "dimension limit"),
    ],
)
def test_a_spec_that_cannot_run_live(changes, cause):
    with pytest.raises(twinrun.SpecError, match=cause):
        twinrun.Filter(changed(KALMAN, **changes))


def test_what_belongs_to_an_experiment_is_ignored():
    tuned = changed(
        KALMAN,
        observations__data="absent.csv",
        observations__interval=0.2,
        time__end=0.01,
        truth__spinup=5,
        ensemble__members=50,
        save=["truth"],
    )
    assert bits(started(tuned)) == bits(started())
    assert twinrun.Filter(tuned).spec == twinrun.Filter(twinrun.Filter(KALMAN).spec).spec
    with pytest.warns(UserWarning, match="truth.spinup: has no effect"):
        twinrun.Filter(changed(tuned, ensemble={}))


def test_inputs_hold_from_their_time_on():
    live = twinrun.Filter(HEATED)
    with pytest.raises(twinrun.InputError, match="u has no value, which the first update must give"):
        live.update(1)
    live.update(1, inputs={"u": 2})
    live.update(1.25, {"x": 3})
    live.update(1.25, inputs={"u": -1})  # as a controller would, having seen the estimate
    live.update(2)
    assert live.estimate == pytest.approx(2 * 1.25 - 0.75)
    ahead = {"held": None, "new": {"u": 3}, "planned": {"u": [1, 0]}}
    found = {
        name: live.forecast([3, 4], inputs=each).estimate.values.ravel() - 1.75
        for name, each in ahead.items()
    }
    np.testing.assert_allclose([*found.values()], [[-1, -2], [3, 6], [-1, 0]], atol=1e-12)
    with pytest.raises(twinrun.InputError, match="x is no input"):
        live.update(3, inputs={"x": 1})


def test_linear_inputs_need_both_ends():
    live = twinrun.Filter(changed(HEATED, inputs__between="linear"))
    live.update(0, inputs=[0])
    live.update(1.05, inputs=[2.1])
    assert live.estimate == pytest.approx(1.05**2)
    with pytest.raises(twinrun.InputError, match="every update must give"):
        live.update(2)
    with pytest.raises(twinrun.LateError, match="another value"):
        live.update(1.05, inputs=[3])
    assert live.forecast(2.05).estimate.item() == pytest.approx(1.05**2 + 2.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", ["particle", "iterative_enkf"])
def test_a_forecast_is_a_batch_runs_and_changes_nothing(name):
    spec, rows = DISCRETE[name], awkward_rows(count=12)
    live = twinrun.Filter(spec)
    for time, row in rows.iterrows():
        live.update(time, row)
    untouched = copy.deepcopy(live)
    ahead = live.forecast([0.5055, 0.7])
    run = batch(spec, pd.concat([rows, pd.DataFrame(index=pd.Index([0.5055, 0.7], name="t"))]))
    for variable in ("estimate", "estimate_std"):
        np.testing.assert_array_equal(ahead[variable], run[variable][-2:])
    assert ahead.component.equals(run.component.reset_coords(drop=True))
    for each in live, untouched:
        each.update(0.6, [1, 2, 20])
    assert bits(live) == bits(untouched)
    with pytest.raises(twinrun.LateError):
        live.forecast([0.9, 0.8])


def test_the_particles_and_their_weights_give_the_moments():
    live = started(DISCRETE["particle"])
    assert live.particles.shape == (20, 3)
    np.testing.assert_allclose(live.weights @ live.particles, live.estimate)
    np.testing.assert_allclose(
        live.covariance, np.cov(live.particles.T, aweights=live.weights, ddof=0), atol=1e-12
    )
    np.testing.assert_allclose(live.covariance.diagonal(), live.std**2)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("spec", [KALMAN, DISCRETE["var4d"], CONTINUOUS["luenberger"], HEATED])
def test_its_memory_does_not_grow(spec, tmp_path):
    live, sizes = twinrun.Filter(spec), []
    values = [1.0] if spec is HEATED else [1, 2, 20]
    for n in range(1, 3001):
        live.update(0.0137 * n, values, inputs=[n % 3] if spec is HEATED else None)
        if n % 600 == 0:
            live.save(tmp_path / "filter")
            sizes.append((live._live.nbytes, (tmp_path / "filter").stat().st_size))
    assert (np.ptp(sizes, axis=0) <= [0, 64]).all()  # the rows since the update before may be a few more


def test_a_smoother_outlasts_a_long_silence():
    spec = changed(LEVEL, filter__lag=2)
    rows = pd.DataFrame({"t": range(60), "y": np.sin(np.arange(60))}).set_index("t")
    rows.loc[10:45] = np.nan
    live, found = twinrun.Filter(spec), {}
    for time, (value,) in rows.iterrows():
        live.update(time, value)
        found |= live.smoothed.smoothed[:, 0].to_series().to_dict()
    assert {*range(10), *range(46, 58)} < {*found}
    np.testing.assert_allclose(
        [*found.values()], batch(spec, rows).smoothed.sel(time=[*found])[:, 0], rtol=1e-12
    )


def alarms(live, rows):
    """The times at which it warned."""
    times = []
    for time, values in rows:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            live.update(time, values)
        times += [time for each in caught if "innovations have been too large" in str(each.message)]
    return times


@pytest.mark.parametrize("gate", [None, 4])
def test_it_warns_while_innovations_stay_too_large(gate):
    rng = np.random.default_rng(0)
    truth = rng.normal(size=12_000).cumsum()
    values = truth + 2 * rng.normal(size=len(truth))
    values[5000] += 1000 if gate else 15  # one outlier is no reason
    values[10_000:10_030] += 20 * (-1) ** np.arange(30)
    live = twinrun.Filter(changed(LEVEL, filter__gate=gate))
    rows = [*enumerate(values)]
    (time,) = alarms(live, rows[:10_030])
    assert 10_003 < time < 10_010
    assert f"since t = {time} " in live.warnings[-1]
    assert not alarms(live, rows[10_030:])
    assert live.warnings == []


@pytest.mark.parametrize(("gain", "count"), [(20, 0), (0.01, 1)])
def test_an_observer_warns_when_it_has_lost_the_state(gain, count):
    twin = changed(
        LORENZ, filter={"name": "none"}, time__end=20, time__save_every=0.02, save=["truth"], tolerances=[]
    )
    truth = one_run(changed(twin, truth__initial=[1.5, 2, 20])).truth
    noisy = truth.values + np.random.default_rng(0).normal(size=truth.shape)
    live = twinrun.Filter(changed(CONTINUOUS["luenberger"], filter__gain=gain))
    assert min(len(alarms(live, zip(truth.time.values, noisy, strict=True))), 1) == count


@pytest.mark.parametrize("kind", [str, pd.Timestamp, np.datetime64, datetime.datetime.fromisoformat])
def test_dates_count_from_the_origin(kind):
    format = {"origin": "2024-02-28", "time_unit": "12 hours"}
    live = twinrun.Filter(LEVEL, overrides={"observations.format": format})
    live.update(kind("2024-03-01 12:00"), [1])
    assert live.time == 5
    assert live.forecast([kind("2024-03-02"), kind("2024-03-04")]).time.values.tolist() == [6, 10]
    assert live.forecast(pd.date_range("2024-03-02", periods=2)).time.values.tolist() == [6, 8]
    with pytest.raises(twinrun.InputError, match=r"set observations\.format\.origin"):
        twinrun.Filter(LEVEL).update(kind("2024-03-01"), [1])


def test_a_first_time_past_a_numeric_origin_is_doubted():
    live = twinrun.Filter(LEVEL, overrides={"observations.format.origin": 1871})
    with warnings.catch_warnings(action="error"):
        live.copy().update(1, [1])
    with pytest.warns(match="subtract 1871 yourself"):
        live.update(1872, [1])


def test_a_forecast_takes_a_table_of_inputs_and_only_ascending_times():
    live = twinrun.Filter(HEATED)
    live.update(0, inputs=[1])
    ahead = live.forecast([1, 2], inputs=pd.DataFrame({"u": [3, 5]}))
    np.testing.assert_allclose(ahead.estimate[:, 0], [1, 4])
    with pytest.raises(twinrun.InputError, match="must ascend, but 1 follows 2"):
        live.forecast([2, 1])
