"""Filters that start from the user's states, or from the climate."""

import numpy as np
import pandas as pd
import pytest
import twinrun
from specs import assert_same_bits, changed, halfway, refusal, results, warned
from twinrun.core.engine.batch import Status
from twinrun.core.spec.experiment import Experiment

STATES = np.random.default_rng(0).normal([1, 2, 20], 3, size=(6, 3))
SPEC = {
    "model": {"name": "lorenz63"},
    "truth": {"spinup": 1},
    "observations": {"interval": 0.05, "noise_std": 1},
    "filter": {"name": "enkf", "initial_particles": STATES},
    "ensemble": {"members": 4, "initial_std": 5},
    "time": {"dt": 0.01, "end": 0.1},
    "save": ["particles", "estimate"],
}
RHO = {"rho": {"guess": 10, "variance": 1e-6}}


def first(spec):
    """Of (point, member, particle, component)."""
    return results(spec).particles.values[:, :, 0]


@pytest.mark.parametrize("name", ["enkf", "iterative_enkf", "particle", "analysis"])
def test_every_filter_with_particles_starts_at_the_very_states(name):
    options = twinrun.analysis(halfway) if name == "analysis" else {"name": name}
    runs = results(SPEC | {"filter": options | {"initial_particles": STATES}}).isel(point=0)
    np.testing.assert_array_equal(runs.particles[:, 0], [STATES] * 4)
    np.testing.assert_allclose(runs.estimate[:, 0], [STATES.mean(axis=0)] * 4)
    assert not runs.status.any()


def test_a_linear_twin_is_the_kalman_filter_of_the_states_moments():
    """Its particles are held less the truth, which soon outgrows every digit of the error."""
    moments = {"filter": {"name": "kalman", "initial_covariance": np.cov(STATES.T)}}
    moments["ensemble"] = {"members": 4, "initial": STATES.mean(axis=0)}
    model = {"name": "linear_map", "matrix": [[2, 1, 0], [0, 1.5, 0], [0, 0, 0.5]]}
    spec = changed(SPEC, model=model, observations__interval=1, time={"dt": 1, "end": 100}, save=[])
    np.testing.assert_allclose(results(spec).error, results(spec | moments).error, rtol=1e-7)


def test_states_far_larger_than_the_truth_are_no_divergence():
    model = {"name": "equations", "equations": {"x": "-x", "y": "-y", "z": "0"}}
    spec = changed(SPEC, model=model, filter__initial_particles=STATES + np.array([0, 0, 1e12]), save=[])
    assert not results(spec).status.any()


def test_each_member_draws_its_own_rows_with_equal_chances():
    spec = changed(SPEC, filter__particles=2, ensemble__members=1500)
    assert "draws only so many of the 6" in warned(spec)
    rows = (first(spec)[0, :, :, None] == STATES).all(axis=-1).argmax(axis=-1)
    pairs, counts = np.unique(rows, axis=0, return_counts=True)
    assert len(pairs) == 15 and (pairs[:, 0] < pairs[:, 1]).all()
    assert np.abs(counts - 100).max() < 4 * 10
    alone = changed(spec, ensemble={"members": 1, "first_member": 77})
    np.testing.assert_array_equal(first(alone)[0, 0], STATES[rows[77]])


def test_a_large_ensemble_draws_distinct_rows_too():
    """Its run has the lanes to itself."""
    states = np.arange(900.0).reshape(300, 3)
    drawn = first(changed(SPEC, filter={"name": "particle", "particles": 101, "initial_particles": states}))[
        0
    ]
    np.testing.assert_array_equal(drawn, states[drawn[..., 0].astype(int) // 3])
    assert (np.diff(drawn[..., 0]) > 0).all() and len(np.unique(drawn, axis=0)) == 4


def test_a_point_on_its_own_keeps_its_number_of_particles():
    spec = changed(SPEC, filter__initial_particles=np.tile(STATES, (4, 1)), filter__particles=20)
    assert Experiment(Experiment(spec).alone(0)).point(0).filter.particles == 20


def test_columns_go_by_name_and_a_parameter_that_they_lack_is_drawn():
    frame, rho = pd.DataFrame(STATES, columns=["x", "y", "z"]), np.arange(20.0, 26)
    given = [STATES, frame[["z", "x", "y"]], frame.set_axis([*"abc"], axis=1), pd.DataFrame(STATES)]
    given += [np.c_[STATES, rho], frame.assign(rho=rho)[["rho", "y", "z", "x"]]]
    spec = changed(SPEC, filter__estimate=RHO, save=["particles", "parameters"])
    runs = results(spec | {"sweep": {"filter.initial_particles": given}}).isel(member=0, time=0)
    np.testing.assert_array_equal(runs.particles, [STATES] * 6)
    np.testing.assert_allclose(runs.parameters[:, 0], [10] * 4 + [22.5] * 2, atol=0.01)
    assert "not used: weight" in warned(changed(SPEC, filter__initial_particles=frame.assign(weight=1)))


def test_the_climate_has_the_attractors_moments_whatever_the_truth():
    """Lorenz 63 has the mean z = 23.5, and standard deviations of 7.9, 9.0 and 8.6."""
    spec = changed(SPEC, filter={"name": "enkf", "particles": 6, "initial_particles": "climate"})
    spec = changed(spec, ensemble={"members": 400})
    assert not warned(spec)
    drawn, other_truth = first(spec | {"sweep": {"truth.spinup": [1, 2]}})
    np.testing.assert_array_equal(drawn, other_truth)
    assert len(np.unique(drawn, axis=0)) == 400
    np.testing.assert_allclose(drawn.mean(axis=(0, 1)), [0, 0, 23.5], atol=1)
    np.testing.assert_allclose(drawn.var(axis=1, ddof=1).mean(axis=0) ** 0.5, [7.9, 9.0, 8.6], rtol=0.06)
    # With rho = 10 every path comes to rest at z = 9.
    np.testing.assert_allclose(first(changed(spec, filter__estimate=RHO))[..., 2], 9, atol=0.01)


def test_a_climate_that_blows_up_makes_every_run_diverge():
    model = {"name": "equations", "equations": {"x": "1 + x*x"}}
    spec = changed(SPEC, model=model, truth={"initial": [0]}, filter__initial_particles="climate")
    assert (results(spec).status == Status.DIVERGED).all()


def test_a_swept_number_gives_the_bits_of_its_own_run():
    spec = changed(SPEC, filter={"name": "enkf", "particles": 6, "initial_particles": "climate"})
    for path, values in {"model.rho": [26, 27, 28], "ensemble.seed": [2, 1, 0]}.items():
        assert_same_bits(results(spec | {"sweep": {path: values}}).isel(point=[2]), results(spec))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"filter__particles": 7}, "set filter.particles to 6"),
        ({"filter__initial_particles": STATES.T}, "transpose it"),
        ({"filter__initial_particles": STATES[:1]}, "give 2 or more"),
        ({"filter__initial_particles": []}, "give 2 or more"),
        ({"filter__initial_particles": [[], []]}, "2 rows of 0"),
        ({"filter__initial_particles": [[1, 2, 3], [1, 2]]}, "rows of 2 and of 3 values"),
        ({"filter__initial_particles": [[1, 2, 3], [1, 2, np.inf]]}, "initial_particles.1.2: is inf"),
        ({"filter__initial_particles": np.ma.masked_greater(STATES, 15)}, "is nan"),
        ({"filter__initial_particles": {"x": [1, 2], "y": [3, 4], "w": [5, 6]}}, "has no column z"),
        ({"filter__initial_particles": {"x": [1, 2], "y": [3, 4], "z": [5]}}, "columns of 1 and of 2"),
        ({"filter__initial_particles": {"x": 1}}, "must be a list of states"),
        ({"filter__initial_particles": "climatology"}, "give a file of states, or climate"),
        ({"filter__initial_particles": "0" * 32}, "cannot be read here"),
        ({"model__bounds": {"z": [None, 0]}}, "for z, which is outside model.bounds"),
        ({"filter__initial_particles": "climate", "filter__climatology_time": 0.1}, "too short"),
        (
            {"filter__initial_particles": "climate", "model": {"name": "linear", "matrix": [1, -1]}},
            "grows without bound",
        ),
    ],
)
def test_refusals(changes, reason):
    assert reason in refusal(changed(SPEC, **changes))
