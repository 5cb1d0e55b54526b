"""Maps with random draws."""

import numpy as np
import pytest
import twinrun
from scipy import stats
from specs import assert_same_bits, changed, csv, one_run, refusal, results, warned
from twinrun.client.validation import planned
from twinrun.core.diagnostics.errors.divergence import OWN_DRAW, TRUE_DRAW
from twinrun.core.equations.draws import impossible
from twinrun.core.models.equations import Equations
from twinrun.core.spec.limits import DEFAULT
from twinrun.core.spec.runner import Runner


def twin(model, initial, **changes):
    spec = {
        "model": {"name": "equations", "discrete": True, **model},
        "truth": {"initial": initial},
        "observations": {"interval": 1, "noise_std": 1},
        "filter": {"name": "none"},
        "time": {"dt": 1, "end": 2000, "save_every": 1},
        "save": ["truth", "estimate"],
    }
    return changed(spec, **changes)


def sir(**changes):
    model = {
        "definitions": {"ill": "binomial(S, 1 - exp(-beta * I * dt / 1000))", "well": "binomial(I, mu * dt)"},
        "equations": {"S": "S - ill", "I": "I + ill - well"},
        "parameters": {"beta": 0.6, "mu": 0.2},
    }
    spec = twin(model, [990, 10], time={"dt": 0.5, "end": 60, "save_every": 1}, ensemble={"members": 3})
    operator = {"kind": "equations", "equations": {"seen": "I"}}
    return changed(changed(spec, observations__operator=operator, observations__noise_std=5), **changes)


EXACT = {"name": "particle", "particles": 200, "initial_covariance": 0}


def test_a_definition_is_one_draw_and_each_call_is_another():
    sides = {"a": "e", "b": "e", "c": "normal(1, 2)", "d": "normal(1, 2) - normal(1, 2)"}
    sides |= {"f": "poisson(gamma(gamma, 2 * dt))", "g": "round(t / 2) + dt"}
    model = {"definitions": {"e": "normal(1, 2)"}, "equations": sides, "parameters": {"gamma": 3}}
    run = one_run(twin(model, [0] * 6, time__dt=0.5, time__save_every=0.5))
    a, b, c, d, f, g = run.truth.values[1:].T
    assert (a == b).all()
    assert stats.kstest(a, stats.norm(1, 2).cdf).pvalue > 1e-3
    assert stats.kstest(d, stats.norm(0, 8**0.5).cdf).pvalue > 1e-3
    assert np.abs(np.corrcoef([a[1:], a[:-1], c[1:], d[1:], f[1:]]) - np.eye(5)).max() < 4 / len(a) ** 0.5
    assert (f.mean(), f.var()) == pytest.approx(stats.nbinom(3, 0.5).stats(), rel=0.12)
    assert (g == np.round(run.time.values[:-1] / 2) + 0.5).all()
    assert run.estimate.values[-1, :5].tolist() == [1, 1, 1, 0, 3]


RING = {"dim": 5, "definitions": {"gone": "binomial(x[i], 0.3)"}, "stencil": "x[i] - gone + gone[i-1]"}


@pytest.mark.slow
def test_each_site_has_a_draw_that_its_neighbours_share():
    counts = one_run(twin(RING, [100] * 5)).truth.values
    assert (counts.sum(axis=1) == 500).all()
    # Each of the 500 ends up at any site with the same chance.
    assert counts.var(axis=0) == pytest.approx(500 * 0.2 * 0.8, rel=0.25)


@pytest.mark.slow
def test_each_point_of_a_grid_has_a_draw():
    model = {
        "grid": {"x": {"points": 6, "length": 6}, "y": {"points": 4, "length": 4}},
        "definitions": {"gone": "binomial(u, p)", "east": "binomial(gone, 0.5)"},
        "stencil": "u - gone + east[i-1, j] + gone[i, j-1] - east[i, j-1]",
        "parameters": {"p": 0.3},
    }
    spec = twin(model, "50", filter={"name": "enkf", "particles": 40}, time__end=500)
    run = one_run(spec)
    counts = run.truth.values.reshape(-1, 24)
    assert (counts.sum(axis=1) == 1200).all()
    assert counts.var() == pytest.approx(1200 / 24 * 23 / 24, rel=0.1)
    assert float(((run.estimate - run.truth) ** 2).mean()) < 2
    negative = one_run(changed(spec, truth__initial="where(x < 1, -1, 50)"))
    assert negative.divergence_cause == TRUE_DRAW + 1
    assert "use enkf or particle" in refusal(changed(spec, filter={"name": "kalman"}))


@pytest.mark.parametrize("name", ["kalman", pytest.param("unscented", marks=pytest.mark.slow)])
def test_kalman_kinds_take_the_covariance_of_shared_and_nested_draws(name):
    definitions = {"moved": "binomial(a, 0.3)", "seen": "binomial(round(moved), 0.5)"}
    sides = {"a": "a - moved + poisson(40)", "b": "moved + gamma(4, 0.5)", "c": "seen + normal(0, 3)"}
    filter = {"name": name, "initial_covariance": 0, "model_covariance": 2}
    spec = twin({"definitions": definitions, "equations": sides}, [100, 0, 0], filter=filter)
    spec = changed(spec, time={"dt": 0.5, "end": 1, "save_every": 0.5}, save=["estimate", "covariance"])
    first = one_run(spec).isel(time=1)
    assert first.estimate.values == pytest.approx([110, 32, 15])
    exact = [[21 + 40, -21, -10.5], [-21, 21 + 1, 10.5], [-10.5, 10.5, 100 * 0.15 * 0.85 + 9]]
    assert first.covariance.values == pytest.approx(exact + np.eye(3))
    assert f"{name} takes the model's draws for Gaussian" in warned(spec)


@pytest.mark.slow
def test_the_covariance_of_a_stencil_s_draws():
    start = np.array([100.0, 200, 0, 50, 10])
    spec = twin(RING, start.tolist(), filter={"name": "kalman", "initial_covariance": 0}, save=["covariance"])
    first = one_run(changed(spec, time__end=2, observations__interval=2)).isel(time=1)
    moves = np.roll(np.eye(5), 1, axis=0) - np.eye(5)
    assert first.covariance.values == pytest.approx(moves @ np.diag(0.21 * start) @ moves.T, abs=1e-9)


def test_a_particle_filter_gives_the_exact_likelihood(tmp_path):
    seen, states = [4, 7, 3, 0, 2, 9], np.arange(60)
    step = [np.convolve(stats.binom(n, 0.6).pmf(states), stats.poisson(2).pmf(states))[:60] for n in states]
    law, exact = np.eye(60)[5], 0.0
    for count in seen:
        law = law @ step * stats.poisson(states + 0.5).pmf(count)
        exact += np.log(law.sum())
        law /= law.sum()
    spec = {
        "model": {"name": "equations", "discrete": True, "equations": {"x": "binomial(x, p) + poisson(2)"}},
        "observations": {
            "data": csv(tmp_path, time=range(1, 7), y=seen),
            "operator": {"kind": "equations", "equations": {"y": "x + 0.5"}},
            "distribution": {"kind": "poisson"},
        },
        "filter": EXACT | {"particles": 100_000},
        "ensemble": {"initial": [5]},
        "time": {"dt": 1},
    }
    likelihood = twinrun.likelihood(changed(spec, model__parameters={"p": 0.5}), ["model.parameters.p"])
    assert likelihood([0.6]) == pytest.approx(exact, abs=0.03)
    assert likelihood([1.2]) == -np.inf


@pytest.mark.parametrize(
    "filter",
    [
        pytest.param(EXACT, marks=pytest.mark.slow),
        {"name": "enkf", "particles": 30, "initial_covariance": 100},
        pytest.param({"name": "particle", "initial_covariance": 100}, marks=pytest.mark.slow),
        pytest.param({"name": "iterative_enkf", "particles": 30}, marks=pytest.mark.slow),
        pytest.param({"name": "kalman"}, marks=pytest.mark.slow),
        pytest.param({"name": "unscented"}, marks=pytest.mark.slow),
    ],
)
def test_filters_follow_an_epidemic_to_its_end(filter):
    runs = results(sir(filter=filter)).isel(point=0)
    assert not (runs.truth % 1).any()
    assert float(((runs.estimate - runs.truth)[..., 1] ** 2).mean()) < 5**2
    assert "particles" not in filter or runs.estimate.min() >= 0


def test_parameters_are_bound_to_one_program():
    plan = planned(
        sir(filter=EXACT, sweep={"model.parameters.beta": np.linspace(0.3, 0.9, 40).tolist()}), None, DEFAULT
    )
    runner = Runner(plan.experiment, plan.sizing.times, plan.sizing.sizes)
    assert len([*runner.programs([*map(plan.experiment.setting_of, range(40))])]) == 1


def test_a_member_does_not_depend_on_the_others():
    spec = sir(filter={"name": "enkf", "particles": 30, "initial_covariance": 100})
    alone = results(changed(spec, ensemble={"members": 1, "first_member": 2}))
    assert_same_bits(alone, results(spec).isel(member=[2]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"model__parameters__mu": 3},
            "well: the probability of binomial(I, mu * dt) must be from 0 to 1, not 1.5",
        ),
        ({"truth__initial": [990, -1]}, "must be from 0 to 1, not -0.0003"),
        ({"truth__initial": [990.5, 1]}, "must be a whole number, 0 or more, not 990.5"),
        ({"model__definitions__well": "poisson(-1)"}, "the mean of poisson(-1) must be"),
        ({"model__definitions__well": "normal(I)"}, "the draw is written normal(mean, std)"),
        ({"model__discrete": False, "model__parameters__dt": 1}, "set model.discrete"),
        ({"observations__operator__equations__seen": "ill"}, "keep the draw in a variable"),
    ],
)
def test_what_can_be_seen_to_be_impossible_is_refused(changes, message):
    assert message in refusal(sir(**changes))


@pytest.mark.parametrize(
    ("filter", "whose"),
    [(EXACT, TRUE_DRAW), (EXACT, OWN_DRAW), pytest.param({"name": "none"}, OWN_DRAW, marks=pytest.mark.slow)],
)
def test_a_draw_that_becomes_impossible_is_the_run_s_cause(filter, whose):
    """Neither `max` hides it, nor does one count that `where` passes over."""
    sides = {"x": "x - fall", "y": "where(x > 8, poisson(x - 8), 0) + max(binomial(x, 0.5), 0)"}
    falls = (1, 0) if whose == OWN_DRAW else (0, 1)
    model = {"equations": sides, "parameters": {"fall": falls[0]}}
    spec = twin(model, [10, 0], filter=filter, time__end=20, truth__model={"fall": falls[1]})
    run = one_run(spec)
    assert run.end_time == 12
    trees = Equations(**spec["model"]).trees
    field, problem = impossible(trees, int(run.divergence_cause) - whose)
    assert field == "model.equations.y"
    assert problem.startswith("the count of binomial(x, 0.5) must be")


@pytest.mark.filterwarnings("ignore:filter.name")
@pytest.mark.parametrize("name", ["kalman", pytest.param("particle", marks=pytest.mark.slow)])
def test_a_live_filter_names_an_impossible_draw_or_noise_and_stays(name):
    model = {"equations": {"x": "binomial(x, t / 5) + poisson(3)"}, "initial": {"x": 20}}
    spec = {
        "model": {"name": "equations", "discrete": True, **model},
        "observations": {"noise_std": "abs(t - 3)"},
        "filter": {"name": name},
        "time": {"dt": 1},
    }
    live = twinrun.Filter(spec)
    live.update(1, [3])
    with pytest.raises(twinrun.DivergenceError, match="noise_std was zero"):
        live.update(3, [3])
    for ask in (live.update, live.forecast):
        with pytest.raises(twinrun.DivergenceError, match=r"equations.x, the probability of binomial\(x, t"):
            ask(30)
    assert live.time == 1
    live.update(4, [5])
