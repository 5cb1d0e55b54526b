"""Starting states, stopping, diverging, and results that depend on nothing but the spec."""

import json

import numpy as np
import twinrun
from reference import draws
from specs import assert_same_bits, results, small

SAVED = ["truth", "estimate", "basis"]


def test_the_reference_generator_gives_the_published_answer():
    assert draws.philox((0, 0, 0, 0), (0, 0)) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)


def test_a_perturbation_is_drawn_from_seed_and_member():
    start = results(small(ensemble__seed=2**40 + 3, save=SAVED)).isel(point=0, time=0)
    expected = [draws.normal(draws.ESTIMATE, 0, 1, 18, member, 2**40 + 3)[0] for member in range(8)]
    np.testing.assert_allclose(start.estimate - start.truth, 0.1 * np.array(expected), atol=1e-14)
    np.testing.assert_allclose(start.truth[3], np.sin(2 * np.pi * np.arange(18) / 18))


def test_starting_states_have_the_stated_shape():
    truth = {"initial": {"kind": "uniform", "zero_mean": True, "norm": 3}, "per_member": True}
    start = results(small(truth=truth, ensemble={"members": 8, "initial_norm": 2}, save=SAVED)).isel(
        point=0, time=0
    )
    np.testing.assert_allclose(start.truth.sum("component"), 0, atol=1e-14)
    np.testing.assert_allclose(np.linalg.norm(start.truth, axis=1), 3)
    np.testing.assert_allclose(start.error, 2)
    assert len(np.unique(start.truth[:, 0])) == 8


def test_a_spin_up_is_the_same_truth_earlier():
    late, whole = results(small(truth__spinup=1, time__end=1, save=SAVED)), results(small(save=SAVED))
    np.testing.assert_array_equal(late.truth, whole.truth.sel(time=slice(1, 2)))


def test_results_do_not_depend_on_workers_blocks_or_other_members(monkeypatch):
    noisy = {"observations__noise_std": 0.01, "time__stop_below": 0.3, "sweep": {"filter.gain": [5, 10]}}
    spec = small(ensemble__members=37, save=SAVED, **noisy)
    expected = results(spec, workers=1)
    assert {0, 1} == set(np.unique(expected.status))
    for runs in (3, 16):
        monkeypatch.setenv("TWINRUN_BLOCK_RUNS", str(runs))
        found = results(spec, workers=2)
        assert found.status.encoding["chunks"] != expected.status.encoding["chunks"]
        assert_same_bits(found, expected)
    assert_same_bits(results(small(ensemble__members=7, save=SAVED, **noisy)), expected.isel(member=slice(7)))


def test_a_point_that_blows_up_spoils_no_other_lane():
    result = twinrun.run(small(ensemble__members=3, sweep={"filter.gain": [10, 1e5, 10.5]}))
    assert result.dataset.status.values.tolist() == [[0] * 3, [2] * 3, [0] * 3]
    assert_same_bits(result.dataset.isel(point=[0]), results(small(ensemble__members=3)))
    document = json.loads(json.dumps(result.statistics(1e3), allow_nan=False))
    blown = document["points"][1]
    assert (blown["diverged"], blown["tolerances"][0]["converged"], blown["rmse"]["mean"]) == (3, 0, None)


def test_a_run_stops_at_the_first_saved_time_below_the_bound():
    whole, cut = results(small(time__end=60)), results(small(time__end=60, time__stop_below=1e-8))
    assert (cut.status == 1).any()
    for member in range(8):
        errors, run = whole.error[0, member].values, cut.isel(point=0, member=member)
        last = np.argmax(errors < 1e-8) or len(errors) - 1
        np.testing.assert_array_equal(run.error[: last + 1], errors[: last + 1])
        assert run.error[last + 1 :].isnull().all()
        assert run.end_time == whole.time[last]


def test_cases_and_sweeps_over_sizes_are_padded_and_labelled():
    cases = {"free": {"filter": {"name": "none"}}, "split": {}}
    result = twinrun.run(small(cases=cases, sweep={"observations.operator.count": [7, 8]}, save=["basis"]))
    assert result.dataset.case.values.tolist() == ["free", "free", "split", "split"]
    columns = result.grid().basis.isel(member=0, time=0, component=0).count("direction")
    assert columns.values.tolist() == [[0, 0], [7, 8]]
    chosen = result.grid().error.sel({"case": "split", "observations.operator.count": 8})
    np.testing.assert_array_equal(chosen, results(small()).error[0])
