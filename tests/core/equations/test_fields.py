"""Equations on a grid: the kernels against closed forms, plain NumPy, and their own differences."""

import numpy as np
import pytest
from grid_problems import axis, places_of
from numpy import cos, pi, sin
from pydantic import TypeAdapter
from records import after
from reference import flows
from specs import assert_same_bits, changed, one_run, refusal, warned
from twinrun.core.compiler import Matrix, Record, Size, Vector, kernel
from twinrun.core.engine import assembly
from twinrun.core.engine.integrators import Rk4
from twinrun.core.equations.fields.plan import planned
from twinrun.core.equations.trees import System
from twinrun.core.models import AnyModel
from twinrun.core.models.base import Dynamics
from twinrun.core.models.gridded import scheme_of


class Evaluated(Record):
    single_run: Size
    model: Dynamics
    x: Vector
    v: Matrix
    rate: Vector
    slopes: Matrix

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        self.model.rate(self.x, self.rate)
        self.model.tangent(self.x, self.v, self.slopes)


def model_of(options):
    model = TypeAdapter(AnyModel).validate_python({"name": "equations"} | options)
    model.check(1.0, "model")
    return model


def walled(points, length=1.0, **options):
    return axis(points, length, periodic=False, **options)


def in_numpy(options, *fields):
    """The kernels are held to this below."""
    state = np.concatenate([np.ravel(field) for field in fields])
    return model_of(options).evaluate(state[:, None]).reshape(len(fields), -1)


EVERY_OPERATOR = {
    "definitions": {"psi": "inverse_laplacian(a - b, c)", "flux": "a * tanh(b) * (2 + cos(x))"},
    "stencil": {
        "a": "jacobian(psi, a) + nu * laplacian(a * b) - dx(flux) + dy(dy(b)) + sin(x) * cos(c * y)",
        "b": "flux[i+1, j-2] - a[i, j+1] * b + inverse_laplacian(b**2) + dy(a) * dx(b) / (2 + a**2) + nu",
    },
    "parameters": {"nu": 0.3, "c": 2.0},
}
CASES = {
    "finite": (EVERY_OPERATOR | {"grid": {"x": axis(10, 5.0, start=1.0), "y": axis(7, 3.0)}}, 1),
    "spectral": (
        EVERY_OPERATOR | {"grid": {"x": axis(9, 2 * pi), "y": axis(12, 3.0)}, "derivatives": "spectral"},
        1,
    ),
    "strips": (
        {
            "grid": {"x": axis(18, 2 * pi), "y": axis(21, 3.0)},
            "definitions": EVERY_OPERATOR["definitions"],
            "stencil": {
                "a": EVERY_OPERATOR["stencil"]["a"],
                "b": "a * dx(flux * dy(a * b)) + inverse_laplacian(b**2 - cos(x)) + nu * x * b",
            },
            "parameters": EVERY_OPERATOR["parameters"],
            "derivatives": "spectral",
        },
        1,
    ),
    "channel": (
        EVERY_OPERATOR | {"grid": {"x": axis(6, 5.0), "y": walled(9, 3.0)}, "walls": {"b": "no_flux"}},
        0,
    ),
    "box": (
        {
            "grid": {"x": walled(5), "y": axis(4, 2.0), "z": walled(6, 3.0)},
            "stencil": "u + nu * (dz(u * dx(u)) + inverse_laplacian(u, c) + laplacian(laplacian(u)) + y * z)",
            "parameters": {"nu": 0.01, "c": 1.0},
            "discrete": True,
        },
        1,
    ),
    "cube": (
        {
            "grid": {"x": axis(4, 1.0), "y": axis(5, 2.0), "z": axis(6, 3.0)},
            "stencil": "dx(dy(u)) * dz(u) + nu * dz(dx(u)) + inverse_laplacian(u, c)",
            "parameters": {"nu": 0.01, "c": 1.0},
            "derivatives": "spectral",
        },
        1,
    ),
    "line": (
        {
            "grid": {"x": axis(15, 22.0)},
            "stencil": "-u * dx(u) - c * laplacian(u) - nu * laplacian(laplacian(u))",
            "parameters": {"nu": 1.0, "c": 1.0},
            "derivatives": "spectral",
        },
        0,
    ),
}


def through_kernels(model, x, v, estimated=(), single_run=1):
    dynamics = model.dynamics(1.0, estimated)
    record = Evaluated(single_run=single_run, model=dynamics, x=x, v=v, rate=x + 1, slopes=v + 1)
    return after(record, Evaluated.rate), after(record, Evaluated.slopes)


@pytest.mark.parametrize("case", CASES)
def test_the_kernel_gives_what_numpy_does_and_the_tangent_agrees_with_differences(case):
    options, single_run = CASES[case]
    model, estimated, rng = model_of(options), ("c", "nu"), np.random.default_rng(0)
    x = np.r_[rng.normal(size=model.size), 1.5, 0.2]
    v = rng.normal(size=(len(x), 2))
    rate, slopes = through_kernels(model, x, v, estimated, single_run)

    def f(states):
        rows = states[model.size :] if model.is_map else np.zeros((2, states.shape[1]))
        return np.vstack([model.evaluate(states, None, estimated), rows])

    np.testing.assert_allclose(rate, f(x[:, None])[:, 0], atol=1e-12 * np.abs(rate).max())
    differences = (f(x[:, None] + 1e-6 * v) - f(x[:, None] - 1e-6 * v)) / 2e-6
    np.testing.assert_allclose(slopes, differences, atol=1e-8 * np.abs(slopes).max())


@pytest.mark.parametrize("c", [0.0, 3.0, -2.0])
def test_the_kernel_solves_between_walls_whatever_the_sign_of_c(c):
    """At -2, elimination without exchanges would meet a pivot of zero."""
    grid = {"x": walled(8, 7.0), "y": axis(5, 2.0)}
    options = {"grid": grid, "stencil": "inverse_laplacian(u, c)", "parameters": {"c": c}}
    u = np.random.default_rng(3).normal(size=(5, 8))
    v = through_kernels(model_of(options), u.ravel(), u.reshape(-1, 1))[0].reshape(5, 8)
    along_y = (np.roll(v, 1, 0) - 2 * v + np.roll(v, -1, 0)) / 0.4**2
    np.testing.assert_allclose(np.diff(v, 2) + (along_y - c * v)[:, 1:-1], u[:, 1:-1], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "reference"),
    [
        ({"name": "navier_stokes", "points": 15}, flows.kolmogorov),
        ({"name": "quasi_geostrophic", "points": 13, "rossby": 0.01, "friction": 1e-7}, flows.basin),
    ],
)
def test_a_built_in_flow_follows_its_equations(options, reference):
    model, side = model_of(options), options["points"]
    x = np.random.default_rng(1).normal(size=model.size) * ~model.domain.fixed
    rate, _ = through_kernels(model, x, x[:, None])
    expected = reference(x.reshape(side, side), **model.values).ravel()
    np.testing.assert_allclose(rate, expected, atol=1e-12 * np.abs(expected).max())


def wave(x, y):
    return np.exp(sin(x)) * cos(2 * y)


def other(x, y):
    return sin(x + y)


# What each operator makes of a = wave and b = other.
CLOSED_FORMS = {
    "dx(a)": lambda x, y: cos(x) * wave(x, y),
    "dy(a)": lambda x, y: -2 * np.exp(sin(x)) * sin(2 * y),
    "laplacian(a)": lambda x, y: (cos(x) ** 2 - sin(x) - 4) * wave(x, y),
    "jacobian(a, b)": lambda x, y: cos(x + y) * (cos(x) * wave(x, y) + 2 * np.exp(sin(x)) * sin(2 * y)),
    "inverse_laplacian((cos(x)**2 - sin(x) - 4) * a + 7)": wave,
    "inverse_laplacian((cos(x)**2 - sin(x) - 7) * a, 3)": wave,
    "dx(a * dy(b))": lambda x, y: wave(x, y) * (cos(x) * cos(x + y) - sin(x + y)),
}


def periodic_error(text, points, derivatives):
    grid = {"x": axis(points, 2 * pi, start=-1.0), "y": axis(points + 8, 2 * pi)}
    places = places_of(grid)
    options = {"grid": grid, "stencil": {"a": text, "b": "0"}, "derivatives": derivatives}
    return np.abs(in_numpy(options, wave(**places), other(**places))[0] - CLOSED_FORMS[text](**places)).max()


@pytest.mark.parametrize("text", CLOSED_FORMS)
def test_finite_differences_have_order_two_and_spectral_ones_are_exact(text):
    coarse, fine = (periodic_error(text, points, "finite") for points in (192, 392))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.07)
    assert periodic_error(text, 48, "spectral") < 1e-11


@pytest.mark.parametrize(
    ("wall", "text", "factor"),
    [
        ("fixed", "laplacian(u)", -14),
        ("fixed", "laplacian(laplacian(u))", 14**2),
        ("fixed", "inverse_laplacian(u, 2)", -1 / 16),
        ("no_flux", "laplacian(u)", -14),
        ("no_flux", "dz(dz(u))", -9),
        ("no_flux", "inverse_laplacian(u + 5)", -1 / 14),
    ],
)
def test_the_order_holds_up_to_the_walls(wall, text, factor):
    def error(points):
        grid = {name: walled(points, pi) for name in "xyz"}
        places, f = places_of(grid), sin if wall == "fixed" else cos
        u = f(places["x"]) * f(2 * places["y"]) * f(3 * places["z"])
        return np.abs(in_numpy({"grid": grid, "stencil": text, "walls": {"u": wall}}, u) - factor * u).max()

    assert np.log2(error(25) / error(49)) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("wall", ["fixed", "no_flux"])
def test_the_elliptic_solve_undoes_the_laplacian_exactly(wall):
    grid = {"x": axis(10, 3.0), "y": walled(8, 2.0)}
    options = {"grid": grid, "walls": {"u": wall}, "definitions": {"v": "inverse_laplacian(u, 0.7)"}}
    u = np.random.default_rng(2).normal(size=(8, 10))
    (found,) = in_numpy(options | {"stencil": "laplacian(v) - 0.7 * v"}, u)
    if wall == "fixed":
        u[[0, -1]] = 0
    np.testing.assert_allclose(found, u.ravel(), atol=1e-12)


def test_an_index_has_i_along_x_and_meets_images_beyond_a_wall():
    grid = {"x": walled(4), "y": axis(3, 1.0)}
    stencil = {"a": "a[i-1, j+1]", "b": "0", "c": "b[i+2, j]"}
    a = np.arange(12.0).reshape(3, 4) ** 2
    found = in_numpy({"grid": grid, "stencil": stencil, "walls": {"a": "no_flux", "c": "no_flux"}}, a, a, a)
    np.testing.assert_array_equal(found[0], a[[1, 2, 0]][:, [1, 0, 1, 2]].ravel())
    np.testing.assert_array_equal(found[2].reshape(3, 4)[0], [4, 9, 2 * 9 - 4, 2 * 9 - 1])


def test_products_lose_their_short_waves_and_linear_terms_keep_them():
    grid = {"x": axis(12, 2 * pi)}
    x = places_of(grid)["x"]
    options = {
        "grid": grid,
        "derivatives": "spectral",
        "stencil": {"a": "a**2 + b + cos(5 * x)", "b": "dx(b)"},
    }
    found = in_numpy(options, cos(x) + cos(2 * x), sin(5 * x))
    square = 1 + cos(x) + cos(2 * x) / 2 + cos(3 * x)  # less cos(4x) / 2
    np.testing.assert_allclose(found, [square + sin(5 * x) + cos(5 * x), 5 * cos(5 * x)], atol=1e-13)


def free_run(model, initial, dt, end):
    spec = {"model": {"name": "equations"} | model, "filter": {"name": "none"}, "truth": {"initial": initial}}
    return spec | {"time": {"dt": dt, "end": end}, "save": ["truth"], "tolerances": []}


@pytest.mark.parametrize(
    "options",
    [
        {"grid": {"x": axis(16, 2 * pi), "y": axis(12, 2 * pi)}},
        {"grid": {"x": axis(16, 2 * pi), "y": axis(12, 2 * pi)}, "derivatives": "spectral"},
        {"grid": {"x": walled(17, 2 * pi), "y": walled(13, 2 * pi)}},
    ],
    ids=["arakawa", "spectral", "basin"],
)
def test_inviscid_flow_keeps_its_energy_and_enstrophy(options):
    model = options | {"stencil": "jacobian(-inverse_laplacian(w), w)"}
    start = "sin(x) * sin(2 * y) + 0.7 * sin(3 * x) * sin(y) + sin(2 * x) * sin(3 * y)"
    truth = one_run(free_run(model, start, 0.01, 8)).truth.values
    first, last = truth[0].ravel(), truth[-1].ravel()
    assert np.abs(last - first).max() > 0.5

    def energy(w):
        return -w @ in_numpy(options | {"stencil": "inverse_laplacian(w)"}, w)[0]

    assert last @ last == pytest.approx(first @ first, rel=1e-9)
    assert energy(last) == pytest.approx(energy(first), rel=1e-9)


def test_shallow_water_between_walls_keeps_its_mass():
    stencil = {"h": "-dx(h * u)", "u": "-u * dx(u) - dx(h) + 0.01 * laplacian(u)"}
    model = {"grid": {"x": walled(41)}, "stencil": stencil, "walls": {"h": "no_flux"}}
    truth = one_run(free_run(model, {"h": "1 + 0.2 * x**2"}, 0.01, 2)).truth.values.reshape(-1, 2, 41)
    assert np.ptp(truth[:, 0, 0]) > 0.1
    np.testing.assert_allclose(np.trapezoid(truth[:, 0]), np.trapezoid(truth[0, 0]), rtol=1e-13)
    assert not truth[:, 1, [0, -1]].any()


def test_heat_settles_between_the_values_that_its_walls_started_with():
    model = {"grid": {"x": walled(11, 2.0, start=-1.0)}, "stencil": "laplacian(T) + 2 * where(t < 1, 5, 1)"}
    truth = one_run(free_run(model, "3 + x**5", 0.01, 12)).truth.values[-1].ravel()
    x = np.linspace(-1, 1, 11)
    np.testing.assert_allclose(truth, 3 + x + 1 - x**2, atol=1e-9)


PLANE = {"x": axis(8, 1.0), "y": axis(8, 1.0)}


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"grid": {"x": axis(2, 1.0)}}, "model.grid.x.points"),
        ({"grid": {"x": axis(8, 0)}}, "model.grid.x.length"),
        ({"grid": {"y": axis(8, 1.0)}}, "model.grid.x"),
        ({"grid": {"x": axis(8, 1.0), "z": axis(8, 1.0)}}, "needs an axis y"),
        ({"grid": {name: axis(10**9, 1.0) for name in "xyz"}}, "dimension limit"),
        ({"grid": {"x": walled(8)}, "derivatives": "spectral"}, "all periodic"),
        ({"grid": {"x": walled(8)}, "walls": {"uu": "no_flux"}}, "did you mean u?"),
        ({"walls": {"u": "no_flux"}}, "not periodic"),
        ({"dim": 8}, "follows from the grid"),
        ({"grid": None, "dim": 8}, "needs a model with a grid"),
        ({"stencil": "dz(u)"}, "needs a grid with the axis z"),
        ({"stencil": {"u": "z * u"}}, "has no axis z"),
        ({"stencil": {"u": "dx(v)"}}, "unknown name v"),
        ({"stencil": "nu * laplacian(u)"}, "unknown name nu"),
        ({"stencil": "u[i+1]"}, "such as [i+1, j]"),
        ({"stencil": "u[j, i]"}, "such as [i+1, j]"),
        ({"stencil": "u[i+9, j]"}, "reaches 9 points along x"),
        ({"stencil": "inverse_laplacian(u, x)"}, "same at every point"),
        ({"stencil": "laplace(u)"}, "did you mean laplacian?"),
    ],
)
def test_a_bad_grid_or_equation_is_refused_with_its_cause(model, words):
    assert words in refusal(free_run({"grid": PLANE, "stencil": "laplacian(u)"} | model, "0", 0.001, 1))


def test_a_jump_of_the_state_is_told_from_one_in_space():
    def warnings(stencil):
        return warned(free_run({"grid": PLANE, "stencil": stencil}, "0", 0.001, 1))

    assert "jump with sign" in warnings("dx(sign(dy(u)))")
    assert not warnings("where(x < 0.5 + t, 1, 2) * dx(u)")


@pytest.mark.parametrize("forcing", ["0", "sin(t)"], ids=["several steps at once", "step by step"])
def test_an_ensemble_stepped_in_the_cache_has_the_bits_of_one_stepped_whole(forcing):
    model = {
        "grid": {"x": axis(6, 3.0), "y": walled(5, 2.0)},
        "stencil": f"0.1 * laplacian(u) - u * dx(u) + {forcing}",
    }
    spec = free_run(model, "sin(x) * y", 0.05, 0.6) | {
        "observations": {"interval": 0.15, "noise_std": 0.1},
        "filter": {"name": "enkf", "particles": 5},
        "ensemble": {"initial_std": 0.2},
        "save": ["truth", "estimate"],
    }
    with_idle_bounds = changed(spec, model__bounds={"u": [-1e9, 1e9]})
    assert_same_bits(one_run(spec)[["truth"]], one_run(with_idle_bounds)[["truth"]])
    assert_same_bits(one_run(spec)[["estimate"]], one_run(with_idle_bounds)[["estimate"]])


SPECTRAL_ENSEMBLE = free_run(
    {
        "grid": {"x": axis(8, 2 * pi), "y": axis(6, 3.0)},
        "derivatives": "spectral",
        "stencil": {
            "a": "jacobian(inverse_laplacian(a), a + b) + nu * laplacian(a) + sin(t) * cos(x) - dx(b)",
            "b": "c * sin(x) - a[i+1, j] * dy(b) - c * b + 0.3",
        },
        "parameters": {"nu": 0.05, "c": 0.5},
    },
    {"kind": "normal"},
    0.02,
    0.2,
) | {
    "observations": {"interval": 0.1, "noise_std": 0.5},
    "filter": {"name": "enkf", "particles": 4, "estimate": {"c": {"guess": 1, "variance": 0.1}}},
    "ensemble": {"initial_std": 0.2},
    "save": ["truth", "estimate"],
}


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=pytest.mark.slow, id="whole arrays"),
        pytest.param(
            {
                "filter__particles": 53,
                "model__grid": {"x": axis(20, 2 * pi), "y": axis(17, 6.0)},
                "model__stencil__b": "c * sin(x) - y * a * dy(b) - c * b + 0.3",
            },
            id="strips",
        ),
    ],
)
def test_an_ensemble_stepped_in_the_spectrum_follows_one_stepped_whole(changes, monkeypatch):
    spec = changed(SPECTRAL_ENSEMBLE, **changes)
    assert model_of(spec["model"]).spectral_step(("c",))
    found = one_run(spec)
    monkeypatch.setattr(assembly, "_integrator", lambda point, state, *others: Rk4.of(state))
    whole = one_run(spec)
    assert_same_bits(found[["truth"]], whole[["truth"]])
    assert 0 < np.abs(found.estimate - whole.estimate).max() < 1e-12


@pytest.mark.slow
def test_an_ensemble_in_the_spectrum_has_the_same_bits_wherever_it_stops_and_whatever_is_saved(monkeypatch):
    spec = SPECTRAL_ENSEMBLE | {
        "model": {"name": "navier_stokes", "points": 8, "forcing_wavenumber": 2},
        "filter": {"name": "enkf", "particles": 4},
    }
    seldom = one_run(changed(spec, time__save_every=0.2))[["truth", "estimate"]]
    with_leads = changed(spec, time__save_every=0.02, diagnostics={"leads": [0.06]})
    often = one_run(with_leads)
    assert_same_bits(seldom, often[["truth", "estimate"]].isel(time=[0, -1]))
    monkeypatch.setattr(assembly, "_integrator", lambda point, state, *others: Rk4.of(state))
    np.testing.assert_allclose(often.lead_rmse, one_run(with_leads).lead_rmse, rtol=1e-11, equal_nan=False)


@pytest.mark.parametrize(
    ("stencil", "on_the_grid", "in_a_step"),
    [
        ("jacobian(inverse_laplacian(u), u) + laplacian(u) - u + cos(4 * y)", 7, 22),
        ("laplacian(u) + sin(t) * cos(y)", 2, 2),
        ("-u * dx(u)", 4, 13),
    ],
)
def test_a_stage_takes_no_needless_transform(stencil, on_the_grid, in_a_step):
    model = model_of({"grid": PLANE, "derivatives": "spectral", "stencil": stencil})
    system, scheme = System(model.trees, 1, "flow", ()), scheme_of(model.domain, True)
    assert planned(system, scheme).transforms == on_the_grid
    assert planned(system._replace(kind="step"), scheme).transforms == in_a_step
