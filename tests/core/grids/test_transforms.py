"""The kernels' transforms, against sums of the waves that they stand for."""

import math

import numpy as np
import pytest
from records import after
from twinrun.core.compiler import Record, Size, Vector, kernel
from twinrun.core.grids.correlation import Correlation
from twinrun.core.grids.domain import Domain
from twinrun.core.grids.grid import Grid
from twinrun.core.grids.spectra import wavenumbers
from twinrun.core.grids.transforms import Transform, spectrum_axes, spectrum_shape


class ThereAndBack(Record):
    single_run: Size
    transform: Transform
    field: Vector
    spectrum: Vector
    kept: Vector

    @kernel
    def advance(self, saved, tick, stops, positions, data):
        self.transform.forward(self.field, self.spectrum)
        self.kept[:] = self.spectrum
        self.transform.inverse(self.spectrum, self.field)


def sums_of_waves(axis, wall):
    """The matrix that takes a line to its spectrum."""
    angles = np.outer(wavenumbers(axis), axis.coordinates)
    if axis.periodic:
        half = len(angles) // 2
        return np.vstack([np.cos(angles[:half]), np.sin(angles[half:])]) / axis.points
    trapezoid = np.r_[0.5, np.ones(axis.points - 2), 0.5]
    return (np.sin if wall == "fixed" else np.cos)(angles) * trapezoid / axis.intervals


def grid_of(*points):
    """A negative number of points stands for an axis between walls."""
    axes = [{"points": abs(n), "length": 1.0 + abs(n), "periodic": n > 0} for n in points]
    return Grid(**dict(zip("xyz", axes, strict=False)))


@pytest.mark.parametrize(
    ("points", "wall", "single_run"),
    [
        ((120,), "fixed", 0),
        ((7 * 11 * 3,), "fixed", 1),
        ((32, 19), "fixed", 1),
        ((-17, -11), "fixed", 1),
        ((-14, 5), "no_flux", 0),
        ((6, -4, 9), "no_flux", 1),
    ],
)
def test_a_spectrum_holds_the_sums_of_the_waves_and_gives_the_field_back(points, wall, single_run):
    grid = grid_of(*points)
    field = expected = np.random.default_rng(0).normal(size=grid.shape)
    for n, axis in enumerate(grid.axes.values()):
        expected = np.moveaxis(np.tensordot(sums_of_waves(axis, wall), expected, (1, n)), 0, n)
    expected = expected.transpose([list(grid.axes).index(name) for name in spectrum_axes(grid)])
    room = np.zeros(math.prod(spectrum_shape(grid)))
    record = ThereAndBack(
        single_run=single_run,
        transform=Transform.of(grid, wall),
        field=field.ravel(),
        spectrum=room,
        kept=room,
    )
    np.testing.assert_allclose(after(record, ThereAndBack.kept), expected.ravel(), atol=1e-14)
    if wall == "fixed" and not grid.is_periodic:
        field = np.pad(field[1:-1, 1:-1], 1)
    np.testing.assert_allclose(after(record, ThereAndBack.field), field.ravel(), atol=1e-13)


def test_correlated_noise_outside_a_kernel():
    grid = Grid.model_validate(
        {"x": {"points": 6, "length": 3}, "y": {"points": 5, "length": 2, "periodic": False}}
    )
    correlation = Correlation(Domain(grid, ("u", "v"), ("fixed", "no_flux")), 0.7)
    root = np.array([*map(correlation.correlated, np.eye(60))]).T
    np.testing.assert_allclose(root @ root.T, correlation.matrix, atol=1e-12)
