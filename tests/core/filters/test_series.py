"""The square-root update of a few components, against an eigendecomposition."""

import numpy as np
import pytest
from records import after
from twinrun.core.compiler import Matrix, Record, Size, Vector, kernel
from twinrun.core.filters.ensemble.series import Series, series


class Corrected(Record):
    single_run: Size = 1
    series: Series
    gram: Matrix
    pull: Vector
    particles: Matrix

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        if self.series.begin(self.gram, self.pull):
            for row in range(1, 4):
                self.series.take(self.particles, row)
            self.series.correct(self.particles)


@pytest.mark.parametrize(("size", "is_short"), [(0.0, True), (0.01, True), (0.15, True), (3.0, False)])
def test_the_series_is_right_to_rounding_or_declines(size, is_short):
    rng = np.random.default_rng(0)
    y, d, particles = size * rng.normal(size=(9, 21)), rng.normal(size=9), rng.normal(size=(5, 21))
    record = Corrected(series=series(4, 21), gram=y.T @ y, pull=y.T @ d, particles=particles)
    values, vectors = np.linalg.eigh(np.eye(21) + y.T @ y)
    weights = (vectors / values**0.5) @ vectors.T + np.linalg.solve(np.eye(21) + y.T @ y, y.T @ d)[:, None]
    expected, mean = particles.copy(), particles[1:4].mean(axis=1, keepdims=True)
    if is_short:
        expected[1:4] = mean + (particles[1:4] - mean) @ weights
    np.testing.assert_allclose(after(record, Corrected.particles), expected, rtol=0, atol=1e-13)
