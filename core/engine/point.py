"""One fully specified setting: everything a run needs but its member number."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..diagnostics.context import Context
from ..equations.trees import depends_on
from ..filters.setting import Setting, SmootherSizes, Stepping, Timing
from ..grids.mesh_domain import MeshDomain
from ..models import AnyModel
from ..models.base import Model
from ..models.events import event_trees, events_of, inputs_in
from ..models.initial import Initial, is_random
from ..models.own_start import written_out
from ..models.parameter_fields import with_parameter_fields
from ..models.profiles import Components, Root
from ..models.stepper import Stepper
from ..models.symbolic import Symbolic
from ..observing import survey
from ..observing.groups import NO_GROUP, Groups
from ..observing.noise_size import NoiseSize, resolved
from ..observing.observations import Observations
from ..observing.operators import Occasion, domain_of
from ..observing.record_rows import FIRST_COMPONENT, POSITION, VALUE
from ..observing.schedule import Schedule, schedule
from ..observing.series import seed_offset
from ..observing.table import Table
from ..schema.section import Floats, Integers
from .agenda import Agenda, Occasions, shared
from .gathering import BATCH, at_records, in_layers, records_of
from .origin import Origin
from .sections import Sections
from .switch_times import switch_times
from .tables import Tables
from .timeline import Timeline
from .true_model import true_model

_FEW_VALUES = 100_000


def _completed_model(sections: Sections) -> AnyModel:
    """With the operator's own parameters, so that they can be estimated, and the names of the inputs."""
    model = sections.model
    own = getattr(sections.observations.operator, "parameters", None)
    if own and "parameters" in type(model).model_fields and not isinstance(model, Stepper):
        model = model.model_copy(update={"parameters": model.values | own | model.values})
    return model.with_inputs(sections.inputs.names if sections.inputs else ()).with_dt(sections.time.dt)


class SensorPlaces(NamedTuple):
    coordinates: dict[str, Floats]
    """Of each sensor, along each axis of the grid."""
    fields: Integers
    """The number of the field that each observes, or -1 for an expression."""


class Point:
    """Its sections are valid on their own; `spec/checks.py` checks them against each other."""

    def __init__(
        self,
        sections: Sections,
        table: Table | None = None,
        input_table: Table | None = None,
        origin: Origin | None = None,
        saves_restart: bool = False,
        is_only_point: bool = False,
    ) -> None:
        """Without an `input_table`, any inputs are among the measurements. An `origin` restarts it."""
        self.origin, self.saves_restart = origin, saves_restart
        self.is_only_point = is_only_point
        """Whether its experiment has no other, so that only its own members can share its lanes."""
        self.start = origin.time if origin else 0.0
        self.sections = sections
        self.data = table
        """The file as it was read."""
        self.model = _completed_model(sections)
        self.truth = sections.truth
        self.observations = observations = resolved(sections.observations.on(self.model), self.model, table)
        self.records = None
        if table and observations.operator.takes_records:
            self.records = records_of(table, observations, self.model, sections.time.dt)
            rows = schedule(self.records.table, (VALUE,), sections.time.dt, 0).most
            if observations.window and not observations.operator.trees:
                rows = min(rows, BATCH)
            self.observations = at_records(observations, self.model, table, rows)
            table = None if observations.simulate else self.records.table
        self.table = table
        """The measurements. A twin has none."""
        self.inputs = sections.inputs
        self.filter = sections.filter
        self.ensemble = sections.ensemble
        if self.data and self.data.label is not None:
            seed = self.ensemble.seed + seed_offset(self.data.label)
            self.ensemble = self.ensemble.model_copy(update={"seed": seed})
        self.time = sections.time
        if self.time.burn_in < self.start:  # its scores are those of its own span
            self.time = self.time.model_copy(update={"burn_in": self.start})
        self.diagnostics = sections.diagnostics
        self.dilation = sections.dilation
        input_table = (input_table or (None if self.records else table)) if self.inputs else None
        self.tables = Tables(
            self.model, self.observations, self.inputs, table, input_table, origin, self.records
        )
        self.timeline = Timeline(
            time=self.time,
            spinup=0.0 if origin else self.truth.spinup,
            interval=None if self.records else observations.interval,
            window=observations.window,
            is_map=self.model.is_map,
            needs_whole_steps=self.model.needs_whole_steps,
            takes_discrete="discrete" in self.filter.timings,
            table=table,
            plan=self.records.table if self.records and observations.simulate else None,
            input_table=input_table,
            switch_times=self._cutting_times,
            agenda=self._agenda,
            origin=origin,
        )

    def with_numbers(self, numbers: Mapping[str, object]) -> "Point":
        """With other values at these dotted paths. Nothing is validated."""
        sections = self.sections.with_numbers(numbers)
        return Point(
            sections, self.data, self.tables.input_table, self.origin, self.saves_restart, self.is_only_point
        )

    @cached_property
    def switch_times(self) -> list[Floats | None]:
        """Of the filter's model, and of any truth. None stands for more than can be listed."""
        end, dt = self.time.end, self.time.dt
        estimated = self.filter.estimated + self.filter.estimated_fields
        found = [switch_times(self.model, estimated, self.tables, (self.start, end), dt)]
        if self.table is None and not self.model.is_map:
            span = self.start - self.timeline.spinup, end
            found.append(switch_times(self.true_model, (), self.tables, span, dt))
        return found

    def _cutting_times(self) -> Floats:
        return np.concatenate([np.zeros(0), *(times for times in self.switch_times if times is not None)])

    @property
    def first_true_event(self) -> int:
        """The truth's events follow the model's in the agenda, unless they are the same."""
        own = events_of(self.model)
        return 0 if events_of(self.true_model) == own else len(own)

    @cached_property
    def agenda(self) -> Agenda | None:
        """None if there are no events."""
        own, true = events_of(self.model), events_of(self.true_model)
        events = [
            Occasions.of(event, self.model.inputs, f"{section}.events.{n}.at")
            for section, listed in (("model", own), ("truth.model", [] if true == own else true))
            for n, event in enumerate(listed)
        ]
        if not events:
            return None
        timeline, dt = self.timeline, self.time.dt
        return shared(
            Agenda(
                events=tuple(events),
                dt=dt,
                begin=self.start - float(timeline.spinup),
                end=self.time.end,
                interval=max(timeline.interval_steps, 1) * dt,
                measurements=self.table or timeline.plan,
                inputs=self.tables.input_table,
                columns=self.tables.input_columns,
                is_held=bool(self.inputs and self.inputs.between == "hold"),
                origin=self.origin,
            )
        )

    def _agenda(self) -> Agenda | None:
        return self.agenda

    @property
    def triggers(self) -> set[int]:
        """The inputs at whose rows an event fires."""
        events = self.agenda.events if self.agenda else ()
        return {event.trigger for event in events if event.trigger is not None}

    @cached_property
    def event_inputs(self) -> set[int]:
        """The inputs that count only in the rows at which an event fires, and so need no course in time."""
        at_rows, held = set[int](), set[int]()
        for model in (self.model, self.true_model):
            for event, trees in zip(events_of(model), event_trees(model), strict=True):
                if (trigger := event.trigger(model.inputs)) is None:
                    held |= inputs_in(trees)
                else:
                    at_rows |= inputs_in(trees) | {trigger}
        for model in (self.model, self.true_model) if at_rows else ():
            held |= inputs_in(model.trees + model.noise_trees) if isinstance(model, Symbolic) else set()
        return at_rows and at_rows - held - inputs_in(self.observations.operator.trees)

    @cached_property
    def dim(self) -> int:
        return self.model.size

    @property
    def _parameter_sites(self) -> int:
        return self.dim // len(self.model.fields) if self.model.fields else 1

    @cached_property
    def parameter_names(self) -> tuple[str, ...]:
        """Of the rows of the filter's state after the model's."""
        sites = range(self._parameter_sites)
        at_sites = tuple(f"{name}[{n}]" for name in self.filter.estimated_fields for n in sites)
        return at_sites + self.filter.estimated

    @cached_property
    def carried_model(self) -> Model:
        """What the filter integrates: the model, with any parameters per site as further fields."""
        return with_parameter_fields(self.model, self.filter.estimated_fields)

    @cached_property
    def schedule(self) -> Schedule | None:
        """Of the analyses, for records and for the windows of a table."""
        if not (self.records or (self.table and self.timeline.window)):
            return None
        return schedule(
            self.tables.measured.table, self.tables.columns, self.time.dt, self.timeline.window_steps
        )

    @cached_property
    def gathered(self) -> Observations:
        """Those of one analysis. With a window they have more rows than `observations`."""
        timeline = self.timeline
        if not timeline.window:
            return self.observations
        most = (
            self.schedule.most
            if self.schedule
            else -(-timeline.window_steps // (timeline.interval_steps or 1))
        )
        if self.records and self.data:
            return at_records(self.observations, self.model, self.data, most)
        return in_layers(self.observations, self.dim, most)

    @property
    def groups(self) -> Groups:
        """With the rows of `gathered`."""
        groups = self.tables.groups
        if not (groups.names and self.timeline.window):
            return groups
        rows = self.setting.observed
        return groups._replace(
            of_rows=np.full(rows, NO_GROUP) if self.records else np.resize(groups.of_rows, rows)
        )

    @cached_property
    def setting(self) -> Setting:
        """What the filter may know."""
        at_sites = self._parameter_sites * len(self.filter.estimated_fields)
        follows_own_start = bool(self.model.own_start) and self.ensemble.initial is None
        is_same_start = self.truth.initial is None and not (self.truth.spinup or self.ensemble.initial_norm)
        return Setting(
            model=self.model,
            observations=self.gathered,
            dim=self.dim,
            width=self.dim + at_sites + len(self.filter.estimated),
            observed=self.gathered.operator.size(self.dim),
            dt=self.time.dt,
            stepping="map" if self.model.is_map else self.time.integrator,
            timing=self.timing,
            measured=self.table is not None,
            pooled=self._pooled,
            least_std=self.tables.measured.least_std if self.table or self.records else math.inf,
            initial_std=self.ensemble.initial_std,
            initial_length_scale=self.ensemble.initial_length_scale,
            dilation=self.dilation,
            smoother_sizes=self._smoother_sizes,
            noise_follows_state=any(depends_on(tree, "state") for tree in self.noise_size.trees),
            follows_own_start=follows_own_start,
            knows_start=follows_own_start and (self.table is not None or is_same_start),
        )

    @property
    def rows_before_start(self) -> int:
        """The measurements that a restarted discrete filter leaves out."""
        if not (self.table or self.records) or self.origin is None:
            return 0
        return survey.count_until(self.tables.measured.table, self.tables.columns, self.origin.just_after)

    @property
    def has_replicates(self) -> bool:
        """Whether the filter is given several observations at one time."""
        if self.table is None or self.schedule:
            return False
        return survey.has_replicates(self.table, self.tables.columns)

    @property
    def _pooled(self) -> bool:
        return self.filter.pools(self.observations) and self.has_replicates

    @property
    def analysed(self) -> tuple[Table, tuple[int, ...]]:
        """With data: a table and some of its columns. There is an analysis wherever they have a value."""
        return (
            (self.schedule.table, (0,))
            if self.schedule
            else (self.tables.measured.table, self.tables.columns)
        )

    @property
    def _smoother_sizes(self) -> SmootherSizes:
        if not self.filter.smoothing or self.timing == "continuous":
            return SmootherSizes()
        lag, timeline = int(min(self.filter.smoothing, 2**53)), self.timeline
        if self.table is None and not self.schedule:
            every = timeline.cycle_steps
            cycles = timeline.steps // every - timeline.first_step // every
            saves = math.ceil(min(lag, cycles + bool(self.origin)) * every / timeline.stride)
        else:
            after = self.origin.just_after if self.origin else -math.inf
            span = after, self.time.end + 1e-6 * self.time.dt
            every = None if timeline.irregular else self.time.save_every or timeline.stride * self.time.dt
            cycles, saves = survey.spanned(*self.analysed, lag, every, span, self.time.dt, self._pooled)
        if self.observations.series:  # so that series of many lengths share a few kernels
            saves = 4 ** max(math.ceil(math.log(saves + 1, 4)), 3)
        # A window reaches across a restart, so it has its full length on either side.
        is_whole = self.filter.reruns and (self.origin or self.saves_restart) and lag < 2**53
        return SmootherSizes(lag if is_whole else max(min(lag, cycles), 1), cycles, saves + 2)

    @cached_property
    def context(self) -> Context:
        """What the diagnostics may know."""
        return Context(
            setting=self.setting,
            filter=self.filter,
            options=self.diagnostics,
            groups=self.groups,
            twin=self.table is None,
            relative=self.relative,
            truth_noise=math.inf if self._has_noisy_model else self._truth_noise,
            interval=self.timeline.cycle_steps,
            analysis_steps=self.schedule.steps if self.schedule else None,
            schedules=survey.schedules(self.table, self.tables.columns)
            if self.table and self.timing == "continuous"
            else (),
            measured_times=self.table.times if self.table else None,
            is_ragged=self._is_ragged,
            is_restarted=self.origin is not None,
            burn_in=self.time.burn_in,
            steps=self.timeline.steps,
            stride=None if self.timeline.irregular else self.timeline.stride,
        )

    @property
    def _is_ragged(self) -> bool:
        if not (self.records and self.schedule):
            return False
        return len(self.schedule.steps) * self.schedule.most > 4 * len(self.records.table.times) + _FEW_VALUES

    @property
    def relative(self) -> bool:
        """Whether the filter's states are held as differences from the truth.

        The truth of an unstable linear model grows until x - z has no digits left. The error obeys the
        same linear equation, so it is propagated instead.
        """
        if self.origin and not self.origin.is_relative:
            return False
        plain = self.table is None and not (self.filter.needs_absolute_state or self.filter.smoothing)
        observations = self.observations
        linear = (
            observations.operator.is_linear
            and observations.distribution.additive
            and not observations.has_formula
        )
        return (
            plain
            and linear
            and self.model.is_linear
            and self.true_model == self.model
            and self.truth.substeps == 1
        )

    @cached_property
    def noise_size(self) -> NoiseSize:
        return NoiseSize(self.observations, self.model)

    @cached_property
    def observed(self) -> int:
        """The number of rows of H."""
        return self.observations.operator.size(self.dim)

    def sensor_places(self, time: float, member: int) -> SensorPlaces | None:
        """Those of the latest observation up to this time, or of the first. None if the rows have no places.

        `member` is the member's own number, which counts from `ensemble.first_member`.
        """
        if self.records:
            return self._record_places(self.records.table, time)
        every = self.timeline.interval_steps or 1
        number = max(math.floor(time / self.time.dt + 1e-6) // every - 1, 0)
        occasion = Occasion(self.ensemble.seed, member, number, (number + 1) * every - 1, self.time.dt)
        domain = domain_of(self.model)
        if domain is None or (placed := self.observations.operator.placed(self.model, occasion)) is None:
            return None
        return SensorPlaces(domain.coordinates(placed.positions), placed.fields)

    def _record_places(self, records: Table, time: float) -> SensorPlaces:
        domain, slack = domain_of(self.model), 1e-6 * self.time.dt
        assert domain and self.schedule
        analyses = np.append(-np.inf, self.schedule.table.times)
        latest = max(int(analyses.searchsorted(time + slack, "right")) - 1, 1)
        first, last = records.times.searchsorted(analyses[latest - 1 : latest + 1] + slack, "right")
        rows = records.values[first:last]
        fields = (rows[:, FIRST_COMPONENT] // domain.sites).astype(np.intp)
        fields = np.full(len(rows), -1) if self.observations.operator.trees else fields
        return SensorPlaces(domain.coordinates(rows[:, POSITION:]), fields)

    @property
    def timing(self) -> Timing:
        return self.timeline.timing

    @cached_property
    def true_model(self) -> Model:
        return true_model(self.model, self.truth.model).with_dt(self.true_dt)

    @property
    def is_called(self) -> bool:
        """Whether its model, or the truth's, is a stepper or a program."""
        return isinstance(self.model, Stepper) or isinstance(self.true_model, Stepper)

    @cached_property
    def calls_python(self) -> bool:
        """Whether its kernel does, for a model or for the user's analysis."""
        return self.is_called or self.filter.name == "analysis"

    @cached_property
    def true_components_differ(self) -> bool:
        """Whether they must be matched with those of the filter's model, and not taken one for one."""
        own, true = self.model, self.true_model
        if type(true) is not type(own) or (true.size, true.is_map) != (own.size, own.is_map):
            return True
        if any(isinstance(model.domain, MeshDomain) for model in (own, true)):
            return own.domain != true.domain
        shapes = [model.domain and model.domain.grid.shape for model in (own, true)]
        names, true_names = (model.variables or model.fields for model in (own, true))
        is_moved = any(
            name != other and name in true_names for name, other in zip(names, true_names, strict=False)
        )
        return is_moved or (all(shapes) and shapes[0] != shapes[1])

    @property
    def has_other_truth(self) -> bool:
        """Whether the truth has a state and steps of its own; see `other_truth.py`."""
        return self.truth.substeps > 1 or self.true_components_differ or self.has_program_truth

    @property
    def has_program_truth(self) -> bool:
        return self.table is None and self.true_model.is_program

    @property
    def has_program(self) -> bool:
        """Whether the filter's model or the truth's is one."""
        return self.model.is_program or self.has_program_truth

    @property
    def true_dt(self) -> float:
        return self.time.dt / self.truth.substeps

    @property
    def true_stepping(self) -> Stepping:
        return "map" if self.true_model.is_map else self.time.integrator

    @property
    def observed_true_model(self) -> Model:
        """That whose names an observed expression of the truth has, with the truth's parameters."""
        if not self.true_components_differ:
            return self.true_model
        shared = {name: value for name, value in self.true_model.values.items() if name in self.model.values}
        has_keys = shared.keys() <= type(self.model).model_fields.keys() or hasattr(self.model, "parameters")
        return self.model.varied(shared) if shared and has_keys else self.model

    @property
    def has_own_centre(self) -> bool:
        """Whether the model or the filter gives the default centre of the first estimate."""
        return self.setting.follows_own_start or self.filter.first_mean(self.setting) is not None

    @property
    def guessed_components(self) -> Components:
        """With the parameters as the filter knows them at its start."""
        return self.filter.components(self.setting)

    @property
    def truth_stds(self) -> Floats:
        return self.true_model.components.stds(self.truth.noise_std, "truth.noise_std")

    @property
    def truth_noise_root(self) -> Root:
        length_scale = self.truth.noise_length_scale
        return self.true_model.components.root(self.truth_stds, length_scale, "truth.noise_length_scale")

    @property
    def _truth_noise(self) -> float:
        """Its root mean square over the components."""
        if not isinstance(self.truth.noise_std, list | str | dict):
            return self.truth.noise_std
        return math.hypot(*self.truth_stds) / math.sqrt(self.true_model.size)

    @property
    def _has_noisy_model(self) -> bool:
        return self.true_model.has_noise or self.true_model.has_draws

    @property
    def has_noisy_truth(self) -> bool:
        return self.table is None and (bool(self._truth_noise) or self._has_noisy_model)

    @property
    def truths_differ(self) -> bool:
        """Whether each member has a truth of its own."""
        if not self.truth.per_member:
            return False
        model = self.true_model
        is_template = self.truth.initial is None and model.is_program  # which a store's reader may lack
        is_drawn = not is_template and is_random(self.true_initial, model.components)
        return is_drawn or self.has_noisy_truth or model.is_random

    @property
    def is_noisy(self) -> bool:
        """Whether noise, or an error in the model, keeps the estimate from reaching the truth."""
        observed = self.observations.is_noisy and self.filter.needs_observations
        wrong = self.true_model != self.model
        estimated = self.filter.estimated + self.filter.estimated_fields
        is_other = self.truth.substeps > 1 or self.true_components_differ
        is_other |= events_of(self.true_model) != events_of(self.model)
        if wrong and estimated and not is_other:
            truths = self.true_model.values
            wrong = any(truths.get(k) != v for k, v in self.model.values.items() if k not in estimated)
        return observed or self.has_noisy_truth or wrong or is_other

    @property
    def true_initial(self) -> Initial:
        if self.truth.initial is not None:
            return self.truth.initial
        has_own = self.true_components_differ or self.has_program_truth or self.true_model.own_start
        return self.own_initial(self.true_model if has_own else self.model)

    def own_initial(self, model: Model) -> Initial:
        """`model.initial` with the inputs at t = 0, or else the model's default."""
        return written_out(model, self.tables.first_inputs) if model.own_start else model.default_initial()

    @property
    def free_initial(self) -> Initial:
        """For a free run of the filter's model: the truth's start, if that is in the same components."""
        return self.own_initial(self.model) if self.true_components_differ else self.true_initial
