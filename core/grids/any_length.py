"""The quickest transform of lines. If their length is prime, or nearly, that is not by `fft.py`'s stages."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiler import Matrix, Size, Vector, across, kernel, whole, zeros
from .fft import DENSE_CYCLES, Lines, LineTransform, cycles, fft, quick_length, radices

_COPYING_CYCLES = 3
_CHIRP_CYCLES = 120


class _Rows(NamedTuple):
    """Of a source or a target. Row n of the target is the real part of a sum over the rows m of the source,
    each times both weights and exp(2 pi i jk / length), where j and k are the two indices."""

    indices: NDArray[np.intp]
    weights: NDArray[np.number]


def _rows(lines: Lines) -> tuple[_Rows, _Rows]:
    """Those of the source, and those of the target."""
    j, k = np.arange(lines.points), np.arange(lines.length // 2 + 1)
    is_inner = 2 * k % lines.length > 0
    ones, sines = np.ones(len(k)), -1j * is_inner
    scale = 1 if lines.is_inverse else 1 / lines.length
    if lines.ends == "fixed":
        return _Rows(j, 2 * ones * is_inner), _Rows(k, scale * sines)
    if lines.ends == "no_flux":
        return _Rows(j, ones + is_inner), _Rows(k, scale * ones)
    points = _Rows(j, np.ones(len(j)))
    if lines.is_inverse:
        return _Rows(np.tile(k, 2), np.r_[ones + is_inner, 2 * sines]), points
    return points, _Rows(np.tile(k, 2), scale * np.r_[ones, sines])


class _Copying(LineTransform):
    width: Size
    source_pitch: Size
    target_pitch: Size


class _Product(_Copying):
    """The sums as they stand, by a matrix."""

    matrix: Matrix
    """Transposed, so that even one line's sums are taken in order, whatever the lanes."""
    sources: Size
    targets: Size
    given: Matrix = zeros("sources", "width")
    found: Matrix = zeros("targets", "width")

    @kernel
    def apply(self, source: Vector, start: int, target: Vector, first: int) -> None:
        for n in range(self.sources):
            for i in across(self.width):
                self.given[n, i] = source[start + n * self.source_pitch + i]
        self.found[:] = self.matrix.T @ self.given
        for n in range(self.targets):
            for i in across(self.width):
                target[first + n * self.target_pitch + i] = self.found[n, i]


def _product(lines: Lines) -> _Product:
    (j, a), (k, b) = _rows(lines)
    waves = np.exp(2j * np.pi * (np.outer(j, k) % lines.length) / lines.length)
    return _Product(
        width=lines.width,
        source_pitch=lines.pitches[0],
        target_pitch=lines.pitches[1],
        matrix=(np.outer(a, b) * waves).real,
        sources=len(j),
        targets=len(k),
    )


class _Chirp(_Copying):
    """Bluestein's algorithm: as 2jk = j^2 + k^2 - (k - j)^2, a transform is a convolution, of any length.

    A row of its arrays has the real parts of the lines, and then the imaginary parts.
    """

    inputs: Vector
    """The j of each row of the source."""
    input_weights: Matrix
    outputs: Vector
    """The k of each row of the target."""
    output_weights: Matrix
    chirp: Matrix
    """The spectrum of what the lines are convolved with. Since that is even, it has cosines alone."""
    forward: LineTransform
    inverse: LineTransform
    size: Size
    points: Vector = zeros("size")
    waves: Vector = zeros("size")

    @kernel
    def apply(self, source: Vector, start: int, target: Vector, first: int) -> None:
        width, points, waves = self.width, self.points, self.waves
        points[:] = 0.0
        for n in range(len(self.inputs)):
            row = 2 * width * whole(self.inputs[n])
            for i in across(width):
                value = source[start + n * self.source_pitch + i]
                points[row + i] += self.input_weights[n, 0] * value
                points[row + width + i] += self.input_weights[n, 1] * value
        self.forward.apply(points, 0, waves, 0)
        for k in range(len(self.chirp)):
            row, a, b = 2 * width * k, self.chirp[k, 0], self.chirp[k, 1]
            for i in across(width):
                real, imaginary = waves[row + i], waves[row + width + i]
                waves[row + i], waves[row + width + i] = a * real - b * imaginary, a * imaginary + b * real
        self.inverse.apply(waves, 0, points, 0)
        for n in range(len(self.outputs)):
            row, a, b = (
                2 * width * whole(self.outputs[n]),
                self.output_weights[n, 0],
                self.output_weights[n, 1],
            )
            for i in across(width):
                target[first + n * self.target_pitch + i] = a * points[row + i] - b * points[row + width + i]


def _chirp(lines: Lines) -> _Chirp:
    def chirp(n: NDArray[np.intp]) -> NDArray[np.complex128]:
        return np.exp(1j * np.pi * (n**2 % (2 * lines.length)) / lines.length)

    def parts(z: NDArray[np.complex128]) -> NDArray[np.float64]:
        return np.column_stack([z.real, z.imag])

    (j, a), (k, b) = _rows(lines)
    size, columns = quick_length(2 * lines.points - 2), 2 * lines.width
    distances = np.minimum(np.arange(size), size - np.arange(size))
    spectrum = np.fft.fft(chirp(distances).conj())[: size // 2 + 1]
    convolved = Lines(size, "periodic", False, columns, columns, columns, size)
    return _Chirp(
        width=lines.width,
        source_pitch=lines.pitches[0],
        target_pitch=lines.pitches[1],
        inputs=j,
        input_weights=parts(a * chirp(j)),
        outputs=k,
        output_weights=parts(b * chirp(k)),
        chirp=parts(np.tile(spectrum, 2)),
        forward=fft(convolved),
        inverse=fft(convolved._replace(is_inverse=True)),
        size=(size + 2) * columns,
    )


def _quickest(points: int, periodic: bool) -> tuple[float, Callable[[Lines], LineTransform]]:
    """The cycles for each number, and the way. So no matrix has more than about 200 rows."""
    staged = cycles(radices(points if periodic else 2 * (points - 1), periodic), periodic)
    ways = (staged, fft), (_COPYING_CYCLES + DENSE_CYCLES * points, _product), (_CHIRP_CYCLES, _chirp)
    return min(ways, key=lambda way: way[0])


def line_transform(lines: Lines) -> LineTransform:
    return _quickest(lines.points, lines.ends == "periodic")[1](lines)


def work_per_point(points: int, periodic: bool) -> float:
    """About how many multiplications take as long as the transform along such an axis."""
    return 1 + _quickest(points, periodic)[0] / 3
