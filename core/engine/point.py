"""One fully specified setting: everything a run needs but its member number."""

import math
from functools import cached_property
from typing import Any

from pydantic import ValidationError

from ..diagnostics.context import Context, Diagnostics
from ..filters import AnyFilter
from ..filters.setting import Setting, Timing
from ..models import AnyModel
from ..models.base import Model
from ..models.initial import Initial, is_random
from ..observing import measurements
from ..observing.columns import match
from ..observing.observations import Observations
from ..observing.table import Table
from ..schema.messages import explained
from ..schema.section import Floats, Positive, Section, steps_in
from .sections import Ensemble, Time, Truth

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

    @cached_property
    def setting(self) -> Setting:
        """What the filter may know."""
        return Setting(
            model=self.model,
            observations=self.observations,
            dim=self.dim,
            width=self.dim + len(self.filter.estimated),
            observed=self.observed,
            dt=self.time.dt,
            timing=self.timing,
            initial_std=self.ensemble.initial_std,
            dilation=self.dilation,
        )

    @cached_property
    def context(self) -> Context:
        """What the diagnostics may know."""
        return Context(
            setting=self.setting,
            filter=self.filter,
            options=self.diagnostics,
            twin=self.table is None,
            relative=self.relative,
            truth_noise=self.truth.noise_std,
            interval=self.interval_steps,
            schedules=measurements.schedules(self.table, self.columns)
            if self.table and self.timing == "continuous"
            else (),
            burn_in=self.time.burn_in,
            steps=self.time.steps,
            stride=None if self.irregular else self.stride,
        )

    @property
    def relative(self) -> bool:
        """Whether the filter's states are held as differences from the truth.

        The truth of an unstable linear model grows until x - z has no digits left. The error obeys the
        same linear equation, so it is propagated instead.
        """
        plain = self.table is None and not self.filter.needs_absolute_state
        return plain and self.model.is_linear and self.true_model == self.model

    @cached_property
    def observed(self) -> int:
        """The number of rows of H."""
        return self.observations.operator.size(self.dim)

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

    @property
    def roles(self) -> dict[str, str]:
        """What each column of the measurements is used for, by its name. Unused ones are left out."""
        if self.table is None:
            return {}
        names, picked = self.model.variables, self.observations.operator.selection(self.dim)
        if picked is None:
            observed = [f"row {n} of the operator" for n in range(self.observed)]
        else:
            observed = [names[n] if names else f"component {n}" for n in picked]
        return {
            self.table.names[n]: f"observed: {what}" for n, what in zip(self.columns, observed, strict=True)
        }

    @cached_property
    def measurements(self) -> Floats:
        """As the kernel reads them."""
        if self.table is None:
            return measurements.NOTHING
        if self.timing == "discrete":
            return measurements.rows(self.table, self.columns, self.time.dt)
        return measurements.lines(self.table, self.columns, self.time.dt, self.observations.max_gap)

    @property
    def first_measured_step(self) -> float:
        """Infinite if there is none. Unlike `measurements`, this does not copy the table."""
        assert self.table is not None
        if self.timing == "discrete":
            return measurements.first_step(self.table, self.columns, self.time.dt)
        return measurements.first_line(self.table, self.columns, self.observations.max_gap) / self.time.dt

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
    def truths_differ(self) -> bool:
        """Whether each member has a truth of its own."""
        drawn = is_random(self.true_initial) or self.truth.noise_std > 0 or self.true_model.is_random
        return self.truth.per_member and drawn

    @property
    def is_noisy(self) -> bool:
        """Whether noise, or an error in the model, keeps the estimate from reaching the truth."""
        observed = self.observations.is_noisy and self.filter.needs_observations
        wrong = self.true_model != self.model
        if wrong and self.filter.estimated:
            truths = self.true_model.values
            wrong = any(
                truths[k] != v for k, v in self.model.values.items() if k not in self.filter.estimated
            )
        return observed or self.truth.noise_std > 0 or wrong

    @property
    def true_initial(self) -> Initial:
        return self.model.default_initial() if self.truth.initial is None else self.truth.initial
