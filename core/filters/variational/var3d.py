from typing import Literal

import numpy as np

from ...compiler import Integer, Lanes, Matrix, Size, Vector, kernel, symmetric, where, zeros
from ...compiler.factor import cholesky, log_determinant, solve, solve_lower
from ...observing import covariances
from ...observing.noise import Whitening, whitening
from ...observing.operators import Constant
from ...observing.sensor import Sensor
from ..base import Algorithm
from ..continuous.luenberger import Nudging
from ..setting import Setting
from ..states import FilterState
from .background import HasBackground


class Var3d(HasBackground):
    """3DVAR: a Kalman update with a fixed forecast covariance, called the background covariance.

    It is (2.13) and (2.19) of Law, Shukla & Stuart (2014). Give one of `eta`, `background_covariance` and
    `climatology_scale`.
    """

    has_gain = True
    bears_exact = True
    bears_replicates = False

    name: Literal["var3d"] = "var3d"

    def stiffness(self, setting: Setting) -> dict[str, float]:
        background = self.background(setting)
        operator = setting.observations.operator
        if setting.timing == "discrete":
            return {}
        if self.climatology_scale:
            return {"climatology_scale": np.nan}
        weight = covariances.dense(covariances.inverse(self.assumed_root(setting))).T
        if isinstance(operator, Constant):
            h = weight @ operator.matrix(setting.dim)
            rate = np.linalg.norm(np.nan_to_num(h @ background @ h.T), 2)
        else:
            norms = [np.linalg.norm(np.nan_to_num(each), 2) for each in (background, weight, weight)]
            rate = np.prod(norms) * operator.squared_norm(setting.dim)
        return {"eta" if self.eta else "background_covariance": float(rate)}

    def algorithm(self, setting: Setting) -> Algorithm[FilterState]:
        d = setting.dim
        m = setting.observed
        c = self.background(setting)
        noise = self.assumed_root(setting)
        if setting.timing == "discrete":
            return FixedBackground(
                dim=d, observed=m, c=c, gamma=covariances.squared(noise), varying=self.noise_varies(setting)
            )
        return _Continuous(dim=d, observed=m, c=c, noise=whitening(noise))


class _Continuous(Nudging):
    """Nudging with the gain C H' inverse(Gamma), where Gamma is the noise covariance: (2.19)."""

    dim: Size
    observed: Size
    gain: Matrix = zeros("dim", "observed")
    """For whitened innovations."""
    c: Matrix
    noise: Whitening
    h: Matrix = zeros("observed", "dim")
    weighted: Vector = zeros("observed")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)
        self.h[:] = sensor.matrix
        self.noise.apply(self.h)
        self.gain[:] = self.c @ self.h.T

    @kernel
    def correct(self, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.weighted[:] = innovation
        self.noise.apply(self.weighted)
        target += self.gain @ self.weighted


class FixedBackground(Algorithm[FilterState]):
    """The Kalman analysis, with the same forecast covariance C every time: (2.13)."""

    dim: Size
    observed: Size
    c: Matrix
    gamma: Matrix
    """The noise covariance, unless it is `varying`."""
    varying: Size
    hc: Matrix = zeros("observed", "dim")
    gain: Matrix = zeros("observed", "dim")
    """The transpose of C H' inverse(S)."""
    s: Matrix = zeros("observed", "observed")
    """The Cholesky factor of S = H C H' + Gamma."""
    innovation: Vector = zeros("observed")
    analysed: Integer = 0
    """1 from an analysis until the next step."""

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.hc[:] = sensor.matrix @ self.c
        symmetric(self.s)[:] = self.hc @ sensor.matrix.T
        for i in range(self.observed):
            if self.varying:
                self.s[i, i] += where(sensor.present[i] > 0.0, sensor.law.std(i) * sensor.law.std(i), 0.0)
            else:
                self.s[i] += sensor.present[i] * sensor.present * self.gamma[i]
        cholesky(self.s)
        self.gain[:] = self.hc
        solve(self.s, self.gain)

    @kernel
    def correct(self, state: FilterState, innovation: Vector, target: Vector) -> None:
        target += self.gain.T @ innovation

    @kernel
    def update(self, sensor: Sensor, state: FilterState) -> None:
        self.correct(state, sensor.innovation, state.estimate)
        self.innovation[:] = sensor.innovation
        self.analysed = 1

    @kernel
    def end_step(self, state: FilterState) -> None:
        self.analysed = 0

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        solve_lower(self.s, self.innovation)
        return self.innovation @ self.innovation, log_determinant(self.s)

    @kernel
    def variances(self, state: FilterState, out: Vector) -> None:
        """Of the analysis just after an update, and otherwise of the background."""
        for i in range(len(out)):
            out[i] = abs(self.c[i, i] - self.analysed * (self.gain.T[i] @ self.hc.T[i]))

    @kernel
    def observed_variances(self, sensor: Sensor, state: FilterState, out: Vector) -> None:
        self.hc[:] = sensor.matrix @ self.c
        for i in range(self.observed):
            out[i] = self.hc[i] @ sensor.matrix[i]
