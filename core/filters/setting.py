"""What a filter may know of an experiment. The truth is not part of it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..models import AnyModel
from ..observing.observations import Observations
from ..schema.section import Floats

Timing = Literal["continuous", "discrete"]
Stepping = Literal["rk4", "euler", "stiff", "map"]


class Climate(NamedTuple):
    """A model's long-run mean and covariance."""

    mean: Floats
    covariance: Floats


@dataclass(frozen=True)
class Setting:
    model: AnyModel
    observations: Observations
    dim: int
    """The size of the model's state."""
    width: int
    """The size of the filter's state: the model's, and then any estimated parameters."""
    observed: int
    """The number of rows of H."""
    dt: float
    stepping: Stepping
    timing: Timing
    measured: bool
    """Whether the observations are the user's own."""
    least_std: float
    """Of the noise, if the data give it row by row; otherwise infinite."""
    initial_std: float | None
    """How far the first estimate is from the truth in each component, if the spec says so."""
    dilation: float
    climate: Climate | None = None
    """The engine supplies it to a filter that has `climate_steps`, just before the run."""

    @property
    def is_stepped(self) -> bool:
        """Whether the model's `rate` is the next state, and not a derivative."""
        return self.stepping in ("stiff", "map")
