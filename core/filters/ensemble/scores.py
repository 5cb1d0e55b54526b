"""How likely an ensemble filter found an innovation v. `y` is as in `transforms.py`, and v is whitened."""

from ...compiler import (
    Lanes,
    Matrix,
    Record,
    Size,
    Vector,
    across,
    kernel,
    optional,
    splat,
    sqrt,
    symmetric,
    whole,
    zeros,
)
from ...compiler.factor import add_identity, cholesky, log_determinant, solve_lower
from ...compiler.logarithm import log
from ...observing.sensor import Sensor


class Score(Record):
    @optional
    def follow(self, sensor: Sensor) -> None:
        """Note where the sensors are now."""

    def of(self, y: Matrix, v: Vector) -> tuple[Lanes, Lanes]:
        """v' inverse(S) v and ln det S, for the covariance S that the filter gives v. It may spoil `v`."""
        raise NotImplementedError


class GlobalScore(Score):
    """S = I + YY'."""

    count: Size
    fewer: Size
    """The smaller of the numbers of observations and of particles."""
    gram: Matrix = zeros("fewer", "fewer")
    yv: Vector = zeros("count")

    @kernel
    def by(self, factor: Matrix, v: Vector) -> tuple[Lanes, Lanes]:
        """With I + FF' for S, where F is the factor."""
        symmetric(self.gram)[:] = factor @ factor.T
        add_identity(self.gram, 1.0)
        cholesky(self.gram)
        solve_lower(self.gram, v)
        return v @ v, log_determinant(self.gram)

    @kernel
    def of(self, y: Matrix, v: Vector) -> tuple[Lanes, Lanes]:
        """With many observations, Woodbury's identity needs only a matrix as large as the ensemble."""
        if len(v) <= self.count:
            return self.by(y, v)
        self.yv[:] = y.T @ v
        explained, log_det = self.by(y.T, self.yv)
        return v @ v - explained, log_det


class TaperedScore(Score):
    """S = I + YY', with each entry tapered by the distance between its two observations.

    In the given `order` S is a band matrix, so its Cholesky factor takes work in proportion to the number of
    observations. In `tapers` and `factor`, entry [i, k] is that of row i and column i - band + k.
    """

    observed: Size
    band: Size
    order: Vector
    tapers: Matrix
    factor: Matrix = zeros("observed", "band")
    inverses: Vector = zeros("observed")
    """Of the factor's diagonal."""
    residuals: Vector = zeros("observed")
    """The factor's inverse times v."""

    @kernel
    def of(self, y: Matrix, v: Vector) -> tuple[Lanes, Lanes]:
        factor = self.factor
        log_det = splat(0.0)
        for i in range(self.observed):
            own = whole(self.order[i])
            pivot = 1.0 + y[own] @ y[own]
            residual = v[own]
            for k in range(max(self.band - i, 0), self.band):
                j = i - self.band + k
                entry = self.tapers[i, k] * (y[own] @ y[whole(self.order[j])])
                for n in across(k):
                    entry -= factor[i, n] * factor[j, n + self.band - k]
                entry *= self.inverses[j]
                factor[i, k] = entry
                pivot -= entry * entry
                residual -= entry * self.residuals[j]
            self.inverses[i] = 1.0 / sqrt(pivot)
            self.residuals[i] = residual * self.inverses[i]
            log_det += log(pivot)
        return self.residuals @ self.residuals, log_det
