from typing import Literal

from ..compiler import Lanes, PerRun, Size, Vector, kernel, zeros
from ..observing import covariances
from ..observing.likelihood import GaussianLikelihood, Likelihood
from ..observing.noise import whitening
from ..observing.sensor import Sensor
from .base import Algorithm, Filter
from .setting import Setting
from .states import FilterState


class FreeRun(Filter):
    """No filter: the estimate follows the model and ignores the observations.

    On measurements with a stated noise, it gives their likelihood around the model's trajectory. Use it to
    fit a curve.
    """

    needs_matrix = needs_tangent = False
    needs_observations = False
    has_gain = True  # of zero

    name: Literal["none"] = "none"

    def is_scored(self, setting: Setting) -> bool:
        if not setting.measured or setting.observations.distribution.counts:
            return setting.measured
        root = setting.observations.noise_root(setting.dim)
        return covariances.is_definite(root) and setting.least_std > 0

    def algorithm(self, setting: Setting) -> Algorithm[FilterState]:
        if not self.is_scored(setting):
            return Algorithm()
        return _Scored(observed=setting.observed, likelihood=likelihood(setting))


def likelihood(setting: Setting) -> Likelihood:
    observations = setting.observations
    if observations.distribution.kind != "gaussian" or observations.has_formula:
        return Likelihood()
    root = observations.draw_root(setting.dim, setting.dt)
    return GaussianLikelihood(noise=whitening(root, varying=observations.noise_varies))


class _Scored(Algorithm[FilterState]):
    observed: Size
    likelihood: Likelihood
    predicted: Vector = zeros("observed")
    residual: Vector = zeros("observed")
    misfit: PerRun = zeros()
    log_scale: PerRun = zeros()

    @kernel
    def adapt(self, sensor: Sensor) -> None:
        self.likelihood.adapt(sensor)

    @kernel
    def update(self, sensor: Sensor, state: FilterState) -> None:
        sensor.predict(state.estimate, self.predicted)
        self.residual[:] = sensor.innovation
        self.misfit = self.likelihood.misfit(sensor, self.predicted, self.residual)
        self.log_scale = self.likelihood.log_scale(sensor)
        sensor.formula.require_number(self.misfit)

    @kernel
    def score(self) -> tuple[Lanes, Lanes]:
        return self.misfit, self.log_scale
