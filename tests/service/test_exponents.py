"""Warnings about exponents that a jump or the step makes wrong."""

import numpy as np
import pytest
import twinrun

LORENZ = {
    "model": {"name": "lorenz63"},
    "truth": {"spinup": 20},
    "filter": {"name": "none"},
    "save": ["lyapunov_exponents"],
    "tolerances": [],
    "time": {"dt": 0.1, "end": 500, "save_every": 5},
}
JERK = {"x": "v", "v": "a", "a": "-0.5*a - v - x + sign(x)"}


def typed(equations, **options):
    return LORENZ | {"model": {"name": "equations", "equations": equations, **options}}


def jump_warnings(spec):
    """Those about the exponents. Any jump with the state also limits the accuracy."""
    return [text for text in twinrun.validate(spec)["warnings"] if "jump" in text and "exponents" in text]


def coarse(result):
    return [any("too coarse" in text for text in each["warnings"]) for each in result.statistics()["points"]]


@pytest.mark.parametrize(
    ("term", "jumps"),
    [
        *[(term, True) for term in ("sign(x)", "y*sign(x - 300)", "floor(x/3)", "mod(x, 2)", "x/abs(x)")],
        *[(term, True) for term in ("atan2(x, y)", "sign(x - sin(t))", "0.001*sign(y) + x^3")],
        *[(term, False) for term in ("x*sign(x)", "sign(x)*abs(x)^0.3", "sin(mod(x, 2*pi))", "abs(x)/2")],
        *[(term, False) for term in ("abs(mod(x, 2) - 1)", "x*sign(sin(t))", "sign(1 + x^2)", "sign(z)")],
    ],
)
def test_a_jump_that_feeds_back_is_warned_of(term, jumps):
    assert bool(jump_warnings(typed({"x": "y", "y": f"-x + {term}", "z": "-z"}))) == jumps


def test_a_jump_does_no_harm_in_a_map_or_without_exponents():
    assert not jump_warnings(typed({"x": "mod(3*x, 1)"}, discrete=True))
    assert not jump_warnings(typed(JERK) | {"save": []})


def test_the_statistics_repeat_that_a_jump_is_unseen():
    """The exponents are those of the linear part. With the jumps they are 0.167, 0 and -0.669."""
    spec = typed(JERK) | {"truth": {"initial": [0, 1, 0]}, "time": {"dt": 0.01, "end": 500, "burn_in": 20}}
    with pytest.warns(UserWarning, match="sign of the state"):
        (point,) = twinrun.run(spec).statistics()["points"]
    linear = sorted(np.roots([1, 0.5, 1, 1]).real, reverse=True)
    assert point["diagnostics"]["lyapunov_exponents"]["mean"] == pytest.approx(linear, abs=0.01)
    assert ["sign of the state" in text for text in point["warnings"] if "exponents" in text] == [True]


def test_a_coarse_step_is_found_from_the_trace():
    result = twinrun.run(LORENZ | {"sweep": {"time.dt": [0.1, 0.02, 0.01]}})
    corrected = (result.dataset.lyapunov_exponents - result.dataset.lyapunov_step_error).values[:, 0]
    assert corrected.sum(axis=1) == pytest.approx(-(10 + 1 + 8 / 3))
    assert coarse(result) == [True, False, False]


def test_a_coarse_step_is_found_from_one_exponent_of_the_model_or_of_the_error():
    """Each Euler step multiplies by 1 + rate dt. The error decays at the model's rate plus the gain."""
    spec = {
        "model": {"name": "linear", "matrix": [-2, -3]},
        "filter": {"name": "luenberger", "gain": 1},
        "tolerances": [],
        "diagnostics": {"exponents": 1},
        "save": ["lyapunov_exponents", "error_exponents"],
        "time": {"end": 40, "burn_in": 20, "save_every": 1, "integrator": "euler"},
        "sweep": {"time.dt": [0.1, 0.001]},
    }
    result = twinrun.run(spec)
    for name, rate in (("lyapunov_step_error", -2), ("error_exponents_step_error", -3)):
        assert result.dataset[name][0, 0, 0] == pytest.approx(np.log1p(0.1 * rate) / 0.1 - rate)
    assert sum("too coarse" in text for text in result.statistics()["points"][0]["warnings"]) == 2
    assert coarse(result) == [True, False]
