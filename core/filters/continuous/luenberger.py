from typing import Literal

import numpy as np

from ...compiler import Matrix, PerRun, Size, Vector, column, kernel, zeros
from ...compiler.elimination import Elimination
from ...errors import SpecError
from ...grids.walls import Walls
from ...models.base import Dynamics
from ...observing.noise import colouring, whitening
from ...observing.sensor import Sensor, add_at
from ...schema.matrices import rectangle, square
from ...schema.section import Floats, Square
from ...tracing import full
from ..base import Algorithm, Filter
from ..least_squares import LeastSquares
from ..setting import Setting
from ..states import FilterState


class Luenberger(Filter):
    """Nudging: pulls the estimate towards the observations with a fixed gain, dx/dt = f(x) + L (y - Hx).

    It is (18) of Frank & Zhuk (2018). With an `observations.interval` h, the estimate follows the model
    between observations, and each observation adds hL inverse(I + hHL) (y - Hx) to it.
    """

    timings = ("continuous",)
    has_gain = takes_samples = True

    name: Literal["luenberger"] = "luenberger"
    gain: Square = 1.0
    """The matrix L that turns the innovation y - Hx into a correction, with one row for each component. A
    single number g means L = g H'."""

    def _matrix(self, setting: Setting, gain: list[float] | list[list[float]]) -> Floats:
        if gain and isinstance(gain[0], list):
            matrix = rectangle(gain, (setting.dim, setting.observed), "filter.gain")
        elif setting.dim != setting.observed:
            raise SpecError(("filter.gain", f"is a flat list; give {setting.dim} rows of {setting.observed}"))
        else:
            matrix = square(gain, setting.dim, "filter.gain")
        return matrix * setting.components.movable[:, None] if setting.free < setting.width else matrix

    def gain_matrix(self, setting: Setting) -> Floats:
        """L, for a constant operator."""
        if isinstance(self.gain, list):
            return self._matrix(setting, self.gain)
        return self.gain * setting.components.off_walls(setting.observations.operator.matrix(setting.dim)).T

    def _uses_adjoint(self, setting: Setting) -> bool:
        return setting.has_adjoint and not isinstance(self.gain, list) and bool(self.gain >= 0)

    def reads_matrix(self, setting: Setting) -> bool:
        if isinstance(self.gain, list):
            return True
        if setting.has_adjoint or setting.free < setting.width:
            return not self._uses_adjoint(setting)
        return setting.observations.operator.selection(setting.dim) is None

    def economy(self, setting: Setting) -> tuple[str, str]:
        if isinstance(self.gain, list) or self.gain < 0:
            return "gain", "luenberger holds H and such a gain as matrices, so give a positive number"
        return "name", "it holds this operator's H as a matrix, so observe points of a field, or use enkf"

    def check(self, setting: Setting) -> None:
        if isinstance(self.gain, list):
            self._matrix(setting, self.gain)
        if (interval := setting.observations.interval) and interval * self._repulsion(setting) >= 1:
            cause = "drives the estimate away from the observations too fast for samples this far apart"
            raise SpecError(("filter.gain", f"{cause}; check its sign"))

    def _repulsion(self, setting: Setting) -> float:
        """The fastest rate at which the gain makes a misfit grow, as far as that is known before the run."""
        operator = setting.observations.operator
        if not isinstance(self.gain, list):
            return -self.gain * operator.squared_norm(setting.dim)
        if not operator.is_constant:
            return 0.0
        closed = operator.matrix(setting.dim) @ self._matrix(setting, self.gain)
        return -np.linalg.eigvals(np.nan_to_num(closed)).real.min()

    def stiffness(self, setting: Setting) -> dict[str, float]:
        operator = setting.observations.operator
        if setting.timing == "discrete":
            return {}
        if not isinstance(self.gain, list):
            return {"gain": abs(self.gain) * operator.squared_norm(setting.dim)}
        gain = self._matrix(setting, self.gain)
        if operator.is_constant:
            return {
                "gain": np.abs(np.linalg.eigvals(np.nan_to_num(operator.matrix(setting.dim) @ gain))).max()
            }
        return {"gain": float(np.linalg.norm(gain, 2)) * operator.squared_norm(setting.dim) ** 0.5}

    def algorithm(self, setting: Setting) -> Algorithm[FilterState]:
        observed, interval = setting.observed, setting.observations.interval
        operator = setting.observations.operator
        if isinstance(self.gain, list):
            nudging = Nudging(gain=self._matrix(setting, self.gain))
        elif self._uses_adjoint(setting):
            return _matrix_free(self.gain, setting)
        elif self.reads_matrix(setting) or (picked := operator.selection(setting.dim)) is None:
            walls = setting.components.walls
            nudging = _Transposed(dim=setting.dim, observed=observed, factor=self.gain, walls=walls)
        elif interval:
            pull = interval * self.gain
            shares = pull / (1 + pull * np.bincount(picked)[picked])
            return _SampledPicked(observed=observed, indices=picked, shares=shares)
        else:
            return _Picked(observed=observed, indices=picked, factor=self.gain)
        if not interval:
            return nudging
        return _Sampled(
            observed=observed, interval=interval, nudging=nudging, system=Elimination(size=observed)
        )


def _matrix_free(gain: float, setting: Setting) -> Algorithm[FilterState]:
    """With samples h apart, the correction is the analysis of a covariance hg I, and noise of variance 1."""
    dim, observed, components = setting.dim, setting.observed, setting.components
    if not (interval := setting.observations.interval):
        return _Adjoint(dim=dim, factor=gain, walls=components.walls)
    pull = interval * gain
    if setting.observations.operator.is_orthonormal:
        return _SampledAdjoint(dim=dim, factor=pull / (1 + pull), walls=components.walls)
    root = colouring(components.off_walls(full(dim, np.sqrt(pull))))
    return LeastSquares(dim=dim, observed=observed, root=root, noise=whitening(np.ones(observed)))


class Nudging(Algorithm[FilterState]):
    gain: Matrix

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: FilterState, out: FilterState) -> None:
        model.rate(state.estimate, out.estimate)
        self.correct(sensor, state, sensor.innovation, out.estimate)

    @kernel
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        target += self.gain @ innovation


class _Transposed(Nudging):
    """The gain is a multiple of H'."""

    dim: Size
    observed: Size
    gain: Matrix = zeros("dim", "observed")
    factor: PerRun
    walls: Walls

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.gain[:] = self.factor * sensor.matrix.T
        self.walls.clear(self.gain)


class _Adjoint(Algorithm[FilterState]):
    """The same without a matrix."""

    dim: Size
    factor: PerRun
    walls: Walls
    pull: Vector = zeros("dim")
    rate = Nudging.rate

    @kernel
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        sensor.adjoint(innovation, self.pull)
        self.walls.clear(self.pull)
        target += self.factor * self.pull


class _Picked(Algorithm[FilterState]):
    """The same where H picks components, and so needs no matrix. A missing value's innovation is zero."""

    observed: Size
    indices: Vector
    factor: PerRun
    pulls: Vector = zeros("observed")
    rate = Nudging.rate

    @kernel
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.pulls[:] = self.factor * innovation
        add_at(self.indices, self.pulls, target)


class _Sampled(Algorithm[FilterState]):
    """The correction of a whole interval h as one backward Euler step, x = forecast + hL (y - Hx).

    Unlike a forward step, that does not overshoot however large the gain is.
    """

    observed: Size
    interval: PerRun
    nudging: Nudging
    system: Elimination
    """Of I + hHL."""
    pulls: Vector = zeros("observed")

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.nudging.adapt(sensor)
        self.system.matrix[:] = self.interval * (sensor.matrix @ self.nudging.gain)
        for i in range(self.observed):
            self.system.matrix[i, i] += 1.0
        self.system.factorise()

    @kernel
    def update(self, sensor: Sensor, state: FilterState) -> None:
        self.correct(sensor, state, sensor.innovation, state.estimate)

    @kernel
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.pulls[:] = self.interval * innovation
        self.system.solve(column(self.pulls))
        self.nudging.correct(sensor, state, self.pulls, target)


class _SampledAdjoint(_Adjoint):
    """The same where the gain is g H', and the rows of H are orthonormal. The `factor` is hg / (1 + hg)."""

    rate = Algorithm.rate
    update = _Sampled.update


class _SampledPicked(Algorithm[FilterState]):
    """The same where the gain is g H', and H picks components."""

    observed: Size
    indices: Vector
    shares: Vector
    """hg / (1 + hgn) for each row, where n rows pick its component."""
    pulls: Vector = zeros("observed")
    update = _Sampled.update

    @kernel
    def correct(self, sensor: Sensor, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.pulls[:] = self.shares * innovation
        add_at(self.indices, self.pulls, target)
