"""The option of filters that need the model's long-run mean and covariance."""

import numpy as np

from ..errors import SpecError
from ..schema.section import Positive, steps_in
from .base import Filter
from .setting import Climate, Setting

CLIMATE_RUNS = 16


class UsesClimate(Filter):
    climatology_time: Positive | None = None
    """The length of each of the 16 free runs from which twinrun takes the model's long-run statistics. The
    default is 200 time units, but at least 10,000 steps and at most 1,000,000. Each run first spins up for a
    tenth of this time and, on a grid, for at least `truth.spinup`."""

    def climate_steps(self, setting: Setting) -> int:
        if self.climatology_time:
            return steps_in(self.climatology_time, setting.dt, "filter.climatology_time")
        return round(min(max(200 / setting.dt, 1e4), 1e6))

    def check(self, setting: Setting) -> None:
        super().check(setting)
        if self.climate_steps(setting) and setting.model.uses_inputs:
            message = "needs a climate, which a model with inputs lacks; use kalman or enkf"
            raise SpecError(("filter.name", message))

    def climate(self, setting: Setting) -> Climate:
        """Zeros that take no memory while the spec is only being checked, since then only shapes matter."""
        shape = (setting.dim, setting.dim) if self.reads_climate_covariance(setting) else (setting.dim,)
        return setting.climate or Climate(np.zeros(setting.dim), np.broadcast_to(0.0, shape))
