"""The spectra of `transforms.py` in NumPy. Their dimensions keep the grid's order, and more may follow."""

import numpy as np

from ..schema.section import Floats
from .grid import Axis, Grid, Wall


def wavenumbers(axis: Axis) -> Floats:
    """Of each wave, in radians for a unit of length."""
    if axis.periodic:
        return np.tile(2 * np.pi / axis.length * np.arange(axis.points // 2 + 1), 2)
    return np.pi / axis.length * np.arange(axis.points)


def _between_walls(lines: Floats, wall: Wall) -> Floats:
    """Twice the sums of sines or cosines along the first dimension, by the trapezoid rule."""
    if wall == "fixed":
        return -np.fft.rfft(np.concatenate([lines, -lines[-2:0:-1]]), axis=0).imag
    return np.fft.rfft(np.concatenate([lines, lines[-2:0:-1]]), axis=0).real


def forward(field: Floats, grid: Grid, wall: Wall) -> Floats:
    for n, axis in enumerate(grid.axes.values()):
        lines = np.moveaxis(field, n, 0)
        if axis.periodic:
            waves = np.fft.rfft(lines, axis=0, norm="forward")
            lines = np.concatenate([waves.real, -waves.imag])
        else:
            lines = _between_walls(lines, wall) / (2 * axis.intervals)
        field = np.moveaxis(lines, 0, n)
    return field


def inverse(spectrum: Floats, grid: Grid, wall: Wall) -> Floats:
    for n, axis in enumerate(grid.axes.values()):
        lines = np.moveaxis(spectrum, n, 0)
        if axis.periodic:
            cosines, sines = np.split(lines, 2)
            lines = np.fft.irfft(cosines - 1j * sines, axis.points, axis=0, norm="forward")
        else:
            lines = _between_walls(lines, wall)
        spectrum = np.moveaxis(lines, 0, n)
    return spectrum
