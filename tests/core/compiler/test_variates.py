"""Binomial, Poisson and gamma numbers follow their laws at every size."""

import numpy as np
import pytest
from records import after
from scipy import stats
from twinrun.core.compiler import Matrix, PerRun, Record, Size, Vector, across, kernel, splat, zeros
from twinrun.core.compiler.draws import Stream
from twinrun.core.compiler.variates import PLACES, _from_middle, _from_zero, binomial, gamma, poisson

COUNT = 100_003
# Of some fifty tests, a right law fails one with a chance of 0.5%.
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
        *((1, 0.3), (5, 0.01), (20, 0.495), (20, 0.5), (59, 0.5), (60, 0.5), (200, 0.79), (1000, 0.999)),
        *((2999, 0.5), (3000, 0.5)),
        *((22361, 0.003), (1e6, 0.2), (1e9, 0.5), (1e9, 3e-9), (1e18, 2.9e-17), (1e18, 1e-16)),
    ],
)
def test_each_law_is_scipy_s(n, p):
    binomials, poissons, gammas = drawn(n, p)
    assert fit(binomials, stats.binom(n, p) if n < 1e15 else stats.poisson(n * p)) > LEVEL
    assert fit(poissons, stats.poisson(n * p)) > LEVEL
    assert fit(gammas, stats.gamma(n * p)) > LEVEL
    assert not np.any([binomials % 1, poissons % 1])


class Inverted(Record):
    single_run: Size = 1
    from_middle: Size
    n: PerRun
    p: Vector
    numbers: Vector

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        search = _from_middle if self.from_middle else _from_zero
        for i in across(len(self.numbers)):
            self.numbers[i] = search(self.numbers[i], self.n, self.p[i])


@pytest.mark.parametrize(
    ("n", "p"),
    [(7, 0.5), (59, 0.5), (1e6, 2.9e-5), (60, 0.5), (61, 0.5), (22361, 0.003), (2999, 0.5), (1e9, 1.4e-6)],
)
def test_inversion_steps_where_the_probabilities_add_up(n, p):
    counts = np.arange(min(n, 3000) + 1)
    from_middle = n * p >= 30
    if from_middle:
        counts = counts[np.abs(counts - np.floor(n * p + 0.5) - 0.25).argsort()]
    chances = stats.binom.pmf(counts, n, p)
    likely = np.resize(np.flatnonzero(chances > 1e-10), 512)
    ends = chances.cumsum()[likely]
    uniforms = np.concatenate([ends - chances[likely] + 1e-12, ends - 1e-12])
    record = Inverted(from_middle=int(from_middle), n=float(n), p=np.full(1024, p), numbers=uniforms)
    np.testing.assert_array_equal(after(record, Inverted.numbers).ravel(), np.tile(counts[likely], 2))


def test_a_long_search_in_one_lane_leaves_the_others_as_they_ended():
    p = np.linspace(3e-8, 5e-8, 1024)
    p[::2] = 1.4e-6
    uniforms = np.resize([1 - 1e-9, 0.3], 1024)
    found = after(Inverted(from_middle=1, n=1e9, p=p, numbers=uniforms), Inverted.numbers).ravel()
    assert (np.abs(found - 1e9 * p)[1::2] < 0.6 * np.sqrt(1e9 * p[1::2]) + 1).all()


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
