"""NumPy functions become equations that give what the functions do."""

import json
import math

import numpy as np
import pytest
import twinrun
from scipy import linalg, special
from scipy.integrate import solve_ivp
from specs import assert_same_bits, csv, small, stored
from twinrun.core.spec.schema import section

MATRIX = np.random.default_rng(0).normal(size=(6, 6))


def lorenz63(t, x, sigma=10.0, rho=28, beta=8 / 3):
    u, v, w = x
    return [sigma * (v - u), u * (rho - w) - v, u * v - beta * w]


def lorenz96(t, x, forcing=8):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + forcing


def shifted(x, by):
    return np.roll(x, -by, axis=-1)


def lorenz96_of_the_state_alone(x):
    return (shifted(x, 1) - shifted(x, -2)) * shifted(x, -1) - x + 8


def lorenz96_in_a_loop(x, t, n=6):
    out = np.zeros(n)
    for i in range(n):
        out[i] = (x[(i + 1) % n] - x[i - 2]) * x[i - 1] - x[i]
    out += 8
    return out


def two_fields(t, x, a=1.0, d=0.1):
    u, v = np.split(np.asarray(x, dtype=float), 2)
    return np.concatenate([a - u + u**2 * v + d * (np.roll(u, 1) - 2 * u + np.roll(u, -1)), u - u**2 * v])


def slices(t, x):
    out = np.zeros_like(x)
    out[1:-1] = np.diff(x, 2)
    out[::2] -= x.reshape(2, 3).sum(axis=0) / x.size
    out[x > 1] = 0
    return out


def algebra(t, x, scale=2.0):
    return scale * MATRIX @ np.tanh(x) - x * (x @ x) + np.dot(MATRIX.T, x) + x.mean() - np.linalg.norm(x)


def choices(t, x, level=0.3):
    pushed = np.where((x > level) & ~(x >= 2), -x, x**2) + (x < 0) * np.sin(t) + np.where(x[0] == 0, 1, 2)
    return np.clip(pushed, -1, None) + np.maximum(x, 0) - x.clip(-2, 2) + np.min(x) + x.max()


def functions(t, x):
    a, b, c, d, e, f = x
    first = (
        np.hypot(a, b) + np.arctan2(c, d) + special.erf(e) + special.expit(f) + np.log1p(abs(a)) - 2**b / 3
    )
    return np.hstack([first, np.cross(x[:3], x[3:]), -(a**2) - (b - c) / (d * e), np.arcsinh(f) + a % 2])


def lists(t, x):
    shifted = np.sin(np.concatenate([[x[0] * 0.5], x[:-1]])) + np.append(x[1:], [x.sum()])
    stacked = np.vstack([[x[1], t, 2], x[3:]]).ravel() * np.insert(x[1:], 2, [x[0]])
    return np.where(x > 0, [*x[1:], 0], shifted) + stacked + [x[5], 1, 2, 3, 4, t]


def chained(t, x):
    for _ in range(14):
        x = x + 0.1 * np.sin(x[::-1] + 1)[0]
    return x


def value(model, t, x):
    return section("model", {"model": model}).evaluate(x[:, None], np.array([t])).ravel()


@pytest.mark.parametrize("f", [lorenz96, slices, algebra, choices, functions, lists])
def test_a_trace_gives_what_the_function_does(f):
    model = json.loads(json.dumps(twinrun.model(f, dim=6)))
    for x in np.random.default_rng(5).normal(size=(5, 6)):
        np.testing.assert_allclose(value(model, 0.7, x), f(0.7, x), rtol=1e-12, atol=1e-13)


def test_keyword_defaults_become_parameters_and_names_components():
    assert twinrun.model(lorenz63, names=["x", "y", "z"], parameters={"rho": 20}) == {
        "name": "equations",
        "equations": {"x": "sigma * (y - x)", "y": "x * (rho - z) - y", "z": "x * y - beta * z"},
        "parameters": {"sigma": 10, "rho": 20, "beta": 8 / 3},
    }


def test_a_ring_becomes_a_stencil_however_it_is_written():
    stencil = "(x[i+1] - x[i-2]) * x[i-1] - x[i] + "
    assert twinrun.model(lorenz96, dim=1000)["stencil"] == f"{stencil}forcing"
    assert twinrun.model(lorenz96_of_the_state_alone, dim=40)["stencil"] == f"{stencil}8"
    assert twinrun.model(lorenz96_in_a_loop, dim=6) == {
        "name": "equations",
        "dim": 6,
        "stencil": f"{stencil}8",
    }
    model, x = twinrun.model(two_fields, dim=600), np.random.default_rng(0).random(600)
    assert model["dim"] == 300 and list(model["stencil"]) == ["u", "v"]
    np.testing.assert_allclose(value(model, 0, x), two_fields(0, x), atol=1e-14)


def test_a_traced_model_has_the_bits_of_the_built_in_one():
    start = {"truth__initial": np.sin(np.arange(18))}
    assert_same_bits(stored(small(model=twinrun.model(lorenz96, dim=18), **start)), stored(small(**start)))


def test_a_large_linear_function_becomes_its_matrix():
    matrix = np.random.default_rng(0).normal(size=(60, 60))
    assert twinrun.model(lambda t, x: matrix @ x, dim=60) == {"name": "linear", "matrix": matrix.tolist()}


def test_an_operators_own_parameter_is_estimated(tmp_path):
    def h(t, x, offset=0.0):
        return {"seen": x[0] ** 2 + offset}

    times = np.arange(1, 41) / 10
    decayed = solve_ivp(lambda t, x: -x, (0, 4), [2], t_eval=times, rtol=1e-10).y[0]
    spec = {
        "model": twinrun.model(lambda t, x: -x, dim=1),
        "observations": {
            "operator": twinrun.operator(h, 1),
            "data": csv(tmp_path, t=times, seen=decayed**2 + 3),
            "noise_std": 0.01,
        },
        "filter": {
            "name": "kalman",
            "initial_covariance": 1e-8,
            "estimate": {"offset": {"guess": 0, "variance": 100}},
        },
        "ensemble": {"initial": [2]},
        "time": {"dt": 0.05},
    }
    assert twinrun.run(spec).table()["estimated_offset"][0] == pytest.approx(3, abs=1e-3)


def test_operators_that_pick_components_or_are_the_same_at_each_site():
    assert twinrun.operator(lambda t, x: x[::2], dim=5) == {"kind": "components", "indices": [0, 2, 4]}
    operator = twinrun.operator(lambda x: x * np.roll(x, 1), dim=100)
    assert operator == {"kind": "equations", "stencil": "state[i] * state[i-1]"}
    assert twinrun.validate(small(model__dim=100, observations__operator=operator, filter={"name": "none"}))


def branching(t, x):
    if x[0] > 0:
        return -x
    return x


def with_math(t, x):
    return [x[1], -math.sin(x[0])]


def compiled(t, x):
    return linalg.expm(np.outer(x, x))[0]


def noisy(t, x):
    return -x + np.random.default_rng().normal()


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (
            branching,
            [f"line {branching.__code__.co_firstlineno + 1} of test_tracing.py", "if x[0] > 0:", "np.where"],
        ),
        (with_math, ["-math.sin(x[0])", "np.sin"]),
        (compiled, ["linalg.expm", "twinrun.stepper"]),
        (noisy, ["random numbers", "model.noise"]),
        (lorenz63, ["u, v, w = x", "check dim"]),
        (lambda t, x: x[:1], ["returned 1 values for a state of 2"]),
        (lambda t, x: None, ["returned nothing"]),
        (chained, ["written out", "twinrun.stepper"]),
    ],
)
def test_what_cannot_be_traced_gets_its_line_and_a_remedy(f, words):
    with pytest.raises(twinrun.TraceError) as caught:
        twinrun.model(f, dim=2)
    assert not [word for word in words if word not in str(caught.value)], str(caught.value)
    assert len(caught.traceback) <= 2


def test_the_time_is_told_from_the_state_or_else_asked_for():
    expected = twinrun.model(lambda t, y: -0.5 * y, 1)
    assert twinrun.model(lambda y, _: -0.5 * y, 1) == twinrun.model(lambda n, tau: -0.5 * n, 1) == expected
    with pytest.raises(twinrun.TraceError, match="which argument"):
        twinrun.model(lambda n, age: -n * np.sin(age), 1)


def test_an_object_may_fill_in_an_array_through_its_helpers():
    class Spring:
        stiffness = 2.0

        def slopes(self, x):
            out = np.zeros(2)
            out[0], out[1] = x[1], -self.stiffness * np.linalg.norm(x, np.inf)
            return out

        def __call__(self, t, x):
            return self.slopes(x)

    model = section("model", {"model": twinrun.model(Spring(), 2)})
    assert model.evaluate(np.array([[1.0], [-3.0]])).ravel().tolist() == [-3, -6]


@pytest.mark.parametrize("name", ["nan_to_num", "gradient", "sinc"])
def test_a_function_that_cannot_be_traced_is_named(name):
    with pytest.raises(twinrun.TraceError, match=f"no np.{name}"):
        twinrun.model(lambda t, x: getattr(np, name)(x), 3)
