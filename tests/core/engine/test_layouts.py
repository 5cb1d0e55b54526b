"""A run that is alone in its lanes gives what it does beside others, but for rounding."""

import numpy as np
import pytest
import twinrun
from specs import assert_same_bits, changed, program_of, results
from twinrun.core.compiler import WIDTH
from twinrun.core.compiler.checking import checking
from twinrun.core.compiler.spare_cores import helpers
from twinrun.core.engine import layout
from twinrun.core.spec.experiment import Experiment

DISCRETE = {
    "model": {"name": "lorenz96", "dim": 37},
    "truth": {"spinup": 1},
    "observations": {"interval": 0.05, "noise_std": 1},
    "ensemble": {"members": 2, "initial_std": 1},
    "time": {"dt": 0.05, "end": 0.5},
    "tolerances": [],
    "save": ["estimate", "innovation"],
}
CONTINUOUS = changed(
    DISCRETE, observations={"operator": {"kind": "fourier", "count": 27}}, time__dt=0.01, time__end=0.1
)
FEW = {"operator": {"kind": "components", "indices": range(0, 37, 3)}, "interval": 0.05, "noise_std": 1}
SLOW = pytest.mark.slow
CASES = [
    (DISCRETE, {"name": "enkf", "particles": 23, "rotate": True, "lag": 2, "model_covariance": 0.1}),
    (changed(DISCRETE, model__dim=101, save=["estimate", "spread", "error_exponents"]), {"name": "kalman"}),
    (CONTINUOUS, {"name": "tangent_splitting"}),
    (DISCRETE | {"observations": FEW}, {"name": "particle", "particles": 103, "gate": 5}),
    (DISCRETE | {"observations": FEW}, {"name": "enkf", "particles": 21, "update": "perturbed"}),
    (DISCRETE, {"name": "enkf", "particles": 22, "inflation": "adaptive", "localization_radius": 2}),
    (
        DISCRETE,
        {
            "name": "iterative_enkf",
            "particles": 21,
            "estimate": {"forcing": {"guess": 7, "variance": 1}},
        },
    ),
    (
        DISCRETE | {"save": ["estimate", "lyapunov_exponents"]},
        {"name": "kalman_aus", "directions": 25},
    ),
    (DISCRETE, {"name": "kalman", "model_covariance": 0.1, "lag": 3}),
    (DISCRETE, {"name": "unscented", "model_covariance": 0.1}),
    (DISCRETE, {"name": "var4d", "lag": 2, "background_covariance": 0.3}),
    (DISCRETE, {"name": "var3d", "background_covariance": 0.3}),
    (changed(CONTINUOUS, observations__noise_std=1), {"name": "extended_kalman_bucy"}),
    (
        changed(DISCRETE, model={"name": "linear", "matrix": -np.eye(37) + np.eye(37, k=1)}),
        {"name": "enkf"},
    ),
    (
        changed(DISCRETE, model__noise={"x": "0.1 * x[i]"}),
        {"name": "particle", "particles": 50, "lag": 2},
    ),
]


@pytest.mark.parametrize(("spec", "filter"), CASES, ids=lambda value: value.get("name", ""))
def test_both_layouts_agree(spec, filter, monkeypatch):
    found = []
    for is_single_run in (False, True):
        monkeypatch.setattr(layout, "is_single_run", lambda point, chosen=is_single_run: chosen)
        found.append(results(spec | {"filter": filter}))
    assert (found[0]["status"] == 0).all()
    for name in found[0].data_vars:
        np.testing.assert_allclose(found[1][name], found[0][name], rtol=1e-8, atol=1e-9, err_msg=name)


def test_the_members_change_no_bit():
    spec = DISCRETE | {"filter": CASES[0][1]}
    assert layout.is_single_run(Experiment(spec).point(0))
    many = results(changed(spec, ensemble__members=9))
    assert_same_bits(results(spec), many.isel(member=slice(2)))


SMALL = changed(DISCRETE, model__dim=13, save=["estimate", "spread", "innovation"])
SOME = FEW | {"operator": {"kind": "components", "indices": range(0, 13, 2)}}
ALONE = [
    (SMALL, {"name": "enkf", "particles": 13, "inflation": 1.02, "rotate": True, "lag": 2}),
    (SMALL, {"name": "kalman", "model_covariance": 0.1, "lag": 3}),
]
MORE_ALONE = [
    (SMALL, {"name": "enkf", "particles": 9, "update": "perturbed", "model_covariance": 0.1}),
    (SMALL, {"name": "enkf", "particles": 18, "inflation": "adaptive", "relaxation": 0.2}),
    (SMALL, {"name": "enkf", "particles": 10, "update": "serial", "gate": 4}),
    (SMALL, {"name": "enkf", "particles": 12, "estimate": {"forcing": {"guess": 7, "variance": 1}}}),
    (changed(SMALL, model__dim=40), {"name": "enkf", "particles": 8, "localization_radius": 2}),
    (changed(SMALL, model__noise={"x": "0.1 * x[i]"}, observations=SOME), {"name": "enkf", "particles": 30}),
    (
        changed(SMALL, model__dim=26, save=["estimate", "error_exponents", "lyapunov_exponents"]),
        {"name": "kalman"},
    ),
    (
        changed(SMALL, observations__operator={"kind": "fourier", "count": 9}),
        {"name": "kalman_aus", "directions": 9},
    ),
    (
        changed(SMALL, model={"name": "linear", "matrix": -np.eye(13) + np.eye(13, k=1)}, observations=SOME),
        {"name": "kalman", "model_covariance": 0.1},
    ),
]


@pytest.mark.parametrize(
    ("spec", "filter"), [*ALONE, *(pytest.param(*each, marks=SLOW) for each in MORE_ALONE)]
)
def test_a_run_that_takes_the_idle_lanes_has_the_bits_that_it_has_beside_others(spec, filter):
    spec = spec | {"filter": filter}
    one = changed(spec, ensemble__members=1)
    assert (program_of(one).layout.runs, program_of(spec).layout.runs) == (1, WIDTH)
    assert_same_bits(results(one), results(spec).isel(member=slice(1)))


def test_the_points_of_a_sweep_share_the_lanes():
    spec = changed(SMALL, filter=ALONE[0][1], ensemble__members=1) | {"sweep": {"filter.inflation": [1, 2]}}
    assert program_of(spec).layout.runs == WIDTH


def test_a_localised_filter_with_40000_sites_is_within_the_limits():
    filter = {"name": "enkf", "particles": 40, "localization_radius": 4}
    assert twinrun.validate(changed(DISCRETE, model__dim=40_000, filter=filter))["runs"] == 2


@pytest.mark.parametrize(
    ("dim", "filter"),
    [
        (701, {"name": "enkf", "particles": 66}),
        pytest.param(203, {"name": "enkf", "particles": 20, "localization_radius": 2}, marks=SLOW),
        pytest.param(203, {"name": "kalman"}, marks=SLOW),
    ],
)
def test_a_large_run_has_the_same_bits_on_any_number_of_cores(dim, filter, monkeypatch):
    spec = changed(DISCRETE, model__dim=dim, filter=filter, ensemble__members=1)
    with checking(False), helpers(2):  # a checked kernel shares nothing
        shared = results(spec)
    assert_same_bits(results(spec), shared)
    monkeypatch.setattr(layout, "is_single_run", lambda point: False)  # in which nothing is cut into pieces
    np.testing.assert_allclose(shared["estimate"], results(spec)["estimate"], atol=1e-8)


@pytest.mark.parametrize("noise", [1, 1e-4, 1e-7])
def test_the_square_root_update_is_right_however_precise_the_observations(noise):
    spec = changed(DISCRETE, filter={"name": "enkf", "particles": 20}, observations__noise_std=noise)
    spec = changed(spec, model={"name": "linear_map", "matrix": np.eye(37)}, truth={}, save=["particles"])
    before, after = results(spec)["particles"].values[0, 0, :2]
    _, spreads, directions = np.linalg.svd((before - before.mean(axis=0)).T / 19**0.5, full_matrices=False)
    root = directions.T / np.hypot(1, spreads / noise) @ directions
    expected = root @ (before - before.mean(axis=0))
    np.testing.assert_allclose(after - after.mean(axis=0), expected, atol=1e-7 * noise + 1e-14 / noise)


@pytest.mark.parametrize("dim", [25, pytest.param(37, marks=SLOW)])
@pytest.mark.parametrize("second_entry", [0.0, 0.5])
def test_a_kalman_filter_leaves_out_only_the_zeros_of_h(dim, second_entry):
    rng = np.random.default_rng(0)
    h = np.eye(dim)[rng.integers(dim - 1, size=27)] * rng.uniform(-2, 2, (27, 1))
    h[20, -1] = second_entry
    step = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    spec = changed(
        DISCRETE, model={"name": "linear_map", "matrix": step}, truth={}, filter={"name": "kalman"}
    )
    spec = changed(spec, observations__operator={"kind": "matrix", "rows": h})
    run = results(spec | {"save": ["estimate", "observed", "covariance"]}).isel(point=0, member=0)
    x, p = run["estimate"].values[0], run["covariance"].values[0]
    for y in run["observed"].values[1:]:
        x, p = step @ x, np.linalg.inv(np.linalg.inv(step @ p @ step.T) + h.T @ h)
        x = x + p @ h.T @ (y - h @ x)
    np.testing.assert_allclose(run["estimate"][-1], x, atol=1e-10)
    np.testing.assert_allclose(run["covariance"][-1], p, atol=1e-10)
