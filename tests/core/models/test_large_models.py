"""Kuramoto-Sivashinsky and the two-scale Lorenz 96, against their equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from specs import changed, one_run, results


def waves(dim):
    k = 2 * np.pi / 22 * np.fft.fftfreq(dim, 1 / dim) * (2 * np.arange(dim) != dim)
    return lambda t, u: np.fft.ifft((k**2 - k**4) * np.fft.fft(u) - 0.5j * k * np.fft.fft(u * u)).real


def two_scales(t, x, forcing=9, h=0.8, b=5, c=3):
    u, v = x[:4], x[4:]
    slow = np.roll(u, 1) * (np.roll(u, -1) - np.roll(u, 2)) - u + forcing - h * c / b * v.reshape(4, 3).sum(1)
    fast = c * b * np.roll(v, -1) * (np.roll(v, 1) - np.roll(v, -2)) - c * v + h * c / b * u.repeat(3)
    return np.append(slow, fast)


TWO = {
    "name": "lorenz96_two_scale",
    "slow": 4,
    "fast": 3,
    "forcing": 9,
    "coupling": 0.8,
    "space_ratio": 5,
    "time_ratio": 3,
}
UNKNOWN = {"coupling": {"guess": 0.8, "variance": 1}, "forcing": {"guess": 9, "variance": 1}}


@pytest.mark.parametrize(
    ("model", "dim", "rate", "unknown"),
    [
        ({"name": "kuramoto_sivashinsky", "dim": 16, "length": 22}, 16, waves(16), {}),
        ({"name": "kuramoto_sivashinsky", "dim": 18, "length": 22}, 18, waves(18), {}),
        (TWO, 16, two_scales, UNKNOWN),
    ],
)
def test_the_step_and_its_tangent(model, dim, rate, unknown):
    def flow(z):
        return solve_ivp(rate, (0, 0.2), z[:dim], "DOP853", args=z[: dim - 1 : -1], rtol=1e-12, atol=1e-12).y[
            :, -1
        ]

    start = np.append(np.sin(np.arange(dim) ** 2), [each["guess"] for each in unknown.values()])
    spec = {
        "model": model,
        "truth": {"initial": start[:dim]},
        "observations": {"interval": 0.4, "noise_std": 1},
        "filter": {"name": "kalman", "estimate": unknown},
        "time": {"dt": 0.0005, "end": 0.2},
        "save": ["truth", "covariance"],
        "tolerances": [],
    }
    run = one_run(spec).isel(time=-1)
    tangent = np.array([flow(start + e) - flow(start - e) for e in 1e-5 * np.eye(len(start))]).T / 2e-5
    assert run["truth"].values == pytest.approx(flow(start), abs=1e-7)
    assert run["covariance"].values == pytest.approx(tangent @ tangent.T, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "time"),
    [
        ({"name": "kuramoto_sivashinsky", "dim": 64, "length": 60}, {"dt": 0.5, "end": 300, "burn_in": 100}),
        (TWO | {"slow": 16, "fast": 2}, {"dt": 0.01, "end": 20, "burn_in": 5}),
    ],
)
def test_localisation_lets_a_small_ensemble_track(model, time):
    spec = {
        "model": model,
        "truth": {"spinup": time["burn_in"], "per_member": True},
        "observations": {"interval": 4 * time["dt"], "noise_std": 0.3},
        "filter": {"name": "enkf", "particles": 5, "inflation": 1.1},
        "ensemble": {"members": 4, "initial_std": 0.1},
        "time": time,
    }
    local, plain = results(changed(spec, sweep={"filter.localization_radius": [2, None]}))[
        "analysis_rmse"
    ].median("member")
    assert local < 0.15 and plain > 3 * local
