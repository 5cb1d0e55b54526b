"""The forecast covariance and the bounds on P, against the papers' formulas in NumPy."""

import numpy as np
import pytest
import twinrun
from specs import changed, results

A, H = np.array([[1.1, 0.4], [-0.3, 0.7]]), np.array([[1.0, 0]])
MAP = {
    "model": {"name": "linear_map", "matrix": A},
    "observations": {"operator": {"kind": "matrix", "rows": H}, "interval": 2, "noise_std": 0.5},
    "filter": {"name": "kalman", "initial_covariance": 2},
    "ensemble": {"initial_std": 1},
    "time": {"dt": 1, "end": 9, "save_every": 1},
    "save": ["covariance", "forecast_covariance", "forecast_covariance_eigenvalues"],
}


def test_the_forecast_covariance_is_that_before_each_analysis():
    run, p = results(MAP).isel(point=0, member=0), 2 * np.eye(2)
    for step in range(10):
        forecast = p = A @ p @ A.T if step else p
        if step and step % 2 == 0:
            p = np.linalg.inv(np.linalg.inv(p) + H.T @ H / 0.25)
        np.testing.assert_allclose(run.forecast_covariance[step], forecast, atol=1e-12)
        np.testing.assert_allclose(run.covariance[step], p, atol=1e-12)
        np.testing.assert_allclose(
            run.forecast_covariance_eigenvalues[step], np.linalg.eigvalsh(forecast)[::-1]
        )


def test_that_of_an_ensemble_is_the_analysis_before_carried_forward():
    run = results(MAP | {"filter": {"name": "enkf", "particles": 5}}).isel(point=0, member=0)
    np.testing.assert_allclose(run.forecast_covariance[1:], A @ run.covariance.values[:-1] @ A.T, atol=1e-12)


def test_the_bounds_of_2021():
    save = ["gramian_eigenvalues", "saturated_covariance_bound", "saturated_p_bar", "basin_rate"]
    spec = changed(
        twinrun.preset("zhuk2021-small-rho"),
        time__end=2,
        filter__initial_covariance=3,
        sweep={"filter.saturation": [0.001, 2]},
        save=save,
    )
    runs = results(spec).isel(member=0)
    q, r, units = 50001, 100, np.eye(8)
    d = np.roll(units, 1, axis=1) - np.roll(units, -1, axis=1)
    b = [-8 / 6 * (np.diag(e) @ d + d @ np.diag(e)) for e in units]
    b1 = [np.column_stack([each @ e for each in b]) for e in units]  # (9)
    bar = np.sqrt(sum(np.linalg.eigvalsh(each + each.T)[-1] ** 2 for each in b1))
    root = np.linalg.eigvalsh([[np.trace(one @ other.T) for one in b1] for other in b1])[-1] ** 0.5
    for point, rho in enumerate((0.001, 2)):
        run = runs.isel(point=point)
        unseen = 1 / (r * float(run.alpha))
        late = unseen + q / (rho * bar) * np.expm1(rho * bar)
        early = np.exp(2 * rho * root) * 24 + 8 * q * np.expm1(2 * rho * root) / (2 * rho * root)
        assert float(run.saturated_covariance_bound) == pytest.approx(late)
        assert float(run.saturated_p_bar) == pytest.approx(max(early, late))
        assert float(run.basin_rate) == pytest.approx(0.1 * q / max(24 + 8 * q, unseen + q))
