"""Quantiles and scores of mixtures, against SciPy's distributions and plain sums."""

import numpy as np
import pytest
from scipy import stats
from twinrun.core.observing.mixtures import Mixture
from twinrun.core.observing.tails import GAUSSIAN, TAILS

LEVELS = [0.025, 0.25, 0.5, 0.75, 0.975]
RANDOM = np.random.default_rng(0)
# For each kind: its scale, its shape, the size of its signals, and SciPy's law around them.
LAWS = {
    "gaussian": (2, 0, 10, lambda h: stats.norm(h, 2)),
    "student": (2, 4, 10, lambda h: stats.t(4, h, 2 * 0.5**0.5)),
    "laplace": (2, 0, 10, lambda h: stats.laplace(h, 2 * 0.5**0.5)),
    "lognormal": (0.4, 0, 10, lambda h: stats.lognorm(0.4, scale=h)),
    "poisson": (0, 0, 10, stats.poisson),
    "negative_binomial": (0, 3, 10, lambda h: stats.nbinom(3, 3 / (3 + h))),
    "binomial": (40, 0, 4, lambda h: stats.binom(40, h / 40)),
}


@pytest.mark.parametrize("kind", LAWS)
@pytest.mark.parametrize(("count", "within"), [(3, 1e-7), (400, 0.01)])
def test_a_mixture_is_the_weighted_sum_of_its_laws(kind, count, within):
    scale, shape, size, around = LAWS[kind]
    signals, weights = size * RANDOM.lognormal(0, 0.5, count), RANDOM.dirichlet(np.full(count, 5))
    mixture = Mixture.of(TAILS[kind], weights, signals[None], scale, shape).condensed()
    law, y = around(signals), np.array([7.0])
    found = mixture.quantiles(LEVELS)[0]
    if TAILS[kind].is_whole:
        assert (found == np.round(found)).all()
        assert (law.cdf(found[:, None]) @ weights > np.array(LEVELS) - within / 10).all()
        assert (law.cdf(found[:, None] - 1) @ weights < np.array(LEVELS) + within / 10).all()
        edges, density = np.arange(400.0), law.pmf(7)
        grid = edges[:-1]
    else:
        assert law.cdf(found[:, None]) @ weights == pytest.approx(LEVELS, abs=within / 5)
        edges, density = np.arange(-30, 150, 0.25), law.pdf(7)
        grid = edges[:-1] + 0.125
    mean = law.mean() @ weights
    assert mixture.mean == pytest.approx(mean)
    assert mixture.std == pytest.approx(np.sqrt((law.var() + law.mean() ** 2) @ weights - mean**2), within)
    assert mixture.log_density(y) == pytest.approx(np.log(density @ weights), abs=within)
    crps = (law.cdf(grid[:, None]) @ weights - (grid >= 7)) ** 2 @ np.diff(edges)
    assert mixture.crps(y) == pytest.approx(crps, rel=0.01)


@pytest.mark.parametrize("kind", ["student", "poisson"])
def test_a_signal_far_wider_than_the_noise_keeps_its_own_law(kind):
    one = np.ones((1, 1))
    mixture = Mixture.around(TAILS[kind], 1e9 * one, 1e8 * one, one, 4 * one)
    law = stats.norm(1e9, 1e8)
    assert mixture.quantiles(LEVELS)[0] == pytest.approx(law.ppf(LEVELS), abs=1e6)
    assert mixture.log_density(np.array([1.03e9])) == pytest.approx(law.logpdf(1.03e9), abs=0.02)


def test_an_uncertain_signal_leaves_counts_and_lognormal_values_in_their_range():
    one = np.ones((1, 1))
    assert Mixture.around(TAILS["poisson"], one, 5 * one, one, one).quantiles(LEVELS)[0, 0] == 0
    assert Mixture.around(TAILS["lognormal"], one, 5 * one, 0.1 * one, one).quantiles(LEVELS)[0, 0] > 0


def test_mixtures_are_averaged_and_an_unknown_row_has_no_answer():
    parts = [Mixture.of(GAUSSIAN, 1.0, np.array([[mean], [np.nan]]), 1.0) for mean in (0.0, 100.0)]
    found = Mixture.averaged(parts, [0.2, 0.8]).quantiles([0.1, 0.6])
    assert found[0] == pytest.approx([0, 100], abs=1e-6)
    assert np.isnan(found[1]).all()


def test_a_signal_with_few_values_is_not_smoothed():
    signals = RANDOM.choice([0.0, 1.0], (1, 3000), p=[0.4, 0.6])
    found = Mixture.of(GAUSSIAN, 1.0, signals, 0.01).condensed().quantiles([0.025, 0.5, 0.975])
    assert found[0] == pytest.approx([0, 1, 1], abs=0.02)


@pytest.mark.parametrize("kind", ["gaussian", "negative_binomial"])
def test_runs_with_different_noise_keep_their_quantiles_when_condensed_together(kind):
    """One of the runs has diverged."""
    random = np.random.default_rng(0)
    signals = random.lognormal(5, 0.1, (100, 1)) * random.lognormal(0, 0.1, (100, 300))
    sizes = random.lognormal(2, 1, (100, 1))
    weights = np.where(np.arange(100) == 99, np.nan, 1.0)[:, None]
    scales, shapes = (sizes, 0.0) if kind == "gaussian" else (1.0, sizes)
    runs = Mixture.of(TAILS[kind], weights, signals, scales, shapes).condensed()
    levels = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
    (found,) = Mixture.averaged([runs.across(100)], [1]).condensed(noise_varies=True).quantiles(levels)
    laws = (
        stats.norm(signals, sizes) if kind == "gaussian" else stats.nbinom(sizes, sizes / (sizes + signals))
    )
    below, reached = (laws.cdf(y[:, None, None])[:, :99].mean(axis=(1, 2)) for y in (found - 1, found))
    assert (reached > levels - 0.002).all()
    assert ((reached if kind == "gaussian" else below) < levels + 0.002).all()
