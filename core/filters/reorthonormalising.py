"""Making a basis orthonormal again, after a step has turned it a little."""

from ..compiler import Lanes, Matrix, Record, Size, anywhere, kernel, single_run, symmetric, zeros
from ..compiler.factor import add_identity, cholesky, frobenius, gram_schmidt, solve_lower, trace
from .setting import Setting

_MANY = 8  # directions, from which products are quicker
_WELL_CONDITIONED = 1e4  # the square of a typical condition number, by which rounding errors grow


class Reorthonormalising(Record):
    @kernel
    def apply(self, basis: Matrix, r: Matrix, floor: Lanes, rank: Lanes) -> None:
        """As `gram_schmidt`, but of R it need only give the diagonal."""
        gram_schmidt(basis, r, floor, rank)


class _ByCholesky(Reorthonormalising):
    """Q = Y inverse(L'), for LL' = Y'Y. That takes two products, which suit long columns."""

    width: Size
    directions: Size
    inverse: Matrix = zeros("directions", "directions")
    turned: Matrix = zeros("width", "directions")

    @kernel
    def apply(self, basis: Matrix, r: Matrix, floor: Lanes, rank: Lanes) -> None:
        symmetric(r)[:] = basis.T @ basis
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
        return _ByCholesky(width=setting.width, directions=directions)
    return Reorthonormalising()
