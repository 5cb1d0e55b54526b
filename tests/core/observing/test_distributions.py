import numpy as np
import pytest
from reference import kalman
from scipy import stats
from specs import changed, csv, one_run, refusal, results, warned

LEVELS = np.array([0.3, 7, 12, 4000])
LAWS = {
    "gaussian": ({}, lambda m: stats.norm(m, 0.5)),
    "student": ({"degrees": 3.5}, lambda m: stats.t(3.5, m, 0.5 * (1.5 / 3.5) ** 0.5)),
    "laplace": ({}, lambda m: stats.laplace(m, 0.5**1.5)),
    "lognormal": ({}, lambda m: stats.lognorm(0.5, scale=m)),
    "poisson": ({}, stats.poisson),
    "negative_binomial": ({"dispersion": 0.7}, lambda m: stats.nbinom(0.7, 0.7 / (0.7 + m))),
}


def still(kind, **changes):
    counts = kind in ("poisson", "negative_binomial")
    spec = {
        "model": {"name": "linear_map", "matrix": 1, "dim": 4},
        "observations": {
            "distribution": {"kind": kind, **LAWS[kind][0]},
            "noise_std": None if counts else 0.5,
        },
        "filter": {"name": "none"},
        "time": {"dt": 1},
        "tolerances": [],
    }
    return changed(spec, **changes)


@pytest.mark.parametrize("kind", list(LAWS)[1:])
def test_a_twin_draws_from_the_distribution(kind):
    spec = still(
        kind,
        truth={"initial": LEVELS.tolist()},
        time__end=1000,
        ensemble={"members": 40},
        save=["innovation"],
    )
    drawn = results(spec)["innovation"].values[0, :, 1:].reshape(-1, 4) + LEVELS
    for values, level in zip(drawn.T, LEVELS, strict=True):
        law = LAWS[kind][1](level)
        if hasattr(law, "pmf"):  # spread each count over its step, which makes the ranks uniform
            values = values.round()
            ranks = law.cdf(values - 1) + np.random.default_rng(0).random(len(values)) * law.pmf(values)
        else:
            ranks = law.cdf(values)
        assert stats.kstest(ranks, "uniform").pvalue > 1e-4


def sample(kind, folder):
    values = LAWS[kind][1](LEVELS).rvs((30, 4), random_state=1).astype(float)
    values[3, 1] = np.nan
    return values, csv(folder, t=np.arange(30), **dict(zip("abcd", values.T, strict=True)))


@pytest.mark.parametrize("kind", LAWS)
def test_a_free_run_has_the_exact_likelihood(kind, tmp_path):
    values, data = sample(kind, tmp_path)
    law = LAWS[kind][1](LEVELS)
    exact = np.nansum(law.logpmf(values) if hasattr(law, "pmf") else law.logpdf(values))
    run = one_run(still(kind, observations__data=data, ensemble={"initial": LEVELS.tolist()}))
    assert run["log_likelihood"] == pytest.approx(exact, rel=1e-10)


@pytest.mark.parametrize("kind", ["lognormal", "negative_binomial"])
def test_a_gaussian_filter_uses_the_mean_and_variance_and_says_so(kind, tmp_path):
    values, data = sample(kind, tmp_path)
    x, p, total = LEVELS, np.diag(0.01 * LEVELS**2), 0
    filter = {"name": "kalman", "initial_covariance": p.tolist()}
    for y in values:
        law = LAWS[kind][1](x)
        x, p, density = kalman.update(x, p, y - law.mean(), np.diag(law.mean() / x), np.diag(law.var()))
        total += density
    spec = still(kind, observations__data=data, ensemble={"initial": LEVELS.tolist()}, filter=filter)
    run = one_run(spec)
    assert run["estimate"].values[-1] == pytest.approx(x) and run["log_likelihood"] == pytest.approx(total)
    assert "same mean and variance" in warned(spec)


def test_data_that_the_distribution_cannot_give_are_refused(tmp_path):
    _, data = sample("gaussian", tmp_path)
    assert "row 2 has" in refusal(still("poisson", observations__data=data))
    assert "only positive values" in refusal(still("lognormal", observations__data=data))
    assert "no meaning for poisson" in refusal(still("poisson", observations__noise_std=1, time__end=1))
