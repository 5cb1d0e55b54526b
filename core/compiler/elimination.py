"""Gaussian elimination on lanes. Each lane picks its own pivots, by swapping rows two at a time."""

from .kernels import kernel
from .lanes import anywhere, where
from .records import Record, Size, zeros
from .values import Lanes, Matrix


@kernel
def _swap(a: Matrix, i: int, j: int, first: int, chosen: Lanes) -> None:
    """Two rows from a column on, in the lanes where `chosen` is 1."""
    for k in range(first, a.shape[1]):
        a[i, k], a[j, k] = where(chosen > 0.0, a[j, k], a[i, k]), where(chosen > 0.0, a[i, k], a[j, k])


class Elimination(Record):
    size: Size
    matrix: Matrix = zeros("size", "size")
    """A, and after `factorise` its multipliers and U, with the inverse pivots on the diagonal."""
    swaps: Matrix = zeros("size", "size")

    @kernel
    def factorise(self) -> None:
        a = self.matrix
        for j in range(self.size):
            for i in range(j + 1, self.size):
                self.swaps[i, j] = where(abs(a[i, j]) > abs(a[j, j]), 1.0, 0.0)
                if anywhere(self.swaps[i, j] > 0.0):
                    _swap(a, i, j, j, self.swaps[i, j])
            a[j, j] = 1.0 / a[j, j]
            for i in range(j + 1, self.size):
                a[i, j] *= a[j, j]
                if self.size < 8 or anywhere(abs(a[i, j]) > 0.0):
                    for k in range(j + 1, self.size):
                        a[i, k] -= a[i, j] * a[j, k]

    @kernel
    def solve(self, b: Matrix) -> None:
        """b becomes inverse(A) b."""
        a = self.matrix
        for j in range(self.size):
            for i in range(j + 1, self.size):
                if anywhere(self.swaps[i, j] > 0.0):
                    _swap(b, i, j, 0, self.swaps[i, j])
            for i in range(j + 1, self.size):
                b[i] -= a[i, j] * b[j]
        for i in range(self.size - 1, -1, -1):
            for k in range(i + 1, self.size):
                b[i] -= a[i, k] * b[k]
            b[i] *= a[i, i]
