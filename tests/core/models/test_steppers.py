"""What twinrun must find out, or assume, about a black box."""

import numpy as np
import pytest
import twinrun
from specs import changed, one_run, warned
from twinrun.core.models.differences import Differences


def lorenz96_in_float32(t, x, dt):
    def f(x):
        return (np.roll(x, -1, -1) - np.roll(x, 2, -1)) * np.roll(x, 1, -1) - x + 8

    x = x.astype(np.float32)
    a = f(x)
    b = f(x + dt / 2 * a)
    c = f(x + dt / 2 * b)
    return x + dt / 6 * (a + 2 * b + 2 * c + f(x + dt * c))


SPEC = {
    "model": twinrun.stepper(lorenz96_in_float32, dim=40, batch="rows"),
    "truth": {"spinup": 20},
    "filter": {"name": "none"},
    "time": {"dt": 0.05, "end": 8, "burn_in": 1},
    "tolerances": [],
}


def test_the_exponents_of_a_float32_stepper_sum_to_the_trace():
    exponents = one_run(SPEC | {"save": ["lyapunov_exponents"]})["lyapunov_exponents"]
    assert exponents.values.sum() == pytest.approx(-40, abs=0.05)


def wave(x):
    return x + np.sin(x) / 2


# A function, the centre of its states, and the error allowed in its slope.
BOXES = {
    "float64": (wave, 0, 1e-7),
    "float32": (lambda x: wave(x.astype(np.float32)).astype(float), 0, 1e-3),
    "float32_far_from_zero": (lambda x: wave(x.astype(np.float32)).astype(float), 288, 1e-2),
    "float32_increment": (lambda x: x + np.sin(x.astype(np.float32)) / 2, 0, 1e-3),
    "five_decimals": (lambda x: wave(x).round(5), 4, 1e-2),
    "float16": (lambda x: wave(x.astype(np.float16)).astype(float), 4, 0.1),
}


@pytest.mark.parametrize("name", BOXES)
def test_the_differences_suit_the_precision(name):
    function, centre, error = BOXES[name]
    x = centre + np.random.default_rng(0).normal(size=(50, 1, 3))
    misses = np.abs(Differences().slopes(function, x, np.eye(3)) - np.eye(3) * (1 + np.cos(x) / 2))
    assert np.sqrt((misses**2).sum(axis=2).mean()) < error


def test_a_kink_is_not_taken_for_noise():
    x = np.array([[[0.0, 1.0, 1 + 2e-5, -1.0]]])
    slopes = Differences().slopes(lambda x: np.clip(x, 0, 1), x, np.eye(4))
    assert slopes[0] == pytest.approx(np.diag([0.5, 0.5, 0, 0]), abs=1e-9)


def test_taking_the_state_for_a_ring_is_warned_of():
    spec = changed(SPEC, observations={"interval": 0.05, "noise_std": 1}, filter={"name": "enkf"})
    assert "ring" not in warned(spec)
    local = changed(spec, filter__localization_radius=2)
    assert "filter.localization_radius: takes the stepper's 40 components for one ring" in warned(local)
    assert "one ring" in warned(changed(spec, observations__operator={"kind": "fourier", "count": 5}))
    assert "ring" not in warned(changed(local, model={"name": "lorenz96"}))
