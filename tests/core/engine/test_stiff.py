import numpy as np
import pytest
from problems import ROBERTSON
from scipy.integrate import solve_ivp
from specs import changed, csv, one_run, refusal, results

AT_40 = [0.7158270687, 9.185534764e-6, 0.2841637457]


def test_robertsons_problem_has_its_published_values():
    assert one_run(ROBERTSON)["truth"].values[-1] == pytest.approx(AT_40, rel=1e-7)
    # The test set of Mazzia & Magherini (2008).
    late = one_run(changed(ROBERTSON, time__dt=1e11, time__end=1e11))["truth"].values[-1]
    assert late == pytest.approx([2.083340149701255e-8, 8.333360770334713e-14, 0.9999999791665050], rel=1e-5)


def test_a_runs_steps_do_not_depend_on_its_neighbours():
    swept = results(ROBERTSON | {"sweep": {"model.parameters.k": [400, 0.04, 1e-5, -1e3, 3]}})
    assert swept["truth"].values[1, 0].tobytes() == one_run(ROBERTSON)["truth"].values.tobytes()
    assert swept["status"].values.ravel().tolist() == [0, 0, 0, 2, 0]


def test_an_extended_filter_tracks_robertson_and_finds_its_rate():
    spec = changed(
        ROBERTSON,
        model__bounds={name: [0, None] for name in "abck"},
        observations={"operator": {"kind": "components", "indices": [0]}, "interval": 1, "noise_std": 1e-3},
        filter={
            "name": "kalman",
            "initial_covariance": [1e-3, 0, 0],
            "estimate": {"k": {"guess": 0.035, "variance": 1e-4}},
        },
        ensemble={"members": 16, "initial": [0.98, 0, 0]},
        time__dt=1,
        time__tolerance=1e-6,
        save=["estimate"],
    )
    last = results(spec).isel(point=0, time=-1)
    assert last["estimate"].values == pytest.approx(np.tile(AT_40, (16, 1)), rel=0.02)
    assert abs((last["parameters"] - 0.04) / last["parameters_std"]).mean() < 2


def test_the_tangent_and_the_time_are_right_to_the_tolerance(tmp_path):
    """A forced van der Pol oscillator, with a measurement between two steps that is too noisy to count."""

    def rate(t, z):
        x, v, tangent = z[0], z[1], z[2:].reshape(2, 2)
        jacobian = np.array([[0, 1], [-100 * x * v - np.cos(t), 50 * (1 - x * x)]])
        return [v, 50 * (1 - x * x) * v - x * np.cos(t), *(jacobian @ tangent).ravel()]

    spec = {
        "model": {"name": "equations", "equations": {"x": "v", "v": "50 * (1 - x^2) * v - x * cos(t)"}},
        "observations": {"data": csv(tmp_path, t=[0.7, 2.5], x=[0, 0], v=[0, 0]), "noise_std": 1e12},
        "filter": {"name": "kalman"},
        "ensemble": {"initial": [0.5, 1]},
        "time": {"dt": 2, "integrator": "stiff"},
        "sweep": {"time.tolerance": [1e-5, 1e-9]},
        "save": ["covariance"],
    }
    exact = solve_ivp(rate, (0, 2.5), [0.5, 1, 1, 0, 0, 1], "Radau", rtol=1e-11, atol=1e-13).y[:, -1]
    last, tangent = results(spec).isel(member=0, time=-1), exact[2:].reshape(2, 2)
    for n, error in enumerate([1e-4, 1e-8]):
        assert last["estimate"].values[n] == pytest.approx(exact[:2], rel=error)
        assert last["covariance"].values[n] == pytest.approx(tangent @ tangent.T, rel=100 * error)


def test_a_continuous_filter_is_refused_with_those_that_can():
    assert "kalman, kalman_aus, unscented, enkf" in refusal(changed(ROBERTSON, filter={"name": "luenberger"}))
    assert "time.tolerance" in refusal(changed(ROBERTSON, time__integrator="rk4"))
