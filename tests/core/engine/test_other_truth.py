"""A truth from another model, against that model run on its own or integrated in plain NumPy."""

import numpy as np
import pytest
import twinrun
from grid_problems import axis, interpolating, places_of
from specs import changed, one_run, refusal, results, warned

TWO_SCALES = {"name": "lorenz96_two_scale", "slow": 6, "fast": 4}
SPRING = {"name": "equations", "equations": {"x": "v", "v": "-k * x"}, "parameters": {"k": 1}}


def twin(model, truth, dt=0.05, end=0.5, **sections):
    return {
        "model": model,
        "truth": truth,
        "observations": {"interval": 0.1, "noise_std": 0.1},
        "filter": {"name": "none"},
        "time": {"dt": dt, "end": end},
        "save": ["truth", "estimate"],
    } | sections


def states(spec, name="truth"):
    run = one_run(spec)
    return run[name].values.reshape(len(run["time"]), -1)


def heat(points, **options):
    grid = {"x": axis(points, 2, **options), "y": axis(4, 1)}
    return {"name": "equations", "grid": grid, "stencil": {"u": "0.01 * laplacian(u)"}}


def rotate(t, x, dt):
    return np.array([[np.cos(dt), np.sin(dt)], [-np.sin(dt), np.cos(dt)]]) @ x


def test_one_scale_is_scored_against_the_slow_variables_of_two():
    truth = {"spinup": 0.5, "noise_std": 0.01}
    other = twin({"name": "lorenz96", "dim": 6}, truth | {"model": TWO_SCALES, "substeps": 10})
    run = one_run(other)
    alone = states(twin(TWO_SCALES, truth, dt=0.005))
    np.testing.assert_allclose(run.truth, alone[:, :6], atol=1e-9)
    np.testing.assert_allclose(run.error, np.linalg.norm(run.estimate - run.truth, axis=1), atol=1e-12)
    assert run.error[0] == 0 < run.error[-1]


def test_variables_are_matched_by_name():
    forced = {"equations": {"f": "-a * f", "v": "-k * x + f", "x": "v"}, "parameters": {"a": 1}}
    spec = twin(SPRING, {"model": forced, "initial": {"f": 2}, "substeps": 5})
    t = np.arange(6) * 0.1
    exact = [np.exp(-t) - np.cos(t) + np.sin(t), np.sin(t) + np.cos(t) - np.exp(-t)]
    np.testing.assert_allclose(states(spec).T, exact, atol=1e-9)


def test_a_continuous_filter_sees_the_truth_within_each_step():
    """Nudging x' = g (z - x) towards z = t lags by (1 - exp(-g t)) / g."""
    still = {"name": "equations", "equations": {"x": "0"}}
    truth = {"model": {"equations": {"v": "0", "x": "v"}}, "initial": [1, 0]}
    spec = twin(still, truth, dt=0.01, observations={}, filter={"name": "luenberger", "gain": 4})
    run = one_run(spec)
    np.testing.assert_allclose(run.error, (1 - np.exp(-4 * run.time)) / 4, atol=1e-8)


def test_true_equations_against_a_stepper_and_back():
    stepper, t = twinrun.stepper(rotate, dim=2), np.arange(6) * 0.1
    for model, true in ((stepper, SPRING), (SPRING, stepper)):
        spec = twin(model, {"model": true, "initial": [0, 1], "substeps": 10}, dt=0.1)
        np.testing.assert_allclose(states(spec).T, [np.sin(t), np.cos(t)], atol=1e-9)


@pytest.mark.parametrize(
    "options", [{"start": 0.3}, pytest.param({"periodic": False}, marks=pytest.mark.slow)]
)
def test_a_finer_grid_is_interpolated(options):
    coarse, fine = heat(5, **options), heat(12, periodic=options.get("periodic", True))
    truth = {"initial": {"kind": "normal"}}
    found = states(twin(coarse, truth | {"model": {"grid": fine["grid"]}, "substeps": 2}))
    alone = states(twin(fine, truth, dt=0.025))
    np.testing.assert_allclose(
        found, alone @ interpolating(fine["grid"], places_of(coarse["grid"])).T, atol=1e-12
    )


def test_points_of_a_sweep_have_the_bits_that_they_have_alone():
    spec = twin({"name": "lorenz96", "dim": 6}, {"model": TWO_SCALES | {"forcing": 20}, "substeps": 10})
    sweep = results(spec | {"sweep": {"truth.model.forcing": [10, 20], "truth.substeps": [20, 10]}})
    assert sweep.truth[3, 0].values.tobytes() == states(spec).tobytes()
    assert len({each.tobytes() for each in sweep.truth.values}) == 4


def test_a_step_too_long_for_the_truth_is_warned_of():
    spec = twin(heat(5), {"model": {"grid": heat(200)["grid"]}})
    assert "truth.substeps: diffusion" in warned(spec)
    assert "substeps" not in warned(changed(spec, truth__substeps=11))


@pytest.mark.parametrize(
    ("model", "true", "message"),
    [
        ({"name": "lorenz96"}, TWO_SCALES, "truth.model: has 6 sites, but the filter's model has 40"),
        ({"name": "lorenz96"}, {"dim": 80}, "has 80 sites"),
        ({"name": "lorenz96"}, {"name": "lorenz63"}, "has the dimension 3"),
        ({"name": "lorenz96"}, {"name": "lorenz69"}, "truth.model.name"),
        ({"name": "lorenz96"}, {"name": "burgers", "forcing": 1}, "truth.model.forcing"),
        ({"name": "lorenz96"}, {"stencil": "x[i] + F"}, "truth.model.stencil"),
        (TWO_SCALES, {"fast": 8}, "lacks some"),
        (SPRING, {"equations": {"x": "y", "y": "z", "z": "x"}}, "has no variable v, only x, y, z"),
        (heat(5), {"grid": {"x": axis(10, 3), "y": axis(4, 1)}}, "periodic along x with the length 2"),
        (heat(5), {"grid": {"x": axis(10, 2)}}, "must have the axes"),
        (heat(5, periodic=False), {"grid": heat(9, periodic=False, start=1)["grid"]}, "does not cover"),
        (heat(5), {"grid": heat(10**8)["grid"]}, "truth.model"),
    ],
)
def test_a_truth_that_cannot_be_matched_is_refused(model, true, message):
    assert message in refusal(twin(model, {"model": true}))
