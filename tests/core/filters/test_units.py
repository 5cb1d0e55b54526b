"""No result depends on the unit of a state or a sensor, and a warning comes where digits cannot be kept."""

from fractions import Fraction

import numpy as np
import pytest
import twinrun
from scipy.optimize import brentq
from specs import changed, csv, one_run, outbreak, program_of, refusal, results, warned
from twinrun.core.models.initial import scattered
from twinrun.core.models.profiles import Components
from twinrun.core.observing import covariances
from twinrun.core.spec.catalog import catalog

RANDOM = np.random.default_rng(0)
A = np.array([[-0.5, 1, 0.2], [-1, -0.3, 0.4], [0.1, -0.6, -0.8]])
H = np.array([[1, 0.5, 0], [0, -0.4, 1]])
P = np.array([[1, 0.5, 0.2], [0.5, 2, -0.3], [0.2, -0.3, 0.7]])
R = np.array([[0.5, 0.2], [0.2, 0.3]])
GAIN = np.array([[1, 0], [0.3, -0.2], [0, 1]])
TIMES, VALUES = np.arange(1, 9) / 4, RANDOM.normal(size=(8, 2))
# Of the three states, and then of the two sensors.
UNITS = [10.0 ** np.array(each) for each in ([-9, 0, 9, 9, -9], [9, -9, 3, -9, -2], [0, 9, -9, -4, 9])]


def in_units(covariance, units):
    return covariance * np.outer(units, units)


def nudged(particles, observed, y, noise_covariance, rng):
    gain = np.cov(particles.T, observed.T)[:3, 3:] / (observed.var(axis=0) + noise_covariance.diagonal())
    return particles + (y - observed) @ gain.T / 2


def options(name, states, sensors):
    """A filter that draws particles gets diagonal covariances, for which the draws are the same too."""
    full = {"initial_covariance": in_units(P, states), "model_covariance": in_units(P / 5, states)}
    drawn = {key: value.diagonal() for key, value in full.items()}
    weights = {"model_weight": in_units(P, states), "initial_covariance": in_units(P, states)}
    return {
        "none": {},
        "luenberger": {"gain": GAIN * np.outer(states, 1 / sensors)},
        "extended_kalman_bucy": weights | {"observation_weight": in_units(R, 1 / sensors)},
        "var3d": {"background_covariance": in_units(P, states)},
        "var4d": {"background_covariance": in_units(P, states), "lag": 2},
        "kalman": full | {"lag": 2},
        "kalman_aus": {"initial_covariance": drawn["initial_covariance"], "directions": 2},
        "unscented": full | {"alpha": 0.1},
        "enkf": drawn | {"particles": 6, "inflation": "adaptive"},
        "iterative_enkf": drawn | {"particles": 6},
        "particle": drawn | {"particles": 50, "jitter": 1},
        "analysis": drawn | twinrun.analysis(nudged, particles=6),
        "climatology": {"climatology_time": 5},
        "optimal_interpolation": {"climatology_time": 5},
    }[name]


def problem(folder, name, units):
    states, sensors = units[:3], units[3:]
    first, second = (VALUES * sensors).T
    spec = {
        "model": {"name": "linear", "matrix": A * np.outer(states, 1 / states)},
        "observations": {
            "data": csv(folder, f"{units[0]}-{units[3]}.csv", time=TIMES, a=first, b=second),
            "operator": {"kind": "matrix", "rows": H * np.outer(sensors, 1 / states)},
            "noise_covariance": in_units(R, sensors),
        },
        "filter": {"name": name} | options(name, states, sensors),
        "ensemble": {"initial": states * [1, -1, 0]},
        "time": {"dt": 0.05},
    }
    if name in ("climatology", "optimal_interpolation"):
        del spec["observations"]["data"]
        truth = {"initial": {"kind": "normal", "std": states}, "noise_std": states}
        return changed(spec, truth=truth, observations__interval=0.25, time__end=2, save=["estimate"])
    return spec


def assert_alike(found, plain, units):
    for name in {"estimate", "estimate_std", "smoothed", "smoothed_std"} & set(plain.data_vars):
        assert np.isfinite(plain[name][-1]).all()
        np.testing.assert_allclose(found[name] / units[:3], plain[name], atol=1e-9, err_msg=name)
    if "log_likelihood" in plain:
        jacobian = len(TIMES) * np.log(units[3:]).sum()
        np.testing.assert_allclose(found.log_likelihood + jacobian, plain.log_likelihood, atol=1e-8)


# These two are defined by lengths and right angles, so all their components must share one unit.
EUCLIDEAN = ["tangent_splitting", "bilinear_riccati"]
QUICK = ["kalman", "enkf", "extended_kalman_bucy"]


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(each["name"], marks=() if each["name"] in QUICK else pytest.mark.slow)
        for each in catalog()["filters"]
        if each["name"] not in EUCLIDEAN
    ],
)
def test_every_filter_gives_the_same_in_any_units(name, tmp_path):
    def run(units):
        spec = problem(tmp_path, name, units)
        if "truth" in spec:  # a twin draws its noise too
            spec = changed(spec, observations__noise_covariance=R.diagonal() * units[3:] ** 2)
        return one_run(spec)

    plain = run(np.ones(5))
    for units in UNITS:
        assert_alike(run(units), plain, units)


@pytest.mark.slow
@pytest.mark.parametrize("name", EUCLIDEAN)
def test_a_euclidean_filter_gives_the_same_in_any_common_unit(name):
    def estimate(unit):
        weights = {"initial_covariance": unit**2, "model_weight": unit**2, "observation_weight": unit**-2}
        spec = {
            "model": {"name": "linear", "matrix": A - A.T},
            "truth": {"initial": unit * np.ones(3)},
            "observations": {"operator": {"kind": "matrix", "rows": H}, "noise_std": unit / 10},
            "filter": {"name": name} | (weights if name == "bilinear_riccati" else {"gain": 2}),
            "ensemble": {"initial_std": unit},
            "time": {"dt": 0.05, "end": 2},
            "save": ["estimate"],
        }
        return one_run(spec).estimate / unit

    for unit in (1e-9, 1e9):
        np.testing.assert_allclose(estimate(unit), estimate(1.0), atol=1e-9, equal_nan=False)


@pytest.mark.slow
def test_the_noise_of_a_stiff_step_is_the_same_in_any_units(tmp_path):
    def stds(units):
        spec = problem(tmp_path, "kalman", units)
        model = {"name": "linear", "matrix": np.tril(A) * np.outer(units[:3], 1 / units[:3])}
        return one_run(changed(spec, model=model, time__integrator="stiff")).estimate_std / units[:3]

    np.testing.assert_allclose(stds(UNITS[0]), stds(np.ones(5)), rtol=1e-4)


@pytest.mark.parametrize("rank", [2, 5])
def test_a_root_keeps_every_variance_and_correlation(rank):
    for _ in range(50):
        factor = RANDOM.normal(size=(5, rank)) * 10.0 ** RANDOM.uniform(-9, 9, size=(5, 1))
        stds = np.linalg.norm(factor, axis=1)
        root = covariances.root((factor @ factor.T).tolist(), 5, "field")
        for product in (root @ root.T, covariances.squared(root)):
            np.testing.assert_allclose(in_units(product - factor @ factor.T, 1 / stds), 0, atol=1e-9)
        assert covariances.is_definite(root) == (rank == 5)


def test_a_clock_in_seconds_beside_a_position_in_metres_is_a_scalar_kalman_filter(tmp_path):
    data = csv(tmp_path, time=range(4), x=[0.1, 1.2, 1.9, 3.1], clock=[2e-9, 3e-9, 1e-9, 2e-9])
    run = one_run(
        {
            "model": {"name": "linear_map", "matrix": [[1, 1, 0], [0, 1, 0], [0, 0, 1]]},
            "observations": {
                "data": data,
                "operator": {"kind": "components", "indices": [0, 2]},
                "noise_std": [1, 1e-9],
            },
            "filter": {
                "name": "kalman",
                "initial_covariance": [1, 1, 1e-18],
                "model_covariance": [[0.34, 0.5, 0], [0.5, 1, 0], [0, 0, 1e-18]],
            },
            "ensemble": {"initial": [0, 1, 0]},
            "time": {"dt": 1},
        }
    )
    np.testing.assert_allclose(run.estimate[:, 2] * 1e9, [1, 11 / 5, 19 / 13, 61 / 34])
    np.testing.assert_allclose(run.estimate_std[:, 2] ** 2 * 1e18, [1 / 2, 3 / 5, 8 / 13, 21 / 34])


def test_sigma_points_close_to_a_large_state_give_the_kalman_filters_likelihood(tmp_path):
    values = 6.4e6 + np.array([0, 1, 0, 2, 3, 2, 4, 3]) / 100
    spec = {
        "model": {"name": "linear_map", "matrix": [[1, 1], [0, 1]]},
        "observations": {
            "data": csv(tmp_path, time=range(8), x=values),
            "operator": {"kind": "components", "indices": [0]},
            "noise_std": 0.01,
        },
        "filter": {"name": "unscented", "model_covariance": [1e-4, 1e-6], "initial_covariance": [1e-2, 1e-4]},
        "ensemble": {"initial": [6.4e6, 0]},
        "time": {"dt": 1},
        "sweep": {"filter.alpha": [1, 1e-3, 1e-4]},
    }
    step, cm = np.array([[1, 1], [0, 1]]), Fraction(1, 100)
    x, p, expected = np.array([6400000, 0]), np.diag(np.array([cm, cm**2])), 0
    for y in map(Fraction, values):
        v, s = y - x[0], p[0, 0] + cm**2
        expected -= (float(v * v / s) + np.log(2 * np.pi * float(s))) / 2
        x = step @ (x + p[0] * v / s)
        p = step @ (p - np.outer(p[0], p[0]) / s) @ step.T + np.diag(np.array([cm**2, cm**3]))
    np.testing.assert_allclose(results(spec).log_likelihood, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("covariance", "complaint"),
    [
        ([[1, 0.5, 0], [0.5, 1, 0], [0, 0, -1e-9]], "variance -1e-09"),
        ([[1, 0, 2e-9], [0, 1, 0], [2e-9, 0, 1e-18]], "eigenvalue -1"),
        ([[1, 0, 5e-13], [0, 1, 0], [0, 0, 1e-24]], "not symmetric"),
    ],
)
def test_a_fault_among_the_small_entries_of_a_covariance_is_refused(covariance, complaint, tmp_path):
    spec = problem(tmp_path, "kalman", np.ones(5))
    assert complaint in refusal(changed(spec, filter__model_covariance=covariance))


def test_rounding_in_the_row_of_a_certain_component_counts_as_zero(tmp_path):
    spec = problem(tmp_path, "kalman", np.ones(5))
    clean, computed = (
        results(changed(spec, filter__model_covariance=[[1, 0.5, slip], [0.5, 1, 0], [slip, 0, -slip]]))
        for slip in (0, 1e-17)
    )
    assert computed.log_likelihood.values.tolist() == clean.log_likelihood.values.tolist()


def test_singular_noise_is_refused_by_the_key_that_gave_it(tmp_path):
    spec = problem(tmp_path, "enkf", np.ones(5))
    for covariance in ([[1, 1], [1, 1]], [1, 0]):
        message = refusal(changed(spec, observations__noise_covariance=covariance))
        assert "observations.noise_covariance" in message and "noise_std" not in message


def test_sizes_that_leave_no_digits_are_warned_of_and_mere_units_are_not(tmp_path):
    for units in UNITS:
        spec = problem(tmp_path, "enkf", units)
        assert "digits" not in warned(spec)
        vague = {"filter__initial_covariance": 1e14 * units[:3] ** 2}
        assert "lose its digits" in warned(changed(spec, **vague))
        assert "digits" not in warned(changed(problem(tmp_path, "kalman", units), **vague))
        precise = changed(spec, observations__noise_covariance=in_units(1e-28 * R, units[3:]))
        assert "nearer origin" in warned(precise)
        projected = changed(problem(tmp_path, "kalman_aus", units), filter__model_covariance=units[:3] ** 2)
        assert "depends on the units" in warned(projected)


def test_the_runs_that_find_a_climate_start_near_each_component():
    np.testing.assert_allclose(
        scattered([2e-9, 0, -3e9], Components(3)).model_dump()["std"], [2e-11, 2e-11, 3e7]
    )


def test_the_climate_of_an_outbreak_is_its_end_although_one_percent_of_the_people_exceeds_the_ill():
    left = brentq(lambda s: np.log(s / 762) - 1.7 / 0.45 * (s - 763) / 763, 1, 700)  # the final size
    found = program_of(outbreak(filter={"name": "climatology", "climatology_time": 1000})).climate
    np.testing.assert_allclose(found.mean, [left, 0], rtol=0.05, atol=1e-6)


def test_a_state_in_small_units_that_starts_at_zero_has_not_diverged(tmp_path):
    units = np.array([1e9, 1e9, 1e9, 1, 1])
    found, plain = (
        one_run(changed(problem(tmp_path, "kalman", each), ensemble__initial=[0, 0, 0]))
        for each in (units, np.ones(5))
    )
    assert_alike(found, plain, units)
