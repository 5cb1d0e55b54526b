"""Diagnostics of systems where they have a closed form."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm
from specs import changed, results

TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
RATES = [0.5, -0.2, -1]
SPEC = {
    "model": {"name": "linear", "matrix": TURN @ np.diag(RATES) @ TURN.T},
    "observations": {"operator": {"kind": "matrix", "rows": TURN.T[:2] * [[2], [1]]}},
    "filter": {"name": "luenberger", "gain": 0.5},
    "ensemble": {"initial_std": 1},
    "time": {"dt": 0.01, "end": 100, "burn_in": 50},
}


@pytest.mark.parametrize("count", [1, 2, 3])
def test_any_number_of_exponents_up_to_the_dimension(count):
    save = ["lyapunov_exponents", "error_exponents", "detectability"]
    result = results(SPEC | {"diagnostics": {"exponents": count}, "save": save})
    run = result.isel(point=0, member=0)
    np.testing.assert_allclose(run.lyapunov_exponents, RATES[:count], atol=1e-6)
    np.testing.assert_allclose(run.lyapunov_history[-1], run.lyapunov_exponents)
    assert run.lyapunov_uncertainty.max() < 1e-6
    np.testing.assert_allclose(run.error_exponents, [-0.7, -1, -1.5][:count], atol=1e-4)
    np.testing.assert_allclose(run.detectability, [4, 1, 0][:count], atol=1e-6)


def test_the_unobservable_subspace_and_detectability():
    rows = [TURN.T[:2].tolist(), TURN.T[1:].tolist()]
    found = results(SPEC | {"save": ["unobservable_subspace"], "sweep": {"observations.operator.rows": rows}})
    found = found.isel(member=0)
    assert found.detectable.values.tolist() == [1, 0]
    assert found.unobservable_dimension.values.tolist() == [1, 1]
    overlaps = np.abs(found.unobservable_subspace.values[:, :, 0] @ TURN)
    np.testing.assert_allclose(overlaps, [[0, 0, 1], [1, 0, 0]], atol=1e-12)


def test_the_gramian_and_the_lyapunov_function():
    a, h = np.array([[0.1, 1], [-2, 0]]), np.array([[1.0, 0]])
    spec = changed(
        SPEC,
        model__matrix=a,
        observations__operator__rows=h,
        filter={"name": "extended_kalman_bucy", "model_weight": 1},
        time={"dt": 0.001, "end": 2, "save_every": 0.1},
        diagnostics={"window": 0.7},
        save=["gramian_eigenvalues", "lyapunov_function", "covariance", "truth", "estimate"],
    )
    run = results(spec).isel(point=0, member=0)
    gramian = quad_vec(lambda s: expm(-s * a).T @ h.T @ h @ expm(-s * a), 0, 0.7)[0]
    assert run.gramian_eigenvalues[:7].isnull().all()
    np.testing.assert_allclose(
        run.gramian_eigenvalues[7:], [np.linalg.eigvalsh(gramian)[::-1]] * 14, rtol=1e-8
    )
    e = (run.estimate - run.truth).values[-1]
    assert run.lyapunov_function[-1] == pytest.approx(e @ np.linalg.solve(run.covariance[-1], e))
