"""Runs by way of the cluster and the store, and what their statistics say."""

import json

import numpy as np
import pytest
import twinrun
import yaml
from problems import ROBERTSON, VALUES, A, oscillator, table, track
from scipy.linalg import expm
from specs import assert_same_bits, changed, csv, results, small, stored
from twinrun.worker import task


@pytest.fixture
def spec(tmp_path):
    return oscillator(tmp_path)


def test_a_store_is_resumed_only_with_the_same_measurements(spec, tmp_path):
    spec["save"] = ["covariance"]
    first = stored(spec, store=tmp_path / "a.zarr")
    assert_same_bits(stored(spec, store=tmp_path / "a.zarr"), first)
    (tmp_path / "m.csv").write_text((tmp_path / "m.csv").read_text().replace("5.0", "6.0", 1))
    with pytest.raises(twinrun.ConflictError, match="other measurements"):
        twinrun.run(spec, tmp_path / "a.zarr")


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
    assert [len(point["warnings"]) for point in document["points"]] == [2, 0, 0]
    assert any("95% interval" in warning for warning in document["points"][0]["warnings"])


def test_the_client_uploads_the_file_beside_the_spec(spec, server, tmp_path):
    (tmp_path / "spec.yaml").write_text(yaml.dump(changed(spec, observations__data="m.csv"), sort_keys=False))
    status = server.client.wait(server.client.submit(tmp_path / "spec.yaml"))
    server.client.delete_dataset(server.client.spec(status)["observations"]["data"])
    local = twinrun.run(tmp_path / "spec.yaml")
    assert_same_bits(server.client.dataset(status), local.dataset)
    assert server.client.statistics(status) == local.statistics()


def test_a_gate_that_leaves_out_everything_does_not_win_the_ranking(tmp_path):
    data = csv(tmp_path, t=np.arange(50), x=np.random.default_rng(1).normal(size=50), v=np.nan, sigma=1)
    spec = track(data, filter__gate=4, filter__model_covariance=[0, 1e-6], filter__initial_covariance=1e-6)
    statistics = twinrun.run(spec | {"sweep": {"ensemble.initial": [[100, 0], [0, 0]]}}).statistics()
    assert [point["gated"]["mean"] for point in statistics["points"]] == [50, 0]
    assert [point["rank"] for point in statistics["points"]] == [2, 1]


def test_a_solution_that_blows_up_says_so():
    (point,) = twinrun.run(changed(ROBERTSON, truth__initial=[0, -1, 0])).statistics()["points"]
    assert point["diverged"] == 1 and "could not meet its tolerance" in point["warnings"][0]


def test_results_do_not_depend_on_workers_blocks_or_other_members(monkeypatch):
    noisy = {"observations__noise_std": 0.01, "time__stop_below": 0.3, "sweep": {"filter.gain": [5, 10]}}
    spec = small(ensemble__members=37, save=["truth", "estimate", "basis"], **noisy)
    expected = stored(spec, workers=1)
    assert {0, 1} == set(np.unique(expected.status))
    for runs in (3, 16):
        monkeypatch.setenv("TWINRUN_BLOCK_RUNS", str(runs))
        found = stored(spec, workers=2)
        assert found.status.encoding["chunks"] != expected.status.encoding["chunks"]
        assert_same_bits(found, expected)
    assert_same_bits(
        stored(small(ensemble__members=7, save=["truth", "estimate", "basis"], **noisy)),
        expected.isel(member=slice(7)),
    )


def test_a_point_that_blows_up_spoils_no_other_lane():
    result = twinrun.run(small(ensemble__members=3, sweep={"filter.gain": [10, 1e5, 10.5]}))
    assert result.dataset.status.values.tolist() == [[0] * 3, [2] * 3, [0] * 3]
    assert_same_bits(result.dataset.isel(point=[0]), results(small(ensemble__members=3)))
    document = json.loads(json.dumps(result.statistics(1e3), allow_nan=False))
    blown = document["points"][1]
    assert (blown["diverged"], blown["tolerances"][0]["converged"], blown["rmse"]["mean"]) == (3, 0, None)


def test_cases_and_sweeps_over_sizes_are_padded_and_labelled():
    cases = {"free": {"filter": {"name": "none"}}, "split": {}}
    result = twinrun.run(small(cases=cases, sweep={"observations.operator.count": [7, 8]}, save=["basis"]))
    assert result.dataset.case.values.tolist() == ["free", "free", "split", "split"]
    columns = result.grid().basis.isel(member=0, time=0, component=0).count("direction")
    assert columns.values.tolist() == [[0, 0], [7, 8]]
    chosen = result.grid().error.sel({"case": "split", "observations.operator.count": 8})
    np.testing.assert_array_equal(chosen, results(small()).error[0])


def test_a_gate_and_an_outlier_are_warned_of_with_their_times(tmp_path):
    spiked = VALUES.copy()
    spiked[6, 1] = 60
    gated, ungated = twinrun.run(
        track(table(tmp_path, spiked), sweep={"filter.gate": [8, None]})
    ).statistics()["points"]
    assert gated["warnings"] == ["the gate left out 1 value, at t = 2.75"]
    assert "measurement at t = 2.75 is" in " ".join(ungated["warnings"])
    assert not twinrun.run(track(table(tmp_path))).statistics()["points"][0]["warnings"]


def test_particles_that_collapse_are_warned_of(spec):
    filter = {"name": "particle", "particles": 500, "jitter": 1}
    sweep = {"filter.observation_covariance": [1e-5, 0.5, 50]}
    points = twinrun.run(changed(spec, filter=filter, ensemble__members=3, sweep=sweep)).statistics()[
        "points"
    ]
    assert ["collapsed" in " ".join(each["warnings"]) for each in points] == [True, False, False]


def test_the_statistics_of_parameters_leads_and_exponents_are_the_means_of_their_variables():
    spec = {
        "model": {"name": "lorenz63"},
        "observations": {"interval": 0.05, "noise_std": 0.3},
        "filter": {"name": "kalman", "inflation": 5, "estimate": {"rho": {"guess": 27, "variance": 1}}},
        "ensemble": {"members": 8, "initial_std": 0.3},
        "time": {"dt": 0.01, "end": 10},
        "diagnostics": {"leads": [0, 0.15, 0.5]},
        "save": ["lyapunov_exponents", "innovation"],
    }
    result = twinrun.run(spec)
    (point,), means = result.statistics()["points"], result.dataset.isel(point=0).mean("member")
    assert point["estimated"]["rho"]["mean"] == pytest.approx(float(means["parameters"][-1, 0]))
    assert point["log_likelihood"]["mean"] == pytest.approx(float(means["log_likelihood"]))
    assert point["diagnostics"]["lyapunov_exponents"]["mean"] == pytest.approx(
        means["lyapunov_exponents"].values
    )
    assert [each["lead"] for each in point["lead_rmse"]] == [0, 0.15, 0.5]
    assert len(result.plot("leads").axes[0].lines[0].get_xdata()) == 3


def test_a_block_that_is_alone_on_the_cluster_borrows_its_spare_cores(monkeypatch):
    spec = {
        "model": {"name": "lorenz96", "dim": 37},
        "observations": {"interval": 0.05, "noise_std": 1},
        "filter": {"name": "enkf", "particles": 20},
        "ensemble": {"initial_std": 1},
        "time": {"dt": 0.05, "end": 0.5},
    }
    asked, helpers = [], task.helpers
    monkeypatch.setattr(task, "cpu_count", lambda: 8)
    monkeypatch.setattr(task, "helpers", lambda count: asked.append(count) or helpers(count))
    assert_same_bits(stored(spec, workers=1), stored(spec, workers=3))
    assert asked == [0, 2]
