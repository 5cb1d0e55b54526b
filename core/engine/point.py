"""One fully specified setting: everything a run needs but its member number."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..diagnostics.context import Context, Diagnostics
from ..errors import SpecError
from ..filters import AnyFilter
from ..filters.setting import Setting, SmootherSizes, Timing
from ..models import AnyModel
from ..models.base import Model
from ..models.initial import Initial, is_random
from ..models.symbolic import Symbolic
from ..observing import measurements, survey
from ..observing.inputs import Inputs, pieces
from ..observing.measured import Measured
from ..observing.observations import Observations
from ..observing.sources import Data
from ..observing.table import Table
from ..observing.time_grid import TimeGrid, grid, is_between
from ..schema.matrices import vector
from ..schema.messages import explained
from ..schema.section import Floats, Positive, Section, steps_in
from .sections import Ensemble, Time, Truth

_DEFAULT_SAVES = 1000


def _root_mean_square(values: float | list[float]) -> float:
    return math.hypot(*values) / math.sqrt(len(values) or 1) if isinstance(values, list) else values


class Point(Section):
    model: AnyModel
    """The system."""
    truth: Truth = Truth()
    """How the system's true trajectory is made."""
    observations: Observations = Observations()
    """What is observed of the state, when, and with how much noise."""
    inputs: Inputs | None = None
    """Known series from a file, which equations and operators may name."""
    filter: AnyFilter
    """What estimates the state."""
    ensemble: Ensemble = Ensemble()
    """The repeats, and where their estimates start."""
    time: Time
    """The step, the length, and what times are saved."""
    diagnostics: Diagnostics = Diagnostics()
    """Settings of the variables in `save`."""
    dilation: Positive = 1.0
    """For `bilinear_riccati` only: Zhuk & Polyakov's (2021) lambda. It multiplies both starting states, P at
    t = 0 and the saturation, and its square multiplies Q. Convergence then comes lambda times sooner."""

    @classmethod
    def assembled(cls, sections: dict[str, Any], table: Table | None, input_table: Table | None) -> "Point":
        """From sections that are valid on their own."""
        model, own = sections["model"], getattr(sections["observations"].operator, "parameters", None)
        if own and "parameters" in type(model).model_fields and model.name != "stepper":
            model = model.model_copy(update={"parameters": model.values | own | model.values})
        model = model.with_inputs(sections["inputs"].names if sections["inputs"] else ())
        point = cls.model_construct(
            **sections | {"model": model, "observations": sections["observations"].on(model)}
        )
        vars(point).update(table=table, input_table=(input_table or table) if point.inputs else None)
        return point

    @cached_property
    def table(self) -> Table | None:
        """The measurements that `observations.data` names."""
        return None

    @cached_property
    def input_table(self) -> Table | None:
        return None

    @cached_property
    def input_columns(self) -> tuple[int, ...]:
        if self.inputs and not self.input_table:
            raise SpecError(
                ("inputs.data", "is required, since there is no observations.data; name their file")
            )
        return self.inputs.found(self.input_table) if self.inputs and self.input_table else ()

    @cached_property
    def measured(self) -> Measured:
        """Only if there is a table."""
        assert self.table is not None
        taken = self.input_columns if self.input_table is self.table else ()
        return Measured(self.table, self.observations, self.model, taken)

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
            stepping="map" if self.model.is_map else self.time.integrator,
            timing=self.timing,
            measured=self.table is not None,
            least_std=self.measured.least_std if self.table else math.inf,
            initial_std=self.ensemble.initial_std,
            dilation=self.dilation,
            smoother_sizes=self._smoother_sizes,
        )

    @property
    def _smoother_sizes(self) -> SmootherSizes:
        if not self.filter.smoothing or self.timing == "continuous":
            return SmootherSizes()
        lag = int(min(self.filter.smoothing, 2**53))
        if self.table is None:
            cycles = self.steps // self.interval_steps
            saves = math.ceil(min(lag, cycles) * self.interval_steps / self.stride)
        else:
            end = self.time.end + 1e-6 * self.time.dt
            cycles, saves = survey.spanned(self.table, self.columns, lag, self.time.save_every, end)
        return SmootherSizes(max(min(lag, cycles), 1), cycles, saves + 2)

    @cached_property
    def context(self) -> Context:
        """What the diagnostics may know."""
        return Context(
            setting=self.setting,
            filter=self.filter,
            options=self.diagnostics,
            twin=self.table is None,
            relative=self.relative,
            truth_noise=math.inf if self.true_model.has_noise else _root_mean_square(self.truth.noise_std),
            interval=self.interval_steps,
            schedules=survey.schedules(self.table, self.columns)
            if self.table and self.timing == "continuous"
            else (),
            burn_in=self.time.burn_in,
            steps=self.steps,
            stride=None if self.irregular else self.stride,
        )

    @property
    def is_single_run(self) -> bool:
        """Whether a run's own arrays fill the lanes, in place of several runs. The members play no part."""
        plain = self.model.is_linear or (
            isinstance(self.model, Symbolic) and self.setting.stepping != "stiff"
        )
        return plain and self.filter.name != "analysis" and self.filter.fills_lanes(self.setting)

    @property
    def relative(self) -> bool:
        """Whether the filter's states are held as differences from the truth.

        The truth of an unstable linear model grows until x - z has no digits left. The error obeys the
        same linear equation, so it is propagated instead.
        """
        plain = self.table is None and not (self.filter.needs_absolute_state or self.filter.smoothing)
        observations = self.observations
        linear = observations.operator.kind != "equations" and observations.distribution.additive
        return plain and linear and self.model.is_linear and self.true_model == self.model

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
        return self.measured.columns

    @property
    def roles(self) -> dict[str, str]:
        """What each column of the measurements is used for, by its name. Unused ones are left out."""
        if self.table is None:
            return {}
        inputs = self.input_roles if self.input_table is self.table else {}
        return inputs | self.measured.roles

    @property
    def input_roles(self) -> dict[str, str]:
        names = self.input_table.names if self.input_table else ()
        return {
            names[n]: f"input: {name}" for n, name in zip(self.input_columns, self.model.inputs, strict=True)
        }

    @cached_property
    def periods(self) -> tuple[float, ...]:
        """Of each row of H, or 0."""
        return self.observations.row_periods(
            self.model, self.measured.headers if self.table and self.observations.periods else ()
        )

    @property
    def _cutting(self) -> tuple[Table, ...]:
        """The tables whose rows the steps must meet."""
        tables = self.table if self.timing == "discrete" else None, self.input_table
        return () if self.model.is_map else tuple(dict.fromkeys(filter(None, tables)))

    @cached_property
    def _ends_between(self) -> bool:
        return (
            self.table is not None
            and not self.model.is_map
            and bool(is_between(np.array(self.time.end), self.time.dt))
        )

    @property
    def steps(self) -> int:
        """Of `dt`. With data the last may be cut short."""
        ratio = self.time.end / self.time.dt
        if self.table is not None and not self.model.is_map and ratio < 2**53:
            return math.ceil(ratio) if self._ends_between else max(round(ratio), 1)
        return steps_in(self.time.end, self.time.dt, "time.end")

    @property
    def cuts(self) -> int:
        """At most this many steps are cut in two."""
        return self._ends_between + sum(survey.rows_between(table, self.time.dt) for table in self._cutting)

    @property
    def grid(self) -> TimeGrid:
        return grid(self.time.dt, self._cutting, self.time.end * self._ends_between)

    @cached_property
    def data(self) -> Data:
        """As the kernel reads them."""
        measured = inputs = measurements.NOTHING
        if self.table is not None and self.timing == "discrete":
            measured = measurements.rows(self.table, self.columns, self.grid, self.measured.stds)
        elif self.table is not None:
            gap = self.observations.max_gap
            measured = measurements.lines(self.table, self.columns, self.time.dt, gap, self.periods)
        if self.inputs and self.input_table:
            inputs = pieces(self.input_table, self.input_columns, self.inputs.between == "linear", self.grid)
        return Data(measured, inputs, self.grid.table if self.cuts else measurements.NOTHING)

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
            return min(self.interval_steps, self.steps)
        least = self.steps / _DEFAULT_SAVES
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
    def truth_stds(self) -> Floats:
        return vector(self.truth.noise_std, self.dim, "truth.noise_std")

    @property
    def has_noisy_truth(self) -> bool:
        return self.table is None and (bool(np.any(self.truth.noise_std)) or self.true_model.has_noise)

    @property
    def truths_differ(self) -> bool:
        """Whether each member has a truth of its own."""
        drawn = is_random(self.true_initial) or self.has_noisy_truth or self.true_model.is_random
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
        return observed or self.has_noisy_truth or wrong

    @property
    def true_initial(self) -> Initial:
        return self.model.default_initial() if self.truth.initial is None else self.truth.initial
