"""A program has one call for each state and forecast, and gives what a stepper does."""

import sys

import numpy as np
import pytest
import twinrun
import xarray as xr
from programs import START, TWIN, as_stepper, calls, relaxing, spans
from relaxing import relaxed
from specs import changed, csv, one_run, refusal, results, warned
from twinrun.core.diagnostics.errors.divergence import Cause
from twinrun.core.engine.batch import Status

slow = pytest.mark.slow
TIMES = [0.1, 1 / 3, 1.0, 40.7]


def assert_as_stepper(folder, spec, tolerance=1e-12):
    found = results(spec | {"model": relaxing(folder)})
    expected = results(changed(spec, model=as_stepper(), truth__initial=START))
    assert (found["status"] == Status.FINISHED).all()
    for name in spec["save"]:
        assert np.isfinite(expected[name]).any()
        np.testing.assert_allclose(found[name], expected[name], rtol=tolerance, atol=tolerance, err_msg=name)


def measured(folder, times=TIMES):
    data = csv(folder, time=times, a=np.cos(times), b=np.sin(times))
    return changed(TWIN, observations={"data": data, "noise_std": 0.1}, time={"dt": 0.25}, save=["estimate"])


def test_a_call_spans_a_whole_forecast_or_the_spin_up(tmp_path):
    assert_as_stepper(tmp_path, changed(TWIN, truth__spinup=3, time__dt=0.001))
    noted = calls(tmp_path)
    assert spans(noted, -1) == [(-3, 0), (0, 1), (1, 2)]
    assert [spans(noted, n) for n in range(3)] == [[(0, 1), (1, 2)]] * 3
    assert len({each.folder for each in noted}) == len(noted) == 9
    assert not any(each.folder.exists() for each in noted)


def test_a_forecast_also_ends_at_a_saved_time(tmp_path):
    assert_as_stepper(tmp_path, changed(TWIN, time__save_every=0.75))
    assert spans(calls(tmp_path), 2) == [(0, 0.75), (0.75, 1), (1, 1.5), (1.5, 2)]


def test_measurements_may_lie_between_the_steps_in_a_run_and_in_a_live_filter(tmp_path):
    spec = changed(measured(tmp_path), model=relaxing(tmp_path), filter={"name": "none"}, ensemble={})
    found = one_run(spec)
    exact = [[relaxed(x, 0, t, 0.3) for x in START] for t in TIMES]
    np.testing.assert_allclose(found["estimate"][-4:], exact, rtol=1e-12)
    forecasts = [*zip([0, *TIMES], TIMES, strict=False)]
    assert spans(calls(tmp_path), 0) == forecasts
    live = twinrun.Filter(changed(spec, observations={"noise_std": 0.1}))
    for time in TIMES:
        live.update(time, [np.cos(time), np.sin(time)])
    assert spans(calls(tmp_path), 0) == forecasts
    assert live.estimate.tolist() == found["estimate"][-1].values.tolist()


def test_the_noise_and_the_inflation_are_those_of_the_whole_span(tmp_path):
    options = {"name": "kalman", "model_covariance": 0.5, "initial_covariance": 2.0, "inflation": 1.2}
    spec = {"model": relaxing(tmp_path, start=[1.0]), "filter": options, "observations": {"noise_std": 0.1}}
    live = twinrun.Filter(spec | {"time": {"dt": 0.25}})
    live.update(3.1)
    np.testing.assert_allclose(live.covariance, 2 * np.exp(-0.6 * 3.1) * 1.2**3.1 + 0.5 * 3.1, rtol=1e-7)


@slow
def test_the_truth_and_the_particles_gather_the_noise_of_the_whole_span(tmp_path):
    spec = changed(
        TWIN,
        observations={"interval": 4.0, "noise_std": 1e6, "operator": {"kind": "components", "indices": [0]}},
    )
    spec = changed(
        spec, truth__noise_std=0.5, filter__model_covariance=0.25, ensemble__initial_std=1e-9, time__end=4
    )
    found = one_run(
        changed(spec, model=relaxing(tmp_path, start=np.zeros(2000)), save=["truth", "estimate_std"])
    )
    assert float(found["truth"][1].var()) == pytest.approx(1.0, rel=0.15)
    assert float((found["estimate_std"][1] ** 2).mean()) == pytest.approx(1.0, rel=0.15)


def test_each_particle_is_given_its_own_estimate_of_a_parameter(tmp_path):
    spec = changed(
        TWIN, filter__estimate={"rate": {"guess": 0.5, "variance": 0.01}}, save=["estimate", "parameters"]
    )
    assert_as_stepper(tmp_path, spec)
    rates = {each.particle: each.rate for each in calls(tmp_path) if each.start == 0}
    assert rates[-1] == 0.3 and len({*rates.values()}) == 4


def test_a_sweep_and_its_members_reach_the_command(tmp_path):
    spec = changed(TWIN, ensemble__members=2, time__end=1) | {
        "sweep": {"model.parameters.rate": [0.1 + 0.2, 1e-300]}
    }
    assert_as_stepper(tmp_path, spec)
    given = [(each.rate, each.member) for each in calls(tmp_path) if each.particle == 2]
    assert sorted(given) == [(1e-300, 0), (1e-300, 1), (0.1 + 0.2, 0), (0.1 + 0.2, 1)]


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {"filter": {"name": "none"}},
        {"filter": {"name": "particle", "particles": 4}},
        {"filter": {"name": "unscented", "inflation": 1.1}},
        {"filter": {"name": "kalman", "inflation": 1.1}},
        {"filter": {"name": "kalman_aus", "directions": 1}},
        {"filter": {"name": "var3d", "background_covariance": 1.0}},
        {"filter": {"name": "var4d", "background_covariance": 1.0, "iterations": 1}},
        {"filter": {"name": "iterative_enkf", "particles": 3, "iterations": 2}},
        {"filter__lag": 1, "save": ["smoothed"]},
        {"observations__interval": 0.5, "observations__window": 1.0},
        {"diagnostics__leads": [1.0], "time__end": 4, "save": ["lead_rmse"]},
        {"save": ["lyapunov_exponents"]},
    ],
    ids=str,
)
def test_each_family_of_filters_gets_what_it_does_from_a_stepper(tmp_path, changes):
    assert_as_stepper(tmp_path, changed(TWIN, **changes), 1e-7)
    assert min(each.end - each.start for each in calls(tmp_path)) >= 0.5


@slow
def test_particles_from_the_climate_take_one_call_for_each_state(tmp_path):
    spec = changed(TWIN, filter__initial_particles="climate", filter__climatology_time=50)
    found = one_run(spec | {"model": relaxing(tmp_path)})
    np.testing.assert_allclose(found["estimate"][0], relaxed(np.array(START), -5, 0, 0.3), atol=0.02)
    noted = calls(tmp_path)
    assert spans(noted, -1) == [(-5, 0)] * 16 + [(0, 1), (1, 2)] and len(noted) == 24


@slow
def test_either_model_alone_may_be_the_program(tmp_path):
    equations = {"name": "equations", "equations": {x: f"cos(t) - 0.3 * ({x} - sin(t))" for x in "ab"}}
    spec = changed(TWIN, truth={"initial": START, "spinup": 1}, time__dt=0.01)
    expected = one_run(spec | {"model": equations})
    for own, true, particle in (equations, relaxing(tmp_path), -1), (relaxing(tmp_path), equations, 0):
        found = one_run(changed(spec, model=own, truth__model=true))
        np.testing.assert_allclose(found["estimate"], expected["estimate"], atol=1e-9)
        noted = calls(tmp_path)
        assert spans(noted, particle)[-2:] == [(0, 1), (1, 2)] and len(noted) == (3 if particle else 6)


@slow
def test_the_likelihood_goes_by_a_parameter(tmp_path):
    spec = changed(measured(tmp_path, [1.0, 3.0]), ensemble__initial=START)
    found, expected = (
        twinrun.likelihood(spec | {"model": model}, ["model.parameters.rate"])([[0.1], [0.7]])
        for model in (relaxing(tmp_path), as_stepper())
    )
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    assert len(calls(tmp_path)) == 12


def test_an_output_that_is_not_finite_is_tried_again_and_then_diverges(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    fault = "open(wanted, 'wb').write(header + struct.pack('2d', 1, math.nan))"
    found = one_run(TWIN | {"model": relaxing(tmp_path, fault, retries=1)})
    assert found["status"] == Status.DIVERGED and found["divergence_cause"] == Cause.WITH_A_PROGRAM
    assert sorted(each.particle for each in calls(tmp_path)) == [-1, 0, 1, 1, 2]
    (kept,) = tmp_path.glob("twinrun-call-*")
    assert "particle 1 of member 0, from t = 0 to 1" in caplog.text and str(kept) in caplog.text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"filter": {"name": "luenberger"}, "observations": {}}, "use a discrete filter"),
        ({"truth__substeps": 2}, "truth.substeps: cannot shorten"),
        ({"diagnostics__leads": [0.5]}, "ends within a forecast"),
        ({"model__parameters": {"rat": 1}}, "did you mean rate"),
        ({"model__parameters": {}}, "model.parameters.rate: is required"),
        ({"model__dim": 3}, "the template has 2"),
        ({"model__digest": "0"}, "other files"),
        ({"model__function": "/bin/sh"}, "is not installed here"),
        ({"model__command": ["sh"]}, "model.command: unknown key"),
    ],
)
def test_what_cannot_work_is_refused_without_a_call(tmp_path, changes, message):
    assert message in refusal(changed(TWIN | {"model": relaxing(tmp_path)}, **changes))
    assert not calls(tmp_path)


def test_a_templates_other_date_and_fields_without_a_spread_are_warned_of(tmp_path):
    fields = {name: (("time", "x"), np.ones((1, 4))) for name in "uv"}
    dates = np.array(["2020-03-01", "2020-03-02", "2020-03-03"], "M8[ns]")
    xr.Dataset(fields, {"time": dates[:1], "x": np.arange(4.0)}).to_netcdf(tmp_path / "a.nc")
    spec = {
        "model": twinrun.program([sys.executable, "{input}", "{output}"], tmp_path / "a.nc", ["u", "v"]),
        "observations": {
            "operator": {"kind": "components", "indices": [0]},
            "noise_std": 1,
            "format": {"time_unit": "day"},
        },
        "filter": {"name": "enkf"},
        "time": {"dt": 1},
    }
    late = changed(spec, observations__data=csv(tmp_path, "late.csv", date=dates[1:], y=[1, 2]))
    assert "the template is of 2020-03-01" in warned(late)
    assert "noise of 1, whatever its unit" in warned(late)
    prompt = changed(
        spec, observations__data=csv(tmp_path, date=dates, y=[1, 2, 3]), ensemble__initial_std=0.1
    )
    assert "template" not in warned(prompt)
    assert "noise of 1" not in warned(prompt)
