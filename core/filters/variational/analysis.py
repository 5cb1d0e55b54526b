"""The Kalman analysis with a forecast covariance that never changes."""

from ...compiler import (
    Integer,
    Lanes,
    Matrix,
    Size,
    Vector,
    kernel,
    splat,
    sqrt,
    symmetric,
    where,
    whole,
    zeros,
)
from ...compiler.factor import cholesky, log_determinant, solve, solve_lower
from ...compiler.logarithm import log
from ...observing.sensor import Sensor, add_at
from ..base import Algorithm
from ..states import FilterState
from .covariance import Covariance


class HasFixedGain(Algorithm[FilterState]):
    observed: Size
    c: Covariance
    gamma: Covariance
    """Of the noise, unless that is `varying`."""
    varying: Size
    innovation: Vector = zeros("observed")
    analysed: Integer = 0
    """1 from an analysis until the next step."""

    def influences(self, sensor: Sensor, out: Vector) -> None:
        """The diagonal of HK."""
        raise NotImplementedError

    @kernel
    def add_noise(self, sensor: Sensor, i: int, row: Vector) -> None:
        """To row i of S."""
        if self.varying:
            row[i] += where(sensor.present[i] > 0.0, sensor.law.std(i) * sensor.law.std(i), 0.0)
        else:
            self.gamma.add_row(i, sensor.present, row)

    @kernel
    def update(self, sensor: Sensor, state: FilterState) -> None:
        self.correct(sensor, state, sensor.innovation, state.estimate)
        self.innovation[:] = sensor.innovation
        self.analysed = 1

    @kernel
    def end_step(self, state: FilterState) -> None:
        self.analysed = 0


class FixedBackground(HasFixedGain):
    """(2.13) of Law, Shukla & Stuart (2014)."""

    dim: Size
    hc: Matrix = zeros("observed", "dim")
    gain: Matrix = zeros("observed", "dim")
    """The transpose of C H' inverse(S)."""
    s: Matrix = zeros("observed", "observed")
    """The Cholesky factor of S = H C H' + Gamma."""

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.c.weigh(sensor.matrix, self.hc)
        symmetric(self.s)[:] = self.hc @ sensor.matrix.T
        for i in range(self.observed):
            self.add_noise(sensor, i, self.s[i])
        cholesky(self.s)
        self.gain[:] = self.hc
        solve(self.s, self.gain)

    @kernel
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        target += self.gain.T @ innovation

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        solve_lower(self.s, self.innovation)
        return self.innovation @ self.innovation, log_determinant(self.s)

    @kernel
    def variances(self, state: FilterState, out: Vector) -> None:
        """Of the analysis just after an update, and otherwise of the background."""
        for i in range(len(out)):
            out[i] = abs(self.c.variance(i) - self.analysed * (self.gain.T[i] @ self.hc.T[i]))

    @kernel
    def observed_variances(self, sensor: Sensor, state: FilterState, out: Vector) -> None:
        self.c.weigh(sensor.matrix, self.hc)
        for i in range(self.observed):
            out[i] = self.hc[i] @ sensor.matrix[i]

    @kernel
    def influences(self, sensor: Sensor, out: Vector) -> None:
        for i in range(self.observed):
            out[i] = self.gain[i] @ sensor.matrix[i]


class Componentwise(HasFixedGain):
    """The same where C and Gamma are diagonal, and each row of H picks a component of its own.

    Every matrix then has one entry in each row, and is kept as the vector of those.
    """

    indices: Vector
    hc: Vector = zeros("observed")
    gain: Vector = zeros("observed")
    change: Vector = zeros("observed")
    s: Vector = zeros("observed")
    """As `cholesky` leaves it: 1 / sqrt(S), or 0 for a row that is absent."""

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        s = self.s
        for i in range(self.observed):
            s[i] = self.hc[i] = sensor.present[i] * self.c.variance(whole(self.indices[i]))
            self.add_noise(sensor, i, s)
            s[i] = where(s[i] > 0.0, sqrt(s[i]) * (1.0 / s[i]), 0.0)
        self.gain[:] = self.hc * s * s

    @kernel
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.change[:] = self.gain * innovation
        add_at(self.indices, self.change, target)

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        log_det = splat(0.0)
        for i in range(self.observed):
            log_det -= 2.0 * log(where(self.s[i] > 0.0, self.s[i], 1.0))
        self.innovation *= self.s
        return self.innovation @ self.innovation, log_det

    @kernel
    def variances(self, state: FilterState, out: Vector) -> None:
        for i in range(len(out)):
            out[i] = self.c.variance(i)
        for i in range(self.observed):
            picked = whole(self.indices[i])
            out[picked] = abs(out[picked] - self.analysed * (self.gain[i] * self.hc[i]))

    @kernel
    def observed_variances(self, sensor: Sensor, state: FilterState, out: Vector) -> None:
        for i in range(self.observed):
            out[i] = sensor.present[i] * self.c.variance(whole(self.indices[i]))

    @kernel
    def influences(self, sensor: Sensor, out: Vector) -> None:
        out[:] = self.gain
