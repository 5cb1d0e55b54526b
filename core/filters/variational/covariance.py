"""A fixed covariance C inside a kernel. A diagonal one is kept as a vector, so that it can be large."""

from ...compiler import Lanes, Matrix, Record, Vector, kernel
from ...grids.correlation import SmoothRoot
from ...models.profiles import Root
from ...observing import covariances
from ...schema.section import Floats


class Covariance(Record):
    def variance(self, i: int) -> Lanes:
        raise NotImplementedError

    def times(self, columns: Matrix, out: Matrix) -> None:
        """out = C columns."""
        raise NotImplementedError

    def weigh(self, rows: Matrix, out: Matrix) -> None:
        """out = rows C."""
        raise NotImplementedError

    def add_row(self, i: int, present: Vector, out: Vector) -> None:
        """Add row i of C to `out`, with zeros for the rows and columns that are not present."""
        raise NotImplementedError


class _Diagonal(Covariance):
    c: Vector

    @kernel
    def variance(self, i: int) -> Lanes:
        return self.c[i]

    @kernel
    def times(self, columns: Matrix, out: Matrix) -> None:
        for i in range(len(out)):
            out[i] = self.c[i] * columns[i]

    @kernel
    def weigh(self, rows: Matrix, out: Matrix) -> None:
        for i in range(len(out)):
            out[i] = rows[i] * self.c

    @kernel
    def add_row(self, i: int, present: Vector, out: Vector) -> None:
        out[i] += present[i] * self.c[i]


class _Full(Covariance):
    c: Matrix

    @kernel
    def variance(self, i: int) -> Lanes:
        return self.c[i, i]

    @kernel
    def times(self, columns: Matrix, out: Matrix) -> None:
        out[:] = self.c @ columns

    @kernel
    def weigh(self, rows: Matrix, out: Matrix) -> None:
        out[:] = rows @ self.c

    @kernel
    def add_row(self, i: int, present: Vector, out: Vector) -> None:
        out += present[i] * present * self.c[i]


def covariance(entries: Floats) -> Covariance:
    """From a matrix, or from the vector of its diagonal."""
    return _Diagonal(c=entries) if entries.ndim == 1 else _Full(c=entries)


def entries_of(root: Root) -> Floats:
    """Of the covariance that has this root: a vector if the root is one."""
    return root**2 if not isinstance(root, SmoothRoot) and root.ndim == 1 else covariances.squared(root)
