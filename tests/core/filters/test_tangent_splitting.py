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


@pytest.mark.parametrize(
    ("operator", "h", "directions", "step", "std"),
    [
        ({"kind": "fourier", "count": 8}, fourier(18, 8), None, rk4, 0),
        ({"kind": "fourier", "count": 8}, fourier(18, 8), None, rk4, 0.1),
        ({"kind": "matrix", "rows": SKEWED}, SKEWED, 5, rk4, 0),
        ({"kind": "matrix", "rows": DEPENDENT}, DEPENDENT, 5, rk4, 0),
        ({"kind": "components", "indices": [5, 0, 2]}, np.eye(7)[[5, 0, 2]], 5, rk4, 0),
        ({"kind": "identity"}, np.eye(5), 1, euler, 0),
    ],
)
def test_the_kernel_follows_the_papers_equations(operator, h, directions, step, std):
    time = {"dt": 0.01, "end": 0.5, "save_every": 0.5, "integrator": step.__name__}
    observations = {"operator": operator, "noise_std": std}
    spec = small(model__dim=h.shape[1], observations=observations, filter__directions=directions, time=time)
    run = results(spec | {"save": ["truth", "estimate", "basis"]}).isel(point=0, member=5)
    saved = [run[name].values for name in ("truth", "estimate", "basis")]
    state = [values[0] for values in saved]
    for n in range(50):
        noise = std * draws.normal(draws.OBSERVATION_NOISE, n, 1, len(h), member=5)[0]
        z, x, q = step(literal(h, 10, noise), state, 0.01)
        state = z, x, gram_schmidt(q)[0]
    for found, expected in zip(saved, state, strict=True):
        np.testing.assert_allclose(found[1], expected, rtol=0, atol=1e-10)
    assert run.error[1] == pytest.approx(np.linalg.norm(x - z), abs=1e-10)
