"""Noise whose size is an expression, and binomial counts."""

import numpy as np
import pytest
import twinrun
from scipy import stats
from specs import changed, csv, one_run, refusal, warned
from twinrun.core.diagnostics.errors.divergence import Cause

VALUES = np.array([11.0, 9.0, 14.0])
TRIALS = np.array([20, 12, 30])


@pytest.fixture
def spec(tmp_path):
    return {
        "model": {"name": "equations", "equations": {"x": 0}, "parameters": {"a": 0.1}},
        "observations": {
            "data": csv(tmp_path, time=[0, 1, 2], y=VALUES, n=TRIALS, x=[1, 2, 3]),
            "columns": ["y"],
            "noise_std": "0.5 + a * x",
        },
        "filter": {"name": "none"},
        "ensemble": {"initial": [10]},
        "time": {"dt": 1},
    }


@pytest.fixture
def counts(spec):
    binomial = {"kind": "binomial", "trials": "n"}
    observations = {"data": spec["observations"]["data"], "columns": ["y"], "distribution": binomial}
    return spec | {"observations": observations, "inputs": {"columns": ["n"]}, "ensemble": {"initial": [0.6]}}


def marginal(density, mean, std):
    """The logarithm of its mean under a Gaussian."""
    x = np.linspace(mean - 5 * std, mean + 5 * std, 4001)
    return np.log(np.trapezoid(stats.norm.pdf(x, mean, std) * density(x).prod(axis=0), x))


def test_a_free_run_takes_the_noise_at_its_state(spec):
    likelihood = twinrun.likelihood(spec, ["model.parameters.a"])
    for a in (0.1, 0.3):
        assert likelihood([a]) == pytest.approx(stats.norm.logpdf(VALUES, 10, 0.5 + 10 * a).sum())


def test_a_columns_name_goes_first(spec):
    found = one_run(changed(spec, observations__noise_std="x"))["log_likelihood"]
    assert found.values == pytest.approx(stats.norm.logpdf(VALUES, 10, [1, 2, 3]).sum())


def test_a_kalman_filter_takes_it_at_the_forecast_and_says_so(spec):
    spec = changed(spec, filter={"name": "kalman", "initial_covariance": 4})
    mean, variance, expected = 10.0, 4.0, 0.0
    for y in VALUES:
        total = variance + (0.5 + 0.1 * mean) ** 2
        expected += stats.norm.logpdf(y, mean, total**0.5)
        mean, variance = mean + variance / total * (y - mean), variance - variance**2 / total
    assert one_run(spec)["log_likelihood"].values == pytest.approx(expected)
    assert "learns nothing from the noise's size" in warned(spec)


def test_each_particle_has_its_own(spec):
    filter = {"name": "particle", "particles": 20000, "initial_covariance": 4, "jitter": 0}
    run = one_run(changed(spec, filter=filter, model__parameters={"a": 0.3}))
    assert run["predicted_std"].values[0] == pytest.approx(np.sqrt(4 + 3.5**2 + 0.09 * 4), rel=0.01)
    found = run["log_likelihood"]
    expected = marginal(lambda x: stats.norm.pdf(VALUES[:, None], x, 0.5 + 0.3 * x), 10, 2)
    assert found.values == pytest.approx(expected, abs=0.01)


def test_a_twin_draws_each_site_at_the_truth():
    spec = {
        "model": {"name": "equations", "dim": 3, "stencil": "0 * x[i]"},
        "truth": {"initial": [1, 5, 20]},
        "observations": {"interval": 1, "noise_std": "0.1 * x"},
        "filter": {"name": "none"},
        "time": {"dt": 1, "end": 2000},
        "save": ["innovation"],
    }
    assert one_run(spec)["innovation"].std("time").values == pytest.approx([0.1, 0.5, 2], rel=0.06)


def test_a_noise_that_is_not_positive_is_named(spec):
    assert "noise_std: is -1.9, but" in refusal(changed(spec, observations__noise_std="a - 2"))
    assert "unknown name z" in refusal(changed(spec, observations__noise_std="a * z"))
    run = one_run(changed(spec, model__parameters={"a": -0.1}))
    assert run["divergence_cause"].values == Cause.IMPOSSIBLE_NOISE


def test_binomial_counts_have_their_exact_likelihood(counts):
    run = one_run(counts)
    assert run["log_likelihood"].values == pytest.approx(stats.binom.logpmf(VALUES, TRIALS, 0.6).sum())
    assert (run["predicted"].values[:, 0] == stats.binom.ppf(run["quantile"], TRIALS[:, None], 0.6)).all()
    assert one_run(changed(counts, ensemble__initial=[1.2]))["divergence_cause"] == Cause.IMPOSSIBLE_NOISE


@pytest.mark.slow
def test_the_trials_may_be_the_state(counts):
    counts = changed(
        counts,
        observations__operator={"kind": "equations", "equations": {"y": 0.1}},
        observations__distribution__trials="floor(x)",
        ensemble__initial=[100],
        filter={"name": "particle", "particles": 20000, "initial_covariance": 225, "jitter": 0},
    )
    expected = marginal(lambda x: stats.binom.pmf(VALUES[:, None], np.floor(x), 0.1), 100, 15)
    assert one_run(counts)["log_likelihood"].values == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
def test_a_twin_draws_binomial_counts(counts):
    observations = {"interval": 1, "distribution": {"kind": "binomial", "trials": 8}}
    twin = {"model": counts["model"], "truth": {"initial": [0.25]}, "observations": observations}
    run = one_run(twin | {"filter": {"name": "none"}, "time": {"dt": 1, "end": 4000}, "save": ["innovation"]})
    drawn = (run["innovation"].values[1:, 0] + 2).astype(int)
    assert np.bincount(drawn, minlength=9) / 4000 == pytest.approx(
        stats.binom.pmf(range(9), 8, 0.25), abs=0.025
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"observations__distribution__trials": 12},
            "trials: is 12 at t = 2, but the count in the data is larger",
        ),
        ({"observations__distribution__trials": "n + 0.5"}, "must be a whole number"),
        ({"observations__distribution__trials": ["n", "n"]}, "has 2 entries"),
        (
            {"observations__operator": {"kind": "equations", "equations": {"y": "20 * a"}}},
            "is 2, but a binomial's",
        ),
    ],
)
def test_impossible_counts_are_refused(counts, changes, words):
    assert words in refusal(changed(counts, **changes))
