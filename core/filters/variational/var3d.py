from typing import Literal

import numpy as np

from ...compiler import Matrix, Size, Vector, column, kernel, whole, zeros
from ...errors import SpecError
from ...grids.correlation import SmoothRoot
from ...observing import covariances
from ...observing.noise import Whitening, colouring, whitening
from ...observing.sensor import Sensor, add_at
from ...schema.section import Floats, Integers
from ..base import Algorithm
from ..continuous.luenberger import Nudging
from ..least_squares import LeastSquares
from ..setting import Setting
from ..state_covariance import is_smooth
from ..states import FilterState
from .analysis import Componentwise, FixedBackground
from .background import HasBackground
from .covariance import Covariance, covariance, entries_of

# The entries of H and of HCH' up to which the gain is formed: once, or anew at each observation.
_MOST_DIRECT, _MOST_IF_MOVING = 2**21, 2**17


class Var3d(HasBackground):
    """3DVAR: a Kalman update with a fixed forecast covariance, called the background covariance.

    It is (2.13) and (2.19) of Law, Shukla & Stuart (2014). Give one of `eta`, `background_covariance` and
    `climatology_scale`.
    """

    has_gain = True
    bears_exact = True
    bears_replicates = False

    name: Literal["var3d"] = "var3d"
    solver: Literal["direct", "iterative"] | None = None
    """`direct` computes the gain matrix. `iterative` needs no matrix, but gives neither a spread nor a
    likelihood. The default is `iterative` for large fields."""

    def _has_correlated_noise(self, setting: Setting) -> bool:
        noise = self.observation_covariance
        return covariances.is_correlated(setting.observations.noise_covariance if noise is None else noise)

    def _picked(self, setting: Setting) -> Integers | None:
        """The component that each row of H is, if no two rows bear on each other."""
        operator = setting.observations.operator
        independent = self.has_diagonal_background and not self._has_correlated_noise(setting)
        return operator.selection(setting.dim) if independent and operator.is_orthonormal else None

    def _obstacle(self, setting: Setting) -> str | None:
        """To the iterative solver."""
        if not setting.observations.operator.is_linear:
            return "an operator that is not linear, or not the same everywhere"
        if self.has_dense_background(setting):
            return "a background that is a full matrix"
        if self._has_correlated_noise(setting):
            return "correlated noise"
        if self.gate:
            return "filter.gate"
        if not (self.assumed_root(setting).all() and setting.least_std > 0):
            return "observations without noise"
        return None

    def is_matrix_free(self, setting: Setting) -> bool:
        if self.solver:
            return self.solver == "iterative"
        if not (setting.has_adjoint or is_smooth(self.background_covariance)):
            return False
        most = _MOST_IF_MOVING if setting.observations.operator.moves else _MOST_DIRECT
        if setting.timing == "discrete" and setting.observed * (setting.dim + setting.observed) <= most:
            return False
        return self._picked(setting) is None and not self._obstacle(setting)

    def reads_matrix(self, setting: Setting) -> bool:
        return self._picked(setting) is None and not self.is_matrix_free(setting)

    def reads_climate_covariance(self, setting: Setting) -> bool:
        return setting.model.domain is None

    def knows_spread(self, setting: Setting) -> bool:
        return super().knows_spread(setting) and not self.is_matrix_free(setting)

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if self.solver == "iterative" and (obstacle := self._obstacle(setting)):
            raise SpecError(("filter.solver", f"iterative cannot take {obstacle}; remove one or the other"))

    def economy(self, setting: Setting) -> tuple[str, str]:
        if self.climatology_scale and self.has_dense_background(setting):
            cause = "off a grid, the climate's covariance is the square of the state"
            return "climatology_scale", f"{cause}, so give a background_covariance with a length_scale"
        if obstacle := self._obstacle(setting):
            return "name", f"with {obstacle}, var3d holds H and its gain as matrices, so use enkf"
        return "solver", "the direct solver holds H and its gain as matrices, so use iterative"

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
        if isinstance(c, SmoothRoot):
            bound = c.norm * _norm(weight) * _norm(weight) * operator.squared_norm(setting.dim)
            is_tight = operator.kind in ("identity", "fourier")
            return bound if is_tight or bound * setting.dt < 1 else np.nan
        if (picked := self._picked(setting)) is not None:
            return _norm(weight * c[picked] * weight)
        if not operator.is_constant or self.is_matrix_free(setting):
            return _norm(c) * _norm(weight) * _norm(weight) * operator.squared_norm(setting.dim)
        h = covariances.dense(weight).T @ operator.matrix(setting.dim)
        return _norm((h * c if c.ndim == 1 else h @ c) @ h.T)

    def algorithm(self, setting: Setting) -> Algorithm[FilterState]:
        d, m = setting.dim, setting.observed
        background = self.background(setting)
        noise = self.assumed_root(setting)
        if self.is_matrix_free(setting) and setting.timing == "discrete":
            root = colouring(background if isinstance(background, SmoothRoot) else np.sqrt(background))
            weights = whitening(noise, varying=self.noise_varies(setting))
            return LeastSquares(dim=d, observed=m, root=root, noise=weights)
        c = covariance(background)
        picked = self._picked(setting)
        if setting.timing == "continuous":
            if self.is_matrix_free(setting):
                return _ContinuousMatrixFree(dim=d, observed=m, c=c, noise=whitening(noise))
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
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.weighted[:] = innovation
        self.noise.apply(self.weighted)
        target += self.gain @ self.weighted


class _ContinuousMatrixFree(Algorithm[FilterState]):
    """The same without the gain's matrix, where Gamma is diagonal."""

    dim: Size
    observed: Size
    c: Covariance
    noise: Whitening
    weighted: Vector = zeros("observed")
    pull: Vector = zeros("dim")
    change: Vector = zeros("dim")
    rate = Nudging.rate

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.noise.adapt(sensor)

    @kernel
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.weighted[:] = innovation
        self.noise.apply(self.weighted)
        self.noise.apply(self.weighted)
        sensor.adjoint(self.weighted, self.pull)
        self.c.times(column(self.pull), column(self.change))
        target += self.change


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
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.weighted[:] = innovation
        self.noise.apply(self.weighted)
        self.weighted *= self.gain
        add_at(self.indices, self.weighted, target)
