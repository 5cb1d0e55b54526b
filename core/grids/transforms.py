"""From a field to its spectrum and back, inside a kernel.

Along each axis a field is a sum of real waves, and the spectrum holds their amplitudes, up to a factor for
each:

| axis | waves |
| --- | --- |
| periodic | the cosines of 0 to points // 2 periods, and then the sines of as many |
| between `fixed` walls | the sines of 0 to points - 1 half periods; the first and the last are zero |
| between `no_flux` walls | the cosines of as many |

Two lines of the field go through one complex transform, as its real and its imaginary part.
"""

import math
from typing import TypeAlias

import numpy as np

from ..compiler import WIDTH, Matrix, Record, Size, Vector, across, kernel, optional, whole, zeros
from .fft import Fft, radices
from .grid import Axis, AxisName, Grid, Wall
from .spectra import wavenumbers

_Line: TypeAlias = tuple[int, int]
"""How far apart in an array are neighbours along a line, and neighbouring lines."""


def spectrum_axes(grid: Grid) -> dict[AxisName, Axis]:
    """In the order of a spectrum's dimensions. x comes first, which saves a transposition."""
    return {"x": grid.x, **grid.axes}


def spectrum_shape(grid: Grid) -> tuple[int, ...]:
    return tuple(len(wavenumbers(axis)) for axis in spectrum_axes(grid).values())


def work_per_point(points: int, periodic: bool) -> float:
    """About how many multiplications take as long as the transform along such an axis."""
    length = points if periodic else 2 * (points - 1)
    return (2 + sum(radices(length)) / 4) * length / points


class _AlongAxis(Record):
    @optional
    def forward(self, field: Vector, spectrum: Vector) -> None:
        """The axis is the first dimension of `field`."""

    @optional
    def inverse(self, spectrum: Vector, field: Vector) -> None:
        """The reverse."""


class _Lines(_AlongAxis):
    """The lines along the axis, a strip of 2 `width` at a time. The last strips may overlap the others."""

    points: Size
    lines: Size
    width: Size
    next_wave: Size
    """How far apart in the spectrum."""
    next_line: Size
    fft: Fft

    def load_field(self, field: Vector, a: int, b: int) -> None:
        """Fill the transform's values from the lines that begin with a and b."""
        raise NotImplementedError

    def store_spectrum(self, z: Matrix, spectrum: Vector, a: int, b: int) -> None:
        raise NotImplementedError

    def load_spectrum(self, spectrum: Vector, a: int, b: int) -> None:
        raise NotImplementedError

    def store_field(self, z: Matrix, field: Vector, a: int, b: int) -> None:
        raise NotImplementedError

    @kernel
    def forward(self, field: Vector, spectrum: Vector) -> None:
        fft, half = self.fft, (self.lines + 1) // 2
        for strip in range(0, half, self.width):
            first = min(strip, half - self.width)
            second = first + self.lines - half
            self.load_field(field, first, second)
            fft.transform()
            self.store_spectrum(fft.spare if fft.ends_in_spare else fft.values, spectrum, first, second)

    @kernel
    def inverse(self, spectrum: Vector, field: Vector) -> None:
        fft, half = self.fft, (self.lines + 1) // 2
        for strip in range(0, half, self.width):
            first = min(strip, half - self.width)
            second = first + self.lines - half
            self.load_spectrum(spectrum, first, second)
            fft.transform()
            self.store_field(fft.spare if fft.ends_in_spare else fft.values, field, first, second)


class _Periodic(_Lines):
    @kernel
    def load_field(self, field: Vector, a: int, b: int) -> None:
        for j in range(self.points):
            row = self.fft.values[j]
            for i in across(self.width):
                row[i] = field[j * self.lines + a + i]
                row[self.width + i] = field[j * self.lines + b + i]

    @kernel
    def store_spectrum(self, z: Matrix, spectrum: Vector, a: int, b: int) -> None:
        waves, width, step = self.points // 2 + 1, self.width, self.next_line
        scale = 0.5 / self.points
        for k in range(waves):
            ahead, behind = z[k], z[self.points - k if k else 0]
            cosine, sine = k * self.next_wave, (waves + k) * self.next_wave
            for i in across(width):
                spectrum[cosine + (a + i) * step] = scale * (ahead[i] + behind[i])
            for i in across(width):
                spectrum[sine + (a + i) * step] = scale * (behind[width + i] - ahead[width + i])
            for i in across(width):
                spectrum[cosine + (b + i) * step] = scale * (ahead[width + i] + behind[width + i])
            for i in across(width):
                spectrum[sine + (b + i) * step] = scale * (ahead[i] - behind[i])

    @kernel
    def load_spectrum(self, spectrum: Vector, a: int, b: int) -> None:
        """With the waves k and -k swapped, the forward transform is the inverse one."""
        waves, width, step = self.points // 2 + 1, self.width, self.next_line
        for k in range(waves):
            ahead, behind = self.fft.values[k], self.fft.values[self.points - k if k else 0]
            cosine, sine = k * self.next_wave, (waves + k) * self.next_wave
            for i in across(width):
                cosine_a, sine_a = spectrum[cosine + (a + i) * step], spectrum[sine + (a + i) * step]
                cosine_b, sine_b = spectrum[cosine + (b + i) * step], spectrum[sine + (b + i) * step]
                ahead[i], ahead[width + i] = cosine_a - sine_b, cosine_b + sine_a
                behind[i], behind[width + i] = cosine_a + sine_b, cosine_b - sine_a

    @kernel
    def store_field(self, z: Matrix, field: Vector, a: int, b: int) -> None:
        for j in range(self.points):
            for i in across(self.width):
                field[j * self.lines + a + i] = z[j, i]
            for i in across(self.width):
                field[j * self.lines + b + i] = z[j, self.width + i]


class _BetweenWalls(_Lines):
    """A line and its image in a wall make a periodic one. Each transform is then its own inverse."""

    is_odd: Size
    """Whether the image has the opposite sign."""

    @kernel
    def load(self, source: Vector, apart: _Line, a: int, b: int) -> None:
        last, width, values = self.points - 1, self.width, self.fft.values
        for j in range(self.points):
            row = values[j]
            for i in across(width):
                row[i] = source[j * apart[0] + (a + i) * apart[1]]
                row[width + i] = source[j * apart[0] + (b + i) * apart[1]]
        for j in range(1, last):
            values[2 * last - j] = (-1.0 if self.is_odd else 1.0) * values[j]
        if self.is_odd:
            values[0] = 0.0
            values[last] = 0.0

    @kernel
    def store(self, z: Matrix, scale: float, target: Vector, apart: _Line, a: int, b: int) -> None:
        """The transform of an odd line is -2i times the sums of sines."""
        width, edge = self.width, self.is_odd
        for j in range(self.points):
            factor = scale if edge <= j and j < self.points - edge else 0.0
            for i in across(width):
                target[j * apart[0] + (a + i) * apart[1]] = factor * (-z[j, width + i] if edge else z[j, i])
            for i in across(width):
                target[j * apart[0] + (b + i) * apart[1]] = factor * (z[j, i] if edge else z[j, width + i])

    @kernel
    def load_field(self, field: Vector, a: int, b: int) -> None:
        self.load(field, (self.lines, 1), a, b)

    @kernel
    def store_spectrum(self, z: Matrix, spectrum: Vector, a: int, b: int) -> None:
        self.store(z, 0.5 / (self.points - 1), spectrum, (self.next_wave, self.next_line), a, b)

    @kernel
    def load_spectrum(self, spectrum: Vector, a: int, b: int) -> None:
        self.load(spectrum, (self.next_wave, self.next_line), a, b)

    @kernel
    def store_field(self, z: Matrix, field: Vector, a: int, b: int) -> None:
        self.store(z, 1.0, field, (self.lines, 1), a, b)


def _along(axis: Axis, wall: Wall, lines: int, is_last: bool) -> _AlongAxis:
    """Except in the last, the axis becomes the last dimension, which brings the next to the front."""
    width = min(WIDTH, (lines + 1) // 2)
    next_wave, next_line = (lines, 1) if is_last else (1, len(wavenumbers(axis)))
    sizes = {"points": axis.points, "lines": lines, "width": width}
    sizes |= {"next_wave": next_wave, "next_line": next_line}
    if axis.periodic:
        return _Periodic(**sizes, fft=Fft.of(axis.points, width))
    return _BetweenWalls(**sizes, is_odd=wall == "fixed", fft=Fft.of(2 * axis.intervals, width))


class Transform(Record):
    """A field has the order of the state, and a spectrum that of `spectrum_axes`. Both vectors may be longer
    than they need, and the spectrum's is overwritten by `inverse` too."""

    dimensions: Size
    size: Size
    """Of a spectrum."""
    first: _AlongAxis
    second: _AlongAxis
    third: _AlongAxis
    beyond: Matrix
    """Where each stretch of waves beyond the band begins and ends in a spectrum."""
    spare: Vector = zeros("size")

    @classmethod
    def of(cls, grid: Grid, wall: Wall = "fixed", band: tuple[int, ...] | None = None) -> "Transform":
        """`band` has the greatest number of periods along x, y and z of a periodic grid, and saves work.

        The spectrum keeps its shape. Beyond the band `forward` gives zeros, and `inverse` must be given zeros.
        """
        is_beyond = np.zeros((), bool)
        greatest = dict(zip("xyz", band or (), strict=False))
        for name, axis in spectrum_axes(grid).items():
            periods = np.arange(len(wavenumbers(axis))) % (axis.points // 2 + 1)
            is_beyond = np.logical_or.outer(is_beyond, periods > greatest.get(name, axis.points))
        beyond = np.flatnonzero(np.diff(np.r_[False, is_beyond.ravel(), False])).reshape(-1, 2)
        axes = list(grid.axes.values())
        steps = [_AlongAxis()] * 3
        size = math.prod(grid.shape)
        for n, axis in enumerate(axes):
            lines = size // axis.points
            steps[n] = _along(axis, wall, lines, n == len(axes) - 1)
            size = lines * len(wavenumbers(axis))
        return cls(
            dimensions=len(axes), size=size, beyond=beyond, first=steps[0], second=steps[1], third=steps[2]
        )

    @kernel
    def forward(self, field: Vector, spectrum: Vector) -> None:
        if self.dimensions == 2:
            self.first.forward(field, self.spare)
            self.second.forward(self.spare, spectrum)
        else:
            self.first.forward(field, spectrum)
            self.second.forward(spectrum, self.spare)
            self.third.forward(self.spare, spectrum)
        for n in range(len(self.beyond)):
            for i in across(whole(self.beyond[n, 0]), whole(self.beyond[n, 1])):
                spectrum[i] = 0.0

    @kernel
    def inverse(self, spectrum: Vector, field: Vector) -> None:
        if self.dimensions == 2:
            self.second.inverse(spectrum, self.spare)
            self.first.inverse(self.spare, field)
        else:
            self.third.inverse(spectrum, self.spare)
            self.second.inverse(self.spare, spectrum)
            self.first.inverse(spectrum, field)
