"""What twinrun must find out, or assume, about a black box."""

import numpy as np
import pytest
import twinrun
from specs import changed, halfway, one_run, program_of, refusal, results, warned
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


GRID = {"x": {"points": 6, "length": 3}, "y": {"points": 4, "length": 2}}


def drift(t, x, dt):
    fields = x.reshape(2, 4, 6)
    return (0.9 * np.roll(fields, 1, axis=2) + 0.3 * np.sin(np.roll(fields[::-1], 1, axis=1))).ravel()


@pytest.mark.parametrize(
    "filter", [{"name": "enkf", "particles": 5}, {"name": "kalman"}, twinrun.analysis(halfway, particles=5)]
)
def test_a_grid_gives_a_stepper_the_lanes_to_itself_and_the_same_results(filter):
    spec = {
        "model": twinrun.stepper(drift, names="u v", grid=GRID),
        "observations": {"interval": 2, "noise_std": 0.1},
        "filter": filter,
        "ensemble": {"members": 2, "initial_std": 1},
        "time": {"dt": 1, "end": 6},
        "save": ["estimate"],
    }
    plain = spec | {"model": twinrun.stepper(drift, 48)}
    assert program_of(spec).layout.runs == 1 < program_of(plain).layout.runs
    found, expected = (results(each)["estimate"].values.ravel() for each in (spec, plain))
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_a_stepper_needs_a_size_that_fits_its_grid():
    model = twinrun.stepper(drift, names="u v", grid=GRID)
    spec = {"model": model, "filter": {"name": "none"}, "time": {"dt": 1, "end": 2}}
    assert "model.dim: is 24, but 2 field(s) of 24 points make 48" in refusal(changed(spec, model__dim=24))
    assert "model.dim: is required" in refusal(changed(spec, model__grid=None))
    assert "model.names: must be different" in refusal(changed(spec, model__names=["u", "u"]))
