from typing import Literal

import numpy as np

from ...compiler import Matrix, PerRun, Size, Vector, kernel, zeros
from ...errors import SpecError
from ...models.base import Dynamics
from ...observing.operators import Constant
from ...observing.sensor import Sensor, add_at
from ...schema.matrices import rectangle, square
from ...schema.section import Floats, Square
from ..base import Algorithm, Filter
from ..setting import Setting
from ..states import FilterState


class Luenberger(Filter):
    """A fixed gain: dx/dt = f(x) + L (y - Hx), (18) of Frank & Zhuk (2018). Also known as nudging."""

    timings = ("continuous",)
    has_gain = True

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

    def stiffness(self, setting: Setting) -> dict[str, float]:
        operator = setting.observations.operator
        if not isinstance(self.gain, list):
            return {"gain": abs(self.gain) * operator.squared_norm(setting.dim)}
        gain = self._matrix(setting, self.gain)
        if isinstance(operator, Constant):
            return {
                "gain": np.abs(np.linalg.eigvals(np.nan_to_num(operator.matrix(setting.dim) @ gain))).max()
            }
        return {"gain": float(np.linalg.norm(gain, 2)) * operator.squared_norm(setting.dim) ** 0.5}

    def algorithm(self, setting: Setting) -> Algorithm[FilterState]:
        if isinstance(self.gain, list):
            return Nudging(gain=self._matrix(setting, self.gain))
        if (picked := setting.observations.operator.selection(setting.dim)) is not None:
            return _Picked(observed=setting.observed, indices=picked, factor=self.gain)
        return _Transposed(dim=setting.dim, observed=setting.observed, factor=self.gain)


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
