"""Advice and placement on grids, against closed forms."""

import numpy as np
import pytest
import twinrun
from grid_problems import axis
from specs import changed
from twinrun.client import advice_table
from twinrun.core.spec.experiment import Experiment
from twinrun.service.results.advice import advice_spec

# It rests at u = 2, where small errors decay at 1 plus diffusion's rate.
RESTING = {
    "model": {
        "name": "equations",
        "grid": {"x": axis(9, 8, periodic=False), "y": axis(6, 5, periodic=False)},
        "stencil": {"u": "laplacian(u) + u * (1 - u / 2)"},
    },
    "truth": {"initial": {"u": "2"}},
    "observations": {"operator": {"kind": "points", "x": [3], "y": [2]}},
    "filter": {"name": "none"},
    "time": {"dt": 0.1, "end": 1},
}
# Each mode of wavenumber k grows at the rate 0.05 - 0.04 k^2. The cube only keeps it from the exact test.
GROWING = {
    "model": {
        "name": "equations",
        "grid": {"x": axis(16, 2 * np.pi)},
        "derivatives": "spectral",
        "stencil": {"u": "0.04 * laplacian(u) + 0.05 * u - 1e-40 * u^3"},
    },
    "truth": {"initial": {"kind": "normal"}},
    "observations": {"operator": {"kind": "fourier", "radius": 1}},
    "filter": {"name": "luenberger", "gain": 1},
    "diagnostics": {"exponents": 6},
    "time": {"dt": 0.05, "end": 250},
}


def test_between_walls_the_exponents_are_those_of_the_sine_modes(capsys):
    document = twinrun.advise(RESTING, check=False)
    (point,) = document["points"]
    along_x, along_y = (4 * np.sin(np.arange(1, n) * np.pi / (2 * n)) ** 2 for n in (8, 5))
    expected = np.sort(-1 - np.add.outer(along_x, along_y), axis=None)[::-1]
    assert len(point["lyapunov_exponents"]) == len(expected)
    np.testing.assert_allclose(point["lyapunov_exponents"][:6], expected[:6], rtol=2e-3)
    assert (point["least_observations"], point["verdict"], point["own_filter"]["verdict"]) == (
        0,
        "yes",
        "yes",
    )
    places = point["proposal"]["places"]
    assert (places["field"], places["x"]) == (["u"], [4])
    assert places["y"] in ([2], [3])
    advice_table.advice(document)
    assert "field" in capsys.readouterr().out


def test_a_linear_field_that_would_blow_up_is_judged_at_rest():
    spec = changed(RESTING, model__stencil={"u": "laplacian(u) + 0.7 * u"}, diagnostics={"exponents": 3})
    (point,) = twinrun.advise(spec, check=False)["points"]
    slowest = 4 * np.sin(np.pi / 16) ** 2 + 4 * np.sin(np.pi / 10) ** 2
    assert point["lyapunov_exponents"][0] == pytest.approx(0.7 - slowest, rel=1e-3)
    assert (point["least_observations"], point["own_filter"]["verdict"]) == (1, "no")


def test_nudging_needs_the_modes_that_grow():
    spec = changed(GROWING, sweep={"observations.operator.radius": [0, 1]})
    few, enough = twinrun.advise(spec, check=False)["points"]
    assert enough["least_observations"] == 3
    assert enough["own_filter"]["verdict"] == "yes"
    assert enough["own_filter"]["decay_rate"] == pytest.approx(0.05 - 0.04 * 4, abs=2e-3)
    assert few["own_filter"]["decay_rate"] == pytest.approx(0.05 - 0.04, abs=2e-3)
    assert "yes" not in (few["own_filter"]["verdict"], few["verdict"])
    assert "raise time.end" in enough["warnings"][-1]


@pytest.mark.filterwarnings("ignore:time.dt")
def test_a_slope_shows_every_growing_mode_but_the_mean():
    sensors = {"kind": "points", "x": [0.3, 1, 2.5, 4, 5]}
    operators = [sensors | {"expression": text} for text in ("dx(u)", "dx(u) + u")]
    spec = changed(GROWING, time__end=1000, sweep={"observations.operator": operators})
    slope, both = twinrun.advise(spec, check=False)["points"]
    assert (slope["detectable"][0], slope["verdict"], both["verdict"]) == (False, "no", "yes")
    with pytest.raises(twinrun.SpecError, match="beyond the theory"):
        advice_spec(Experiment(changed(GROWING, observations__operator=sensors | {"expression": "u^2"})))


def test_too_few_exponents_give_no_verdict_and_say_so():
    spec = changed(GROWING, diagnostics__exponents=1, filter={"name": "tangent_splitting", "directions": 1})
    (point,) = twinrun.advise(spec, check=False)["points"]
    assert (point["verdict"], point["own_filter"]["verdict"], point["least_gain"]) == (
        "marginal",
        "marginal",
        None,
    )
    assert "raise diagnostics.exponents" in point["warnings"][0]


def test_advice_follows_no_more_directions_than_exponents():
    spec = changed(
        GROWING, model={"name": "navier_stokes"}, observations={}, filter={"name": "tangent_splitting"}
    )
    assert advice_spec(Experiment(spec))["filter"] == {"name": "none"}
    assert advice_spec(Experiment(spec))["diagnostics"]["exponents"] == 6


def test_a_grid_that_is_too_large_is_refused_with_what_to_use():
    spec = changed(GROWING, model={"name": "navier_stokes", "points": 512}, diagnostics={}, time__dt=0.001)
    with pytest.raises(twinrun.SpecError, match=r"diagnostics\.exponents: .* set it to 16 or fewer"):
        advice_spec(Experiment(spec))


def test_a_sensor_is_placed_where_the_slowest_mode_is_largest():
    spec = {
        "model": {
            "name": "equations",
            "grid": {"x": axis(17, 16, periodic=False)},
            "stencil": {"u": "laplacian(u)"},
        },
        "truth": {"initial": {"u": "0"}},
        "observations": {"operator": {"kind": "points", "x": [1, 2, 8, 14, 15]}},
        "filter": {"name": "luenberger", "gain": 1},
        "ensemble": {"initial": {"u": "sin(pi * x / 16)"}, "members": 2},
        "time": {"dt": 0.25, "end": 50},
        "search": {"over": {"observations.operator.indices": {"choose": 1}}},
    }
    result = twinrun.run(spec)
    assert result.best_spec()["observations"]["operator"]["indices"] == [2]
    assert result.plot("search").axes[-1].get_xlabel() == "places observed"
