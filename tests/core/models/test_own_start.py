"""`model.initial`."""

import numpy as np
import pytest
import twinrun
from scipy.stats import multivariate_normal, norm
from specs import changed, csv, one_run, refusal, warned

VALUES = np.array([7.0, 5.5, 6.2])


@pytest.fixture
def spec(tmp_path):
    return {
        "model": {
            "name": "equations",
            "equations": {"x": 0},
            "parameters": {"a": 1.0},
            "definitions": {"twice": "2 * u"},
            "initial": {"x": "twice * exp(a)"},
        },
        "observations": {"data": csv(tmp_path, time=[0, 1, 2], x=VALUES, u=[1.5, 9, 9]), "noise_std": 1},
        "inputs": {"columns": ["u"]},
        "filter": {"name": "kalman"},
        "time": {"dt": 1},
    }


@pytest.mark.filterwarnings("ignore:filter.initial_covariance")
def test_the_start_follows_parameters_and_inputs_and_is_known_exactly(spec):
    likelihood = twinrun.likelihood(spec, ["model.parameters.a"])
    for a in (1.0, 0.6):
        assert likelihood([a]) == pytest.approx(norm(3 * np.exp(a)).logpdf(VALUES).sum())
    assert "ignores the observations" in warned(spec) and "no effect" not in warned(spec)
    for time in (0, 2):
        live = twinrun.Filter(spec)
        live.update(time, [7.0], inputs={"u": 4})
        assert live.estimate == pytest.approx([8 * np.e])


def test_a_kalman_filter_learns_a_parameter_of_the_start(spec):
    estimate = {"a": {"guess": 2, "variance": 4}}
    run = one_run(changed(spec, model__initial={"x": "twice * a"}, filter__estimate=estimate))
    law = multivariate_normal(np.full(3, 6.0), 36 + np.eye(3))
    assert run["log_likelihood"].values == pytest.approx(law.logpdf(VALUES))


def test_each_particle_starts_where_its_own_parameter_says(spec):
    filter = {"name": "particle", "particles": 20000, "estimate": {"a": {"guess": 0, "variance": 1}}}
    run = one_run(changed(spec, filter=filter | {"jitter": 0}))
    a = np.linspace(-6, 6, 20001)
    density = norm.pdf(a) * norm.pdf(VALUES[:, None], 3 * np.exp(a)).prod(axis=0)
    assert run["log_likelihood"].values == pytest.approx(np.log(np.trapezoid(density, a)), abs=0.1)


def test_the_truth_and_the_estimate_each_start_from_their_own_parameters():
    model = {
        "name": "equations",
        "equations": {"x": 0, "y": 0},
        "parameters": {"a": 3},
        "initial": {"x": "a^2"},
    }
    spec = {"model": model, "truth": {"model": {"a": 4}}, "filter": {"name": "none"}}
    run = one_run(spec | {"time": {"dt": 1, "end": 1}, "save": ["truth", "estimate"]}).isel(time=0)
    assert [*run["truth"].values, *run["estimate"].values] == [16, 0, 9, 0]


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        ({"z": 1}, "model.initial.z: is no variable"),
        ({"x": "x + 1"}, "model.initial.x: depends on a variable"),
        ({"x": "t"}, "model.initial.x: cannot depend on the time"),
        ({"x": "log(a - u)"}, "model.initial.x: is nan"),
    ],
)
def test_a_wrong_start_is_named(spec, initial, words):
    assert words in refusal(changed(spec, model__initial=initial))
