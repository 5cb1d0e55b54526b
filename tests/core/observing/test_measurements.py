import numpy as np
import pytest
import twinrun
from problems import ROWS, A, R, oscillator
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from specs import changed, results


@pytest.fixture
def spec(tmp_path):
    return oscillator(tmp_path)


@pytest.mark.parametrize("filter", [{"name": "kalman"}, {"name": "enkf", "particles": 5}])
def test_a_discrete_filter_takes_what_is_there(spec, filter):
    """From the state after the first row, which the ensemble filter has drawn."""
    run = results(spec | {"filter": filter, "save": ["covariance"]}).isel(point=0, member=0)
    x, p, likelihood = run.estimate.values[0], run.covariance.values[0], -(1 / 1.3 + np.log(2.6 * np.pi)) / 2
    for gap, y in zip(np.diff(ROWS[:, 0]), ROWS[1:, 1:], strict=True):
        f, h = expm(gap * A), np.eye(2)[~np.isnan(y)]
        x, p = f @ x, f @ p @ f.T
        v, s = y[~np.isnan(y)] - h @ x, h @ (p + R) @ h.T
        x, p = x + p @ h.T @ np.linalg.solve(s, v), p - p @ h.T @ np.linalg.solve(s, h @ p)
        likelihood -= (v @ np.linalg.solve(s, v) + np.linalg.slogdet(2 * np.pi * s)[1]) / 2
    assert "error" not in run
    np.testing.assert_array_equal(run.time, ROWS[:, 0])
    np.testing.assert_array_equal(run.innovation.isnull(), np.isnan(ROWS[:, 1:]))
    np.testing.assert_allclose(run.estimate[-1], x, atol=1e-10)
    np.testing.assert_allclose(run.estimate_std[-1] ** 2, p.diagonal(), atol=1e-10)
    if filter["name"] == "kalman":
        np.testing.assert_allclose(run.estimate[0], [0, 1 / 1.3], atol=1e-12)
        assert run["log_likelihood"].item() == pytest.approx(likelihood)


def test_the_letkf_does_not_depend_on_the_order_of_correlated_columns_with_gaps(tmp_path):
    values, sites = np.random.default_rng(0).normal(size=(3, 4)), np.array([5, 0, 2, 3])
    values[0, 0] = values[1, 2] = np.nan

    def estimate(order):
        np.savetxt(tmp_path / "m.csv", np.column_stack([[0.1, 0.2, 0.3], values[:, order]]), delimiter=",")
        observations = {
            "data": str(tmp_path / "m.csv"),
            "operator": {"kind": "components", "indices": sites[order]},
            "noise_covariance": 0.8 ** np.abs(sites[order] - sites[order, None]),
        }
        filter = {"name": "enkf", "particles": 3, "localization_radius": 0.7}
        spec = {"model": {"name": "lorenz96", "dim": 6}, "filter": filter, "time": {"dt": 0.02}}
        return results(spec | {"observations": observations}).estimate.values

    np.testing.assert_allclose(estimate([0, 1, 2, 3]), estimate([3, 1, 0, 2]), atol=1e-10, equal_nan=False)


def test_a_continuous_filter_joins_values_by_lines_but_not_across_long_gaps(spec):
    run = results(changed(spec, filter={"name": "luenberger", "gain": 2}, observations__max_gap=0.5))

    def rate(t, x):
        pulls = [
            (t > 1.1) * (np.interp(t, [1.1, 1.5], [1.2, 0.7]) - x[0]),
            (t < 0.3) * (np.interp(t, [0, 0.3], [1, 0.8]) - x[1]),
        ]
        return A @ x + 2 * np.array(pulls)

    expected = solve_ivp(rate, (0, 1.5), [0, 0], rtol=1e-11, atol=1e-12, max_step=0.01).y[:, -1]
    np.testing.assert_allclose(run.estimate[0, 0, -1], expected, atol=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,x,y\n1,1,2\n2,1,broken\n", "row 3, column 'y': 'broken' is not a finite number"),
        ("time,x\n1,1\n", "operator has 2 rows"),
        ("time,y,other\n1,1,1\n", "the column 'y' where the operator observes x"),
        ("x,y\n1,1\n", "no time column"),
    ],
)
def test_data_that_does_not_fit_the_spec_is_refused(spec, tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(twinrun.SpecError, match=message):
        twinrun.validate(spec)
