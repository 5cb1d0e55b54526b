"""Records and windows in a live filter, against a run on the same rows."""

import numpy as np
import pandas as pd
import pytest
import twinrun
from twinrun.tests.specs import changed, one_run

SPEC = {
    "model": {"name": "lorenz96", "dim": 12},
    "truth": {"initial": "8 + sin(i)"},
    "ensemble": {"initial_std": 1},
    "filter": {"name": "enkf", "particles": 8, "inflation": 1.05, "localization_radius": 2},
    "observations": {"operator": {"kind": "points"}, "noise_std": 0.5, "passive": ["buoys"]},
    "time": {"dt": 0.05},
    "save": ["estimate"],
}


def records():
    """The second time has more than a new filter has room for."""
    rng = np.random.default_rng(0)
    times = np.repeat([0.07, 0.1, 0.13, 0.2], [5, 20, 1, 6])
    columns = {
        "x": rng.uniform(0, 12, 32),
        "value": rng.normal(8, 1, 32),
        "std": rng.choice([0.3, np.nan], 32),
    }
    return pd.DataFrame({"time": times, **columns, "group": rng.choice(["buoys", "ships", "ships"], 32)})


def batch(spec, data):
    return one_run(spec | {"observations": spec["observations"] | {"data": data}})


@pytest.mark.parametrize("window", [None, pytest.param(0.2, marks=pytest.mark.slow)])
def test_records_give_what_a_run_does(window, tmp_path):
    spec, frame = changed(SPEC, observations__window=window), records()
    live = twinrun.Filter(spec)
    for time, own in frame.groupby("time"):
        live.update(time, own[:12])
        live.save(tmp_path / "filter")
        live = twinrun.Filter.load(tmp_path / "filter")
        live.update(time, own[12:].to_dict("records"))
    run = batch(spec, frame)
    np.testing.assert_allclose(live.estimate, run.estimate[-1], atol=1e-10)
    assert live.log_likelihood == pytest.approx(float(run.log_likelihood))
    assert live.groups["buoys"]["count"] == (frame.group == "buoys").sum()


def test_a_window_of_rows_gives_what_a_run_does():
    operator = {"kind": "components", "indices": [0, 5]}
    spec = SPEC | {"observations": {"operator": operator, "noise_std": 0.5, "window": 0.2}}
    table = pd.DataFrame(
        {"time": [0.07, 0.1, 0.25, 0.3], "a": [8, 7.5, np.nan, 6], "b": [np.nan, 9, 7, np.nan]}
    )
    live = twinrun.Filter(spec)
    for time, *values in table.to_numpy():
        live.update(time, values)
    live.update(0.4)
    run = batch(spec, table)
    np.testing.assert_allclose(live.estimate, run.estimate[-1], atol=1e-10)
    np.testing.assert_allclose(live.innovation, run.innovation[-1, :2], atol=1e-10)


def test_bad_records_change_nothing_and_those_outside_are_reported():
    live = twinrun.Filter(SPEC)
    for values, words in [
        ([1.0, 2.0], "takes records"),
        ({"value": [1.0]}, "has no column x"),
        ({"x": [1, 2], "value": [1, 2, 3]}, "differ in length"),
        ({"x": 1, "value": "high"}, "give a finite number"),
        ({"x": 1, "value": 1, "std": 0}, "needs its standard deviation"),
        (records(), "several times"),
    ]:
        with pytest.raises(twinrun.InputError, match=words):
            live.update(0.1, values)
    assert live.time == 0
    with pytest.warns(UserWarning, match="1 of 2 records lie outside"):
        live.update(0.1, {"x": [3, 500], "value": 8})
    assert live.innovation.shape == (1,)
