from typing import Literal

import numpy as np

from ...compiler import Matrix, Size, Vector, kernel, whole, zeros
from ...observing import covariances
from ...observing.noise import Whitening, whitening
from ...observing.sensor import Sensor, add_at
from ...schema.section import Floats, Integers
from ..base import Algorithm
from ..continuous.luenberger import Nudging
from ..setting import Setting
from ..states import FilterState
from .analysis import Componentwise, FixedBackground
from .background import HasBackground
from .covariance import Covariance, covariance, entries_of


class Var3d(HasBackground):
    """3DVAR: a Kalman update with a fixed forecast covariance, called the background covariance.

    It is (2.13) and (2.19) of Law, Shukla & Stuart (2014). Give one of `eta`, `background_covariance` and
    `climatology_scale`.
    """

    has_gain = True
    bears_exact = True
    bears_replicates = False

    name: Literal["var3d"] = "var3d"

    def _picked(self, setting: Setting) -> Integers | None:
        """The component that each row of H is, if no two rows bear on each other."""
        operator = setting.observations.operator
        noise = self.observation_covariance
        noise = setting.observations.noise_covariance if noise is None else noise
        independent = self.has_diagonal_background and not covariances.is_correlated(noise)
        return operator.selection(setting.dim) if independent and operator.is_orthonormal else None

    def reads_matrix(self, setting: Setting) -> bool:
        return self._picked(setting) is None

    def stiffness(self, setting: Setting) -> dict[str, float]:
        if setting.timing == "discrete":
            return {}
        if self.climatology_scale:
            return {"climatology_scale": np.nan}
        return {"eta" if self.eta else "background_covariance": float(self._fastest_rate(setting))}

    def _fastest_rate(self, setting: Setting) -> float:
        """The norm of H C H' for the whitened H, or a bound on it if H changes."""
        operator, c = setting.observations.operator, self.background(setting)
        weight = covariances.inverse(self.assumed_root(setting))
        if (picked := self._picked(setting)) is not None:
            return _norm(weight * c[picked] * weight)
        if not operator.is_constant:
            return _norm(c) * _norm(weight) * _norm(weight) * operator.squared_norm(setting.dim)
        h = covariances.dense(weight).T @ operator.matrix(setting.dim)
        return _norm((h * c if c.ndim == 1 else h @ c) @ h.T)

    def algorithm(self, setting: Setting) -> Algorithm[FilterState]:
        d, m = setting.dim, setting.observed
        c = covariance(self.background(setting))
        noise = self.assumed_root(setting)
        picked = self._picked(setting)
        if setting.timing == "continuous":
            if picked is None:
                return _Continuous(dim=d, observed=m, c=c, noise=whitening(noise))
            return _ContinuousComponentwise(observed=m, indices=picked, c=c, noise=whitening(noise))
        gamma, varying = covariance(entries_of(noise)), self.noise_varies(setting)
        if picked is None:
            return FixedBackground(dim=d, observed=m, c=c, gamma=gamma, varying=varying)
        return Componentwise(observed=m, indices=picked, c=c, gamma=gamma, varying=varying)


def _norm(entries: Floats) -> float:
    """Of a matrix, which is given by its diagonal if it has nothing else."""
    return float(np.linalg.norm(np.nan_to_num(entries), np.inf if entries.ndim == 1 else 2))


class _Continuous(Nudging):
    """Nudging with the gain C H' inverse(Gamma), where Gamma is the noise covariance: (2.19)."""

    dim: Size
    observed: Size
    gain: Matrix = zeros("dim", "observed")
    """For whitened innovations."""
    c: Covariance
    noise: Whitening
    h: Matrix = zeros("observed", "dim")
    weighted: Vector = zeros("observed")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)
        self.h[:] = sensor.matrix
        self.noise.apply(self.h)
        self.c.times(self.h.T, self.gain)

    @kernel
    def correct(self, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.weighted[:] = innovation
        self.noise.apply(self.weighted)
        target += self.gain @ self.weighted


class _ContinuousComponentwise(Algorithm[FilterState]):
    """The same where C and Gamma are diagonal, and H picks components."""

    observed: Size
    indices: Vector
    gain: Vector = zeros("observed")
    c: Covariance
    noise: Whitening
    weighted: Vector = zeros("observed")
    rate = Nudging.rate

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)
        for i in range(self.observed):
            self.gain[i] = self.c.variance(whole(self.indices[i]))
        self.noise.apply(self.gain)

    @kernel
    def correct(self, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.weighted[:] = innovation
        self.noise.apply(self.weighted)
        self.weighted *= self.gain
        add_at(self.indices, self.weighted, target)
