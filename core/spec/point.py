"""One fully specified setting: everything a run needs but its member number."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..data import feed
from ..data.columns import match
from ..data.table import FIELD, Table
from ..errors import SpecError
from ..filters import AnyFilter
from ..filters.base import Timing
from ..initial import Initial, starting
from ..models import AnyModel
from ..models.base import Model
from ..models.symbolic import Symbolic
from ..observations import Observations
from .messages import explained
from .section import Floats, Positive, Section, steps_in
from .settings import Diagnostics, Ensemble, Time, Truth

_DEFAULT_SAVES = 1000


class Point(Section):
    model: AnyModel
    """The system."""
    truth: Truth = Truth()
    """How its true trajectory is made."""
    observations: Observations = Observations()
    """What is seen of that, when, and with how much noise."""
    filter: AnyFilter
    """What estimates the state."""
    ensemble: Ensemble = Ensemble()
    """The repeats, and where their estimates start."""
    time: Time
    """The step, the length, and what times are saved."""
    diagnostics: Diagnostics = Diagnostics()
    """Settings of the variables in `save`."""
    dilation: Positive = 1.0
    """Zhuk & Polyakov's (2021) lambda. It multiplies both starting states, P at t = 0 and the
    saturation, and its square multiplies Q. The same convergence then comes lambda times sooner."""

    @classmethod
    def assembled(cls, sections: dict[str, Any], table: Table | None) -> "Point":
        """From sections that are valid on their own."""
        point = cls.model_construct(**sections)
        vars(point)["table"] = table
        return point

    @cached_property
    def table(self) -> Table | None:
        """The measurements that `observations.data` names."""
        return None

    @cached_property
    def dim(self) -> int:
        return self.model.size

    @property
    def width(self) -> int:
        """The size of the filter's state: the model's, and the estimated parameters."""
        return self.dim + len(self.filter.estimated)

    @property
    def exponents(self) -> int:
        return self.diagnostics.exponents or self.filter.tracked(self)

    @property
    def structure(self) -> tuple[Any, ...]:
        """What decides the sizes and the generated code, apart from the filter's carried arrays."""
        equations = tuple(self.model.sides.items()) if isinstance(self.model, Symbolic) else ()
        kinds = self.model.name, self.filter.name, self.filter.estimated, self.timing, self.time.integrator
        return *kinds, equations, self.dim, self.observed, self.exponents

    @property
    def relative(self) -> bool:
        """Whether the filter's states are held as differences from the truth.

        The truth of an unstable linear model grows until x - z has no digits left. The error obeys the
        same linear equation, so it is propagated instead.
        """
        plain = self.table is None and not self.filter.uses_climate
        return plain and self.model.is_linear and self.true_model == self.model

    @property
    def scored(self) -> bool:
        """Whether the filter knows the covariance of its innovations."""
        return self.timing == "discrete" and self.filter.knows_spread(self) and self.filter.needs_observations

    @cached_property
    def observed(self) -> int:
        """The number of rows of H."""
        return self.observations.operator.size(self.dim)

    @property
    def footprint(self) -> int:
        """About how many numbers a run holds, found without building any of them."""
        return self.model.terms + self.filter.footprint(self)

    @property
    def timing(self) -> Timing:
        measured = self.table is not None and "discrete" in self.filter.timings
        return "discrete" if self.interval_steps or measured else "continuous"

    @property
    def irregular(self) -> bool:
        """Whether the saved times are those of the measurements."""
        return self.table is not None and self.timing == "discrete" and not self.time.save_every

    @property
    def columns(self) -> tuple[int, ...]:
        """The table's column for each row of H."""
        assert self.table is not None
        names, picked = self.model.variables, self.observations.operator.selection(self.dim)
        observed = [names[n] for n in picked] if names and picked is not None else []
        return match(self.table, self.observations.columns, observed, names, self.observed)

    @cached_property
    def feed(self) -> Floats:
        if self.table is None:
            return feed.NOTHING
        if self.timing == "discrete":
            return feed.updates(self.table, self.columns, self.time.dt)
        return feed.lines(self.table, self.columns, self.time.dt, self.observations.max_gap)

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
            return self.model.varied(self.truth.model)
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
            if (self.true_model.size, self.true_model.is_map) != (self.dim, self.model.is_map):
                raise SpecError(
                    ("truth.model", "changes the dimension or the kind of model; set parameters only")
                )
        for field, initial in (("truth", self.truth.initial), ("ensemble", self.ensemble.initial)):
            if initial is not None:
                starting(initial, self.dim, f"{field}.initial")
        if self.ensemble.initial_std is not None and self.ensemble.initial_norm is not None:
            raise SpecError(("ensemble.initial_norm", "cannot go with initial_std; keep one"))
        self.observations.check(self.dim, self.time.dt)
        self._check_timing()
        self.filter.check(self)
        if self.exponents > self.width:
            raise SpecError(
                ("diagnostics.exponents", f"exceeds the model's dimension; use 1 to {self.width}")
            )
        if self.dilation != 1 and not self.filter.needs_skew:
            raise SpecError(("dilation", "is for the filter bilinear_riccati; remove it"))
        if self.table is not None:
            self._check_measurements()

    def _check_measurements(self) -> None:
        for key in ("spinup", "model", "noise_std"):
            if getattr(self.truth, key):
                raise SpecError(
                    (f"truth.{key}", "cannot go with observations.data, which has no truth; remove it")
                )
        if self.time.stop_below:
            raise SpecError(("time.stop_below", "needs a truth, and observations.data has none; remove it"))
        rows = self.feed[:-1]
        if not (
            ~np.isnan(rows[: rows[:, 0].searchsorted(self.time.steps, "right"), 1 : 1 + self.observed])
        ).any():
            raise SpecError(
                (FIELD, "has no usable value up to time.end; check the times and observations.max_gap")
            )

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
