import numpy as np
import pytest
from reference import draws
from reference.dynamics import euler, fourier, gram_schmidt, jacobian, lorenz96, rk4
from specs import results, small

SKEWED = np.random.default_rng(0).normal(size=(3, 7)) / 2
DEPENDENT = np.array([SKEWED[0], 2 * SKEWED[0], SKEWED[2]])


def literal(h, gain, noise):
    """Frank & Zhuk (2018), (30)-(32)."""

    def rate(z, x, q):
        a = jacobian(lorenz96, x)
        lower = np.tril(q.T @ a @ q, -1)
        tilde, _ = gram_schmidt(h.T @ h @ q)
        correction = gain * q @ tilde.T @ h.T @ (h @ z + noise - h @ x)
        return (
            lorenz96(z),
            lorenz96(x) + correction,
            (np.eye(len(x)) - q @ q.T) @ a @ q + q @ (lower - lower.T),
        )

    return rate


def by_kernel(operator, dim, directions, step, dt, end, std=0):
    """The truth, the estimate and the basis at the start, and at the end."""
    time = {"dt": dt, "end": end, "save_every": end, "integrator": step.__name__}
    observations = {"operator": operator, "noise_std": std}
    spec = small(model__dim=dim, observations=observations, filter__directions=directions, time=time)
    run = results(spec | {"save": ["truth", "estimate", "basis"]}).isel(point=0, member=5)
    assert run.error[1] == pytest.approx(np.linalg.norm(run.estimate[1] - run.truth[1]), abs=1e-12)
    return zip(*(run[name].values for name in ("truth", "estimate", "basis")), strict=True)


def by_paper(state, h, dt, steps, std=0):
    for n in range(steps):
        noise = std * draws.normal(draws.OBSERVATION_NOISE, n, 1, len(h), member=5)[0] if std else 0
        z, x, q = rk4(literal(h, 10, noise), state, dt)
        state = z, x, gram_schmidt(q)[0]
    return state


@pytest.mark.parametrize(
    ("operator", "h", "directions", "std"),
    [
        ({"kind": "fourier", "count": 8}, fourier(18, 8), None, 0),
        ({"kind": "fourier", "count": 8}, fourier(18, 8), None, 0.1),
        ({"kind": "fourier", "count": 14}, fourier(15, 14), 13, 0),
        ({"kind": "fourier", "count": 6}, fourier(6, 6), 3, 0),
        ({"kind": "matrix", "rows": SKEWED}, SKEWED, 5, 0),
        ({"kind": "matrix", "rows": DEPENDENT}, DEPENDENT, 5, 0),
        ({"kind": "components", "indices": [5, 0, 2]}, np.eye(7)[[5, 0, 2]], 5, 0),
        ({"kind": "components", "indices": [5, 0, 5]}, np.eye(7)[[5, 0, 5]], 5, 0),
    ],
)
def test_the_kernel_follows_the_papers_equations(operator, h, directions, std):
    """The step is so short that it does not matter in which form the basis is integrated."""
    start, end = by_kernel(operator, h.shape[1], directions, rk4, 5e-4, 0.025, std)
    for found, expected in zip(end, by_paper(start, h, 5e-4, 50, std), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize(("step", "order"), [(rk4, 4), (euler, 1)])
def test_it_has_the_integrators_order(step, order):
    (start, coarse), (_, fine) = (
        by_kernel({"kind": "identity"}, 5, 2, step, dt, 0.5) for dt in (0.01, 0.005)
    )
    exact = by_paper(start, np.eye(5), 1e-3, 500)
    errors = [[np.linalg.norm(a - b) for a, b in zip(end, exact, strict=True)] for end in (coarse, fine)]
    np.testing.assert_allclose(np.log2(np.divide(*errors)), order, atol=0.2)


def test_a_direction_that_a_step_wipes_out_does_no_harm():
    """Euler's step takes the second variable to zero, and the gain then acts on the first alone."""
    model = {"name": "linear", "matrix": [[1, 0], [0, -100]]}
    time = {"dt": 0.01, "end": 0.5, "save_every": 0.25, "integrator": "euler"}
    run = results(small(model=model, truth={}, observations={}, time=time)).isel(point=0, member=0)
    assert run.error[2] / run.error[1] == pytest.approx((1 + 0.01 * (1 - 10)) ** 25)
