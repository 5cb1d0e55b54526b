import numpy as np
import pytest
from reference import draws, dynamics
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import erf
from specs import results
from twinrun.core.spec.catalog import catalog

A, B = np.random.default_rng(0).normal(size=(2, 3, 3))
SHIFT = np.array([0, 0, 38])
EVERY_FUNCTION = {
    "lambda": "sin(E) * cos(I) - tan(lambda / 3) + beta^2 + atan2(E, I) + erf(I) + mod(E, 0.3)",
    "E": "asin(E / 4) + acos(I / 4) * atan(lambda) + sinh(I) / cosh(E) + tanh(E) ** 3 + I ^ -2",
    "I": "exp(-E^2) + ln(2 + I) * log10(lambda) + sqrt(E) + abs(E - I) + min(E, I) * max(I, pi) + E^I",
}


def every_function(state):
    a, e, i = state
    first = np.sin(e) * np.cos(i) - np.tan(a / 3) + 0.25 + np.atan2(e, i) + erf(i) + e % 0.3
    second = np.asin(e / 4) + np.acos(i / 4) * np.atan(a) + np.sinh(i) / np.cosh(e) + np.tanh(e) ** 3 + i**-2
    third = np.exp(-e * e) + np.log(2 + i) * np.log10(a) + e**0.5 + abs(e - i) + min(e, i) * np.pi + e**i
    return np.array([first, second, third])


# The options, the dimension, and f in NumPy.
MODELS = [
    ({"name": "lorenz96", "dim": 5}, 5, dynamics.lorenz96),
    ({"name": "lorenz63"}, 3, dynamics.lorenz63),
    ({"name": "lorenz63", "shifted": True}, 3, lambda x: dynamics.lorenz63(x + SHIFT)),
    ({"name": "burgers", "dim": 5, "length": 2}, 5, lambda u: dynamics.burgers(u, 2)),
    ({"name": "euler2d", "modes": 2}, 24, lambda x: dynamics.euler2d(x, 2)),
    ({"name": "linear", "matrix": A}, 3, lambda x: A @ x),
    ({"name": "linear_map", "matrix": A}, 3, lambda x: A @ x),
    (
        {"name": "linear_map", "dim": 3, "random_std": 0.5},
        3,
        lambda x: 0.5 * draws.normal(draws.PROPAGATOR, 0, 3, 3) @ x,
    ),
    ({"name": "equations", "equations": EVERY_FUNCTION, "parameters": {"beta": 0.5}}, 3, every_function),
    (
        {"name": "equations", "dim": 5, "stencil": "r * u[i] * (1 - u[i+7])", "parameters": {"r": 3}}
        | {"discrete": True},
        5,
        lambda u: 3 * u * (1 - np.roll(u, -7)),
    ),
]


def free(model, time, save, **sections):
    return results({"model": model, "filter": {"name": "none"}, "time": time, "save": save} | sections)


def test_every_model_is_tested():
    elsewhere = {
        "kuramoto_sivashinsky",
        "lorenz96_two_scale",
        "navier_stokes",
        "program",
        "quasi_geostrophic",
        "stepper",
    }
    assert {model["name"] for model, _, _ in MODELS} | elsewhere == {
        each["name"] for each in catalog()["models"]
    }


@pytest.mark.parametrize(("model", "dim", "f"), MODELS, ids=[each[0]["name"] for each in MODELS])
def test_the_rate_and_its_jacobian(model, dim, f):
    """One Euler step of length 1 shows f, and what it does to a basis shows the Jacobian."""
    x, is_map = np.random.default_rng(1).uniform(0.5, 1.5, dim), "map" in model["name"] or "discrete" in model
    time, save = (
        {"dt": 1, "end": 1, "integrator": "euler"},
        ["truth", "lyapunov_vectors", "lyapunov_exponents"],
    )
    run = free(model, time, save, truth={"initial": x}).isel(point=0, member=0)

    def step(x):
        return f(x) if is_map else x + f(x)

    np.testing.assert_allclose(run.truth[1], step(x), rtol=1e-12, atol=1e-12)
    numerical = np.array([step(x + h) - step(x - h) for h in 1e-6 * np.eye(dim)]).T / 2e-6
    q, r = dynamics.gram_schmidt(numerical @ run.lyapunov_vectors.values[0])
    np.testing.assert_allclose(run.lyapunov_vectors[1], q, atol=1e-6)
    np.testing.assert_allclose(run.lyapunov_exponents, np.log(r.diagonal()), atol=1e-6)


@pytest.mark.parametrize("integrator", ["rk4", "euler"])
def test_the_order_of_each_integrator(integrator):
    """The forcing in t checks the times of the stages too."""
    model = {"name": "equations", "equations": {"x": "v", "v": "-sin(x) + cos(2 * t)"}}
    time, steps = {"end": 2, "save_every": 2, "integrator": integrator}, [0.02, 0.01]
    found = free(model, time, ["truth"], truth={"initial": [1, 0]}, sweep={"time.dt": steps})
    exact = solve_ivp(
        lambda t, u: [u[1], np.cos(2 * t) - np.sin(u[0])], (0, 2), [1, 0], "DOP853", rtol=1e-13, atol=1e-13
    )
    coarse, fine = np.linalg.norm(found.truth.values[:, 0, -1] - exact.y[:, -1], axis=1)
    assert np.log2(coarse / fine) == pytest.approx({"euler": 1, "rk4": 4}[integrator], abs=0.1)
    assert list(found.component.values) == ["x", "v"]


def test_euler_flow_conserves_energy_and_enstrophy_and_an_observer_finds_it():
    spec = {
        "model": {"name": "euler2d", "modes": 2},
        "observations": {"operator": {"kind": "components", "indices": range(12)}},
        "filter": {"name": "bilinear_riccati", "observation_weight": 10},
        "ensemble": {"members": 4, "initial_norm": 1},
        "time": {"dt": 0.01, "end": 200, "save_every": 10},
        "save": ["truth"],
    }
    found = results(spec).isel(point=0)
    x, squares = found.truth.values[0], np.repeat(np.square(dynamics.wavevectors(2)).sum(axis=1), 2)
    assert np.linalg.norm(x[-1] - x[0]) > 0.5
    for conserved in ((x**2).sum(axis=1), (x**2 / squares).sum(axis=1)):
        np.testing.assert_allclose(conserved, conserved[0], rtol=1e-8)
    assert found.error[:, -1].max() < 1e-7


def test_matrices_take_turns():
    model = {"name": "linear", "matrix": [A, B], "period": 0.2}
    x = free(model, {"dt": 0.001, "end": 0.5, "save_every": 0.5}, ["truth"]).truth.values[0, 0]
    np.testing.assert_allclose(x[1], expm(0.1 * A) @ expm(0.2 * B) @ expm(0.2 * A) @ x[0], atol=1e-10)


def test_the_truth_can_have_other_parameters_and_noise():
    model = {"name": "equations", "equations": {"x": "drift"}, "parameters": {"drift": 0}}
    truth = {"initial": [0], "model": {"drift": 3}, "noise_std": 0.5, "per_member": True}
    time = {"dt": 0.1, "end": 4, "save_every": 4}
    found = free(model, time, ["truth", "estimate"], truth=truth, ensemble={"members": 4000})
    last = found.truth.values[0, :, -1, 0]
    assert (last.mean(), last.std()) == pytest.approx((12, 1), abs=4 / 4000**0.5)
    assert not found.estimate.any()
