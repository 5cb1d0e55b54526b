"""Each continuous filter against its paper's equations in NumPy."""

import numpy as np
import pytest
from reference import draws
from reference.dynamics import burgers, burgers_matrix, euler, gram_schmidt, jacobian, rk4
from scipy.linalg import solve_continuous_are
from specs import changed, results, warned

RANDOM = np.random.default_rng(0)
H, L, A = RANDOM.normal(size=(2, 5)), RANDOM.normal(size=(5, 2)), RANDOM.normal(size=(5, 5))
C, R = np.eye(5) + A @ A.T / 5, np.array([[2, 0.5], [0.5, 1]])
SPEC = {
    "model": {"name": "burgers", "dim": 5},
    "observations": {"operator": {"kind": "matrix", "rows": H}},
    "ensemble": {"members": 3, "initial_std": 0.5},
    "time": {"dt": 0.005, "end": 0.2, "save_every": 0.2},
    "save": ["truth", "estimate"],
}
WEIGHTS = {"initial_covariance": C, "observation_weight": R, "model_weight": C / 2}


def riccati(matrix):
    def rate(innovation, x, p):
        a = matrix(x)
        return burgers(x) + p @ H.T @ R @ innovation, a @ p + p @ a.T - p @ H.T @ R @ H @ p + C / 2

    return rate


def saturated(x):
    b = burgers_matrix(x)
    return b + min(1, 0.3 / np.linalg.norm(x)) * (jacobian(burgers, x) - b)


FILTERS = [
    ({"name": "none"}, lambda v, x: [burgers(x)]),
    ({"name": "luenberger", "gain": 3}, lambda v, x: [burgers(x) + 3 * H.T @ v]),
    ({"name": "luenberger", "gain": L}, lambda v, x: [burgers(x) + L @ v]),
    ({"name": "extended_kalman_bucy", **WEIGHTS}, riccati(lambda x: jacobian(burgers, x))),
    ({"name": "bilinear_riccati", **WEIGHTS}, riccati(burgers_matrix)),
    ({"name": "bilinear_riccati", "saturation": 0.3, **WEIGHTS}, riccati(saturated)),
    ({"name": "bilinear_riccati", "saturation": None, **WEIGHTS}, riccati(lambda x: jacobian(burgers, x))),
]


@pytest.mark.parametrize(("options", "rate"), FILTERS, ids=[each[0]["name"] for each in FILTERS])
def test_the_kernel_follows_the_equations(options, rate):
    save = SPEC["save"] + ["covariance"] * ("model_weight" in options)
    run = results(SPEC | {"filter": options, "save": save}).isel(point=0, member=2)
    state = [run.truth.values[0], run.estimate.values[0], C][: len(save)]
    for _ in range(40):
        state = rk4(lambda z, x, *rest: [burgers(z), *rate(H @ (z - x), x, *rest)], state, 0.005)
    for name, expected in zip(save, state, strict=True):
        np.testing.assert_allclose(run[name][1], expected, rtol=0, atol=1e-10)


def test_3dvar_follows_euler_maruyama():
    """Law, Shukla & Stuart (2014), (2.19)."""
    spec = changed(SPEC, time__integrator="euler", filter={"name": "var3d", "background_covariance": C})
    spec = changed(spec, observations__noise_covariance=R, observations__noise_kind="white")
    run = results(spec).isel(point=0, member=2)
    z, x, dt = run.truth.values[0], run.estimate.values[0], 0.005
    values, vectors = np.linalg.eigh(R)
    for n in range(40):
        dw = dt**0.5 * draws.normal(draws.OBSERVATION_NOISE, n, 1, 2, member=2)[0]
        dy = H @ z * dt + vectors * values**0.5 @ vectors.T @ dw
        x = x + burgers(x) * dt + C @ H.T @ np.linalg.solve(R, dy - H @ x * dt)
        (z,) = euler(lambda z: [burgers(z)], [z], dt)
    np.testing.assert_allclose(run.estimate[1], x, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("name", "a"), [("extended_kalman_bucy", A), ("bilinear_riccati", A - A.T)])
def test_p_tends_to_the_algebraic_solution(name, a):
    spec = SPEC | {"model": {"name": "linear", "matrix": a}, "filter": {"name": name, **WEIGHTS}}
    run = results(changed(spec, time={"dt": 0.002, "end": 100, "save_every": 100}, save=["covariance"]))
    expected = solve_continuous_are(a.T, H.T, C / 2, np.linalg.inv(R))
    np.testing.assert_allclose(run.covariance[0, 0, -1], expected, rtol=1e-8)
    assert run.error[0, :, -1].max() < 1e-8


def test_tangent_splitting_with_a_changing_model_and_operator():
    rows = [H, np.eye(5)[[0, 3]]]
    operators = [{"kind": "matrix", "rows": H}, {"kind": "components", "indices": [0, 3]}]
    spec = SPEC | {
        "model": {"name": "linear", "matrix": [A, A.T], "period": 0.01},
        "observations": {"operator": {"kind": "switching", "operators": operators, "period": 0.007}},
        "time": {"dt": 0.001, "end": 0.2, "save_every": 0.2},
        "filter": {"name": "tangent_splitting", "gain": 4},
        "save": ["truth", "estimate", "basis"],
    }
    run = results(spec).isel(point=0, member=1)
    state = [run[name].values[0] for name in spec["save"]]
    for n in range(200):

        def rate(z, x, q, a=(A, A.T)[n // 10 % 2], h=rows[n // 7 % 2]):
            lower, gain = np.tril(q.T @ a @ q, -1), 4 * q @ gram_schmidt(h.T @ h @ q)[0].T @ h.T
            return a @ z, a @ x + gain @ h @ (z - x), a @ q - q @ q.T @ a @ q + q @ (lower - lower.T)

        state = rk4(rate, state, 0.001)
        state[2] = gram_schmidt(state[2])[0]
    np.testing.assert_allclose(run.estimate[1], state[1], rtol=0, atol=1e-10)


def test_a_covariance_that_loses_definiteness_marks_the_run_diverged():
    """One Euler step takes P from 1 to 1 - 3 = -2, while the error stays small."""
    spec = {
        "model": {"name": "linear", "matrix": [[0]]},
        "filter": {"name": "extended_kalman_bucy"},
        "ensemble": {"initial_std": 0.1},
        "time": {"dt": 0.1, "end": 0.1, "integrator": "euler"},
        "sweep": {"filter.observation_weight": [3, 30]},
    }
    assert "stability limit" in warned(spec)
    assert results(spec).status.values.ravel().tolist() == [0, 2]
