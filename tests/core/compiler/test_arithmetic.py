"""The kernels' own arithmetic, against NumPy's."""

import numpy as np
import pytest
from records import after
from twinrun.core.compiler import Matrix, Record, Size, Vector, across, kernel, zeros
from twinrun.core.compiler.exponential import decay
from twinrun.core.compiler.factor import inverse_root


class Decaying(Record):
    single_run: Size = 1
    x: Vector

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        for n in across(len(self.x)):
            self.x[n] = decay(self.x[n])


def test_the_exponential_is_right_to_the_last_bit_but_one():
    x = np.concatenate([-np.geomspace(1e-20, 708, 5000), [0, -746, -1e300, -np.inf, np.nan]])
    np.testing.assert_allclose(after(Decaying(x=x), Decaying.x), np.exp(x), rtol=4.5e-16, atol=0)


class Rooting(Record):
    single_run: Size
    a: Matrix
    root: Matrix = zeros(18, 18)
    step: Matrix = zeros(18, 18)
    spare: Matrix = zeros(18, 18)

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        inverse_root(self.a, self.root, self.step, self.spare)


@pytest.mark.parametrize("single_run", [0, 1])
@pytest.mark.parametrize("condition", [2, 1e8, 1e15])
def test_the_inverse_root_loses_no_more_than_rounding_the_matrix_does(single_run, condition):
    values = np.geomspace(1, condition, 18)
    for seed in range(10):
        vectors = np.linalg.qr(np.random.default_rng(seed).normal(size=(18, 18)))[0]
        a = vectors * values @ vectors.T
        root = after(Rooting(single_run=single_run, a=(a + a.T) / 2), Rooting.root)
        relative = values**0.25 * (vectors.T @ root @ vectors) * values[:, None] ** 0.25
        assert np.abs(relative - np.eye(18)).max() < 1e-14 + np.finfo(float).eps * condition
