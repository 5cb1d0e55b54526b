"""Doses and resets, against closed forms."""

import numpy as np
import pytest
from specs import changed, csv, one_run, warned

DOSE = {"x": "x + 10"}


def decay(events, dt=0.1, end=3, **changes):
    spec = {
        "model": {
            "name": "equations",
            "equations": {"x": "-k * x"},
            "parameters": {"k": 0.3},
            "events": events,
        },
        "truth": {"initial": [0]},
        "observations": {"interval": 1},
        "filter": {"name": "none"},
        "time": {"dt": dt, "end": end},
        "tolerances": [],
        "save": ["truth", "estimate"],
    }
    return changed(spec, **changes)


def doses(times, given, amounts=10):
    """The amount just before each time."""
    since = np.subtract.outer(times, given)
    return (np.where(since > 1e-9, np.exp(-0.3 * since), 0) * amounts).sum(axis=1)


@pytest.mark.parametrize(
    ("at", "spinup", "given"),
    [
        ([1], 0, [1]),
        ([2.345, 0, 1, 1, 0.01, 7], 0, [0, 0.01, 1, 1, 2.345]),
        ({"every": 0.75}, 0, [0, 0.75, 1.5, 2.25]),
        ({"every": 0.75}, 1, [-0.75, 0, 0.75, 1.5, 2.25]),
        ({"every": 1.25, "start": 0.33}, 2, [0.33, 1.58, 2.83]),
        ([-2, -0.55, 0.55], 2, [-2, -0.55, 0.55]),
        ("measurements", 0, [1, 2]),
        ("measurements", 2, [-1, 0, 1, 2]),
    ],
)
def test_each_dose_is_given_at_its_time(at, spinup, given):
    spec = decay([{"at": at, "set": DOSE}], truth__spinup=spinup)
    run = one_run(spec)
    assert run["time"].values.tolist() == [0, 1, 2, 3]
    assert not warned(spec)
    for name in ("truth", "estimate"):
        assert run[name].values[:, 0] == pytest.approx(doses(run["time"].values, given), rel=1e-8)


def bolus(folder, **columns):
    spec = decay([{"at": "AMT", "set": {"x": "x + AMT"}}], ensemble__initial=[0], save=["estimate"])
    del spec["truth"]
    return spec | {
        "inputs": {"data": csv(folder, "doses.csv", **columns), "columns": [*columns][1:]},
        "observations": {"data": csv(folder, time=[0, 2], x=[0, 7]), "noise_std": 1},
        "time": {"dt": 0.1},
    }


def test_an_input_is_a_dose_in_each_row_that_has_one(tmp_path):
    spec = bolus(tmp_path, time=[0, 1, 3], AMT=[0, 10, np.nan])
    spec = bolus(tmp_path, time=[0.25, 0.25, 0.25, 0.5, 1], AMT=[3, 4, 4, np.nan, 2])
    spec = changed(spec, time__end=9)
    run = one_run(spec)
    assert run["estimate"].values[:, 0] == pytest.approx(doses(run["time"].values, [0.25, 1], [11, 2]))
    assert not warned(spec)
    spec = bolus(tmp_path, time=[1, 1], AMT=[5, 5])
    assert one_run(spec)["estimate"].values[-1, 0] == pytest.approx(7.40818, abs=1e-5)


def incidence(folder, **columns):
    return {
        "model": {
            "name": "equations",
            "equations": {"I": "0.1 * I", "C": "0.3 * I"},
            "events": [{"at": "measurements", "set": {"C": 0}}],
        },
        "observations": {
            "data": csv(folder, **columns),
            "operator": {"kind": "equations", "equations": {"cases": "C"}},
            "distribution": {"kind": "poisson"},
        },
        "filter": {"name": "none"},
        "ensemble": {"initial": [10, 0]},
        "time": {"dt": 0.5},
    }


def test_a_count_starts_again_at_each_row(tmp_path):
    run = one_run(incidence(tmp_path, time=[7, 14], cases=[30, 60]))
    assert run["estimate"].values[1:, 1] == pytest.approx([30.4126, 61.2434], abs=1e-4)


def test_empty_rows_and_replicates_reset_once_and_the_forecast_goes_on(tmp_path):
    spec = incidence(tmp_path, time=[1.1, 1.1, 2.3, 3.5, 4.7], cases=[3, 4, np.nan, 5, np.nan])
    run = one_run(changed(spec, time__end=8.3))
    times = run["time"].values
    assert times == pytest.approx([0, 1.1, 2.3, 3.5, 4.7, 5.9, 7.1, 8.3])
    assert run["estimate"].values[1:, 1] == pytest.approx(30 * np.diff(np.exp(0.1 * times)))
