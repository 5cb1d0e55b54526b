"""What a diagnostic may know of an experiment."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from ..filters.base import Filter
from ..filters.setting import Setting
from ..models.events import events_of
from ..models.symbolic import Symbolic
from ..observing.groups import Groups, Name
from ..schema.section import Count, Floats, Integers, NonNegative, Positive, Section
from .regions import MOST_REGIONS, Box, Region, with_fields

_FEWEST_SAMPLES = 10_000
_MOST_UNRENEWED = 10  # steps


class AdviceFor(Section):
    """The filter and the observation interval that advice is about, which its free runs leave out."""

    filter: Annotated[str, Field(pattern=r"^[a-z0-9_]{1,60}$")]
    """The name of the filter in the spec that the advice is about."""
    interval: Positive | None = None
    """The `observations.interval` of the spec that the advice is about."""
    gain: NonNegative | None = None
    """The filter's gain, if it is `tangent_splitting` with continuous observations."""
    directions: Count | None = None
    """The number of directions that the filter corrects, if it is `tangent_splitting`."""


class Diagnostics(Section):
    """Options of the extra results: Lyapunov exponents, forecast scores and scores by region."""

    exponents: Count | None = None
    """How many Lyapunov exponents to compute. The default is all of them, or as many directions as the filter
    tracks. Components on a grid's fixed walls have no exponents."""
    window: Positive | None = None
    """The length of time over which the observability gramian is summed: a multiple of `time.save_every`. The
    gramian measures how much the observations reveal of each direction."""
    rank_tolerance: Positive = 1e-10
    """The least eigenvalue that counts towards the covariance's rank."""
    kappa: Annotated[float, Field(gt=0, lt=1)] = 0.9
    """The factor kappa of Zhuk & Polyakov (2021). `basin_radius` is in proportion to it, and `basin_rate` to
    1 - kappa."""
    leads: Annotated[list[NonNegative], Field(max_length=100)] = []
    """Lead times: how far ahead to forecast from each analysis. The forecasts are scored by `lead_rmse` and,
    with measurements, by back-tests."""
    regions: Annotated[dict[Name, Region], Field(max_length=MOST_REGIONS)] = {}
    """Parts of the state that get their own scores: a mapping from each region's name to a list of
    components, or to a range for each axis and an optional `field`."""
    advice_for: AdviceFor | None = None
    """Set by `twinrun advise`, to record the `filter` and `interval` that the advice is about. It changes no
    run, but lets `detectability` be computed only every few steps."""


@dataclass(frozen=True)
class Context:
    setting: Setting
    filter: Filter
    options: Diagnostics
    groups: Groups
    twin: bool
    """Whether there is a simulated truth, and not the user's measurements."""
    relative: bool
    """Whether the filter's states are held as differences from the truth."""
    truth_noise: float
    """Its root mean square over the components; infinite if the model has noise of its own."""
    burn_in: float
    steps: int
    interval: int
    """The steps between the analyses of a twin, or 0 if it has none or they are at `analysis_steps`."""
    analysis_steps: Integers | None
    """For records, and for the windows of a table: the whole steps up to each analysis."""
    schedules: tuple[int, ...]
    """For a continuous filter on data: a number for each row of H, the same for rows measured together."""
    stride: int | None
    """The steps between saved times; None if those are the times of the measurements."""
    measured_times: Floats | None
    is_ragged: bool
    """Whether a row for each analysis, as long as the largest, would hold far more than its records."""
    is_restarted: bool

    @property
    def burn_in_steps(self) -> int:
        return math.floor(self.burn_in / self.setting.dt + 1e-9)

    @property
    def regions(self) -> dict[str, Box | list[int | str]]:
        return with_fields(self.options.regions, self.setting.model)

    @property
    def has_analyses(self) -> bool:
        """Of a twin."""
        return bool(self.interval) or self.analysis_steps is not None

    def analyses_until(self, steps: ArrayLike) -> Integers:
        """How many those are."""
        if self.analysis_steps is None:
            return np.floor_divide(steps, self.interval)
        return np.asarray(self.analysis_steps.searchsorted(steps, "right"))

    @property
    def exponents(self) -> int:
        return self.options.exponents or min(self.filter.tracked(self.setting), self.setting.free)

    @property
    def renewal_steps(self) -> int:
        """From one QR factorisation of the Lyapunov vectors to the next; it divides the steps between saves.

        The factorisations are most of the work of advice, whose averages need only so many samples. RK4 wipes
        out no direction meanwhile, and nothing that depends on the time can fall in step with the samples.
        """
        setting, model = self.setting, self.setting.model
        is_timed = model.is_linear or (isinstance(model, Symbolic) and model.is_timed) or events_of(model)
        is_steady = (
            setting.timing == "continuous" and setting.observations.operator.is_constant and not is_timed
        )
        if not (self.options.advice_for and self.stride and setting.stepping == "rk4" and is_steady):
            return 1
        most = min(self.steps // _FEWEST_SAMPLES, _MOST_UNRENEWED)
        return max((steps for steps in range(1, most + 1) if self.stride % steps == 0), default=1)

    @property
    def error_exponents(self) -> int:
        """Advice reads only the first, and on a grid each further one is costly."""
        return 1 if self.options.advice_for and self.setting.model.domain else self.exponents

    @property
    def knows_spread(self) -> bool:
        return self.filter.knows_spread(self.setting)

    @cached_property
    def scored(self) -> bool:
        """Whether the filter gives the likelihood of each observation."""
        return self.filter.is_scored(self.setting)
