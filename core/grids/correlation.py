"""Gaussian correlations exp(-r^2 / 2 L^2) within each field, without their matrix.

They are a product over the axes. Along a periodic axis they wrap around. Between walls they are those of a
field that is mirrored there: evenly at a free wall, and oddly at a fixed one, where the variance so fades to
zero.
"""

import functools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..compiler import Matrix, Record, Size, Vector, kernel, optional, unrolled, zeros
from ..compiler.records import group
from ..schema.section import Floats, Integers
from .domain import Domain
from .fourier import Fourier
from .grid import Axis, Wall

_WIDEST = 1e100  # spacings, whose square is still a number
_NEIGHBOURS = 10  # beyond which a length scale under one spacing leaves no correlation


class Smoothing(Record):
    @optional
    def apply(self, x: Vector) -> None:
        """Multiply the fields at the start of x by a symmetric matrix. This base class leaves them."""


class _AlongAxis(Smoothing):
    """A convolution of every line along one axis. Two lines make one complex sequence."""

    points: Size
    stride: Size
    lines: Size
    """Of each field."""
    period: Size
    gains: Matrix
    """Of each field and wavenumber."""
    mirrors: Vector
    """Of each field: the sign of its image beyond a wall."""
    fourier: Fourier
    pair: Matrix = zeros("period", 2)

    @kernel
    def start_of(self, field: int, line: int) -> int:
        line = field * self.lines + min(line, self.lines - 1)
        return line // self.stride * self.stride * self.points + line % self.stride

    @kernel
    def weigh_walls(self, factor: float, field: int) -> None:
        """A point on a wall stands for half a cell."""
        for i in (0, self.points - 1):
            self.pair[i] *= factor * 0.5 * (1.0 + self.mirrors[field])

    @kernel
    def convolve(self, field: int) -> None:
        """Transforming twice reverses the order of the points."""
        pair = self.pair
        if self.period > self.points:
            self.weigh_walls(math.sqrt(2.0), field)
            for i in range(1, self.points - 1):
                for part in unrolled(2):
                    pair[self.period - i, part] = self.mirrors[field] * pair[i, part]
        self.fourier.transform(pair)
        for k in range(self.period):
            pair[k] *= self.gains[field, k]
        self.fourier.transform(pair)
        if self.period > self.points:
            self.weigh_walls(math.sqrt(0.5), field)

    @kernel
    def apply(self, x: Vector) -> None:
        for field in range(len(self.gains)):
            for line in range(0, self.lines, 2):
                first = self.start_of(field, line)
                second = self.start_of(field, line + 1)
                for i in range(self.points):
                    self.pair[i, 0] = x[first + i * self.stride]
                    self.pair[i, 1] = x[second + i * self.stride]
                self.convolve(field)
                for i in range(self.points):
                    x[second + i * self.stride] = self.pair[self.period - i if i else 0, 1]
                    x[first + i * self.stride] = self.pair[self.period - i if i else 0, 0]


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
        scales = self._normalisers
        scales[[0, -1]] *= 1 if self.axis.periodic else math.sqrt(2)
        return scales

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
        self.domain = domain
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

    def smoothing(self) -> Smoothing:
        shape = self.domain.grid.shape
        along: list[Record] = []
        for n, lines in enumerate(zip(*self._lines, strict=True)):
            period = len(lines[0].spectrum)
            along.append(
                _AlongAxis(
                    points=shape[n],
                    stride=math.prod(shape[n + 1 :]),
                    lines=self.domain.sites // shape[n],
                    period=period,
                    gains=np.sqrt([line.spectrum for line in lines]) / period,
                    mirrors=np.array([line.mirror for line in lines]),
                    fourier=Fourier.of(period),
                )
            )
        return group(Smoothing, along)


def _blocks(diagonal: list[Floats]) -> Floats:
    return np.asarray(linalg.block_diag(*diagonal))


def _product(along_axes: list[Floats]) -> Floats:
    return functools.reduce(np.kron, along_axes)


@dataclass(frozen=True)
class SmoothRoot:
    """The root of a covariance with these correlations. Any components after the fields are independent."""

    stds: Floats
    """Away from fixed walls."""
    correlation: Correlation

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
    def covariance(self) -> Floats:
        further = np.eye(len(self.stds) - self.correlation.domain.size)
        return _blocks([self.correlation.matrix, further]) * np.outer(self.stds, self.stds)
