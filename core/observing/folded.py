"""Fourier rows in half the work: a cosine is the same at the sites j and -j, and a sine is opposite."""

from ..compiler import Matrix, Size, Vector, kernel, local, single_run, unrolled
from .sensor import Dense

_ROWS = 8  # whose sums are in registers together


class Folded(Dense):
    dim: Size

    @kernel
    def fold(self, rows: tuple[int, ...], x: Vector, out: Vector) -> None:
        """Row 0 and the odd rows are cosines."""
        h = self.matrix
        sums = local(self.observed)
        half = self.dim // 2
        for i in rows:
            if i == 0 or i % 2 == 1:
                sums[i] = h[i, 0] * x[0]
                if self.dim % 2 == 0:
                    sums[i] += h[i, half] * x[half]
        for j in range(1, self.dim - half):
            even, odd = x[j] + x[self.dim - j], x[j] - x[self.dim - j]
            for i in rows:
                sums[i] += h[i, j] * (even if i == 0 or i % 2 == 1 else odd)
        for i in rows:
            out[i] = sums[i]

    @kernel
    def apply(self, x: Matrix, out: Matrix) -> None:
        """A run that is alone gains more by a product's use of the lanes."""
        if single_run():
            out[:] = self.matrix @ x
            return
        for first in unrolled(0, self.observed, _ROWS):
            for n in range(x.shape[1]):
                self.fold(unrolled(first, min(first + _ROWS, self.observed)), x.T[n], out.T[n])
