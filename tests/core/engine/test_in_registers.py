"""States that step in registers, several steps at once, have the bits of the plain RK4."""

import numpy as np
import pytest
from specs import assert_same_bits, changed, csv, results
from twinrun.core.engine import assembly, batch

TWIN = {
    "model": {"name": "lorenz63"},
    "truth": {"spinup": 1},
    "observations": {"interval": 0.1, "noise_std": 1},
    "ensemble": {"members": 2, "initial_std": 1},
    "time": {"dt": 0.01, "end": 0.8, "save_every": 0.16},
    "tolerances": [],
    "save": ["estimate", "innovation"],
}
KALMAN = {"name": "kalman", "inflation": 30}
GUESSES = {"rho": {"guess": 27, "variance": 1}, "sigma": {"guess": 9, "variance": 1}}


def assert_as_plain(spec, monkeypatch):
    found = results(spec)
    assert (found["status"] == 0).all()
    monkeypatch.setattr(batch, "_SLICE_SECONDS", 1e-12)  # so that it stops after each step
    assert_same_bits(found, results(spec))
    monkeypatch.setattr(assembly, "FEW", 0)
    assert_same_bits(found, results(spec))
    return found


@pytest.mark.parametrize(
    ("filter", "truth"),
    [
        ({"name": "particle", "particles": 103}, {}),
        ({"name": "enkf", "particles": 5}, {}),
        ({"name": "unscented", "inflation": 2, "lag": 2}, {}),
        ({"name": "unscented", "model_covariance": 0}, {"noise_std": 0.5}),
        (KALMAN | {"lag": 2}, {}),
        (KALMAN | {"estimate": GUESSES}, {}),
    ],
)
def test_a_twin(monkeypatch, filter, truth):
    assert_as_plain(changed(TWIN, filter=filter, truth=truth), monkeypatch)


@pytest.mark.parametrize("times", [[0, 0.07, 0.07, 0.3, 0.31], [0.071, 0.3, 0.306]], ids=["whole", "cut"])
def test_measurements_and_the_forecast_after_them(monkeypatch, tmp_path, times):
    rising = np.linspace(1, 3, len(times))
    data = csv(tmp_path, time=times, x=rising, y=2 * rising, z=20 - rising)
    spec = changed(TWIN, filter=KALMAN, observations={"data": data, "noise_std": 1})
    del spec["truth"]
    assert_as_plain(changed(spec, ensemble={"initial": [1, 1, 20], "initial_std": 1}), monkeypatch)


def test_particles_that_leave_the_domain_in_different_steps(monkeypatch):
    spec = changed(
        TWIN,
        model={"name": "equations", "equations": {"x": "-1 - 0.1 * sqrt(x)"}},
        truth={"initial": [1.5]},
        filter={"name": "particle", "particles": 400, "initial_covariance": 1, "resample_below": 0},
        ensemble__initial_std=0,
        save=["innovation", "estimate", "weights"],
    )
    lost = (assert_as_plain(spec, monkeypatch)["weights"].values[0, 0] == 0).sum(axis=1)
    assert (np.diff(lost) > 1).all()
