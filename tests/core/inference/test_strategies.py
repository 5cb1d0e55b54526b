"""The strategies, on scores that are known in closed form. No kernel runs."""

import numpy as np
import pytest
from processes import ROOT
from scipy import optimize, stats
from twinrun.client.validation import planned
from twinrun.core.inference.descent import Peak, descend
from twinrun.core.inference.search import search
from twinrun.core.spec.limits import DEFAULT

R, Q = "observations.noise_covariance", "filter.model_covariance"


def test_a_fit_has_the_peak_and_the_intervals_of_a_gaussian():
    law = stats.multivariate_normal([20_000, 3000], [[4e6, 6e5], [6e5, 2.5e5]])

    def score(found):
        for row, members in found.trials.lacking():
            values = found.trials.rows[row].values
            found.trials.receive([row], members, np.full((1, 1, 1), -law.logpdf([values[R], values[Q]])))
        return True

    (evaluator,) = search(
        planned(ROOT / "examples/nile-fit.yaml", None, DEFAULT).experiment, score
    ).evaluators
    assert evaluator.answer.values == pytest.approx({R: 20_000, Q: 3000}, rel=1e-4)
    assert evaluator.answer.ci95[R] == pytest.approx(stats.norm.interval(0.95, 20_000, 2000), rel=1e-3)
    assert evaluator.answer.ci95[Q] == pytest.approx(stats.norm.interval(0.95, 3000, 500), rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_a_descent_ends_where_bounded_least_squares_does(seed):
    random = np.random.default_rng(seed)
    a, start = random.normal(size=(8, 5)) * 3, random.random(5)
    b = a @ random.uniform(-0.5, 1.5, 5)

    def cost(places):
        assert ((places >= 0) & (places <= 1)).all()
        yield
        return ((places @ a.T - b) ** 2).sum(axis=1) / 2

    first = Peak(start, ((a @ start - b) ** 2).sum() / 2)
    steps = descend(cost, first, np.arange(5), 100 * np.eye(5), np.full(5, 1e-8), 0.0, 1e-12)
    with pytest.raises(StopIteration) as end:
        while True:
            next(steps)
    assert end.value.value.place == pytest.approx(optimize.lsq_linear(a, b, (0, 1), "bvls").x, abs=1e-4)
