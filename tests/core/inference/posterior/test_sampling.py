"""The sampler on densities with closed forms, and on real data against quadrature."""

import itertools

import numpy as np
import pytest
from processes import ROOT
from scipy import special, stats
from specs import changed, refusal
from twinrun.client.sources import load
from twinrun.client.validation import planned
from twinrun.core.inference.posterior.proposal import Proposal
from twinrun.core.inference.posterior.requests import LogLikelihoods, Request
from twinrun.core.inference.posterior.sampling import sample
from twinrun.core.spec.limits import DEFAULT

log_normal = stats.norm.logpdf
WIDE = {"low": -10, "high": 10, "log": False}


def spec_of(size, span=WIDE, filter="none", **search):
    names = [f"p{n}" for n in range(size)]
    return {
        "model": {"name": "equations", "equations": {"volume": " + ".join(names)}},
        "observations": {"data": str(ROOT / "examples/nile.csv"), "noise_std": 1},
        "filter": {"name": filter},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
        "search": {"over": {f"model.parameters.{name}": span for name in names}, "samples": 1000, **search},
    }


def by_request(log_likelihood, spec):
    experiment = planned(spec, None, DEFAULT).experiment
    log_likelihood = log_likelihood or LogLikelihoods(experiment)
    (found,) = sample(experiment, lambda requests: [*map(log_likelihood, requests)])
    return found


def sampled(log_likelihood, size, span=WIDE, **search):
    return by_request(lambda request: log_likelihood(request.values), spec_of(size, span, **search))


def assert_evidence(found, expected):
    assert found.log_evidence == pytest.approx(expected, abs=4 * found.log_evidence_std)
    assert found.log_evidence_std < 0.06 and found.effective_samples >= 1000


def assert_quantiles(found, column, expected):
    """The share of the draws below each true quantile is within four standard errors."""
    levels = np.array([0.025, 0.5, 0.975])
    shares = (column[:, None] < expected).mean(axis=0)
    assert (np.abs(shares - levels) < 4 * np.sqrt(levels * (1 - levels) / found.effective_samples)).all()


def said(found):
    return " ".join(found.warnings).replace("model.parameters.", "")


@pytest.mark.parametrize("size", [3, pytest.param(20, marks=pytest.mark.slow)])
def test_a_tilted_gaussian(size):
    turn, stds = stats.ortho_group.rvs(size, random_state=0), np.geomspace(0.01, 0.5, size)
    found = sampled(lambda x: log_normal(x @ turn, 0, stds).sum(axis=1), size)
    assert_evidence(found, -size * np.log(20))
    std = np.linalg.norm(turn[0] * stds)
    assert_quantiles(found, found.draws.values[:, 0], stats.norm.ppf([0.025, 0.5, 0.975], 0, std))
    assert not found.warnings


@pytest.mark.parametrize(
    ("span", "prior"),
    [
        ({"log": True}, stats.loguniform(0.5, 4)),
        ({"log": False}, stats.uniform(0.5, 3.5)),
        ({"prior": {"kind": "normal", "mean": 0, "std": 1}}, stats.norm()),
        ({"prior": {"kind": "normal", "mean": 0, "std": 1e30}}, stats.uniform(0.5, 3.5)),
        ({"prior": {"kind": "lognormal", "median": 2, "log_std": 0.5}}, stats.lognorm(0.5, scale=2)),
    ],
)
def test_a_prior_is_normalised_over_its_range(span, prior):
    found = sampled(lambda x: log_normal(x[:, 0], 1.8, 0.3), 1, {"low": 0.5, "high": 4, **span})
    grid = np.linspace(0.5, 4, 100_001)
    masses = np.cumsum(prior.pdf(grid) * stats.norm.pdf(grid, 1.8, 0.3)) / prior.pdf(grid).sum()
    assert_evidence(found, np.log(masses[-1]))
    assert_quantiles(
        found, found.draws.values[:, 0], np.interp([0.025, 0.5, 0.975], masses / masses[-1], grid)
    )


def two_peaks(x):
    return np.logaddexp(
        np.log(0.8) + log_normal(x, 3, 0.05).sum(axis=1), np.log(0.2) + log_normal(x, -4, 0.2).sum(axis=1)
    )


def test_two_peaks_get_their_shares():
    found = sampled(two_peaks, 2)
    assert_evidence(found, -np.log(400))
    assert (found.draws.values[:, 0] > 0).mean() == pytest.approx(0.8, abs=0.05)
    assert "p0 and p1 has separate peaks" in said(found)


def test_populations_that_find_different_peaks_say_so():
    """Of 1,000 draws from the prior, about three fall in the basin of any of them."""
    centres = np.random.default_rng(0).uniform(-9, 9, (6, 2))

    def needles(x):
        nearest = np.linalg.norm(x[:, None] - centres, axis=2).min(axis=1)
        return np.maximum(log_normal(nearest, 0, 0.03), -30)

    assert "populations disagree" in said(sampled(needles, 2, budget=150_000))


@pytest.mark.slow
def test_a_regression_whose_noise_shrinks_by_orders_of_magnitude():
    random = np.random.default_rng(0)
    design = random.normal(size=(60, 6))
    y = design @ random.normal(size=6) + 0.1 * random.normal(size=60)
    found = sampled(lambda x: log_normal(y, x[:, 1:] @ design.T, np.exp(x[:, :1])).sum(axis=1), 7)
    logs, (squares,) = np.linspace(-10, 10, 20_001), np.linalg.lstsq(design, y)[1]
    marginal = -54 * (logs + np.log(2 * np.pi) / 2) - squares / 2 * np.exp(-2 * logs)
    volume = np.log(0.001) - np.linalg.slogdet(design.T @ design)[1] / 2 - 7 * np.log(20)
    assert_evidence(found, special.logsumexp(marginal) + volume)


@pytest.mark.slow
def test_bent_ridges():
    def bananas(x):
        return (log_normal(x[:, ::2]) + log_normal(x[:, 1::2], x[:, ::2] ** 2 / 2 - 3, 0.1)).sum(axis=1)

    assert_evidence(sampled(bananas, 8), -8 * np.log(20))
    assert_evidence(sampled(lambda x: log_normal(np.hypot(*x.T), 5, 0.01), 2), np.log(10 * np.pi / 400))


def test_a_run_that_was_far_better_than_all_draws_is_reported():
    """It is the first of a sample that is then found unsound, and is never met again."""
    rounds = []

    def gaussian(x):
        rounds.append(len(x))
        return log_normal(x[:, 0])

    assert not sampled(gaussian, 1).warnings
    first_sample, turns = rounds.index(max(size for size in rounds if size <= 400)), itertools.count()

    def fleeting(x):
        is_lucky = (next(turns) == first_sample) & (np.arange(len(x)) == 0)
        lucky.extend(x[is_lucky, 0])
        return gaussian(x) + 30 * is_lucky

    lucky = []
    words = said(sampled(fleeting, 1))
    assert "narrow peak may have been lost" in words and f"at p0 = {lucky[0]:.6g} is" in words


def test_a_wide_logarithmic_prior_is_no_lost_peak():
    """Its density in the values themselves is vast at its low end."""
    found = sampled(lambda x: log_normal(x[:, 0], 1, 0.15), 1, {"low": 1e-30, "high": 10, "log": True})
    assert not found.warnings


@pytest.mark.parametrize(("low", "measured", "warns"), [(-20, 4, False), (-20, 10, True), (4, 10, False)])
def test_a_prior_that_conflicts_with_the_data_is_reported(low, measured, warns):
    span = {"low": low, "high": 20, "prior": {"kind": "normal", "mean": 0, "std": 1}}
    found = sampled(lambda x: log_normal(x[:, 0], measured), 1, span)
    assert ("conflict with the prior of p0" in said(found)) == warns


@pytest.mark.parametrize(("peak", "warns"), [(9, False), (9.95, True)])
def test_peaks_near_the_bounds_are_cut_only_if_they_reach_them(peak, warns):
    found = sampled(lambda x: log_normal(np.abs(x[:, 0]), peak, 0.05), 1)
    assert ("cuts the posterior of p0 at -10 and 10" in said(found)) == warns


@pytest.mark.parametrize("turn", [1, 3, 6])
def test_a_peak_that_one_run_has_touched_is_found(turn):
    """It lies where a run of this round falls."""
    rounds = itertools.count()
    centre = []

    def needle(x):
        if next(rounds) == turn:
            centre.append(x[0])
        peak = 60 + log_normal(x, centre[0], 1e-4).sum(axis=1) if centre else -np.inf
        return np.logaddexp(peak, log_normal(x, 0, 20).sum(axis=1))

    assert_evidence(sampled(needle, 2), 60 - np.log(400))


def test_each_path_gets_the_warning_that_fits_it():
    def log_likelihood(x):
        return log_normal(x[:, 0] + x[:, 1], 0, 0.01) + log_normal(x[:, 3], 10, 0.5) + log_normal(x[:, 4])

    found = sampled(log_likelihood, 5)
    assert_evidence(found, np.log(0.5 / 20**3))
    assert len(found.warnings) == 3
    for words in ("p0 and p1 only in combination", "nothing to the prior of p2", "posterior of p3 at 10"):
        assert words in said(found)


def test_a_start_that_is_shifted_at_random_is_reported():
    spec = changed(spec_of(1), ensemble__initial_std=1)
    assert "depend on the seed" in said(by_request(lambda request: log_normal(request.values[:, 0]), spec))


def test_values_that_make_a_draw_impossible_have_no_likelihood():
    model = {"name": "equations", "equations": {"volume": "normal(volume, p0)"}, "discrete": True}
    spec = changed(
        spec_of(1, {"low": 1, "high": 50, "log": True}, "kalman"), model=model, filter__initial_covariance=1
    )
    log_likelihoods = LogLikelihoods(planned(spec, None, DEFAULT).experiment)
    for stds in (np.linspace(1, 50, 20), np.linspace(-5, 50, 20)):
        found = log_likelihoods(Request(0, stds[:, None], np.zeros(20, int)))
        assert (np.isfinite(found) == (stds > 0)).all()


def test_impossible_values_have_no_weight():
    found = sampled(lambda x: np.where(x[:, 0] > x[:, 1], log_normal(x).sum(axis=1), -np.inf), 2)
    assert_evidence(found, np.log(0.5 / 400))
    assert "have no weight" in said(found)
    hopeless = sampled(lambda x: np.full(len(x), -np.inf), 2)
    assert hopeless.draws is None and "0 gave a likelihood" in said(hopeless)


@pytest.mark.parametrize("budget", [2, 60, 1000, 2500, 9000])
def test_a_small_budget_claims_no_more_than_it_has(budget):
    found = sampled(lambda x: log_normal(x, 0, 0.3).sum(axis=1), 2, budget=budget, samples=20_000)
    assert found.runs <= budget and "used up its budget" in said(found)
    assert (found.draws is None) == (not found.effective_samples) == (found.log_evidence is None)
    if found.draws:
        assert found.effective_samples <= len(np.unique(found.draws.values[:, 0]))
        assert found.log_evidence == pytest.approx(-np.log(400), abs=4 * found.log_evidence_std)


def test_it_ends_though_values_outside_the_ranges_cost_no_runs(monkeypatch):
    calls = itertools.count()

    def outside(self, count, random):
        assert next(calls) < 5000
        return np.full((count, 1), 11.0)

    monkeypatch.setattr(Proposal, "draw", outside)
    assert sampled(lambda x: log_normal(x[:, 0], 0, 5), 1, budget=5000).draws is None


def noisy(variance):
    """An unbiased estimate of a Gaussian likelihood. With one particle its logarithm has this variance."""

    def log_likelihood(request):
        variances = variance * (1 + np.tanh(request.values[:, 0]) / 2) / (request.particles or 1)
        shocks = np.random.default_rng(0).normal(size=1_000_000)[request.members]
        return log_normal(request.values[:, 0]) + np.sqrt(variances) * shocks - variances / 2

    return log_likelihood


def test_a_noisy_likelihood_gets_its_particles_and_stays_exact():
    found = by_request(noisy(1000), spec_of(1, filter="particle"))
    assert 1024 <= found.draws.particles <= 4096
    assert_evidence(found, -np.log(20))
    assert_quantiles(found, found.draws.values[:, 0], stats.norm.ppf([0.025, 0.5, 0.975]))


def test_noise_that_cannot_be_lowered_is_reported():
    found = by_request(noisy(1e7), spec_of(1, filter="particle"))
    assert found.draws is None and "even with 16,384 particles" in said(found)
    found = by_request(noisy(25), spec_of(1, filter="enkf"))
    assert "approximate" in said(found) and "the same ones" in said(found) and found.log_evidence_std > 2


def example(name, seed, **ranges):
    over = {path.replace("__", "."): {"low": a, "high": b, "log": True} for path, (a, b) in ranges.items()}
    spec = load(ROOT / f"examples/{name}.yaml", None, DEFAULT)
    return by_request(None, changed(spec, ensemble__seed=seed, search={"over": over, "samples": 1000}))


@pytest.mark.parametrize("seed", range(3))
def test_the_nile(seed):
    found = example(
        "nile-fit", seed, observations__noise_covariance=(1e3, 1e5), filter__model_covariance=(1e2, 1e4)
    )
    assert_evidence(found, -644.7908)
    for column, expected in zip(found.draws.values.T, [(9844, 15216, 22112), (266, 1403, 5663)], strict=True):
        assert_quantiles(found, column, expected)
    assert not found.warnings


@pytest.mark.parametrize("seed", range(3))
def test_influenza(seed):
    ranges = {"model__parameters__beta": (0.5, 5), "model__parameters__gamma": (0.1, 2)}
    found = example("influenza", seed, **ranges, observations__distribution__dispersion=(1, 100))
    assert_evidence(found, -68.4419)
    quantiles = [(1.6332, 1.7292, 1.8386), (0.4549, 0.5361, 0.6306), (2.953, 9.250, 28.58)]
    for column, expected in zip(found.draws.values.T, quantiles, strict=True):
        assert_quantiles(found, column, expected)
    assert not found.warnings


@pytest.mark.slow
def test_measles():
    """The evidence is that of importance sampling with a particle filter in plain NumPy."""
    ranges = {"beta": (1, 30), "eta": (0.1, 1), "rho": (0.01, 1)}
    found = example("measles", 0, **{f"model__parameters__{name}": ends for name, ends in ranges.items()})
    assert_evidence(found, -111.64)
    beta, eta, rho = found.draws.values.T
    assert_quantiles(found, beta, (2.32, 4.60, 11.9))
    assert_quantiles(found, eta, (0.189, 0.479, 0.951))
    assert_quantiles(found, rho, (0.0355, 0.0731, 0.186))
    assert_quantiles(found, beta * eta, (2.058, 2.215, 2.359))
    assert "beta, eta and rho only in combination" in said(found) and "approximate" not in said(found)


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        (changed(spec_of(1), observations__data=None, time__end=5), "needs measurements"),
        (spec_of(1, {"low": 1, "high": 2}), "needs a prior"),
        (spec_of(1, WIDE | {"step": 1}), "moves in steps"),
        (spec_of(1, WIDE | {"prior": {"kind": "normal", "mean": 100, "std": 1}}), "no mass"),
        (
            spec_of(1, {"low": -2, "high": -1, "prior": {"kind": "lognormal", "median": 1, "log_std": 1}}),
            "no mass",
        ),
        (
            spec_of(1, {"low": 1, "high": 2, "log": True, "prior": {"kind": "normal", "mean": 1, "std": 1}}),
            "lognormal",
        ),
        (
            spec_of(1, WIDE | {"prior": {"kind": "normal", "mean": 0, "std": 1}}, samples=None),
            "set search.samples",
        ),
        (changed(spec_of(1), observations__noise_std=0), "needs a likelihood"),
        (spec_of(1) | {"sweep": {"ensemble.members": [1, 2]}}, "cannot vary"),
    ],
)
def test_refusals(spec, words):
    assert words in refusal(spec)
