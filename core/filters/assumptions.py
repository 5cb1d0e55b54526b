"""Options that several filters share: what they assume of the start, the model and the noise."""

from typing import Annotated

import numpy as np
from pydantic import Field

from ..errors import SpecError
from ..observing import covariances
from ..schema.section import Floats, NonNegative, Positive, Section, Square, suggestion
from .base import Filter
from .setting import Setting


class Unknown(Section):
    """A model parameter to estimate."""

    guess: float
    variance: Positive
    """Of that first guess."""
    drift: NonNegative = 0.0
    """The variance that it gains per unit time."""


class EstimatesParameters(Filter):
    estimate: Annotated[dict[str, Unknown], Field(max_length=100)] = {}
    """Model parameters that join the state, each with its `guess`, `variance` and optional `drift`."""

    @property
    def estimated(self) -> tuple[str, ...]:
        return tuple(self.estimate)

    def first_guess(self, setting: Setting) -> Floats:
        return np.append(np.zeros(setting.dim), [each.guess for each in self.estimate.values()])

    def check(self, setting: Setting) -> None:
        known = setting.model.values
        for name in self.estimate:
            if name not in known:
                remedy = suggestion(name, known) if known else f"{setting.model.name} has none to estimate"
                raise SpecError((f"filter.estimate.{name}", f"is no parameter of the model; {remedy}"))

    def _first_root(self, setting: Setting, value: Square, definite: bool = False) -> Floats:
        factor = covariances.root(value, setting.dim, "filter.initial_covariance", definite=definite)
        return covariances.joined(factor, [each.variance for each in self.estimate.values()])

    def _drift_root(self, setting: Setting, value: Square, field: str) -> Floats:
        factor = covariances.root(value, setting.dim, field)
        return covariances.joined(factor, [each.drift for each in self.estimate.values()])


class AssumesNoise(Filter):
    observation_covariance: Square | None = None
    """The noise covariance that the filter assumes. The default is the observations' own."""

    def noise_root(self, setting: Setting, definite: bool = True) -> Floats:
        if self.observation_covariance is not None:
            field = "filter.observation_covariance"
            return covariances.root(self.observation_covariance, setting.observed, field, definite=definite)
        if setting.timing == "continuous":
            factor = setting.observations.noise_root(setting.dim)
        else:
            factor = setting.observations.draw_root(setting.dim, setting.dt)
        values = covariances.eigenvalues(factor)
        if definite and values[0] <= (1e-14 * values[-1] if factor.ndim == 2 else 0):
            message = "must be positive for this filter; set it, or set filter.observation_covariance"
            raise SpecError(("observations.noise_std", message))
        return factor


class CarriesCovariance(EstimatesParameters, AssumesNoise):
    """The options of a discrete filter that carries a covariance."""

    timings = ("discrete",)

    initial_covariance: Square | None = None
    """The default is the square of `ensemble.initial_std`, or else 1."""
    model_covariance: Square = 0.0
    """Of the model noise that the filter assumes, per unit time."""

    def knows_spread(self, setting: Setting) -> bool:
        return True

    def initial_root(self, setting: Setting) -> Floats:
        std = setting.initial_std or 1.0
        return self._first_root(
            setting, std * std if self.initial_covariance is None else self.initial_covariance
        )

    def step_root(self, setting: Setting) -> Floats:
        """Of the model noise in one step."""
        return self._drift_root(setting, self.model_covariance, "filter.model_covariance") * setting.dt**0.5

    def check(self, setting: Setting) -> None:
        super().check(setting)
        for part in (self.initial_root, self.step_root, self.noise_root):
            part(setting)
