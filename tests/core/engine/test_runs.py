"""Starting states, stopping, diverging, and results that depend on nothing but the spec."""

import numpy as np
from reference import draws
from specs import results, small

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


def test_a_run_stops_at_the_first_saved_time_below_the_bound():
    whole, cut = results(small(time__end=60)), results(small(time__end=60, time__stop_below=1e-8))
    assert (cut.status == 1).any()
    for member in range(8):
        errors, run = whole.error[0, member].values, cut.isel(point=0, member=member)
        last = np.argmax(errors < 1e-8) or len(errors) - 1
        np.testing.assert_array_equal(run.error[: last + 1], errors[: last + 1])
        assert run.error[last + 1 :].isnull().all()
        assert run.end_time == whole.time[last]
