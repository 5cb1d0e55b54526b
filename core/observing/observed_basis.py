"""How well H sees each direction of a basis Q."""

from ..compiler import Matrix, PerRun, Record, Size, Vector, kernel, splat, sqrt, where, zeros
from ..compiler.factor import NEGLIGIBLE, frobenius, gram_schmidt
from .operators import Observing
from .sensor import Sensor


class ObservedBasis(Record):
    """The QR factorisation Q~ R~ = H'HQ, which is (32) of Frank & Zhuk (2018).

    With H' = UT and U orthonormal, H'HQ = U (THQ). So only the small matrix THQ is orthonormalised. As this
    class stands, the rows of H are orthonormal or zero, and T is left out.
    """

    dim: Size
    observed: Size
    directions: Size
    q: Matrix = zeros("observed", "directions")
    """Q~ is U times this."""
    r: Matrix = zeros("directions", "directions")
    """R~. A small diagonal entry means that H hardly sees that direction."""
    floor: PerRun = zeros()
    rank: PerRun = zeros()

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        """Take a new H."""
        self.rank = sensor.present @ sensor.present
        self.floor = NEGLIGIBLE * sqrt(self.rank)

    @kernel
    def observe(self, sensor: Sensor, basis: Matrix) -> None:
        sensor.apply(basis, self.q)

    @kernel
    def factorise(self, sensor: Sensor, basis: Matrix) -> None:
        """A column of Q~ that depends on those before it is zero (the paper's footnote 9)."""
        self.observe(sensor, basis)
        gram_schmidt(self.q, self.r, self.floor, self.rank)

    @kernel
    def project(self, sensor: Sensor, innovation: Vector, out: Vector) -> None:
        """out = Q~' H' innovation."""
        out[:] = self.q.T @ innovation


class _Oblique(ObservedBasis):
    t: Matrix = zeros("observed", "observed")
    th: Matrix = zeros("observed", "dim")
    weighted: Vector = zeros("observed")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        h = sensor.matrix
        self.th[:] = h
        gram_schmidt(self.th.T, self.t, NEGLIGIBLE * frobenius(h), splat(h.shape[1]))
        self.th[:] = self.t @ h
        self.floor = NEGLIGIBLE * frobenius(self.th)
        self.rank = splat(0.0)
        for i in range(len(h)):
            self.rank += where(self.t[i, i] > 0.0, 1.0, 0.0)

    @kernel
    def observe(self, sensor: Sensor, basis: Matrix) -> None:
        self.q[:] = self.th @ basis

    @kernel
    def project(self, sensor: Sensor, innovation: Vector, out: Vector) -> None:
        self.weighted[:] = self.t @ innovation
        out[:] = self.q.T @ self.weighted


class _ByAdjoint(ObservedBasis):
    """It factorises H'HQ itself, and so needs no matrix H."""

    q: Matrix = zeros("dim", "directions")
    seen: Matrix = zeros("observed", "directions")
    pulled: Vector = zeros("dim")

    @kernel
    def observe(self, sensor: Sensor, basis: Matrix) -> None:
        sensor.apply(basis, self.seen)
        sensor.adjoint(self.seen, self.q)
        self.floor = NEGLIGIBLE * frobenius(self.q)

    @kernel
    def project(self, sensor: Sensor, innovation: Vector, out: Vector) -> None:
        sensor.adjoint(innovation, self.pulled)
        out[:] = self.q.T @ self.pulled


def needs_matrix(operator: Observing, has_adjoint: bool) -> bool:
    return not (operator.is_orthonormal or has_adjoint)


def observed_basis(
    operator: Observing, dim: int, observed: int, directions: int, has_adjoint: bool
) -> ObservedBasis:
    kind = ObservedBasis if operator.is_orthonormal else _ByAdjoint if has_adjoint else _Oblique
    return kind(dim=dim, observed=observed, directions=directions)
