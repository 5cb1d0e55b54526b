"""Options that several filters share: what they believe of the start, the model and the noise."""

from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from .. import gaussian
from ..errors import SpecError
from ..spec.section import Floats, NonNegative, Positive, Section, Square, suggestion
from .base import Filter

if TYPE_CHECKING:
    from ..spec.point import Point


class Unknown(Section):
    """A model parameter to estimate."""

    guess: float
    variance: Positive
    """Of that first guess."""
    drift: NonNegative = 0.0
    """The variance that it gains per unit time."""


class Estimating(Filter):
    estimate: Annotated[dict[str, Unknown], Field(max_length=100)] = {}
    """Model parameters that join the state, each with its `guess`, `variance` and optional `drift`."""

    @property
    def estimated(self) -> tuple[str, ...]:
        return tuple(self.estimate)

    def first_guess(self, point: "Point") -> Floats:
        return np.append(np.zeros(point.dim), [each.guess for each in self.estimate.values()])

    def check(self, point: "Point") -> None:
        known = point.model.values
        for name in self.estimate:
            if name not in known:
                remedy = suggestion(name, known) if known else f"{point.model.name} has none to estimate"
                raise SpecError((f"filter.estimate.{name}", f"is no parameter of the model; {remedy}"))

    def _first_root(self, point: "Point", value: Square, definite: bool = False) -> Floats:
        factor = gaussian.root(value, point.dim, "filter.initial_covariance", definite=definite)
        return gaussian.joined(factor, [each.variance for each in self.estimate.values()])

    def _drift_root(self, point: "Point", value: Square, field: str) -> Floats:
        factor = gaussian.root(value, point.dim, field)
        return gaussian.joined(factor, [each.drift for each in self.estimate.values()])


class Weighing(Filter):
    observation_covariance: Square | None = None
    """The noise covariance that the filter assumes. The default is the observations' own."""

    def noise_root(self, point: "Point", definite: bool = True) -> Floats:
        if self.observation_covariance is not None:
            field = "filter.observation_covariance"
            return gaussian.root(self.observation_covariance, point.observed, field, definite=definite)
        if point.timing == "continuous":
            factor = point.observations.noise_root(point.dim)
        else:
            factor = point.observations.draw_root(point.dim, point.time.dt)
        values = gaussian.eigenvalues(factor)
        if definite and values[0] <= (1e-14 * values[-1] if factor.ndim == 2 else 0):
            message = "must be positive for this filter; set it, or set filter.observation_covariance"
            raise SpecError(("observations.noise_std", message))
        return factor


class Gaussian(Estimating, Weighing):
    """The options of a discrete filter that carries a covariance."""

    timings = ("discrete",)

    initial_covariance: Square | None = None
    """The default is the square of `ensemble.initial_std`, or else 1."""
    model_covariance: Square = 0.0
    """Of the model noise that the filter assumes, per unit time."""

    def knows_spread(self, point: "Point") -> bool:
        return True

    def initial_root(self, point: "Point") -> Floats:
        std = point.ensemble.initial_std or 1.0
        return self._first_root(
            point, std * std if self.initial_covariance is None else self.initial_covariance
        )

    def step_root(self, point: "Point") -> Floats:
        """Of the model noise in one step."""
        return self._drift_root(point, self.model_covariance, "filter.model_covariance") * point.time.dt**0.5

    def check(self, point: "Point") -> None:
        super().check(point)
        for part in (self.initial_root, self.step_root, self.noise_root):
            part(point)
