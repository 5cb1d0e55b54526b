"""Doses and resets, against closed forms."""

import numpy as np
import pytest
from specs import changed, csv, one_run, program_of, refusal, results, warned
from twinrun.core.compiler.records import layout_of
from twinrun.core.engine.integrators import Integrator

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


@pytest.mark.parametrize("name", ["kalman", pytest.param("enkf", marks=pytest.mark.slow)])
def test_no_integrator_of_several_steps_passes_over_one(name):
    filter = {"name": name, "initial_covariance": 1e-30} | ({"particles": 4} if name == "enkf" else {})
    spec = decay([{"at": [0.3, 0.4, 1, 2.9], "set": DOSE}], filter=filter, observations__noise_std=1)
    assert layout_of(program_of(spec).recording.run).find(Integrator)[1].constants["multistep"]
    run = one_run(spec)
    for name in ("truth", "estimate"):
        assert run[name].values[:, 0] == pytest.approx(doses(run["time"].values, [0.3, 0.4, 1, 2.9]))


@pytest.mark.slow
def test_euler_takes_its_steps_up_to_an_event_and_on_from_it():
    run = one_run(decay([{"at": [0.25], "set": DOSE}], dt=1, time__integrator="euler"))
    assert run["truth"].values[1:, 0] == pytest.approx(10 * (1 - 0.3 * 0.75) * 0.7 ** np.arange(3))


@pytest.mark.slow
def test_events_at_one_time_go_in_order_and_each_sees_the_state_before_it():
    events = [{"at": [1], "set": {"x": "y", "y": "x + t"}}, {"at": [1], "set": {"x": "2 * x - 20"}}]
    spec = decay(events, dt=1, end=2, model__equations={"x": "x", "y": "y"}, truth__initial=[3, 5])
    spec = changed(spec, model__discrete=True, model__parameters={})
    assert one_run(spec)["truth"].values.tolist() == [[3, 5], [3, 5], [-10, 4]]
    assert one_run(changed(spec, model__bounds={"x": [0, None]}))["truth"].values[-1].tolist() == [0, 4]


@pytest.mark.parametrize("substeps", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_truth_may_have_other_events(substeps):
    truth = {
        "model": {"events": [{"at": [0.55], "set": {"x": "x + 4"}}]},
        "substeps": substeps,
        "initial": [0],
    }
    run = one_run(decay([{"at": [1.25], "set": DOSE}], truth=truth))
    assert run["truth"].values[:, 0] == pytest.approx(doses(run["time"].values, [0.55], 4))
    assert run["estimate"].values[:, 0] == pytest.approx(doses(run["time"].values, [1.25]))


def test_times_and_amounts_can_be_swept():
    spec = decay([{"at": {"every": 1}, "set": {"x": "x + dose"}}], model__parameters={"k": 0.3, "dose": 1})
    sweep = {"model.events.0.at.every": [0.75, 1.25, 2.05], "model.parameters.dose": [1, 2, 5]}
    runs = results(spec | {"sweep": sweep})
    for every, dose, path in zip(*(runs[key].values for key in sweep), runs["truth"].values, strict=True):
        assert path[0, :, 0] == pytest.approx(doses(runs["time"].values, every * np.arange(5), dose))


def test_the_dose_of_an_estimated_parameter_is_a_linear_regression(tmp_path):
    times, values = np.array([1.0, 2, 3]), np.array([3.9, 3.1, 6.0])
    spec = decay([{"at": [0.5, 2.25], "set": {"x": "x + dose"}}], model__parameters={"k": 0.3, "dose": 0})
    del spec["truth"], spec["save"]
    run = one_run(
        spec
        | {
            "observations": {"data": csv(tmp_path, time=times, x=values), "noise_std": 1},
            "filter": {
                "name": "kalman",
                "initial_covariance": 0,
                "estimate": {"dose": {"guess": 0, "variance": 9}},
            },
            "ensemble": {"initial": [0]},
        }
    )
    slopes = doses(times, [0.5, 2.25], 1)
    variance = 1 / (1 / 9 + slopes @ slopes)
    assert run["parameters"].values[-1, 0] == pytest.approx(variance * slopes @ values)
    assert run["parameters_std"].values[-1, 0] == pytest.approx(variance**0.5)


@pytest.mark.slow
def test_exponents_count_what_events_stretch_and_a_reset_has_none():
    events = [{"at": {"every": 0.5, "start": 0.25}, "set": {"x": "2 * x", "y": "y / 3", "c": 0}}]
    spec = decay(
        events, end=40, model__equations={"x": "-k * x", "y": "0.1 * y", "c": "x"}, truth__initial=[0] * 3
    )
    spec = changed(spec, save=["lyapunov_exponents"], time__burn_in=10)
    expected = [-0.3 + 2 * np.log(2), 0.1 - 2 * np.log(3), -np.inf]
    run = one_run(spec)
    assert run["lyapunov_exponents"].values == pytest.approx(expected, abs=1e-6)
    assert abs(run["lyapunov_step_error"].values).max() < 0.01


@pytest.mark.slow
def test_forecasts_from_an_exact_estimate_stay_exact():
    events = [{"at": {"every": 0.75}, "set": DOSE}, {"at": "measurements", "set": {"x": "x / 2"}}]
    spec = decay(events, end=12, diagnostics={"leads": [0.5, 1, 3]}, save=["lead_rmse"])
    assert one_run(spec)["lead_rmse"].values == pytest.approx([0, 0, 0], abs=1e-12)


@pytest.mark.slow
def test_a_built_in_model_takes_them_as_its_equations_do():
    events = [{"at": {"every": 0.333}, "set": {"z": "z + rho / 10"}}]
    spec = decay(events, dt=0.01, truth__initial=[1, 2, 20])
    sides = {"x": "10 * (y - x)", "y": "x * (rho - z) - y", "z": "x * y - 8 / 3 * z"}
    written = one_run(changed(spec, model__equations=sides, model__parameters={"rho": 28}))
    built_in = one_run(spec | {"model": {"name": "lorenz63", "events": events}})
    assert built_in["truth"].values == pytest.approx(written["truth"].values)


@pytest.mark.parametrize(
    ("event", "changes", "message"),
    [
        ({"set": {"xx": 0}}, {}, "model.events.0.set.xx: is no variable; did you mean x?"),
        ({"set": {"k": 0}}, {}, "model.events.0.set.k: is a parameter"),
        ({"set": {}}, {}, "model.events.0.set"),
        ({"set": {"x": "x + dose"}}, {}, "model.events.0.set.x: at character 5"),
        ({"at": "AMT"}, {}, "model.events.0.at: 'AMT' is no input; list it in inputs.columns"),
        ({"at": "measurement"}, {}, "did you mean measurements?"),
        ({"at": 1}, {}, "model.events.0.at: must be a list of times"),
        ({"at": {"every": 0}}, {}, "model.events.0.at: must be a list of times"),
        ({"at": {"every": 1e-300}}, {}, "model.events.0.at: comes more often than the limit"),
        ({"at": [1, 1.25]}, {"model__discrete": True}, "model.events.0.at: the time 1.25 is not a multiple"),
        ({"at": "measurements"}, {"observations": {}}, "set observations.interval"),
        ({}, {"truth__model": {"events": [{"at": [1], "set": {"q": 0}}]}}, "truth.model.events.0.set.q"),
        (
            {},
            {"model__equations": {}, "model__dim": 4, "model__stencil": "-k * x"},
            "need variables with names",
        ),
    ],
)
def test_a_faulty_event_is_named(event, changes, message):
    assert message in refusal(decay([{"at": [1], "set": DOSE} | event], **changes))


def test_doubtful_events_are_warned_of(tmp_path):
    assert "has the time -1, but the run begins at t = 0" in warned(decay([{"at": [-1], "set": DOSE}]))
    spec = bolus(tmp_path, time=[0, 1], AMT=[0, 10])
    assert "AMT is also in the equations" in warned(changed(spec, model__equations={"x": "AMT - k * x"}))
    spec = bolus(tmp_path, time=[0, 1], AMT=[np.nan, np.nan], other=[1, 2])
    assert "the event never happens" in warned(spec)
    spec = changed(spec, model__initial={"x": "other"}, ensemble={})
    assert one_run(spec)["estimate"].values[-1] == pytest.approx(np.exp(-0.6))


def test_an_event_reads_the_other_inputs_in_its_own_row(tmp_path):
    spec = bolus(tmp_path, time=[0, 1, 1, 1.5], AMT=[np.nan, 2, 3, 4], share=[1, 0.5, 0.1, np.nan])
    spec = changed(spec, model__events=[{"at": "AMT", "set": {"x": "x + share * AMT"}}])
    assert one_run(spec)["estimate"].values[-1] == pytest.approx(doses([2], [1, 1.5], [1.3, 0.4]))
