"""The discrete Fourier transform on lanes, by Stockham's algorithm. It is quick if the length has small
factors."""

import numpy as np

from ..compiler.kernels import kernel
from ..compiler.records import Record, Size, zeros
from ..compiler.values import Matrix


class Fourier(Record):
    """Complex numbers are the rows of a matrix with two columns."""

    size: Size
    twiddles: Matrix
    spare: Matrix = zeros("size", 2)

    @classmethod
    def of(cls, size: int) -> "Fourier":
        angles = -2 * np.pi * np.arange(size) / size
        return cls(size=size, twiddles=np.column_stack([np.cos(angles), np.sin(angles)]))

    @kernel
    def combine(self, x: Matrix, out: Matrix, done: int, radix: int) -> None:
        """Transforms of length `done` become ones that are `radix` times as long."""
        rest = self.size // (done * radix)
        for j in range(done):
            if radix == 2:
                c, s = self.twiddles[j * rest, 0], self.twiddles[j * rest, 1]
                for k in range(j * rest, (j + 1) * rest):
                    a, b = x[k + j * rest], x[k + (j + 1) * rest]
                    real, imaginary = c * b[0] - s * b[1], c * b[1] + s * b[0]
                    low, high = out[k], out[k + self.size // 2]
                    low[0], low[1], high[0], high[1] = (
                        a[0] + real,
                        a[1] + imaginary,
                        a[0] - real,
                        a[1] - imaginary,
                    )
            else:
                for q in range(radix):
                    row = j + q * done
                    for k in range(rest):
                        total = out[row * rest + k]
                        total[:] = 0.0
                        for r in range(radix):
                            w = self.twiddles[r * row * rest % self.size]
                            b = x[(j * radix + r) * rest + k]
                            total[0] += w[0] * b[0] - w[1] * b[1]
                            total[1] += w[0] * b[1] + w[1] * b[0]

    @kernel
    def transform(self, x: Matrix) -> None:
        """In place: row k becomes the sum over j of x_j exp(-2 pi i jk / n)."""
        done = 1
        radix = 2
        is_in_spare = False
        while done < self.size:
            while self.size // done % radix:
                radix += 1
            if is_in_spare:
                self.combine(self.spare, x, done, radix)
            else:
                self.combine(x, self.spare, done, radix)
            done *= radix
            is_in_spare = not is_in_spare
        if is_in_spare:
            x[:] = self.spare
