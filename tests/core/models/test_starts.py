"""Starting states that are expressions of the place, or smooth random fields."""

import numpy as np
import pytest
import twinrun
from reference import draws
from reference.correlations import correlations
from scipy import linalg
from specs import changed, one_run, refusal, results, warned

PLANE = {"x": {"points": 6, "length": 3, "start": 1}, "y": {"points": 5, "length": 2, "periodic": False}}
X, Y = (each.ravel() for each in np.meshgrid(1 + np.arange(6) / 2, np.linspace(0, 2, 5)))
INSIDE = (Y > 0) & (Y < 2)


def still(t, x, dt, depth):
    return x


def on(grid, **changes):
    """The field u has fixed walls, and v free ones."""
    sites = int(np.prod([axis["points"] for axis in grid.values()]))
    walls = {} if all(axis.get("periodic", True) for axis in grid.values()) else {"v": "no_flux"}
    model = twinrun.stepper(still, dim=2 * sites, parameters={"depth": 2.0})
    spec = {
        "model": model | {"grid": grid, "names": ["u", "v"], "walls": walls},
        "filter": {"name": "none"},
        "time": {"dt": 1, "end": 1},
        "save": ["truth", "estimate"],
        "tolerances": [],
    }
    return changed(spec, **changes)


def first(spec, name="truth"):
    return one_run(spec)[name].values[0].ravel()


def test_expressions_give_each_field_its_values():
    spec = on(
        PLANE,
        truth__initial={"v": "depth * sin(x) * cos(y)", "u": 3},
        truth__model={"depth": 5.0},
        ensemble__initial={"u": "where(x < 2, depth, y)"},
    )
    np.testing.assert_allclose(first(spec), [*np.full(30, 3), *5 * np.sin(X) * np.cos(Y)])
    np.testing.assert_allclose(first(spec, "estimate"), [*np.where(X < 2, 2, Y), *np.zeros(30)])
    np.testing.assert_allclose(first(on(PLANE, truth__initial="x - y")), np.tile(X - Y, 2))


@pytest.mark.parametrize(
    ("grid", "length_scale"),
    [
        (PLANE, 0.2),
        (PLANE, 0.55),
        ({"x": {"points": 7, "length": 1, "periodic": False}}, 0.2),
        (PLANE | {"z": {"points": 3, "length": 3}}, 0.5),
    ],
)
def test_a_smooth_draw_is_white_noise_times_a_root_of_the_covariance(grid, length_scale):
    start = {"kind": "normal", "mean": "1", "std": {"u": 2, "v": 0.5}, "length_scale": length_scale}
    covariance = linalg.block_diag(
        4 * correlations(grid, length_scale), correlations(grid, length_scale, "no_flux") / 4
    )
    size = len(covariance)
    spec = on(grid, truth={"initial": start, "per_member": True}, ensemble__members=size)
    drawn = results(spec)["truth"].values[0, :, 0].reshape(size, size) - 1
    white = np.vstack([draws.normal(draws.TRUTH, 0, 1, size, member) for member in range(size)])
    root = np.linalg.solve(white, drawn).T
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-9)
    assert not drawn[:, covariance.diagonal() < 1e-12].any()


def test_the_correlation_on_a_long_ring_is_gaussian():
    spec = {
        "model": {"name": "lorenz96", "dim": 20_000},
        "truth": {"initial": "8 + sin(2 * pi * i / 100)"},
        "ensemble": {"initial_std": 0.5, "initial_length_scale": 3},
        "filter": {"name": "none"},
        "time": {"dt": 0.01, "end": 0.01},
        "save": ["truth", "estimate"],
    }
    truth = first(spec)
    shift = first(spec, "estimate") - truth
    np.testing.assert_allclose(truth, 8 + np.sin(2 * np.pi * np.arange(20_000) / 100))
    lags = np.arange(12)
    found = [shift @ np.roll(shift, lag) / len(shift) / 0.25 for lag in lags]
    np.testing.assert_allclose(found, np.exp(-(lags**2) / 18), atol=0.07)  # three standard errors


@pytest.mark.parametrize(
    ("start", "on_walls"),
    [
        ({"kind": "uniform", "low": "x", "high": "x + 2"}, X + 1),
        ({"kind": "normal", "mean": "x", "zero_mean": True}, X),
        ({"kind": "normal", "zero_mean": True, "norm": 2}, 0 * X),
    ],
)
def test_draws_leave_fixed_walls_at_their_mean(start, on_walls):
    spec = on(PLANE, truth__initial=start, ensemble__initial_norm=1)
    truth, estimate = first(spec), first(spec, "estimate")
    np.testing.assert_array_equal(truth[:30][~INSIDE], on_walls[~INSIDE])
    np.testing.assert_array_equal(truth != estimate, [*INSIDE, *[True] * 30])
    assert np.linalg.norm(truth - estimate) == pytest.approx(1)
    assert (abs(truth.sum()) < 1e-12) == ("zero_mean" in start)


def test_a_sweep_over_a_length_scale_and_a_size_gives_what_each_point_does_alone():
    spec = on(PLANE, truth__initial={"kind": "normal", "std": {"u": 1, "v": "depth"}, "length_scale": 1})
    sweep = {"truth.initial.length_scale": [0.3, 0.6], "truth.initial.std.u": [1, 2, 3]}
    swept = results(spec | {"sweep": sweep})["truth"].values[5, 0, 0].ravel()
    alone = first(changed(spec, truth__initial__length_scale=0.6, truth__initial__std__u=3))
    np.testing.assert_array_equal(swept, alone)


def test_named_variables_take_a_mapping_and_a_parameter_there_has_an_effect():
    spec = {
        "model": {"name": "equations", "equations": {"a": "-a", "b": "a"}, "parameters": {"a0": 4}},
        "truth": {"initial": {"b": 1, "a": "a0 / 2"}},
        "filter": {"name": "none"},
        "time": {"dt": 1, "end": 1},
        "save": ["truth"],
        "tolerances": [],
        "sweep": {"model.parameters.a0": [2, 4, 6]},
    }
    assert results(spec)["truth"].values[:, 0, 0].tolist() == [[1, 1], [2, 1], [3, 1]]
    assert not warned(spec)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"truth__initial": {"w": 1}}, "truth.initial.w: is no field of the model; use one of u, v"),
        ({"truth__initial": {"std": 1}}, "truth.initial.kind: is required"),
        ({"truth__initial": {"u": [1]}}, "truth.initial.u: must be a number or an expression"),
        ({"truth__initial": "sin(z)"}, "unknown name z"),
        ({"truth__initial": "x * t"}, "cannot depend on the time"),
        ({"ensemble__initial": {"v": "1 / y"}}, "ensemble.initial.v: is inf at y = 0"),
        ({"truth__initial": {"kind": "normal", "std": "x - 2"}}, "truth.initial.std: is negative"),
        ({"truth__initial": {"kind": "normal", "mean": 1, "norm": 1}}, "fixed walls"),
        ({"ensemble__initial_length_scale": 1}, "needs initial_std or initial_norm"),
        ({"model": {"name": "lorenz63"}, "truth__noise_length_scale": 1}, "on a grid or on one ring"),
    ],
)
def test_a_bad_start_is_refused(changes, words):
    assert words in refusal(on(PLANE, **changes))
