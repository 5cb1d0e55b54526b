"""One fully specified setting: everything a run needs but its member number."""

import math
from functools import cached_property
from typing import Any, Literal

from pydantic import ValidationError

from ..errors import SpecError
from ..filters import AnyFilter
from ..filters.base import Timing
from ..initial import Initial, starting
from ..models import AnyModel
from ..models.base import Model
from ..observations import Observations
from .messages import explained
from .section import Count, Index, NonNegative, Positive, Section, steps_in

_DEFAULT_SAVES = 1000


class Truth(Section):
    initial: Initial | None = None
    """The state at the start of the spin-up. Each model has a default."""
    spinup: NonNegative = 0.0
    """The time that the truth runs before t = 0."""
    per_member: bool = False
    """Whether each member draws its own truth."""
    model: dict[str, Any] = {}
    """Values of the model's options that hold for the truth alone."""
    noise_std: NonNegative = 0.0
    """Of additive model noise, per square root of time."""


class Ensemble(Section):
    members: Count = 1
    """The number of independent repeats at each point."""
    initial: Initial | None = None
    """The centre of the first estimate. The default is the true state."""
    initial_std: NonNegative | None = None
    """Of a Gaussian perturbation of each component of that centre."""
    initial_norm: NonNegative | None = None
    """The exact length of a perturbation in a random direction."""
    seed: Index = 0


class Time(Section):
    dt: Positive
    """The step."""
    end: Positive
    save_every: Positive | None = None
    """The default is the observation interval, or else what gives at most 1,000 intervals."""
    burn_in: NonNegative = 0.0
    """Time averages use the saved times after this."""
    integrator: Literal["rk4", "euler"] = "rk4"
    stop_below: Positive | None = None
    """End a run at the first saved time with an error below this."""

    @property
    def steps(self) -> int:
        return steps_in(self.end, self.dt, "time.end")


class Point(Section):
    model: AnyModel
    truth: Truth = Truth()
    observations: Observations = Observations()
    filter: AnyFilter
    ensemble: Ensemble = Ensemble()
    time: Time

    @property
    def dim(self) -> int:
        return self.model.size

    @property
    def observed(self) -> int:
        """The number of rows of H."""
        return self.observations.operator.size(self.dim)

    @property
    def footprint(self) -> int:
        """About how many numbers a run holds, found without building any of them."""
        return self.model.terms + self.observed * self.dim + self.filter.footprint(self)

    @property
    def timing(self) -> Timing:
        return "discrete" if self.interval_steps else "continuous"

    @property
    def interval_steps(self) -> int:
        """The steps between observations, or 0 if they are continuous. A map has no such thing."""
        interval = self.observations.interval
        return round(interval / self.time.dt) if interval else int(self.model.is_map)

    @property
    def spinup_steps(self) -> int:
        return steps_in(self.truth.spinup, self.time.dt, "truth.spinup")

    @property
    def stride(self) -> int:
        """The steps between saved times."""
        if self.time.save_every:
            return steps_in(self.time.save_every, self.time.dt, "time.save_every")
        if self.observations.interval:
            return min(self.interval_steps, self.time.steps)
        least = self.time.steps / _DEFAULT_SAVES
        decade = 10 ** max(0, math.floor(math.log10(least)))
        return next(n * decade for n in (1, 2, 5, 10) if n * decade >= least)

    @cached_property
    def true_model(self) -> Model:
        if not self.truth.model:
            return self.model
        try:
            return type(self.model).model_validate(self.model.model_dump() | self.truth.model)
        except ValidationError as error:
            raise explained(error, type(self.model), "truth.model") from None

    @property
    def true_initial(self) -> Initial:
        return self.model.default_initial() if self.truth.initial is None else self.truth.initial

    def check(self) -> None:
        """Raise a `SpecError` if the sections do not fit each other."""
        self._check_times()
        self.model.check(self.time.dt, "model")
        if self.truth.model:
            self.true_model.check(self.time.dt, "truth.model")
            if self.true_model.size != self.dim:
                raise SpecError(("truth.model", f"changes the dimension; keep it at {self.dim}"))
        for field, initial in (("truth", self.truth.initial), ("ensemble", self.ensemble.initial)):
            if initial is not None:
                starting(initial, self.dim, f"{field}.initial")
        if self.ensemble.initial_std is not None and self.ensemble.initial_norm is not None:
            raise SpecError(("ensemble.initial_norm", "cannot go with initial_std; keep one"))
        self.observations.check(self.dim, self.time.dt)
        self._check_timing()
        self.filter.check(self)

    def _check_times(self) -> None:
        time = self.time
        if self.stride > time.steps:
            raise SpecError(("time.save_every", f"exceeds time.end; use {time.end:g} or less"))
        if steps_in(time.burn_in, time.dt, "time.burn_in") >= time.steps:
            raise SpecError(("time.burn_in", f"leaves no time to average; use less than {time.end:g}"))
        steps_in(self.truth.spinup, time.dt, "truth.spinup")

    def _check_timing(self) -> None:
        if self.timing in self.filter.timings:
            return
        name = self.filter.name
        if self.model.is_map:
            message = f"{name} runs in continuous time, but {self.model.name} is a map; use a discrete filter"
            raise SpecError(("filter.name", message))
        remedy = "remove the interval" if self.timing == "discrete" else "set the time between them"
        message = f"{name} needs {self.filter.timings[0]} observations; {remedy}"
        raise SpecError(("observations.interval", message))
