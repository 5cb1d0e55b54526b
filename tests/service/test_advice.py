import numpy as np
import pytest
import twinrun
from specs import changed, csv, figure3, stored
from twinrun.client import advice_table
from twinrun.core.spec.experiment import Experiment
from twinrun.service.results.advice import advice_spec

RATES = [[0.02, -0.05], [0.005, -0.005], [-0.05, 0.02]]
OSCILLATOR = {
    "model": {"name": "linear", "matrix": [[0, 1], [-1, 0]]},
    "observations": {"operator": {"kind": "components", "indices": [0]}},
    "filter": {"name": "tangent_splitting", "gain": 2},
    "ensemble": {"members": 8, "initial_std": 0.001},
    "time": {"dt": 0.02, "end": 100, "save_every": 1},
}


@pytest.mark.slow
def test_the_advice_on_lorenz96_agrees_with_ensembles():
    points = twinrun.advise(figure3(sweep={"observations.operator.count": [5, 6, 7, 8]}))["points"]
    assert [point["verdict"] for point in points] == ["no", "marginal", "yes", "yes"]
    assert {point["least_observations"] for point in points} == {6}
    measured = twinrun.run(figure3(ensemble__initial_std=0.01)).statistics()["points"][0]["decay_rate"]
    assert points[3]["decay_rate"] == pytest.approx(measured, rel=0.25)
    assert all(point["proposal"]["converged"] >= 90 for point in points)


def test_a_slowly_settling_basis_does_not_pass_for_detectability():
    spec = {
        "model": {"name": "linear", "period": 1},
        "observations": {"operator": {"kind": "components", "indices": [1]}},
        "filter": {"name": "tangent_splitting"},
        "time": {"dt": 0.05, "end": 10},
        # A list of matrices is not judged exactly, even if they are the same.
        "sweep": {"model.matrix": [[np.diag(rates)] * 2 for rates in RATES]},
    }
    points = twinrun.advise(spec, check=False)["points"]
    assert [point["verdict"] for point in points] == ["no", "marginal", "yes"]
    assert [point["least_observations"] for point in points] == [1, 2, 1]


def test_the_advice_on_a_linear_system_is_exact(server):
    spec = {
        "model": {"name": "linear", "matrix": [-1, 0.2, 0.1]},
        "observations": {"operator": {"kind": "components", "indices": [0]}},
        "filter": {"name": "tangent_splitting", "gain": 1},
        "time": {"dt": 0.05, "end": 10},
        "sweep": {"observations.operator.indices": [[0, 1], [1, 2]]},
    }
    document = server.client.advice(server.client.wait(server.client.advise(spec)))
    blind, seeing = document["points"]
    assert "local" in document["note"]
    assert (blind["verdict"], seeing["verdict"], blind["proposal"]["components"]) == ("no", "yes", [1, 2])
    np.testing.assert_allclose(seeing["lyapunov_exponents"], [0.2, 0.1, -1], atol=1e-4)
    assert (seeing["least_gain"], seeing["decay_rate"]) == pytest.approx((0.2, -0.8), abs=1e-4)


def test_a_conservative_system_is_marginal_and_its_blown_up_runs_are_named():
    spec = {
        "model": {"name": "equations", "equations": {"x": "x - x*y", "y": "x*y - y"}},
        "truth": {"initial": {"kind": "normal", "mean": 1, "std": 1}},
        "observations": {"operator": {"kind": "components", "indices": [0]}},
        "filter": {"name": "tangent_splitting"},
        "time": {"dt": 0.01, "end": 10},
    }
    (point,) = twinrun.advise(spec, check=False)["points"]
    assert (point["verdict"], point["least_observations"]) == ("marginal", 2)
    assert "blew up" in point["warnings"][0]


def test_linear_verdicts_are_exact_and_those_for_the_own_filter_come_true():
    expected = {  # the matrix; the verdict, the least observations, the least gain, and the own verdict
        "oscillator": ([[0, 1], [-1, 0]], "yes", 2, None, "no"),
        "spiral": ([[0.1, 1], [-1, 0.1]], "yes", 2, None, "no"),
        "integrator": ([[0, 1], [0, 0]], "yes", 2, None, "no"),
        "hidden unstable": ([[0.5, 0], [0, 0.1]], "no", 2, None, "no"),
        "hidden slow": ([[0.5, 0], [1, 0.002]], "no", 2, None, "no"),
        "hidden stable": ([[0.5, 0], [0, -0.2]], "yes", 1, 0.5, "yes"),
        "hidden leading": ([[-0.5, 0], [0, 0.1]], "no", 1, None, "no"),
        "hidden leading, close": ([[-0.005, 0], [0, 0.005]], "no", 1, None, "no"),
        "too fast for the gain": ([[2.1, 0], [0, -1]], "yes", 1, 2.1, "no"),
    }
    spec = OSCILLATOR | {"cases": {name: {"model.matrix": row[0]} for name, row in expected.items()}}
    points = twinrun.advise(spec, check=False)["points"]
    runs = stored(spec | {"save": ["detectable"]})
    for n, (point, (matrix, *answers)) in enumerate(zip(points, expected.values(), strict=True)):
        own = point["own_filter"]["verdict"]
        found = [point["verdict"], point["least_observations"], point["least_gain"], own]
        assert found == pytest.approx(answers)
        assert point["verdict_for"] == "the best filter"
        assert point["lyapunov_exponents"] == pytest.approx(sorted(np.linalg.eigvals(matrix).real)[::-1])
        assert (point["verdict"] == "yes") == runs.detectable[n, 0]
        assert (runs.error[n, :, -1] < 1e-7).sum() == (8 if own == "yes" else 0)
    assert points[0]["detectability"] == pytest.approx([2 / np.pi, 0], abs=1e-3)  # the mean of |cos|


def test_typed_linear_systems_and_other_filters_are_judged_exactly():
    def typed(**equations):
        return {"name": "equations", "equations": equations}

    sampled = {"filter": {"name": "kalman"}, "observations.noise_std": 1, "observations.interval": 0.04}
    cases = {
        "nudged": {"model": typed(x="y", y="-x + sin(t)"), "filter": {"name": "luenberger", "gain": 1}},
        "overflowing": {"model": typed(x="3*x + y", y="-y"), "filter": {"name": "luenberger", "gain": 1}},
        "free": {"filter": {"name": "none"}},
        "sampled": sampled,
        "at half a period": sampled | {"model.matrix": [[0, 25 * np.pi], [-25 * np.pi, 0]]},
        "map": sampled | {"model": {"name": "linear_map", "matrix": [[2, 1], [0, -3]]}},
    }
    points = twinrun.advise(OSCILLATOR | {"cases": cases}, check=False)["points"]
    owns = [point["own_filter"] for point in points]
    assert [point["verdict"] for point in points] == ["yes", "yes", "yes", "yes", "no", "yes"]
    assert [own["verdict"] for own in owns] == ["yes", "no", "no", "unknown", "no", "unknown"]
    assert [own["name"] for own in owns] == ["luenberger"] * 2 + ["none"] + ["kalman"] * 3
    assert [own["decay_rate"] for own in owns[:3]] == pytest.approx([-0.5, 2, 0])
    assert {(point["gain"], point["decay_rate"]) for point in points} == {(None, None)}
    assert "observations.interval" in points[4]["warnings"][0]
    assert points[5]["lyapunov_exponents"] == pytest.approx(np.log([3, 2]) / 0.02)


def test_a_no_is_for_tangent_splitting_and_not_for_a_filter_that_tracks(capsys):
    spec = changed(
        OSCILLATOR,
        model={"name": "lorenz63"},
        truth={"spinup": 20, "per_member": True},
        filter={"name": "luenberger", "gain": 30},
        ensemble={"members": 16, "initial_std": 5},
        time={"dt": 0.01, "end": 100},
        cases={"strong": {}, "weak": {"filter.gain": 2}, "other": {"filter": {"name": "var3d", "eta": 0.03}}},
    )
    document = twinrun.advise(spec, check=False)
    strong, weak, other = (point["own_filter"] for point in document["points"])
    assert {(p["verdict"], p["verdict_for"], p["gain"]) for p in document["points"]} == {
        ("no", "tangent_splitting", None)
    }
    assert [own["verdict"] for own in (strong, weak, other)] == ["yes", "no", "unknown"]
    errors = stored(spec | {"cases": {"strong": {}, "weak": {"filter.gain": 2}}}).error
    assert (errors[:, :, -1] < 1e-7).sum("member").values.tolist() == [16, 0]
    measured = np.log(errors[0].sel(time=25) / errors[0].sel(time=5)).median() / 20
    assert strong["decay_rate"] == pytest.approx(float(measured), rel=0.2)
    advice_table.advice(document)
    words = capsys.readouterr().out
    assert words.count("Detectable: no, for tangent_splitting only.") == 3
    assert "luenberger: yes" in words and "var3d: unknown" in words and "with gain 10" not in words


def test_sampling_every_few_steps_changes_no_exponent_and_hardly_the_detectability():
    spec = {
        "model": {"name": "lorenz63"},
        "observations": {"operator": {"kind": "components", "indices": [0, 2]}},
        "filter": {"name": "tangent_splitting", "gain": 5, "directions": 1},
        "time": {"dt": 0.01, "end": 10},
    }
    free = advice_spec(Experiment(spec))
    assert Experiment(free).point(0).context.renewal_steps == 10
    (found,) = twinrun.run(free).advice()["points"]
    every_step = changed(free, name="plain", filter=spec["filter"], diagnostics__advice_for=None)
    (expected,) = twinrun.run(every_step).advice()["points"]
    assert found["lyapunov_exponents"] == pytest.approx(expected["lyapunov_exponents"], abs=1e-9)
    for key in ("detectability", "decay_rate"):
        assert found[key] == pytest.approx(expected[key], rel=0.01)
    assert (found["gain"], found["verdict"]) == (5, expected["verdict"])
    assert found["proposal"]["components"] == expected["proposal"]["components"]


def test_a_store_that_does_not_record_the_specs_filter_quotes_no_gain():
    spec = changed(advice_spec(Experiment(OSCILLATOR)), diagnostics__advice_for=None)
    (point,) = twinrun.run(spec).advice()["points"]
    assert (point["verdict"], point["own_filter"]["verdict"], point["gain"]) == ("yes", "unknown", None)


def test_advice_follows_the_inputs_while_they_last(tmp_path, server):
    """The growth u - 1 of the hidden x averages -0.5, though the last u, if held, would make it grow."""
    days = np.arange(201)
    u = np.append(np.tile([0.0, 1.0], 100), 3)
    dates = np.datetime64("2020-01-01") + days
    spec = {
        "model": {"name": "equations", "equations": {"x": "(u - 1)*x", "y": "0.2*y"}},
        "observations": {"operator": {"kind": "components", "indices": [1]}},
        "inputs": {"columns": ["u"], "data": csv(tmp_path, "u.csv", t=days, u=u)},
        "filter": {"name": "tangent_splitting", "gain": 1},
        "time": {"dt": 0.05, "end": 10},
    }
    additive = {"model.equations": {"x": "0.1*x + u", "y": "0.2*y"}}
    driven, linear = twinrun.advise(spec | {"cases": {"driven": {}, "additive": additive}}, check=False)[
        "points"
    ]
    assert (driven["verdict"], driven["own_filter"]["verdict"], linear["verdict"]) == ("yes", "yes", "no")
    assert driven["lyapunov_exponents"] == pytest.approx([0.2, -0.5], abs=1e-3)
    assert "from t = 0 to 200" in driven["warnings"][0]
    assert (linear["verdict_for"], linear["warnings"]) == ("the best filter", [])
    assert twinrun.validate(driven["proposal"]["check"])["spec"]["time"]["end"] == 200

    def in_days(file):
        return {"data": file, "format": {"time_unit": "day"}, "columns": ["y"]} | spec["observations"]

    together = csv(tmp_path, "both.csv", date=dates, y=np.cos(days), u=u)
    apart = csv(tmp_path, "y.csv", date=dates[100:], y=np.cos(days[100:]))
    for observations, inputs, end in [(together, None, 200), (apart, together, 100)]:
        measured = changed(spec, observations=in_days(observations), inputs__data=inputs)
        (point,) = server.client.advice(server.client.wait(server.client.advise(measured)))["points"]
        assert point["lyapunov_exponents"] == pytest.approx([0.2, -0.5], abs=1e-3)
        assert f"to {end};" in point["warnings"][0]
    with pytest.raises(twinrun.SpecError, match="too few for advice"):
        twinrun.advise(changed(spec, inputs__data=csv(tmp_path, t=[0, 0.5], u=[1, 2]), time__end=0.5))


def test_advice_on_an_observer_allows_for_its_interval():
    """A gain of 2 would do with observations at all times."""
    spec = changed(OSCILLATOR, model={"name": "linear", "matrix": [[1]]})
    spec["sweep"] = {"filter.name": ["luenberger", "tangent_splitting"], "observations.interval": [0.1, 2]}
    points = twinrun.advise(spec, check=False)["points"]
    rates = [1 - np.log1p(2 * interval) / interval for interval in (0.1, 2)]
    assert [point["own_filter"]["verdict"] for point in points] == ["yes", "no"] * 2
    assert [point["own_filter"]["decay_rate"] for point in points] == pytest.approx(rates * 2, abs=1e-3)
    assert [point["decay_rate"] for point in points[2:]] == pytest.approx(rates, abs=1e-3)
