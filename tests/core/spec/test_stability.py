"""The step of equations on a grid, against the closed forms of their fastest modes."""

import re

import numpy as np
import pytest
from grid_problems import axis
from specs import changed, one_run, warned
from twinrun.core.diagnostics.errors.divergence import Cause

RK4 = 2.785


def spec_of(stencil, grid, dt, initial="sin(x)", **model):
    return {
        "model": {"name": "equations", "grid": grid, "stencil": stencil, **model},
        "truth": {"initial": initial},
        "filter": {"name": "none"},
        "time": {"dt": dt, "end": 400 * dt},
        "tolerances": [],
    }


def square(points):
    return {name: axis(points, 2 * np.pi) for name in "xy"}


H = 2 * np.pi / 32
# The equations, their fastest rate, and what sets it.
LIMITS = [
    ({"stencil": "0.3 * laplacian(u)", "grid": square(32)}, 0.3 * 8 / H**2, "diffusion"),
    ({"stencil": "laplacian(u)", "grid": square(32), "derivatives": "spectral"}, 2 * 16**2, "diffusion"),
    ({"stencil": "laplacian(u)", "grid": square(1024)}, 8 * (32 / H) ** 2, "diffusion"),
    ({"stencil": "-2 * dx(u) - dy(u)", "grid": square(32)}, 3 / H, "advection"),
    ({"stencil": "-u * dx(u)", "grid": square(32), "initial": "50"}, 50 / H, "advection"),
    ({"stencil": {"u": "v", "v": "1e6 * laplacian(u)"}, "grid": square(32)}, 1e3 * 8**0.5 / H, "wave"),
]


@pytest.mark.parametrize(("options", "rate", "cause"), LIMITS)
def test_a_step_past_the_limit_is_warned_of_and_one_within_it_is_not(options, rate, cause):
    message = warned(spec_of(dt=1.02 * RK4 / rate, **options))
    assert cause in message
    assert float(re.search(r"rate of ([\d.e+]+),", message)[1]) == pytest.approx(rate, rel=0.04)
    assert not warned(spec_of(dt=0.8 * RK4 / rate, **options))


def test_growth_of_the_equations_own_is_not_blamed_on_the_step():
    assert not warned(spec_of("100 * u", square(8), 0.1))


def test_a_sweep_is_warned_of_its_unstable_end():
    spec = spec_of("nu * laplacian(u)", square(32), 0.01, parameters={"nu": 1})
    assert "nu=2" in warned(spec | {"sweep": {"model.parameters.nu": [0.1, 0.5, 2]}}).replace(" ", "")


def test_euler_is_warned_of_for_waves():
    assert "use rk4" in warned(changed(spec_of("-dx(u)", square(32), 0.1), time__integrator="euler"))


@pytest.mark.parametrize(
    ("stencil", "cause"),
    [("1 - u * dx(u) + 0.001 * laplacian(u)", Cause.UNSTABLE_STEP), ("1 + u**2 - dx(u)", Cause.TRUTH_GREW)],
)
def test_a_flow_that_outruns_its_step_later_is_told_from_one_that_blows_up(stencil, cause):
    spec = spec_of(stencil, {"x": axis(32, 2 * np.pi)}, 0.1, "0.01 * sin(x)")
    assert not warned(spec)
    assert one_run(spec).divergence_cause == cause


def test_a_size_with_a_large_prime_factor_is_warned_of_if_it_is_transformed():
    grid = {"x": axis(128, 1.0, periodic=False)}
    assert "129 points would be much quicker" in warned(spec_of("inverse_laplacian(u)", grid, 0.1))
    assert not warned(spec_of("-u", grid, 0.1))
