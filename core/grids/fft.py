"""The fast Fourier transform of several sequences side by side, by Stockham's algorithm.

A matrix has a row for each entry of the sequences: first their real parts, and then their imaginary parts.
So the sequences fill the lanes, and nothing is shuffled between those.
"""

import math

import numpy as np

from ..compiler import Lanes, Matrix, Record, Size, across, kernel, local, optional, splat, unrolled, zeros

_WRITTEN_OUT = 7  # the largest odd radix that has no loops


def radices(size: int) -> list[int]:
    """Fours, and then the other prime factors in rising order."""
    found = []
    for factor in (4, *range(2, math.isqrt(size) + 1)):
        while size % factor == 0:
            found.append(factor)
            size //= factor
    return [*found, size] if size > 1 else found


class _Stages(Record):
    @optional
    def run(self, x: Matrix, out: Matrix) -> None:
        """Each stage writes to the matrix that the one before it read."""


class _Stage(_Stages):
    """Transforms of length `done` become ones that are `radix` times as long.

    A butterfly (j, k) reads the rows (j radix + r) rest + k, and writes the rows (j + r done) rest + k.
    """

    radix: Size
    done: Size
    rest: Size
    width: Size
    """The number of sequences."""
    cosines: Matrix
    """Of -2 pi jr / (done radix), in row j and column r."""
    sines: Matrix
    later: _Stages

    def combine(self, x: Matrix, out: Matrix) -> None:
        raise NotImplementedError

    @kernel
    def run(self, x: Matrix, out: Matrix) -> None:
        self.combine(x, out)
        self.later.run(out, x)

    @kernel
    def turned(self, real: Lanes, imaginary: Lanes, j: int, r: int) -> tuple[Lanes, Lanes]:
        """A complex number times its twiddle factor."""
        if self.done == 1:
            return real, imaginary
        cosine, sine = self.cosines[j, r], self.sines[j, r]
        return cosine * real - sine * imaginary, cosine * imaginary + sine * real


class _Two(_Stage):
    @kernel
    def combine(self, x: Matrix, out: Matrix) -> None:
        rest, width = self.rest, self.width
        for j in range(self.done):
            for k in range(rest):
                a, b = x[2 * j * rest + k], x[(2 * j + 1) * rest + k]
                low, high = out[j * rest + k], out[(j + self.done) * rest + k]
                for i in across(width):
                    a_real, a_imaginary = a[i], a[width + i]
                    real, imaginary = self.turned(b[i], b[width + i], j, 1)
                    low[i], low[width + i] = a_real + real, a_imaginary + imaginary
                    high[i], high[width + i] = a_real - real, a_imaginary - imaginary


class _Four(_Stage):
    @kernel
    def combine(self, x: Matrix, out: Matrix) -> None:
        rest, width = self.rest, self.width
        quarter = self.done * rest
        for j in range(self.done):
            for k in range(rest):
                source, target = 4 * j * rest + k, j * rest + k
                a, b, c, d = x[source], x[source + rest], x[source + 2 * rest], x[source + 3 * rest]
                for i in across(width):
                    m = width + i
                    b_real, b_imaginary = self.turned(b[i], b[m], j, 1)
                    c_real, c_imaginary = self.turned(c[i], c[m], j, 2)
                    d_real, d_imaginary = self.turned(d[i], d[m], j, 3)
                    even_real, even_imaginary = a[i] + c_real, a[m] + c_imaginary
                    first_real, first_imaginary = a[i] - c_real, a[m] - c_imaginary
                    odd_real, odd_imaginary = b_real + d_real, b_imaginary + d_imaginary
                    second_real, second_imaginary = b_imaginary - d_imaginary, d_real - b_real
                    out[target, i] = even_real + odd_real
                    out[target, m] = even_imaginary + odd_imaginary
                    out[target + quarter, i] = first_real + second_real
                    out[target + quarter, m] = first_imaginary + second_imaginary
                    out[target + 2 * quarter, i] = even_real - odd_real
                    out[target + 2 * quarter, m] = even_imaginary - odd_imaginary
                    out[target + 3 * quarter, i] = first_real - second_real
                    out[target + 3 * quarter, m] = first_imaginary - second_imaginary


class _SmallOdd(_Stage):
    """The terms r and radix - r share a cosine, and have opposite sines."""

    @kernel
    def combine(self, x: Matrix, out: Matrix) -> None:
        radix, rest, width = self.radix, self.rest, self.width
        part = self.done * rest
        for j in range(self.done):
            for k in range(rest):
                source, target = radix * j * rest + k, j * rest + k
                for i in across(width):
                    m = width + i
                    real, imaginary = local(radix), local(radix)  # sums, and from the end differences
                    total_real, total_imaginary = x[source, i], x[source, m]
                    for r in unrolled(1, radix // 2 + 1):
                        a, b = x[source + r * rest], x[source + (radix - r) * rest]
                        a_real, a_imaginary = self.turned(a[i], a[m], j, r)
                        b_real, b_imaginary = self.turned(b[i], b[m], j, radix - r)
                        real[r], real[-r] = a_real + b_real, a_real - b_real
                        imaginary[r], imaginary[-r] = a_imaginary + b_imaginary, a_imaginary - b_imaginary
                        total_real += real[r]
                        total_imaginary += imaginary[r]
                    out[target, i], out[target, m] = total_real, total_imaginary
                    for q in unrolled(1, radix // 2 + 1):
                        even_real, even_imaginary = x[source, i], x[source, m]
                        odd_real, odd_imaginary = splat(0.0), splat(0.0)
                        for r in unrolled(1, radix // 2 + 1):
                            angle = 2 * math.pi * (q * r % radix) / radix
                            even_real += math.cos(angle) * real[r]
                            even_imaginary += math.cos(angle) * imaginary[r]
                            odd_real += math.sin(angle) * imaginary[-r]
                            odd_imaginary -= math.sin(angle) * real[-r]
                        low, high = out[target + q * part], out[target + (radix - q) * part]
                        low[i], low[m] = even_real + odd_real, even_imaginary + odd_imaginary
                        high[i], high[m] = even_real - odd_real, even_imaginary - odd_imaginary


class _LargeOdd(_Stage):
    """The same with loops. Its work grows as the square of the radix."""

    circle: Matrix
    """The cosine and the sine of 2 pi r / radix, in row r."""
    columns: Size
    pairs: Matrix = zeros("radix", "columns")

    @kernel
    def pair(self, x: Matrix, j: int, source: int) -> None:
        """Row r of `pairs` becomes the sum of two terms, and row radix - r their difference."""
        radix, width, pairs = self.radix, self.width, self.pairs
        for r in range(1, radix // 2 + 1):
            a, b = x[source + r * self.rest], x[source + (radix - r) * self.rest]
            for i in across(width):
                m = width + i
                a_real, a_imaginary = self.turned(a[i], a[m], j, r)
                b_real, b_imaginary = self.turned(b[i], b[m], j, radix - r)
                pairs[r, i], pairs[r, m] = a_real + b_real, a_imaginary + b_imaginary
                pairs[radix - r, i], pairs[radix - r, m] = a_real - b_real, a_imaginary - b_imaginary

    @kernel
    def combine(self, x: Matrix, out: Matrix) -> None:
        radix, rest, width, pairs = self.radix, self.rest, self.width, self.pairs
        part = self.done * rest
        for j in range(self.done):
            for k in range(rest):
                source, target = radix * j * rest + k, j * rest + k
                self.pair(x, j, source)
                out[target] = x[source]
                for r in range(1, radix // 2 + 1):
                    out[target] += pairs[r]
                for q in range(1, radix // 2 + 1):
                    low, high = out[target + q * part], out[target + (radix - q) * part]
                    for i in across(width):
                        m = width + i
                        even_real, even_imaginary = x[source, i], x[source, m]
                        odd_real, odd_imaginary = splat(0.0), splat(0.0)
                        turn = 0
                        for r in range(1, radix // 2 + 1):
                            turn += q if turn + q < radix else q - radix
                            cosine, sine = self.circle[turn, 0], self.circle[turn, 1]
                            even_real += cosine * pairs[r, i]
                            even_imaginary += cosine * pairs[r, m]
                            odd_real += sine * pairs[radix - r, m]
                            odd_imaginary -= sine * pairs[radix - r, i]
                        low[i], low[m] = even_real + odd_real, even_imaginary + odd_imaginary
                        high[i], high[m] = even_real - odd_real, even_imaginary - odd_imaginary


def _stage(radix: int, done: int, rest: int, width: int, later: _Stages) -> _Stage:
    angles = -2 * np.pi * np.outer(np.arange(done), np.arange(radix)) / (done * radix)
    fields = {"radix": radix, "done": done, "rest": rest, "width": width, "later": later}
    fields |= {"cosines": np.cos(angles), "sines": np.sin(angles)}
    if radix <= _WRITTEN_OUT:
        return {2: _Two, 4: _Four}.get(radix, _SmallOdd)(**fields)
    turns = 2 * np.pi * np.arange(radix) / radix
    return _LargeOdd(**fields, circle=np.column_stack([np.cos(turns), np.sin(turns)]), columns=2 * width)


class Fft(Record):
    size: Size
    columns: Size
    stages: _Stages
    ends_in_spare: Size
    values: Matrix = zeros("size", "columns")
    spare: Matrix = zeros("size", "columns")

    @classmethod
    def of(cls, size: int, width: int) -> "Fft":
        """For `width` sequences of `size` entries."""
        stages, rest = _Stages(), 1
        for radix in reversed(factors := radices(size)):
            stages = _stage(radix, size // (rest * radix), rest, width, stages)
            rest *= radix
        return cls(size=size, columns=2 * width, stages=stages, ends_in_spare=len(factors) % 2)

    @kernel
    def transform(self) -> None:
        """Row k of the result is the sum over j of row j of `values` times exp(-2 pi i jk / size).

        The result is in `spare` if `ends_in_spare`, and otherwise in `values`.
        """
        self.stages.run(self.values, self.spare)
