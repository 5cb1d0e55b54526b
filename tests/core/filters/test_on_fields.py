"""Filters on grids: against dense NumPy, at fixed walls, and where their matrices would not fit."""

import tracemalloc

import numpy as np
import pytest
import twinrun
from grid_problems import axis, interpolating
from reference import kalman
from reference.correlations import correlations
from scipy.linalg import expm
from specs import assert_same_bits, changed, csv, one_run, refusal, results, warned
from twinrun.core.compiler.checking import checking
from twinrun.core.compiler.spare_cores import helpers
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


@pytest.mark.slow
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
@pytest.mark.slow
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
@pytest.mark.slow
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


def test_a_live_filter_refuses_the_covariance_of_a_large_field():
    spec = large({"name": "kalman_aus", "directions": 1}, observations__operator__count=2)
    with pytest.raises(twinrun.SpecError, match="use std"):
        _ = twinrun.Filter(spec).covariance


def heat(grid, filter, **changes):
    spec = {
        "model": {"name": "equations", "grid": grid, "stencil": {"u": "0.1 * laplacian(u) + 0.3 * u"}},
        "truth": {"initial": {"kind": "normal", "mean": "1 + x * y / 3"} | SMOOTH},
        "observations": {"operator": {"kind": "points", **PLACES}},
        "filter": filter,
        "ensemble": {"initial_std": 0.7, "initial_length_scale": 0.6},
        "time": {"dt": 0.02, "end": 1, "save_every": 1},
        "save": ["truth", "estimate"],
    }
    return changed(spec, **changes)


def heat_matrix():
    units = np.eye(30).reshape(30, 5, 6)
    neighbours = sum(np.roll(units, shift, along) for shift in (-1, 1) for along in (1, 2))
    return INSIDE[:, None] * (0.1 * (neighbours - 4 * units) / 0.25 + 0.3 * units).reshape(30, 30).T


@pytest.mark.parametrize(
    ("filter", "gain"),
    [
        ({"name": "luenberger", "gain": 3}, 3 * H.T),
        ({"name": "luenberger", "gain": (3 * H.T).tolist()}, 3 * H.T),
        ({"name": "var3d", "background_covariance": SMOOTH, "observation_covariance": 0.2}, C @ H.T / 0.2),
    ],
)
def test_a_fixed_gain_acts_off_the_walls(filter, gain):
    run = one_run(heat(BASIN, filter))
    first, last = states(run) - states(run, "truth")
    np.testing.assert_allclose(last, expm(heat_matrix() - INSIDE[:, None] * gain @ H) @ first, atol=1e-6)


@pytest.mark.parametrize("name", ["tangent_splitting", "extended_kalman_bucy", "bilinear_riccati"])
def test_every_continuous_filter_runs_on_a_small_grid_and_leaves_its_walls(name):
    """Advection conserves the length of u, as the last filter needs, but only without walls."""
    spec = heat(BASIN, {"name": name}, model__noise={"u": 0.1})
    if name == "bilinear_riccati":
        stencil = {"u": "-(u * dx(u) + dx(u * u)) / 3"}
        spec["model"] = {"name": "equations", "grid": BASIN | {"y": axis(5, 2.5)}, "stencil": stencil}
    run = one_run(spec)
    moved = states(run)[1] != states(run)[0]
    assert (moved == (INSIDE | (name == "bilinear_riccati"))).all() and np.isfinite(run["error"]).all()
    assert (moved == (states(run, "truth")[1] != states(run, "truth")[0])).all()


@pytest.mark.slow
def test_the_leading_exponents_of_diffusion_between_walls():
    grid = {"x": axis(33, 1, periodic=False)}
    model = {"name": "equations", "grid": grid, "stencil": {"u": "0.01 * laplacian(u) + 0.3 * u"}}
    spec = {"model": model, "filter": {"name": "none"}, "time": {"dt": 0.02, "end": 70, "burn_in": 60}}
    wide = changed(spec, model__grid__y=axis(16, 0.02 * 16), time__dt=0.01)  # one run fills the lanes
    expected = 0.3 - 0.01 * (64 * np.sin(np.pi * np.arange(1, 9) / 64)) ** 2
    across = -0.01 * (100 * np.sin(np.pi / 16)) ** 2
    for each, others in ((spec, []), (wide, [*expected + across] * 2)):
        run = one_run(each | {"save": ["lyapunov_exponents"], "diagnostics": {"exponents": 8}})
        np.testing.assert_allclose(run["lyapunov_exponents"], sorted([*expected, *others])[:-9:-1], atol=2e-4)
        assert np.abs(run["lyapunov_step_error"]).max() < 2e-4


@pytest.mark.slow
def test_kalman_aus_adds_the_noise_of_a_flow_to_second_order():
    filter = {"name": "kalman_aus", "directions": 18, "model_covariance": {"std": 2, "length_scale": 0.3}}
    step, noise = kalman.van_loan(heat_matrix(), 4 * correlations(BASIN, 0.3), 1)
    expected = np.trace(kalman.update(0, step @ C @ step.T + noise, np.zeros(5), H, np.eye(5))[1]) ** 0.5
    spec = heat(BASIN, filter, observations__interval=1, observations__noise_std=1)
    coarse, fine = (one_run(changed(spec, time__dt=dt))["spread"][-1] - expected for dt in (0.04, 0.02))
    assert coarse / fine == pytest.approx(4, rel=0.05)


def test_a_start_with_other_walls_is_warned_of():
    assert "by up to 2.67 on fixed walls" in warned(basin({"name": "none"}, ensemble__initial="0"))
    assert not warned(basin({"name": "none"}, ensemble__initial="1 + x * y / 3 + sin(pi * y)"))


def splitting_a_flow(points, directions):
    return {
        "model": {"name": "navier_stokes", "points": points},
        "observations": {"operator": {"kind": "fourier", "count": directions}},
        "filter": {"name": "tangent_splitting"},
        "ensemble": {"members": 1, "initial_std": 0.1, "initial_length_scale": 0.5},
        "time": {"dt": 0.02, "end": 0.1, "save_every": 0.1},
        "save": ["estimate", "basis"],
    }


def test_the_basis_of_a_fluid_at_rest_follows_its_viscosity():
    """625 sites leave a rest when they are cut into stretches."""
    spec = changed(splitting_a_flow(25, 9), model__forcing_wavenumber=0, ensemble__initial_std=0)
    run = one_run(spec | {"truth": {"initial": "0"}})
    first, last = run["basis"].transpose("time", "direction", ...).values.reshape(2, 9, 625)
    squares = np.fft.fftfreq(25, 1 / 25) ** 2
    decay = np.exp(-0.1 * 0.01 * np.add.outer(squares, squares))
    q, r = np.linalg.qr(np.fft.ifft2(decay * np.fft.fft2(first.reshape(9, 25, 25))).real.reshape(9, 625).T)
    np.testing.assert_allclose(last.T, q * np.sign(np.diag(r)), atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "model": {"name": "quasi_geostrophic", "points": 49},
            "observations": {"operator": {"kind": "tracks", "count": 200}, "interval": 0.04, "noise_std": 1},
            "filter": {"name": "enkf", "particles": 12, "localization_radius": 0.1},
            "save": ["truth", "particles"],
        },
    ],
    ids=["splitting", "ensemble"],
)
def test_a_flow_has_the_same_bits_on_any_number_of_cores(changes):
    spec = splitting_a_flow(50, 17) | changes
    with checking(False):  # a checked kernel shares nothing
        alone = results(spec)
        with helpers(2):
            assert_same_bits(results(spec), alone)
