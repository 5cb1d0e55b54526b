"""The kernels' transforms, against sums of the waves that they stand for."""

import math

import numpy as np
import pytest
from records import after
from twinrun.core.compiler import Record, Size, Vector, kernel
from twinrun.core.grids.correlation import Correlation
from twinrun.core.grids.domain import Domain
from twinrun.core.grids.grid import Grid
from twinrun.core.grids.spectra import forward, wavenumbers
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


def there_and_back(grid, transform, field, single_run=1):
    room = np.full(math.prod(spectrum_shape(grid)), np.nan)
    return ThereAndBack(
        single_run=single_run, transform=transform, field=field.ravel(), spectrum=room, kept=room
    )


@pytest.mark.parametrize(
    ("points", "wall", "single_run"),
    [
        ((120,), "fixed", 0),
        ((7 * 11 * 3,), "fixed", 1),
        ((23, -24), "fixed", 1),
        ((211,), "fixed", 1),
        ((74, -70), "fixed", 1),
        ((-212, 18), "no_flux", 1),
        ((-129,), "fixed", 1),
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
    record = there_and_back(grid, Transform.of(grid, wall), field, single_run)
    np.testing.assert_allclose(after(record, ThereAndBack.kept), expected.ravel(), atol=1e-14)
    if wall == "fixed" and not grid.is_periodic:
        for n, axis in enumerate(grid.axes.values()):
            if not axis.periodic:
                np.moveaxis(field, n, 0)[[0, -1]] = 0.0
    np.testing.assert_allclose(after(record, ThereAndBack.field), field.ravel(), atol=1e-13)


@pytest.mark.parametrize(("points", "band"), [((48, 40), (15, 5)), ((9, 36, 20), (1, 7, 0)), ((30,), (9,))])
def test_a_band_keeps_its_waves_and_no_others(points, band):
    grid = grid_of(*points)
    field = np.random.default_rng(0).normal(size=grid.shape)
    waves = np.fft.fftn(field)
    for n, (count, greatest) in enumerate(zip(grid.shape, band[::-1], strict=True)):
        np.moveaxis(waves, n, 0)[np.abs(np.fft.fftfreq(count) * count).round() > greatest] = 0.0
    smooth = np.fft.ifftn(waves).real
    record = there_and_back(grid, Transform.of(grid, band=band), field)
    expected = np.moveaxis(forward(smooth, grid, "fixed"), -1, 0)
    np.testing.assert_allclose(after(record, ThereAndBack.kept), expected.ravel(), atol=1e-14)
    np.testing.assert_allclose(after(record, ThereAndBack.field), smooth.ravel(), atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("intervals", [*range(3, 14), 17, 19, 23, 37, 75, 81, 592])
def test_every_radix_and_both_layouts_give_the_same_sums(intervals):
    for points, wall in (intervals, "fixed"), (-intervals - 1, "fixed"), (-intervals - 1, "no_flux"):
        grid = grid_of(points)
        field = np.random.default_rng(0).normal(size=grid.shape)
        records = [there_and_back(grid, Transform.of(grid, wall), field, single_run) for single_run in (0, 1)]
        side_by_side, alone = (after(record, ThereAndBack.kept) for record in records)
        np.testing.assert_array_equal(side_by_side, alone)
        np.testing.assert_allclose(alone, sums_of_waves(grid.x, wall) @ field, atol=1e-13)
        np.testing.assert_allclose(after(records[1], ThereAndBack.field)[1:-1], field[1:-1], atol=1e-13)


def test_correlated_noise_outside_a_kernel():
    grid = Grid.model_validate(
        {"x": {"points": 6, "length": 3}, "y": {"points": 5, "length": 2, "periodic": False}}
    )
    correlation = Correlation(Domain(grid, ("u", "v"), ("fixed", "no_flux")), 0.7)
    root = np.array([*map(correlation.correlated, np.eye(60))]).T
    np.testing.assert_allclose(root @ root.T, correlation.matrix, atol=1e-12)
