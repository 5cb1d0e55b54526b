"""Gaussian correlations exp(-r^2 / 2 L^2) within each field, without their matrix.

They are a product over the axes. Along a periodic axis they wrap around. Between walls they are those of a
field that is mirrored there: evenly at a free wall, and oddly at a fixed one, where the variance so fades to
zero.
"""

import functools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import scipy

from ..compiler import Matrix, Record, Size, Vector, block, column, kernel, optional, whole, zeros
from ..compiler.records import group
from ..schema.section import Floats, Integers
from . import spectra
from .domain import Domain
from .grid import Axis, Wall
from .transforms import Transform, spectrum_axes

_WIDEST = 1e100  # spacings, whose square is still a number
_NEIGHBOURS = 10  # beyond which a length scale under one spacing leaves no correlation


class Smoothing(Record):
    @optional
    def apply(self, x: Vector) -> None:
        """Multiply the fields at the start of x by a matrix. This base class leaves them."""

    @kernel
    def apply_transposed(self, x: Vector) -> None:
        """The matrix is symmetric, unless a subclass says otherwise."""
        self.apply(x)


class _Spectral(Smoothing):
    """Of the fields that have one kind of wall."""

    sites: Size
    waves: Size
    numbers: Vector
    """Of those fields."""
    gains: Matrix
    """Of each field and wave."""
    cells: Vector
    """The root of each site's share of a cell, which is less on a free wall. Empty if there is none."""
    transform: Transform
    spectrum: Vector = zeros("waves")

    @kernel
    def apply(self, x: Vector) -> None:
        for n in range(len(self.numbers)):
            values = block(column(x), whole(self.numbers[n]) * self.sites, 0, self.sites, 1).T[0]
            if len(self.cells):
                values[:] = values / self.cells
            self.transform.forward(values, self.spectrum)
            self.spectrum *= self.gains[n]
            self.transform.inverse(self.spectrum, values)
            if len(self.cells):
                values *= self.cells


@dataclass(frozen=True)
class _Line:
    """The correlations of one field along one axis."""

    axis: Axis
    wall: Wall
    length_scale: float

    @property
    def mirror(self) -> float:
        return 0.0 if self.axis.periodic else -1.0 if self.wall == "fixed" else 1.0

    @cached_property
    def spectrum(self) -> Floats:
        """Once around the axis, or the axis and its image; up to a factor."""
        angles = 2 * np.pi * np.fft.fftfreq(self.axis.intervals * (1 if self.axis.periodic else 2))
        width = min(max(self.length_scale / self.axis.spacing, 1 / _WIDEST), _WIDEST)
        if width < 1:
            terms = (math.exp(-((n / width) ** 2) / 2) * np.cos(n * angles) for n in range(1, _NEIGHBOURS))
            return 1 + 2 * sum(terms, np.zeros(len(angles)))
        longest = angles[1] if self.mirror < 0 else 0.0  # an odd field has no constant wave
        excesses = [(angles + 2 * np.pi * alias) ** 2 - longest**2 for alias in (-1, 0, 1)]
        return np.exp(-np.where(np.less(excesses, 0), np.inf, excesses) * width**2 / 2).sum(axis=0)

    def _covariances(self, rows: Integers, columns: Integers) -> Floats:
        by_distance = np.fft.ifft(self.spectrum).real
        images = by_distance[(rows + columns) % len(by_distance)]
        return by_distance[abs(rows - columns)] + self.mirror * images

    @cached_property
    def _raw_variances(self) -> Floats:
        points = np.arange(self.axis.points)
        return self._covariances(points, points).clip(min=0)

    @property
    def variances(self) -> Floats:
        """1, unless they fade towards fixed walls."""
        raw = self._raw_variances
        return raw / raw.max() if self.mirror < 0 else np.ones(len(raw))

    @property
    def _normalisers(self) -> Floats:
        raw = self._raw_variances
        return (np.full(len(raw), raw.max()) if self.mirror < 0 else raw) ** -0.5

    @property
    def scales(self) -> Floats:
        """What the symmetric convolution must be multiplied by to give `variances`."""
        return self._normalisers / np.sqrt(self.cells)

    @property
    def cells(self) -> Floats:
        shares = np.ones(self.axis.points)
        shares[[0, -1]] = 0.5 if self.mirror > 0 else 1.0
        return shares

    @property
    def gains(self) -> Floats:
        """Of the convolution, for each wave of a `Transform`."""
        roots = np.sqrt(self.spectrum[: len(self.spectrum) // 2 + 1])
        return np.tile(roots, 2) if self.axis.periodic else roots

    @property
    def matrix(self) -> Floats:
        points = np.arange(self.axis.points)
        return self._covariances(points[:, None], points) * np.outer(self._normalisers, self._normalisers)

    @property
    def norm(self) -> float:
        """A bound on the largest eigenvalue of `matrix`."""
        return float(self.spectrum.max() * self.scales.max() ** 2)


class Correlation:
    """It is D S S D, for the symmetric `smoothing` S and the diagonal matrix D of `scales`."""

    def __init__(self, domain: Domain, length_scales: float | Floats) -> None:
        """There is one length scale, or a row for each field with one for each axis."""
        self.domain, self.size = domain, domain.size
        axes = domain.grid.axes.values()
        rows = np.broadcast_to(length_scales, (len(domain.fields), len(axes))).tolist()
        self._lines = [
            [_Line(axis, wall, length) for axis, length in zip(axes, row, strict=True)]
            for wall, row in zip(domain.walls, rows, strict=True)
        ]

    @property
    def scales(self) -> Floats:
        return np.concatenate([_product([line.scales for line in field]) for field in self._lines])

    @property
    def variances(self) -> Floats:
        return np.concatenate([_product([line.variances for line in field]) for field in self._lines])

    @property
    def matrix(self) -> Floats:
        return _blocks([_product([line.matrix for line in field]) for field in self._lines])

    @property
    def norm(self) -> float:
        """A bound on the largest eigenvalue."""
        return max(math.prod(line.norm for line in field) for field in self._lines)

    def correlated(self, white: Floats) -> Floats:
        """The `smoothing` and then the `scales`, outside a kernel."""
        grid, fields = self.domain.grid, []
        for values, wall, lines in zip(
            white.reshape(-1, *grid.shape), self.domain.walls, self._lines, strict=True
        ):
            cells = np.sqrt(_product([line.cells for line in lines])).reshape(grid.shape)
            spectrum = spectra.forward(values / cells, grid, wall)
            spectrum *= _product([line.gains for line in lines]).reshape(spectrum.shape)
            fields.append((cells * spectra.inverse(spectrum, grid, wall)).ravel())
        return self.scales * np.concatenate(fields)

    def smoothing(self) -> Smoothing:
        return group(Smoothing, [self._spectral(wall) for wall in dict.fromkeys(self.domain.walls)])

    def _spectral(self, wall: Wall) -> Smoothing:
        grid = self.domain.grid
        numbers = [n for n, each in enumerate(self.domain.walls) if each == wall]
        order = [[*grid.axes].index(name) for name in spectrum_axes(grid)]
        gains = np.array([_product([self._lines[n][axis].gains for axis in order]) for n in numbers])
        cells = _product([line.cells for line in self._lines[numbers[0]]])
        return _Spectral(
            sites=self.domain.sites,
            waves=gains.shape[1],
            numbers=np.array(numbers),
            gains=gains,
            cells=np.sqrt(cells) if cells.min() < 1 else np.zeros(0),
            transform=Transform.of(grid, wall),
        )


def _blocks(diagonal: list[Floats]) -> Floats:
    return np.asarray(scipy.linalg.block_diag(*diagonal))


def _product(along_axes: list[Floats]) -> Floats:
    return functools.reduce(np.kron, along_axes)


class Correlations(Protocol):
    """A `Correlation`, or that of a mesh."""

    @property
    def size(self) -> int: ...
    @property
    def scales(self) -> Floats: ...
    @property
    def variances(self) -> Floats: ...
    @property
    def matrix(self) -> Floats: ...
    @property
    def norm(self) -> float: ...
    def smoothing(self) -> Smoothing: ...


@dataclass(frozen=True)
class SmoothRoot:
    """The root of a covariance with these correlations. Any components after the fields are independent."""

    stds: Floats
    """Away from fixed walls."""
    correlation: Correlations

    def _padded(self, values: Floats) -> Floats:
        return np.append(values, np.ones(len(self.stds) - len(values)))

    @property
    def scales(self) -> Floats:
        """The root is the smoothing, and then these factors."""
        return self.stds * self._padded(self.correlation.scales)

    @property
    def variances(self) -> Floats:
        return self.stds**2 * self._padded(self.correlation.variances)

    @property
    def norm(self) -> float:
        """A bound on the largest eigenvalue of the covariance."""
        return self.stds.max() ** 2 * self.correlation.norm

    @property
    def covariance(self) -> Floats:
        further = np.eye(len(self.stds) - self.correlation.size)
        return _blocks([self.correlation.matrix, further]) * np.outer(self.stds, self.stds)
