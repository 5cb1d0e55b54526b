from typing import Literal

import numpy as np

from ...compiler import Matrix, PerRun, Size, Vector, column, kernel, zeros
from ...compiler.elimination import Elimination
from ...errors import SpecError
from ...models.base import Dynamics
from ...observing.sensor import Sensor, add_at
from ...schema.matrices import rectangle, square
from ...schema.section import Floats, Square
from ..base import Algorithm, Filter
from ..setting import Setting
from ..states import FilterState


class Luenberger(Filter):
    """A fixed gain: dx/dt = f(x) + L (y - Hx), (18) of Frank & Zhuk (2018). Also known as nudging.

    With an `observations.interval` h it follows the model between samples, and at each adds
    hL inverse(I + hHL) (y - Hx).
    """

    timings = ("continuous",)
    has_gain = takes_samples = True

    name: Literal["luenberger"] = "luenberger"
    gain: Square = 1.0
    """The matrix L that turns the misfit y - Hx into a correction, with one row for each component; or a
    number g, for L = g H'."""

    def _matrix(self, setting: Setting, gain: list[float] | list[list[float]]) -> Floats:
        if gain and isinstance(gain[0], list):
            return rectangle(gain, (setting.dim, setting.observed), "filter.gain")
        if setting.dim != setting.observed:
            raise SpecError(("filter.gain", f"is a flat list; give {setting.dim} rows of {setting.observed}"))
        return square(gain, setting.dim, "filter.gain")

    def gain_matrix(self, setting: Setting) -> Floats:
        """L, for a constant operator."""
        if isinstance(self.gain, list):
            return self._matrix(setting, self.gain)
        return self.gain * setting.observations.operator.matrix(setting.dim).T

    def reads_matrix(self, setting: Setting) -> bool:
        return isinstance(self.gain, list) or setting.observations.operator.selection(setting.dim) is None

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
        if isinstance(self.gain, list):
            nudging = Nudging(gain=self._matrix(setting, self.gain))
        elif (picked := setting.observations.operator.selection(setting.dim)) is None:
            nudging = _Transposed(dim=setting.dim, observed=observed, factor=self.gain)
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


class Nudging(Algorithm[FilterState]):
    gain: Matrix

    @kernel
    def rate(self, model: Dynamics, sensor: Sensor, state: FilterState, out: FilterState) -> None:
        model.rate(state.estimate, out.estimate)
        self.correct(state, sensor.innovation, out.estimate)

    @kernel
    def correct(self, state: FilterState, innovation: Vector, target: Vector) -> None:
        target += self.gain @ innovation


class _Transposed(Nudging):
    """The gain is a multiple of H'."""

    dim: Size
    observed: Size
    gain: Matrix = zeros("dim", "observed")
    factor: PerRun

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.gain[:] = self.factor * sensor.matrix.T


class _Picked(Algorithm[FilterState]):
    """The same where H picks components, and so needs no matrix. A missing value's innovation is zero."""

    observed: Size
    indices: Vector
    factor: PerRun
    pulls: Vector = zeros("observed")
    rate = Nudging.rate

    @kernel
    def correct(self, state: FilterState, innovation: Vector, target: Vector) -> None:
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
        self.correct(state, sensor.innovation, state.estimate)

    @kernel
    def correct(self, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.pulls[:] = self.interval * innovation
        self.system.solve(column(self.pulls))
        self.nudging.correct(state, self.pulls, target)


class _SampledPicked(Algorithm[FilterState]):
    """The same where the gain is g H', and H picks components."""

    observed: Size
    indices: Vector
    shares: Vector
    """hg / (1 + hgn) for each row, where n rows pick its component."""
    pulls: Vector = zeros("observed")
    update = _Sampled.update

    @kernel
    def correct(self, state: FilterState, innovation: Vector, target: Vector) -> None:
        self.pulls[:] = self.shares * innovation
        add_at(self.indices, self.pulls, target)
