"""Searches on a grid. The scores are closed forms, so no kernel runs."""

import math

import numpy as np
import pytest
import twinrun
from grid_problems import axis, drifting, twin
from scipy import stats
from twinrun.client.validation import planned
from twinrun.core.grids.modes import count_within
from twinrun.core.inference.candidates import seen_by
from twinrun.core.inference.search import search
from twinrun.core.spec.limits import DEFAULT

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TORUS = {"x": axis(64, 2 * math.pi), "y": axis(64, 2 * math.pi)}
BASIN = {"x": axis(33, 2.0, periodic=False), "y": axis(17, 1.0, periodic=False)}
INDICES, COUNT, RADIUS = (f"observations.operator.{key}" for key in ("indices", "count", "radius"))


def searched(spec, loss):
    """`loss` is of a setting's values, and of a generator for that run."""
    random = np.random.default_rng(0)

    def score(found):
        for row, members in found.trials.lacking():
            losses = [loss(found.trials.rows[row].values, random) for _ in members]
            found.trials.receive([row], members, np.array([[losses]]))
        return True

    (evaluator,) = search(planned(spec, None, DEFAULT).experiment, score).evaluators
    return evaluator


def least(path, grid=TORUS, kind="fourier"):
    return twin(drifting(grid), {"kind": kind}) | {"search": {"least": path, "such_that": {"rmse": 0.5}}}


@pytest.mark.parametrize(("grid", "kind"), [(TORUS, "fourier"), (BASIN, "points"), (BASIN, "tracks")])
@pytest.mark.parametrize("needed", [1, 23, 200])
def test_the_least_count_is_found_without_trying_much_larger_ones(grid, kind, needed):
    found = searched(least(COUNT, grid, kind), lambda values, _: float(values[COUNT] < needed))
    low, high = found.answer.ci95[COUNT]
    assert 0.97 * needed <= low <= needed <= found.answer.values[COUNT] <= high <= 1.03 * needed
    assert max(values[COUNT] for values, _ in found.tried()) <= 3 * needed
    assert found.runs <= 60


@pytest.mark.parametrize(("needed", "wavenumber"), [(21, 5**0.5), (22, 8**0.5), (29, 3), (300, 97**0.5)])
def test_the_least_radius_is_a_wavenumber_and_no_modes_are_tried_twice(needed, wavenumber):
    grid = planned(least(RADIUS), None, DEFAULT).experiment.point(0).model.domain.grid
    found = searched(least(RADIUS), lambda values, _: float(count_within(grid, values[RADIUS]) < needed))
    assert wavenumber <= found.answer.values[RADIUS] < wavenumber + 1e-4
    counts = [count_within(grid, values[RADIUS]) for values, _ in found.tried()]
    assert len(set(counts)) == len(counts) <= 15


def test_two_numbers_are_tuned_in_few_runs():
    over = {"filter.inflation": {"low": 1, "high": 2}, "filter.model_covariance": {"low": 0.1, "high": 5}}

    def loss(values, random):
        inflation, noise = values["filter.inflation"], values["filter.model_covariance"]
        return 1 + 20 * (inflation - 1.2) ** 2 + np.log(noise / 0.8) ** 2 + 0.003 * random.normal()

    found = searched(twin(drifting(TORUS), {"kind": "points", "count": 9}) | {"search": {"over": over}}, loss)
    assert loss(found.answer.values, np.random.default_rng(1)) < 1.04
    assert found.runs < 250
    assert not found.answer.warnings


@pytest.mark.parametrize(("filter", "scatter", "most"), [("none", 0, 150), ("enkf", 0.3, 800)])
def test_a_fit_takes_few_runs(filter, scatter, most):
    path = "observations.noise_std"
    spec = twin(drifting(TORUS), {"kind": "points", "count": 1}, {"name": filter}, interval=None)
    spec["observations"]["data"] = {"time": [1, 2, 3], "value": [0.0, 1.0, 0.5]}
    spec |= {"ensemble": {"initial": [0] * 4096, "initial_std": scatter}}
    law = stats.norm(2, 0.1)
    found = searched(
        spec | {"search": {"over": {path: {"low": 0.5, "high": 4}}}},
        lambda values, random: scatter * random.normal() - law.logpdf(values[path]),
    )
    assert found.answer.ci95[path] == pytest.approx(law.interval(0.95), abs=0.02)
    assert found.runs <= most
    assert not found.answer.warnings


def candidates(grid=BASIN, **changes):
    x, y = np.meshgrid(np.linspace(0.1, 1.9, 10), np.linspace(0.1, 0.9, 5))
    operator = {"kind": "points", "x": x.ravel().tolist(), "y": y.ravel().tolist()} | changes
    return twin(drifting(grid), operator), np.column_stack([x.ravel(), y.ravel()])


def test_sensors_move_to_where_they_are_wanted():
    spec, places = candidates()
    wanted = places[[11, 26, 48]]

    def loss(values, _):
        return 1 + np.linalg.norm(places[[*values[INDICES]], None] - wanted, axis=2).min(axis=0).sum()

    found = searched(spec | {"search": {"over": {INDICES: {"choose": 3}}}}, loss)
    others = [loss({INDICES: np.random.default_rng(n).choice(50, 3)}, None) for n in range(1000)]
    assert loss(found.answer.values, None) <= np.quantile(others, 0.01)
    assert found.runs < 400


def test_indices_pick_among_the_places():
    spec, places = candidates(indices=[7, 31])
    chosen = twin(spec["model"], {"kind": "points", "x": places[[7, 31], 0], "y": places[[7, 31], 1]})
    first, second = (planned(each, None, DEFAULT).experiment.point(0) for each in (spec, chosen))
    matrix = second.observations.operator.matrix(second.dim)
    np.testing.assert_array_equal(first.observations.operator.matrix(first.dim), matrix)
    vectors = np.random.default_rng(0).normal(size=(2, first.dim, 3))
    np.testing.assert_allclose(seen_by(first, np.array([7, 31]), vectors), matrix @ vectors)


@pytest.mark.parametrize(
    ("operator", "choice", "words"),
    [
        ({"kind": "points"}, {"choose": 2}, "needs the places to choose from"),
        ({"kind": "points", "count": 3}, {"choose": 4}, "only 3 places"),
        ({"kind": "points", "count": 3}, {"choose": 1, "among": [3]}, "3 is not a place"),
        ({"kind": "points", "count": 3, "moving": True}, {"choose": 1}, "places that stay"),
        ({"kind": "tracks", "count": 3}, {"choose": 1}, "components or points"),
    ],
)
def test_a_choice_that_cannot_be_made(operator, choice, words):
    with pytest.raises(twinrun.SpecError, match=words):
        twinrun.validate(twin(drifting(BASIN), operator) | {"search": {"over": {INDICES: choice}}})
