"""What a filter may know of an experiment. The truth is not part of it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from ..errors import SpecError
from ..models import AnyModel
from ..models.profiles import Components, Stds
from ..observing.observations import Observations
from ..schema.section import Floats
from .states import FilterState
from .window import Window

Timing = Literal["continuous", "discrete"]
Stepping = Literal["rk4", "euler", "stiff", "map"]


class Climate(NamedTuple):
    """A model's long-run mean and covariance."""

    mean: Floats
    covariance: Floats
    """Only its diagonal, as a vector, unless the filter `reads_climate_covariance`."""
    states: Floats | None = None
    """One in each row, if the filter has `climate_states`."""
    length_scales: Floats | None = None
    """With only a diagonal, on a grid: those of each field along each axis."""


class SmootherSizes(NamedTuple):
    """The sizes of a filter's smoother. All are zero if it has none."""

    lag: int = 0
    cycles: int = 0
    """The observations of the whole run."""
    kept: int = 0
    """The most saved times that wait at once for later observations."""


class Rerunning(NamedTuple):
    """What the engine lends a filter that runs the model again."""

    window: Callable[[FilterState], Window]
    sensor_size: int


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
    pooled: bool
    """Whether they have several rows at one time, of which the filter makes one analysis."""
    least_std: float
    """Of the noise, if the data give it row by row; otherwise infinite."""
    initial_std: Stds | None
    """How far the first estimate is from the truth in each component, if the spec says so."""
    initial_length_scale: float | None
    dilation: float
    smoother_sizes: SmootherSizes
    follows_own_start: bool = False
    """Whether the first estimate is centred on `model.initial`."""
    knows_start: bool = False
    """Whether that is also where the system starts."""
    noise_follows_state: bool = False
    """Whether an expression of the state gives the size of the observations' noise."""
    rerunning: Rerunning | None = None
    is_tiled: bool = False
    """Whether the particles lie elsewhere; see `engine/tiles/`."""
    climate: Climate | None = None
    """The engine supplies it to a filter that has `climate_steps`, just before the run."""

    @cached_property
    def components(self) -> Components:
        return self.model.components

    @property
    def sites(self) -> int:
        """Of a model whose components are whole fields."""
        return self.dim // max(len(self.model.fields), 1)

    @property
    def free(self) -> int:
        """The size of the filter's state, less the components on fixed walls."""
        return self.width - len(self.components.fixed)

    def check_directions(self, count: int, field: str) -> None:
        if count > self.free:
            less = ", less its fixed walls" if self.free < self.width else ""
            raise SpecError((field, f"exceeds the model's dimension{less}; use 1 to {self.free}"))

    @property
    def has_adjoint(self) -> bool:
        """Whether filters should apply H' by `sensor.adjoint`, and so do without the matrix H."""
        operator = self.observations.operator
        return operator.is_linear and (self.model.domain is not None or operator.has_network)

    @property
    def is_stepped(self) -> bool:
        """Whether the model's `rate` is the next state, and not a derivative."""
        return self.stepping in ("stiff", "map")
