import numpy as np
import pytest
import twinrun
import yaml
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from specs import assert_same_bits, changed, results

A, R = np.array([[-0.1, 1], [-1, 0]]), np.array([[0.5, 0.2], [0.2, 0.3]])
ROWS = np.array(
    [[0, np.nan, 1], [0.3, 0.5, 0.8], [0.4, np.nan, np.nan], [1.1, 1.2, np.nan], [1.5, 0.7, -0.6]]
)
MODEL = {"name": "equations", "equations": {"x": "y - x / 10", "y": "-x"}}


@pytest.fixture
def spec(tmp_path):
    np.savetxt(tmp_path / "m.csv", ROWS[:, [0, 2, 1]], delimiter=",", header="Time,Y,X", comments="")
    return {
        "model": MODEL,
        "observations": {"data": str(tmp_path / "m.csv"), "noise_covariance": R.tolist()},
        "filter": {"name": "kalman"},
        "ensemble": {"initial": [0, 0]},
        "time": {"dt": 0.002},
    }


@pytest.mark.parametrize("filter", [{"name": "kalman"}, {"name": "enkf", "particles": 5}])
def test_a_discrete_filter_takes_what_is_there(spec, filter):
    """From the state after the first row, which the ensemble filter has drawn."""
    result = twinrun.run(spec | {"filter": filter, "save": ["covariance"]})
    run = result.dataset.isel(point=0, member=0)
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
        assert result.statistics()["points"][0]["log_likelihood"]["mean"] == pytest.approx(likelihood)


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


def test_a_store_is_resumed_only_with_the_same_measurements(spec, tmp_path):
    spec["save"] = ["covariance"]
    first = results(spec, store=tmp_path / "a.zarr")
    assert_same_bits(results(spec, store=tmp_path / "a.zarr"), first)
    (tmp_path / "m.csv").write_text((tmp_path / "m.csv").read_text().replace("5.0", "6.0", 1))
    with pytest.raises(twinrun.ConflictError, match="other measurements"):
        twinrun.run(spec, tmp_path / "a.zarr")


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


def test_a_sweep_finds_the_noise_of_the_data_and_warns_of_one_far_too_small(spec):
    times = np.arange(1, 1001) / 10
    values = np.array([expm(t * A) @ [1, 0] for t in times]) + 0.1 * np.random.default_rng(0).normal(
        size=(1000, 2)
    )
    np.savetxt(spec["observations"]["data"], np.column_stack([times, values]))
    spec = changed(
        spec, observations__noise_covariance=None, sweep={"observations.noise_std": [0.01, 0.1, 1]}
    )
    document = twinrun.run(spec).statistics()
    assert (document["ranked_by"], document["best"][0]["point"]) == ("log_likelihood", 1)
    assert document["points"][1]["normalised_innovation_squared"]["mean"] == pytest.approx(1, abs=0.1)
    assert [len(point["warnings"]) for point in document["points"]] == [1, 0, 0]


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


def test_the_client_uploads_the_file_beside_the_spec(spec, server, tmp_path):
    (tmp_path / "spec.yaml").write_text(yaml.dump(changed(spec, observations__data="m.csv"), sort_keys=False))
    status = server.client.wait(server.client.submit(tmp_path / "spec.yaml"))
    server.client.delete_dataset(server.client.spec(status)["observations"]["data"])
    local = twinrun.run(tmp_path / "spec.yaml")
    assert_same_bits(server.client.dataset(status), local.dataset)
    assert server.client.statistics(status) == local.statistics()
