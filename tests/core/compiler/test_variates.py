"""Binomial, Poisson and gamma numbers follow their laws at every size."""

import numpy as np
import pytest
from records import after
from scipy import stats
from twinrun.core.compiler import Matrix, Record, Size, Vector, across, kernel, splat, zeros
from twinrun.core.compiler.draws import Stream
from twinrun.core.compiler.variates import PLACES, binomial, gamma, poisson

COUNT = 100_003
# Of some forty tests, a right law fails one with a chance of 0.4%.
LEVEL = 1e-4


class Drawn(Record):
    single_run: Size
    stream: Stream
    count: Size
    n: Vector
    p: Vector
    numbers: Matrix = zeros(3, "count")

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        for i in across(self.count):
            n = splat(self.n[i])
            self.numbers[0, i] = binomial(self.stream, 0, 0, i * PLACES, n, self.p[i])
            self.numbers[1, i] = poisson(self.stream, 1, 0, i * PLACES, n * self.p[i])
            self.numbers[2, i] = gamma(self.stream, 2, 0, i * PLACES, n * self.p[i])


def drawn(n, p, count=COUNT, single_run=1):
    n, p = (np.resize(np.array(each, float), count) for each in (n, p))
    record = Drawn(single_run=single_run, stream=Stream(), count=count, n=n, p=p)
    return after(record, Drawn.numbers).reshape(3, count)


def fit(numbers, law):
    """The p-value of a chi-square test, with up to 58 cells that reach far into the tails."""
    tails = [1e-4, 1e-3, 3e-3, 1e-2]
    edges = np.unique(law.ppf([*tails, *np.linspace(0.02, 0.98, 49), *(1 - np.array(tails))]))
    edges = edges[(law.sf(edges) > 5 / len(numbers)) & (law.cdf(edges) > 5 / len(numbers))]
    counts = np.bincount(np.searchsorted(edges, numbers), minlength=len(edges) + 1)
    return stats.chisquare(counts, len(numbers) * np.diff(law.cdf(edges), prepend=0, append=1)).pvalue


@pytest.mark.parametrize(
    ("n", "p"),
    [
        *((1, 0.3), (5, 0.01), (20, 0.495), (20, 0.5), (79, 0.5), (80, 0.5), (200, 0.79), (1000, 0.999)),
        *((22361, 0.003), (1e6, 0.2), (1e9, 0.5), (1e9, 3e-9), (1e18, 3.9e-17), (1e18, 1e-16)),
    ],
)
def test_each_law_is_scipy_s(n, p):
    binomials, poissons, gammas = drawn(n, p)
    assert fit(binomials, stats.binom(n, p) if n < 1e15 else stats.poisson(n * p)) > LEVEL
    assert fit(poissons, stats.poisson(n * p)) > LEVEL
    assert fit(gammas, stats.gamma(n * p)) > LEVEL
    assert not np.any([binomials % 1, poissons % 1])


def test_huge_means_lose_no_digits():
    n, p = 4e15, 0.25
    for numbers, variance in zip(drawn(n, p), (n * p * (1 - p), n * p, n * p), strict=True):
        assert fit(numbers, stats.norm(n * p, variance**0.5)) > LEVEL


def test_what_is_certain():
    assert not drawn([0, 7, 1e9, 0], [0.4, 0, 0, 1]).any()
    assert set(drawn([7, 1e9], 1)[0]) == {7, 1e9}


def test_neither_the_layout_nor_the_other_lanes_change_a_number():
    n, p = np.geomspace(1, 1e7, 41).round(), [0.3, 0.9, 0.001]
    side_by_side = drawn(n, p, 41, single_run=0)
    assert side_by_side.tobytes() == drawn(n, p)[:, :41].tobytes()
