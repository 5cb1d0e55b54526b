"""Definitions, choices, fields, inputs, bounds and model noise."""

import numpy as np
import pytest
from reference import kalman
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov
from specs import changed, csv, one_run, refusal, results, warned

START = np.sin(np.arange(10.0) ** 2)
FIELDS = {
    "model": {
        "name": "equations",
        "dim": 5,
        "parameters": {"a": 0.3},
        "definitions": {"flux": "u[i] * v[i+1]", "net": "flux[i-1] - flux"},
        "stencil": {"u": "net + where(v >= u[i+2], a, -a) * (v - u[i+2])^2", "v": "sin(t) * u[i-1] - v"},
    },
    "truth": {"initial": START.tolist()},
    "observations": {"interval": 1, "noise_std": 1e9},
    "filter": {"name": "kalman"},
    "time": {"dt": 0.002, "end": 1},
    "save": ["truth", "covariance"],
    "tolerances": [],
}


def test_fields_with_definitions_and_choices_match_numpy_and_so_does_their_tangent():
    def rate(t, x):
        u, v = x.reshape(2, 5)
        flux, gap = u * np.roll(v, -1), v - np.roll(u, -2)
        return np.append(np.roll(flux, 1) - flux + 0.3 * gap * abs(gap), np.sin(t) * np.roll(u, 1) - v)

    def flow(x):
        return solve_ivp(rate, (0, 1), x, rtol=1e-12, atol=1e-12).y[:, -1]

    run = one_run(FIELDS).isel(time=-1)
    assert run["truth"].values == pytest.approx(flow(START), abs=1e-7)
    assert run["component"].values[[0, 6]].tolist() == ["u[0]", "v[1]"]
    tangent = np.array([flow(START + e) - flow(START - e) for e in 1e-4 * np.eye(10)]).T / 2e-4
    assert run["covariance"].values == pytest.approx(tangent @ tangent.T, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model__definitions": {"net": "flux", "flux": "u"}}, "only those before it"),
        ({"model__definitions__a": "1"}, "also in parameters"),
        ({"model__stencil__v": "(u < 1) * v"}, "belongs in where"),
        ({"model__stencil__v": "where(u, 1, 2)"}, "expected <"),
        ({"model__stencil__v": "w[i]"}, "the fields are u, v"),
        ({"model__noise": {"w": 1}}, "model.noise.w: is unknown"),
        ({"model__bounds": {"u": [1, 0]}}, "not below"),
        (
            {"model__definitions": {"d0": "u"} | {f"d{n + 1}": f"d{n} * d{n}" for n in range(99)}},
            "written out, it is past",
        ),
        ({"model__definitions": {"d0": "u"} | {f"d{n + 1}": f"sin(d{n})" for n in range(199)}}, "too deep"),
    ],
)
def test_mistakes_in_a_system_are_named(changes, message):
    assert message in refusal(changed(FIELDS, **changes))


def driven(data, **changes):
    spec = {
        "model": {"name": "equations", "equations": {"x": "-x + u"}},
        "observations": {"data": data, "noise_std": 1},
        "inputs": {"columns": ["u"]},
        "filter": {"name": "none"},
        "ensemble": {"initial": [0]},
        "time": {"dt": 0.1},
    }
    return changed(spec, **changes)


@pytest.mark.parametrize("between", ["hold", "linear"])
def test_inputs_from_their_own_file_drive_the_model_on_and_off_the_grid(tmp_path, between):
    at, u, times = np.array([-1, 0.55, 1, 1.73, 2.2, 4]), np.array([1, -2, np.nan, 3, 0, 1]), [0.31, 1, 2.96]
    inputs = {"columns": {"u": "flow (m3/s)"}, "between": between}
    inputs["data"] = csv(tmp_path, "u.csv", t=at, **{"flow (m3/s)": u})
    result = results(driven(csv(tmp_path, t=times, x=[0, 0, 0]), inputs=inputs))
    at, u = at[~np.isnan(u)], u[~np.isnan(u)]
    force = (lambda t: u[at.searchsorted(t) - 1]) if between == "hold" else (lambda t: np.interp(t, at, u))
    exact = solve_ivp(lambda t, x: force(t) - x, (0, 3), [0], t_eval=times, rtol=1e-11, atol=1e-12).y[0]
    assert result["time"].values.tolist() == [0, *times]
    assert result["estimate"].values.ravel()[1:] == pytest.approx(exact, abs=3e-6)


def test_a_column_named_like_a_parameter_is_never_ignored_in_silence(tmp_path):
    data = csv(tmp_path, t=[0, 1, 2, 3], u=[1, 1, 0, 0], x=[0, 0.63, 0.86, 0.32])
    assert one_run(driven(data))["estimate"].values.ravel() == pytest.approx(
        [0, 0.6321, 0.8647, 0.3181], abs=1e-4
    )
    assert "inputs.columns" in refusal(driven(data, inputs=None))
    assert "has a column 'u'" in warned(driven(data, inputs=None, model__parameters={"u": 0}))
    assert "input of that name replaces it" in warned(driven(data, model__parameters={"u": 0}))
    assert "last value holds" in warned(driven(data, time__end=9))
    assert "no column of numbers named 'w'" in refusal(driven(data, inputs__columns=["u", "w"]))
    assert "needs a climate" in refusal(driven(data, filter={"name": "climatology"}))


CHAIN = np.eye(3, k=1)
MATRICES = [CHAIN, np.array([[0, 0.6, 0], [-0.6, -0.1, 0.3], [0, 0, -0.5]]), np.diag([0.3, -0.7, 0])]
STDS = np.array([0, 0.1, 1])


def noisy(filter, **changes):
    spec = {
        "model": {"name": "linear", "matrix": CHAIN.tolist()},
        "truth": {"initial": [0, 0, 0], "noise_std": STDS.tolist(), "per_member": True},
        "observations": {"interval": 2, "noise_std": 1},
        "filter": {"initial_covariance": 0, "model_covariance": (STDS**2).tolist(), **filter},
        "time": {"dt": 1, "end": 1},
        "sweep": {"model.matrix": [each.tolist() for each in MATRICES]},
        "save": ["covariance", "truth"],
        "tolerances": [],
    }
    return changed(spec, **changes)


def assert_van_loan(covariances, share, matrices=MATRICES):
    for found, a in zip(covariances, matrices, strict=True):
        exact = kalman.van_loan(a, np.diag(STDS**2), 1.0)[1]
        assert (abs(found - exact) <= share * np.sqrt(np.outer(*[exact.diagonal()] * 2)) + 1e-15).all()


def test_one_long_step_gathers_van_loans_noise_in_the_filter_the_truth_and_the_particles():
    assert_van_loan(results(noisy({"name": "kalman"}))["covariance"].values[:, 0, -1], 0.01)
    runs = results(noisy({"name": "enkf", "particles": 10}, ensemble={"members": 20000})).isel(time=-1)
    # Four standard errors of a variance from so many draws.
    assert_van_loan([np.cov(each.T) for each in runs["truth"].values], 4 * (2 / 20000) ** 0.5)
    assert_van_loan(runs["covariance"].mean("member").values, 4 * (2 / 180000) ** 0.5 + 0.003)


def test_a_stiff_step_gathers_it_too():
    matrices = [*MATRICES, np.array([[-1, 1, 0], [0, -3, 1e4], [0, 0, -1e4]])]
    spec = noisy({"name": "kalman"}, time__integrator="stiff", ensemble={"members": 4000})
    runs = results(spec | {"sweep": {"model.matrix": [each.tolist() for each in matrices]}}).isel(time=-1)
    assert_van_loan(runs["covariance"].values[:3, 0], 1e-4)
    a = matrices[3]
    steady = solve_continuous_lyapunov(a, -np.diag(STDS**2))
    exact = steady - expm(a) @ steady @ expm(a).T
    assert runs["covariance"].values[3, 0] == pytest.approx(exact, rel=1e-4, abs=1e-12)
    assert runs["truth"].values[3].var(axis=0) == pytest.approx(exact.diagonal(), rel=4 * (2 / 4000) ** 0.5)


GROWTH = {
    "model": {
        "name": "equations",
        "equations": {"x": "0.5 * x"},
        "noise": {"x": "s * x"},
        "parameters": {"s": 0.2},
    },
    "truth": {"initial": [1], "per_member": True},
    "observations": {"interval": 2, "noise_std": 1},
    "filter": {"name": "enkf", "initial_covariance": 0, "particles": 5},
    "ensemble": {"members": 40000},
    "time": {"dt": 0.25, "end": 1},
    "save": ["truth"],
    "tolerances": [],
}


def test_noise_that_follows_the_state_has_itos_moments():
    """Geometric Brownian motion. Stratonovich's mean would be 2% higher."""
    runs, variance = results(GROWTH).isel(point=0, time=-1), np.e * np.expm1(0.04)
    assert runs["truth"].mean() == pytest.approx(np.e**0.5, abs=4 * (variance / 40000) ** 0.5)
    assert runs["truth"].var() == pytest.approx(variance, rel=0.04)
    assert (runs["spread"] ** 2).mean() == pytest.approx(variance, rel=0.03)
    linearised = one_run(changed(GROWTH, filter={"name": "kalman", "initial_covariance": 0}, ensemble={}))
    assert linearised["spread"][-1] ** 2 == pytest.approx(np.e * 0.04, rel=0.02)


@pytest.mark.parametrize("name", ["kalman", "enkf"])
def test_bounds_hold_for_the_truth_the_estimate_and_a_parameter(name):
    spec = {
        "model": {
            "name": "equations",
            "equations": {"x": "k * (0.05 - x)"},
            "noise": {"x": "0.5 * sqrt(x)"},
            "parameters": {"k": 1},
            "bounds": {"x": [0, None], "k": [0.9, 1.05]},
        },
        "truth": {"initial": [0.05], "per_member": True},
        "observations": {"interval": 0.5, "noise_std": 0.2},
        "filter": {"name": name, "estimate": {"k": {"guess": 1, "variance": 4, "drift": 1}}},
        "ensemble": {"members": 16, "initial_std": 0.3},
        "time": {"dt": 0.1, "end": 50, "save_every": 0.1},
        "save": ["truth", "estimate"],
    }
    runs = results(spec)
    assert (runs["status"] == 0).all()
    assert runs["truth"].min() == 0 and runs["estimate"].min() >= 0
    assert runs["parameters"].min() >= 0.9 and runs["parameters"].max() <= 1.05
    assert "outside model.bounds.k" in refusal(changed(spec, filter__estimate__k__guess=2))
