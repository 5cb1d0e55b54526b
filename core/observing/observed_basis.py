"""How well H sees each direction of a basis Q."""

from ..simd import Matrix, PerRun, Record, Size, kernel, splat, where, zeros
from ..simd.factor import NEGLIGIBLE, frobenius, gram_schmidt


class ObservedBasis(Record):
    """The QR factorisation Q~ R~ = H'HQ, which is (32) of Frank & Zhuk (2018).

    With H' = UT and U orthonormal, H'HQ = U (THQ). So only the small matrix THQ is orthonormalised.
    """

    dim: Size
    observed: Size
    directions: Size
    t: Matrix = zeros("observed", "observed")
    th: Matrix = zeros("observed", "dim")
    q: Matrix = zeros("observed", "directions")
    """Q~ is U times this."""
    r: Matrix = zeros("directions", "directions")
    """R~. A small diagonal entry means that H hardly sees that direction."""
    floor: PerRun = zeros()
    rank: PerRun = zeros()

    @kernel
    def adapt(self, h: Matrix) -> None:
        """Factorise a new H."""
        self.th[:] = h
        gram_schmidt(self.th.T, self.t, NEGLIGIBLE * frobenius(h), splat(h.shape[1]))
        self.th[:] = self.t @ h
        self.floor = NEGLIGIBLE * frobenius(self.th)
        self.rank = splat(0.0)
        for i in range(len(h)):
            self.rank += where(self.t[i, i] > 0.0, 1.0, 0.0)

    @kernel
    def factorise(self, basis: Matrix) -> None:
        """A column of Q~ that depends on those before it is zero (the paper's footnote 9)."""
        self.q[:] = self.th @ basis
        gram_schmidt(self.q, self.r, self.floor, self.rank)
