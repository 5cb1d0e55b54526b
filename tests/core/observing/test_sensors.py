"""Nonlinear operators, angles, each row's own noise, gates and times."""

import numpy as np
import pytest
from problems import SIGMA, TIMES, VALUES, table, track
from reference import kalman
from scipy.integrate import solve_ivp
from specs import changed, csv, one_run, refusal, results, warned

VELOCITY = np.eye(2, k=1)


def reference(values=VALUES):
    noises = [np.diag([s * s, 0.25]) for s in SIGMA]
    return kalman.linear(
        VELOCITY, np.diag([0, 1.0]), np.eye(2), np.zeros(2), 4 * np.eye(2), TIMES, values, noises
    )


def test_any_times_replicates_and_each_rows_own_noise_give_the_exact_filter(tmp_path):
    means, covariances, densities = reference()
    run, last = one_run(track(table(tmp_path))), [0, 1, 4, 5, 6, 7, 8]
    assert run["time"].values.tolist() == TIMES[last].tolist()
    assert run["estimate"].values == pytest.approx(means[last], abs=1e-10)
    assert run["estimate_std"].values ** 2 == pytest.approx(covariances[last].diagonal(0, 1, 2), abs=1e-10)
    assert run["log_likelihood"] == pytest.approx(densities.sum(), abs=1e-9)
    for burn_in, first in [(0.001, 1), (0.4, 5), (2.8, 7)]:
        late = one_run(track(table(tmp_path), time__burn_in=burn_in))
        assert late["log_likelihood"] == pytest.approx(densities[first:].sum(), abs=1e-9)


def test_a_later_end_makes_a_forecast(tmp_path):
    means, covariances, _ = reference()
    run = one_run(track(table(tmp_path), time__end=11.2)).sel(time=slice(7.6, None))
    assert run["time"].values.tolist() == [8, 9, 10, 11, 11.2]
    f, q = kalman.van_loan(VELOCITY, np.diag([0, 1.0]), 3.7)
    assert run["estimate"].values[-1] == pytest.approx(f @ means[-1])
    assert run["estimate_std"].values[-1] ** 2 == pytest.approx((f @ covariances[-1] @ f.T + q).diagonal())


def test_a_gate_leaves_out_an_outlier(tmp_path):
    spiked, missing = VALUES.copy(), VALUES.copy()
    spiked[6, 1], missing[6, 1] = 60, np.nan
    spec = track(table(tmp_path, spiked))
    result = results(spec | {"sweep": {"filter.gate": [8, 1e3, 1]}})
    gated, (means, _, densities) = result.isel(point=0, member=0), reference(missing)
    assert gated["estimate"].values[-1] == pytest.approx(means[-1], abs=1e-10)
    assert gated["log_likelihood"] == pytest.approx(densities.sum(), abs=1e-9)
    assert np.argwhere(gated["gated_innovation"].values > 8).tolist() == [[4, 1]]
    assert result["estimate"].values[1, 0, -1] == pytest.approx(reference(spiked)[0][-1], abs=1e-10)


def test_exact_observations_have_the_likelihood_of_an_autoregression(tmp_path):
    spec = {
        "model": {"name": "equations", "equations": {"x": "0.5 * x"}, "discrete": True},
        "observations": {
            "data": csv(tmp_path, t=[0, 1, 1, 2], x=[1, 0.2, 0.2, -0.5], n=range(4)),
            "noise_std": 0,
        },
        "filter": {"name": "kalman", "model_covariance": 1},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }
    assert one_run(spec)["log_likelihood"] == pytest.approx(-3.4818156, abs=1e-7)
    assert "take exact observations" in refusal(changed(spec, filter__name="enkf"))
    assert "a map has no state in between" in refusal(changed(spec, time__dt=0.3, time__end=3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"filter": {"name": "enkf"}}, "take exact observations"),
        ({"filter": {"name": "luenberger"}}, "use one of none, var3d, var4d, kalman"),
        ({"filter": {"name": "luenberger", "gate": 3}}, "is an option of var3d, var4d, kalman"),
        ({"filter": {"name": "var3d", "background_covariance": 1}}, "several rows at one time"),
        ({"observations__noise_std": "sigma"}, "row 9 has no value for 'sigma'"),
        ({"observations__noise_std": "sd"}, "no column of numbers named 'sd'"),
        ({"observations__periods": {"y": 360}}, "periods.y: is not observed"),
        ({"filter__observation_covariance": 1}, "would overrule"),
    ],
)
def test_what_has_no_meaning_is_refused(tmp_path, changes, message):
    assert message in refusal(track(table(tmp_path), **changes))


RADAR = {
    "model": {
        "name": "equations",
        "equations": {"x": "u", "y": "v", "u": 0, "v": 0},
        "parameters": {"bias": 0},
    },
    "observations": {
        "operator": {
            "kind": "equations",
            "equations": {"range": "sqrt((x - at)^2 + y^2) + bias", "bearing": "atan2(y, x - at)"},
        },
        "noise_std": [0.1, 0.01],
        "periods": {"bearing": 2 * np.pi},
    },
    "inputs": {"columns": ["at"]},
    "filter": {
        "name": "kalman",
        "initial_covariance": 0.01,
        "estimate": {"bias": {"guess": 0, "variance": 0.04}},
    },
    "ensemble": {"initial": [-10, 3, 0, -0.5]},
    "time": {"dt": 1},
}


def test_a_moving_radar_whose_bearing_wraps_matches_an_extended_filter_in_numpy(tmp_path):
    def h(state, at):
        return np.array([np.hypot(state[0] - at, state[1]) + state[4], np.arctan2(state[1], state[0] - at)])

    times, f, random = np.arange(1, 15), np.eye(5) + np.diag([1, 1, 0], 2), np.random.default_rng(2)
    values = np.array([h([-10, 3 - 0.45 * t, 0, 0, 0.2], t / 3) for t in times])
    values += random.normal(size=values.shape) * [0.1, 0.01]
    values[3, 0] = np.nan
    assert np.ptp(values[:, 1]) > 6
    x, p, total = np.array([-10, 3, 0, -0.5, 0]), np.diag([0.01] * 4 + [0.04]), 0
    for t, y in zip(times, values, strict=True):
        x, p = f @ x, f @ p @ f.T
        v = y - h(x, t / 3)
        v[1] = (v[1] + np.pi) % (2 * np.pi) - np.pi
        jacobian = np.array([h(x + e, t / 3) - h(x - e, t / 3) for e in 1e-6 * np.eye(5)]).T / 2e-6
        x, p, density = kalman.update(x, p, v, jacobian, np.diag([0.01, 1e-4]))
        total += density
    spec = changed(
        RADAR,
        observations__data=csv(tmp_path, t=times, bearing=values[:, 1], at=times / 3, range=values[:, 0]),
    )
    run = one_run(spec).isel(time=-1)
    assert [*run["estimate"].values, *run["parameters"].values] == pytest.approx(x, abs=1e-6)
    assert run["log_likelihood"] == pytest.approx(total, abs=1e-5)
    assert not warned(spec)
    sampled = one_run(changed(spec, filter__name="enkf", filter__particles=400)).isel(time=-1)
    assert (abs(sampled["estimate"].values - x[:4]) < np.sqrt(p.diagonal()[:4])).all()


def test_a_continuous_filter_follows_a_compass_through_north(tmp_path):
    times = np.arange(0, 30, 0.5)
    spec = {
        "model": {"name": "equations", "equations": {"heading": 5}},
        "observations": {
            "data": csv(tmp_path, t=times, heading=(300 + 5 * times) % 360),
            "periods": {"heading": 360},
        },
        "filter": {"name": "luenberger", "gain": 2},
        "ensemble": {"initial": [-50]},
        "time": {"dt": 0.1, "burn_in": 10},
    }
    run = one_run(spec).sel(time=slice(10, None))
    assert run["estimate"].values.ravel() == pytest.approx(5 * run["time"].values - 60, abs=1e-6)
    assert run["forecast_innovation_rms"] < 1e-6


def test_a_continuous_filter_takes_a_nonlinear_operator():
    """With h = exp(x) and a truth at 0, nudging by H' gives dx/dt = exp(x) (1 - exp(x))."""
    spec = {
        "model": {"name": "linear", "matrix": 0},
        "truth": {"initial": [0]},
        "observations": {"operator": {"kind": "equations", "equations": {"y": "exp(x[0])"}}},
        "filter": {"name": "luenberger"},
        "ensemble": {"initial": [-1]},
        "time": {"dt": 0.01, "end": 2},
    }
    exact = solve_ivp(lambda t, x: np.exp(x) * (1 - np.exp(x)), (0, 2), [-1], rtol=1e-12, atol=1e-12).y[0, -1]
    assert one_run(spec)["error"][-1] == pytest.approx(-exact, rel=1e-8)
