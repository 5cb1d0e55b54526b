"""Filters on grids: against dense NumPy, at fixed walls, and where their matrices would not fit."""

import tracemalloc

import numpy as np
import pytest
import twinrun
from grid_problems import axis, interpolating
from reference import kalman
from reference.correlations import correlations
from specs import changed, csv, one_run, refusal, results
from twinrun.core.filters import AnyFilter
from twinrun.core.schema.messages import sections_in, tag_of

BASIN = {"x": axis(6, 3), "y": axis(5, 2, periodic=False)}
INSIDE = np.repeat([0, 1, 1, 1, 0], 6) > 0
PLACES = {"x": [0.2, 1.1, 1.3, 2.9, 2.0], "y": [0.1, 1.0, 1.2, 0.6, 2.0]}
H = interpolating(BASIN, {name: np.array(values) for name, values in PLACES.items()})
SMOOTH = {"std": 0.7, "length_scale": 0.6}
C = 0.49 * correlations(BASIN, 0.6)


def stirred(t, x, dt):
    """Linear, and it keeps the walls."""
    return np.where(INSIDE, 0.6 * x + 0.35 * np.roll(x, 1, axis=-1) + 0.2 * np.roll(x, 6, axis=-1), x)


A = stirred(0, np.eye(30), 1).T


def basin(filter, **changes):
    spec = {
        "model": twinrun.stepper(stirred, dim=30, batch="rows") | {"grid": BASIN},
        "truth": {"initial": {"kind": "normal", "mean": "1 + x * y / 3"} | SMOOTH},
        "observations": {"operator": {"kind": "points", **PLACES}, "interval": 1, "noise_std": 0.3},
        "filter": filter,
        "ensemble": {"initial_std": 0.7, "initial_length_scale": 0.6},
        "time": {"dt": 1, "end": 6},
        "save": ["truth", "estimate", "observed"],
    }
    return changed(spec, **changes)


def states(run, name="estimate"):
    return run[name].values.reshape(len(run.time), -1)


def analysed(run, analyse):
    """What `analyse(forecast, innovation)` makes of the run's own observations."""
    found = [states(run)[0]]
    for y in run["observed"].values[1:]:
        found.append(analyse(A @ found[-1], y - H @ A @ found[-1]))
    return np.array(found)


def gain(c):
    return c @ H.T @ np.linalg.inv(H @ c @ H.T + 0.09 * np.eye(5))


@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_var3d_with_a_smooth_background_has_the_dense_gain(solver):
    spec = basin({"name": "var3d", "background_covariance": SMOOTH, "solver": solver})
    run = one_run(spec)
    np.testing.assert_allclose(states(run), analysed(run, lambda x, v: x + gain(C) @ v), atol=1e-7)
    if solver == "direct":
        assert run["spread"][-1] == pytest.approx(np.trace(C - gain(C) @ H @ C) ** 0.5)
    else:
        assert "spread" not in run


def test_iterative_var3d_leaves_out_missing_values_and_no_run_depends_on_its_neighbours(tmp_path):
    values = np.random.default_rng(0).normal(size=(3, 40))
    values[1, ::3] = np.nan
    spec = {
        "model": {"name": "lorenz96", "dim": 40},
        "observations": {
            "data": csv(tmp_path, time=[0.05, 0.1, 0.15], **{f"y{n}": v for n, v in enumerate(values.T)}),
            "noise_std": 0.2,
        },
        "filter": {"name": "var3d", "background_covariance": {"length_scale": 2}, "solver": "iterative"},
        "ensemble": {"members": 3, "initial_std": 1},
        "time": {"dt": 0.05},
    }
    together = results(spec)["estimate"].values[0]
    direct = results(changed(spec, filter__solver="direct"))["estimate"].values[0]
    np.testing.assert_allclose(together, direct, atol=1e-5)
    alone = one_run(changed(spec, ensemble__members=1, ensemble__first_member=2))["estimate"]
    np.testing.assert_array_equal(alone, together[2])


def test_observers_without_a_matrix_do_what_they_do_with_one():
    ring = {"x": axis(12, 12)}
    places = [0.2, 0.7, 5.5, 11.5]
    h = interpolating(ring, {"x": np.array(places)})
    spec = {
        "model": {"name": "lorenz96", "dim": 12},
        "observations": {"operator": {"kind": "points", "x": places}, "interval": 0.05},
        "filter": {"name": "luenberger", "gain": 30},
        "ensemble": {"initial_std": 1},
        "time": {"dt": 0.01, "end": 0.5},
        "save": ["estimate", "error_exponents"],
        "diagnostics": {"exponents": 3},
    }
    dense = changed(spec, observations__operator={"kind": "matrix", "rows": h.tolist()})
    for filter in (spec["filter"], {"name": "tangent_splitting", "directions": 6}):
        for interval in (0.05, None):
            ours, theirs = (
                one_run(changed(each, filter=filter, observations__interval=interval))
                for each in (spec, dense)
            )
            for name in spec["save"]:
                np.testing.assert_allclose(ours[name], theirs[name], atol=1e-6)


@pytest.mark.parametrize(
    "filter",
    [{"name": "kalman"}, {"name": "unscented"}, {"name": "kalman_aus", "directions": 18}],
    ids=lambda filter: filter["name"],
)
def test_the_kalman_filters_take_smooth_covariances(filter):
    """The first covariance is that of `ensemble`. 18 directions are all that the walls leave."""
    run = one_run(basin(filter | {"model_covariance": {"std": 0.2, "length_scale": 1}}))
    p = C

    def analyse(x, innovation):
        nonlocal p
        forecast = A @ p @ A.T + 0.04 * correlations(BASIN, 1)
        x, p, _ = kalman.update(x, forecast, innovation, H, 0.09 * np.eye(5))
        return x

    np.testing.assert_allclose(states(run), analysed(run, analyse), atol=1e-6)
    assert run["spread"][-1] == pytest.approx(np.trace(p) ** 0.5)


def test_kalman_aus_of_low_rank_is_the_kalman_filter_of_its_first_covariance():
    spec = basin({"name": "kalman_aus", "directions": 4}, save=["estimate", "observed", "covariance"])
    run = one_run(spec)
    p = run["covariance"].values[0].reshape(30, 30)
    assert np.linalg.matrix_rank(p) == 4 and np.linalg.eigvalsh(C - p).min() > -1e-12

    def analyse(x, innovation):
        nonlocal p
        x, p, _ = kalman.update(x, A @ p @ A.T, innovation, H, 0.09 * np.eye(5))
        return x

    np.testing.assert_allclose(states(run), analysed(run, analyse), atol=1e-6)


def test_fixed_walls_have_no_lyapunov_exponents():
    spec = basin({"name": "none"}, save=["lyapunov_exponents"])
    exponents = one_run(spec)["lyapunov_exponents"].values
    assert len(exponents) == 18
    assert exponents.sum() == pytest.approx(np.linalg.slogdet(A)[1], abs=1e-6)
    assert "less its fixed walls; use 1 to 18" in refusal(changed(spec, diagnostics__exponents=19))


@pytest.mark.slow
def test_var3d_finds_the_length_scale_of_the_climate():
    """The truth forgets everything in a step, so its climate is the covariance of its noise."""
    spec = {
        "model": twinrun.stepper(lambda t, x, dt: 0 * x, dim=96, batch="rows")
        | {"grid": {"x": axis(12, 6), "y": axis(8, 2)}},
        "truth": {"noise_std": 2, "noise_length_scale": 0.4},
        "observations": {"operator": {"kind": "points", "count": 9}, "interval": 1, "noise_std": 1},
        "filter": {"name": "var3d", "climatology_scale": 0.25, "climatology_time": 1000},
        "time": {"dt": 1, "end": 3},
        "save": ["estimate"],
        "tolerances": [],
    }
    stated = changed(spec, filter={"name": "var3d", "background_covariance": {"length_scale": 0.4}})
    found, expected = (states(one_run(each))[1:] for each in (spec, stated))
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)


def widened(particles, observed, y, noise_covariance, rng):
    return particles + rng.normal(size=particles.shape)


OPTIONS = {
    "analysis": twinrun.analysis(widened, particles=20),
    "var3d": {"background_covariance": 0.3},
    "var4d": {"background_covariance": SMOOTH},
    "kalman_aus": {"directions": 12},
    "climatology": {"climatology_time": 20},
    "optimal_interpolation": {"climatology_time": 20},
}


@pytest.mark.parametrize("kind", [k for k in sections_in(AnyFilter) if "discrete" in k.timings], ids=tag_of)
def test_every_filter_runs_on_a_small_grid_and_leaves_its_walls(kind):
    filter = {"name": tag_of(kind)} | OPTIONS.get(tag_of(kind), {})
    filter |= {"model_covariance": 0.01} if "model_covariance" in kind.model_fields else {}
    run = one_run(basin(filter, truth__noise_std=0.1))
    truth, estimate = states(run, "truth"), states(run)
    assert (truth[:, ~INSIDE] == truth[0, ~INSIDE]).all()
    np.testing.assert_allclose(estimate[:, ~INSIDE], truth[:, ~INSIDE], rtol=1e-13)
    assert np.isfinite(estimate).all()


def large(filter, **changes):
    spec = {
        "model": twinrun.stepper(stirred, dim=300**2) | {"grid": {"x": axis(300, 1), "y": axis(300, 1)}},
        "observations": {"operator": {"kind": "points", "count": 20_000}, "interval": 1, "noise_std": 1},
        "filter": filter,
        "ensemble": {"initial_std": 1, "initial_length_scale": 0.1},
        "time": {"dt": 1, "end": 2},
    }
    return changed(spec, **changes)


@pytest.mark.parametrize(
    ("filter", "changes", "words"),
    [
        ({"name": "kalman"}, {}, ["filter.name", "kalman_aus"]),
        ({"name": "unscented"}, {}, ["filter.name", "enkf"]),
        ({"name": "var4d", "background_covariance": SMOOTH}, {}, ["filter.name", "var3d"]),
        ({"name": "optimal_interpolation"}, {}, ["filter.name", "var3d"]),
        ({"name": "particle", "particles": 10}, {}, ["filter.jitter", "enkf"]),
        ({"name": "kalman_aus", "directions": 5000}, {}, ["filter.directions", "fewer"]),
        ({"name": "var3d", "eta": 1, "solver": "direct"}, {}, ["filter.solver", "iterative"]),
        ({"name": "var3d", "eta": 1, "gate": 3}, {}, ["filter.gate", "enkf"]),
        ({"name": "none"}, {"save": ["lyapunov_exponents"]}, ["diagnostics.exponents", "leading"]),
        ({"name": "kalman_aus", "directions": 5}, {"save": ["covariance"]}, ["save", "estimate_std"]),
        ({"name": "kalman_aus", "directions": 5}, {"save": ["lyapunov_function"]}, ["save", "square"]),
        ({"name": "none"}, {"save": ["gramian_eigenvalues"], "diagnostics__window": 1}, ["save", "square"]),
        ({"name": "none"}, {"save": ["detectability"], "diagnostics__exponents": 3}, []),
        ({"name": "var3d", "climatology_scale": 0.1}, {}, []),
        ({"name": "var3d", "background_covariance": SMOOTH}, {}, []),
        ({"name": "kalman_aus", "directions": 5, "model_covariance": SMOOTH}, {}, []),
        ({"name": "particle", "particles": 10, "jitter": 0}, {}, []),
    ],
)
def test_a_large_field_is_taken_or_refused_without_a_matrix(filter, changes, words):
    tracemalloc.start()
    try:
        message = refusal(large(filter, **changes)) if words else twinrun.validate(large(filter, **changes))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert all(word in message for word in words), message
    assert peak < 100e6
