"""A fixed covariance C inside a kernel. A diagonal or a smooth one has no matrix, so that it can be large."""

from ...compiler import Lanes, Matrix, Record, Size, Vector, column, kernel, zeros
from ...grids.correlation import SmoothRoot
from ...observing import covariances
from ...observing.noise import Colouring, colouring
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


class _Smooth(Covariance):
    dim: Size
    c: Vector
    """The diagonal."""
    root: Colouring
    half: Vector = zeros("dim")
    variance = _Diagonal.variance

    @kernel
    def times(self, columns: Matrix, out: Matrix) -> None:
        out[:] = 0.0
        for n in range(out.shape[1]):
            self.half[:] = 0.0
            self.root.add_transposed(column(columns.T[n]), column(self.half))
            self.root.add(self.half, out.T[n])

    @kernel
    def weigh(self, rows: Matrix, out: Matrix) -> None:
        self.times(rows.T, out.T)


def covariance(entries: Floats | SmoothRoot) -> Covariance:
    """From a matrix, from the vector of its diagonal, or from a smooth root."""
    if isinstance(entries, SmoothRoot):
        return _Smooth(dim=len(entries.stds), c=entries.variances, root=colouring(entries))
    return _Diagonal(c=entries) if entries.ndim == 1 else _Full(c=entries)


def entries_of(root: Floats) -> Floats:
    """Of the covariance that has this root: a vector if the root is one."""
    return root**2 if root.ndim == 1 else covariances.squared(root)
