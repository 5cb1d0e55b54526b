"""Making a basis orthonormal again, after a step has turned it a little."""

from ..compiler import (
    Lanes,
    Matrices,
    Matrix,
    Record,
    Size,
    across,
    anywhere,
    block,
    kernel,
    parallel,
    single_run,
    splat,
    symmetric,
    unrolled,
    zeros,
)
from ..compiler.factor import add_identity, cholesky, frobenius, gram_schmidt, solve_lower, trace
from .setting import Setting

_MANY = 8  # directions, from which products are quicker
_WELL_CONDITIONED = 1e4  # the square of a typical condition number, by which rounding errors grow
_STRETCHES = 8  # of long columns, which cores may share


class Reorthonormalising(Record):
    @kernel
    def overlaps(self, basis: Matrix, out: Matrix) -> None:
        """The inner products of its columns."""
        symmetric(out)[:] = basis.T @ basis

    @kernel
    def apply(self, basis: Matrix, r: Matrix, floor: Lanes, rank: Lanes) -> None:
        """As `gram_schmidt`, but of R it need only give the diagonal."""
        gram_schmidt(basis, r, floor, rank)


@kernel
def _three_by_three(rows: Matrix, first: int, second: int, out: Matrix) -> None:
    """The inner products of three rows with three others, whose nine sums stay in registers."""
    a, b = block(rows, first, 0, 3, rows.shape[1]), block(rows, second, 0, 3, rows.shape[1])
    s00, s01, s02 = splat(0.0), splat(0.0), splat(0.0)
    s10, s11, s12 = splat(0.0), splat(0.0), splat(0.0)
    s20, s21, s22 = splat(0.0), splat(0.0), splat(0.0)
    for i in across(rows.shape[1]):
        s00 += a[0, i] * b[0, i]
        s01 += a[0, i] * b[1, i]
        s02 += a[0, i] * b[2, i]
        s10 += a[1, i] * b[0, i]
        s11 += a[1, i] * b[1, i]
        s12 += a[1, i] * b[2, i]
        s20 += a[2, i] * b[0, i]
        s21 += a[2, i] * b[1, i]
        s22 += a[2, i] * b[2, i]
    sums = (s00, s01, s02), (s10, s11, s12), (s20, s21, s22)
    for j in unrolled(3):
        for k in unrolled(3):
            out[first + j, second + k] = sums[j][k]
            out[second + k, first + j] = sums[j][k]


@kernel
def _inner_products(rows: Matrix, out: Matrix) -> None:
    """Of long rows. A product of matrices would first copy them into columns."""
    last = len(rows) - 3
    for j in range(0, len(rows), 3):
        for k in range(0, j + 1, 3):
            _three_by_three(rows, min(j, last), min(k, last), out)


class _ByCholesky(Reorthonormalising):
    """Q = Y inverse(L'), for LL' = Y'Y. That takes two products, which suit long columns."""

    width: Size
    directions: Size
    inverse: Matrix = zeros("directions", "directions")
    turned: Matrix = zeros("width", "directions", by_columns=True)
    stretch: Size
    """So many rows are taken at a time."""
    partial: Matrices = zeros(_STRETCHES, "directions", "directions")

    @kernel
    def overlaps(self, basis: Matrix, out: Matrix) -> None:
        count, stretch = self.directions, self.stretch
        for n in parallel(_STRETCHES, stretch * count):
            _inner_products(block(basis, n * stretch, 0, stretch, count).T, self.partial[n])
        rest = block(basis, _STRETCHES * stretch, 0, self.width % _STRETCHES, count)
        out[:] = self.partial[0]
        for n in range(1, _STRETCHES):
            out += self.partial[n]
        if len(rest):
            symmetric(out)[:] = out + rest.T @ rest

    @kernel
    def apply(self, basis: Matrix, r: Matrix, floor: Lanes, rank: Lanes) -> None:
        self.overlaps(basis, r)
        squares = trace(r)
        absent = cholesky(r)
        self.inverse[:] = 0.0
        add_identity(self.inverse, 1.0)
        solve_lower(r, self.inverse)
        size = frobenius(self.inverse) * (1.0 / self.directions)
        is_safe = (absent < 0.5) & (squares * size * size < _WELL_CONDITIONED) & (size * floor < 1e-3)
        if single_run() and anywhere(is_safe):
            self.turned[:] = basis @ self.inverse.T
            basis[:] = self.turned
            for j in range(self.directions):
                r[j, j] = 1.0 / r[j, j]
        else:
            gram_schmidt(basis, r, floor, rank)


def reorthonormalising(setting: Setting, directions: int) -> Reorthonormalising:
    if setting.model.domain and _MANY <= directions <= setting.width // 4:
        return _ByCholesky(width=setting.width, directions=directions, stretch=setting.width // _STRETCHES)
    return Reorthonormalising()
