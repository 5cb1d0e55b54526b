"""Check every point of an experiment, and measure what running and storing it will take."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..compiler.layouts import Layout
from ..compiler.records import held_bytes, layout_of
from ..diagnostics import VARIABLES, dims_of, stored
from ..diagnostics.posterior import CHAIN, DRAW, POSTERIOR, SEARCHED
from ..diagnostics.predictions import back_tests, predicted
from ..diagnostics.series import SERIES
from ..diagnostics.states.restart import RESTART_VALUE
from ..engine.climate import climate_bytes, free_runs
from ..engine.layout import is_single_run
from ..engine.point import Point
from ..engine.recording import Recording
from ..engine.restarting import Contents
from ..engine.template import Template
from ..engine.tiles.choice import check_tiles, tile_count
from ..engine.true_model import blaming_truth
from ..errors import SpecError
from ..grids.mesh_domain import AnyDomain, MeshDomain
from ..models.events import event_trees
from ..models.symbolic import Symbolic
from ..observing.names import listed
from ..schema.section import Floats
from ..tracing import Traced, UntraceableError
from .checks import check, check_room_for_leads
from .continuing import check_continues, check_fields, check_resumable
from .experiment import Experiment
from .limits import Limits
from .memory import check_run_memory, check_saved_memory, working_bytes_each
from .problems import joined
from .saved_times import common_times
from .search import CHAINS, SHARES, Search
from .stability import of_the_equations
from .variants import Variants
from .warnings import warnings
from .workload import Workload

_RECORDED_BY_TRIAL = 6  # numbers at each saved time of a fit: the error, the spread, and sums of innovations
_NUMBER_SECONDS = 2.5e-8  # to pass on one that a run records or stores
_MOST_EXAMINED = 24  # models on a grid, for the stability of their step
_CHECKED_AT_ONCE = 256
_RECENT, _FORECAST_TIMES = 1000, 1000
# A run streams its states if one variable has more numbers. Side by side, that leaves the other lanes idle.
_GATHERED_ALONE, _GATHERED_SIDE_BY_SIDE = 2**20, 2**23
_STREAMED_RING = 4096  # components at least, since each saved time then takes a turn in Python
_TIME_COPIES = 6  # the fewest numbers that a run holds for each saved time
_DRAW_COPIES = 4  # of the values, member and weight of each draw, while a posterior is sampled
_STREAM_BYTES = 2**24  # for each variable: a chunk and its copies


@dataclass
class Sizing:
    """The largest or the total of each quantity over the points."""

    members: int
    save_every: float | None
    """None if the saved times are those of the measurements."""
    measured: Floats | None
    start: float = 0.0
    """Later than 0 after a restart."""
    end: float = 0.0
    sizes: dict[str, int] = field(default_factory=dict)
    """Of the store's dimensions, besides point and member."""
    labels: dict[str, set[tuple[str, ...]]] = field(default_factory=dict)
    """The names that the points have for the entries along a dimension."""
    domains: dict[Hashable, AnyDomain | None] = field(default_factory=dict)
    """Of the points, by what a store's coordinates show of them."""
    is_search: bool = False
    variables: dict[str, None] = field(default_factory=dict)
    leads: list[float] = field(default_factory=list)
    seconds: float = 0.0
    """Estimated, for one member at every point; in a search, at one usual point for each base."""
    setup_seconds: float = 0.0
    """Estimated, for what is done only once."""
    stops_early: bool = False
    has_grid: bool = False
    has_tiles: bool = False
    has_program: bool = False
    lanes: int = 1
    """The fewest runs that a block should have, so that no lane is idle."""
    recorded: int = 0
    """The numbers that a run records at each saved time."""
    recorded_if_streaming: int = 0
    predicted_work: int = 0
    predicted_seconds: float = 0.0
    """These two are of a run at each saved time; see `predicted.py`."""
    back_test_seconds: float = 0.0
    """Estimated, for scoring the forecasts of one run."""
    working: int = 0
    """The numbers that a run holds while it is integrated."""
    working_bytes: int = 0
    """The memory of the fewest runs that can advance, and of the free runs that give their climate."""
    sampler_bytes: int = 0
    """The memory in which a posterior's task holds its samples."""
    restarts: dict[Contents, None] = field(default_factory=dict)
    """The contents of the rows that the points save for a restart."""
    warnings: dict[str, str] = field(default_factory=dict)
    common_times: Floats | None = None
    """If each series has its own saved times: the nth of all that have so many, or NaN if they differ."""

    def _multiples(self, every: float) -> range:
        """The saved times between the first and the last, in units of `every`."""
        return range(
            math.floor(self.start / every * (1 + 1e-12)) + 1, math.ceil(self.end / every * (1 - 1e-12))
        )

    @property
    def time_count(self) -> int:
        is_regular = self.save_every and self.common_times is None
        return (
            len(self._multiples(self.save_every)) + 2 if self.save_every and is_regular else len(self.times)
        )

    @property
    def times(self) -> Floats:
        """From `start` to `end`, both included."""
        if self.common_times is not None:
            return self.common_times
        if self.save_every:
            inner = self._multiples(self.save_every)
            times = np.append(self.save_every * np.arange(inner.start, inner.stop), self.end)
            decimals = 13 - math.floor(math.log10(self.end))
            return np.append(self.start, times.round(decimals) if abs(decimals) < 23 else times)
        assert self.measured is not None
        return np.concatenate([[self.start], self.measured[self.measured < self.end], [self.end]])

    @property
    def domain(self) -> AnyDomain | None:
        """If all points have the same fields and grid."""
        return next(iter(self.domains.values())) if len(self.domains) == 1 else None

    def _values(self, name: str) -> int:
        """In the store, which has a mesh's land too."""
        sizes = self.sizes
        if isinstance(domain := self.domain, MeshDomain):
            sizes = sizes | dict.fromkeys(("component", "component2"), len(domain.fields) * domain.sites)
        return math.prod(sizes[dim] for dim in dims_of(name, sizes))

    @property
    def stored(self) -> int:
        """The numbers that a run adds to the store."""
        return 2 + sum(map(self._values, self.variables))

    @property
    def stored_by_trial(self) -> int:
        """As `stored`, for a run of a fit that is no winner."""
        return 2 + sum(self._values(name) for name in self.variables if VARIABLES[name].is_of_every_trial)

    @property
    def streamed(self) -> list[str]:
        """The variables that are stored while a run is under way. If there are any, a block is one run."""
        names = [name for name in self.variables if VARIABLES[name].can_stream]
        widest = max(self.sizes.get("component", 0), self.sizes.get("observation", 0))
        is_plain = not self.is_search and self.common_times is None
        if not is_plain or not (any(self.domains.values()) or widest >= _STREAMED_RING):
            return []
        most = _GATHERED_ALONE if self.lanes == 1 else _GATHERED_SIDE_BY_SIDE
        return names if max(map(self._values, names), default=0) > most else []

    @property
    def run_bytes(self) -> int:
        """A run's share of a block's memory: what it records and stores, and the copies in between."""
        times, streamed = self.sizes["time"], self.streamed
        recorded = self.recorded_if_streaming if streamed else self.recorded
        gathered = self.stored - sum(map(self._values, streamed))
        passing = max(map(self._values, streamed), default=0) // times
        return 8 * 3 * (recorded * times + gathered) + 8 * passing + _STREAM_BYTES * len(streamed)

    @property
    def memory_bytes(self) -> int:
        """What the smallest possible block needs."""
        return self.working_bytes + self.run_bytes + self.sampler_bytes

    def _include(self, point: Point, recording: Recording) -> None:
        self.leads = point.diagnostics.leads
        self.has_tiles |= recording.tiles > 0
        self.lanes = max(self.lanes, 1 if is_single_run(point) else 8)
        self.variables |= dict.fromkeys(recording.variables)
        self.working = max(self.working, recording.layout.size)
        self.working_bytes = max(self.working_bytes, _working_bytes(point, recording))
        self.recorded = max(self.recorded, recording.count(recording.variables))
        if not {*predicted.NAMES}.isdisjoint(recording.variables):
            self.predicted_work = max(self.predicted_work, predicted.work(point.context))
            self.predicted_seconds = max(self.predicted_seconds, predicted.seconds(point.context))
        if back_tests.SCORES[0] in recording.variables:
            self.back_test_seconds = max(self.back_test_seconds, back_tests.seconds(point.context))
        gathered = (name for name in recording.variables if not VARIABLES[name].can_stream)
        self.recorded_if_streaming = max(self.recorded_if_streaming, recording.count(gathered))
        for name in recording.variables:
            for dim, size in VARIABLES[name].sizes(point.context).items():
                self.sizes[dim] = max(self.sizes.get(dim, 0), size)
        if recording.saving:
            self.restarts[recording.saving.contents] = None
            self.sizes[RESTART_VALUE] = max(self.sizes[RESTART_VALUE], recording.saving.size)
        labels = {"component": point.model.labels, "parameter": point.parameter_names}
        labels |= {"group": point.context.groups.names, "region": tuple(point.context.regions)}
        for dim, names in labels.items():
            self.labels.setdefault(dim, set()).add(names)

    def _include_times(self, own: Floats) -> None:
        self.common_times = own if self.common_times is None else common_times(self.common_times, own)

    def _include_domains(self, checked: "Checked") -> None:
        varies = any(key.startswith("model.grid.") for key in checked.keys)
        for point in map(checked.point_at, range(len(checked.numbers))) if varies else [checked.point]:
            domain = point.model.domain
            self.domains[domain and (domain.grid, domain.fields)] = domain


def _working_bytes(point: Point, recording: Recording) -> int:
    """The lanes, and the values from which they start."""
    free = free_runs(point)
    climate = climate_bytes(free, point.filter.reads_climate_covariance(point.setting)) if free else 0
    return 8 * recording.layout.size * recording.layout.runs + held_bytes(recording.run) + climate


def _check_true_size(point: Point, limits: Limits) -> None:
    """And any equations, which later sizes rest on. An error that the truth inherits is the model's."""
    if isinstance(point.model, Symbolic):
        point.model.check(point.time.dt, "model")
    with blaming_truth():
        limits.enforce("dimension", point.true_model.size, "truth.model")
        if isinstance(point.true_model, Symbolic):
            point.true_model.check(point.true_dt, "truth.model")


def check_point(point: Point, experiment: Experiment) -> None:
    """Sizes come first, since the other checks build matrices."""
    limits, operator = experiment.limits, point.observations.operator
    limits.enforce("runs", experiment.count * point.ensemble.members, "ensemble.members")
    check_resumable(point)
    limits.enforce("dimension", point.dim, "model")
    if point.truth.model:
        _check_true_size(point, limits)
    if operator.kind in ("fourier", "points", "tracks", "switching", "stack"):  # sizes need valid fields
        if point.model.domain:
            point.model.check(point.time.dt, "model")
        operator.check(point.dim, point.time.dt)
    limits.enforce("dimension", point.observed, "observations.operator")
    limits.enforce("steps", point.timeline.spinup_steps + point.timeline.steps, "time.end")
    if (substeps := point.truth.substeps) > 1:
        steps = point.timeline.spinup_steps + point.timeline.steps
        limits.enforce("steps", substeps * steps, "truth.substeps")
    if point.data is not None:  # the setting looks up its columns
        point.observations.check(point.dim, point.time.dt)
    if point.timeline.window:
        rows = point.gathered.operator.size(point.dim)
        limits.enforce("dimension", rows, "observations.window", "shorten it")
    limits.enforce("steps", point.filter.climate_steps(point.setting), "filter.climatology_time")
    check_run_memory(point, limits)
    check(point)


def _structure(point: Point) -> Hashable:
    """What decides a point's sizes and generated code. Points that differ only in their numbers share it."""
    model, filter = point.model, point.filter
    operator = point.observations.operator
    equations = (
        (*model.sides.items(), *model.noise.items(), model.scope) if isinstance(model, Symbolic) else ()
    )
    equations += (*event_trees(model), *event_trees(point.true_model))
    equations += (*operator.trees, getattr(operator, "stencil", None))
    kinds = (
        model.name,
        filter.name,
        filter.estimated,
        filter.estimated_fields,
        point.timing,
        point.time.integrator,
        point.setting.smoother_sizes,
        is_single_run(point),
        tile_count(point) > 0,
        filter.reads_matrix(point.setting),
        filter.footprint(point.setting).bit_length(),  # for arrays outside the state
    )
    if point.has_other_truth:
        true = point.true_model
        kinds += (type(true), true.size, true.trees if isinstance(true, Symbolic) else ())
    kinds += (point.tables.groups.names, point.tables.groups.passive, tuple(point.context.regions))
    return (
        *kinds,
        equations,
        point.observed,
        point.setting.observed,
        point.context.exponents,
        layout_of(filter.state(point.setting)),
    )


def _grid(point: Point) -> float | None:
    return (
        None
        if point.timeline.irregular
        else point.time.save_every or float(f"{point.timeline.stride * point.time.dt:.14g}")
    )


def _measured_times(point: Point) -> Floats | None:
    """Those strictly inside, so that rounding cannot double the first or the last saved time.

    A forecast past the last row goes on at the rows' usual spacing, or at a multiple of it.
    """
    if point.table is None:
        return None
    times, dt, end = point.analysed[0].times, point.time.dt, point.time.end
    if (times[1:] == times[:-1]).any():
        times = np.unique(times)
    if point.agenda and (ahead := point.agenda.past_last_row) is not None:
        times = np.append(times, ahead[:: len(ahead) // _FORECAST_TIMES + 1])
    elif end > times[-1] + dt:
        spacing = max(round(float(np.median(np.diff(times[-_RECENT:]))) / dt) if len(times) > 1 else 1, 1)
        first = math.floor(times[-1] / dt + 1e-6)
        last = point.timeline.steps
        spacing *= math.ceil((last - first) / spacing / _FORECAST_TIMES)
        ahead = [float(f"{step * dt:.14g}") for step in range(first + spacing, last, spacing)]
        times = np.append(times, ahead)
    after = point.origin.just_after if point.origin else 1e-12 * dt
    return times[(times > after) & (np.abs(times - end) > 1e-6 * min(dt, end))]


def _on_its_own(point: Point) -> Sizing:
    return Sizing(point.ensemble.members, _grid(point), _measured_times(point), point.start, point.time.end)


def own_times(point: Point) -> Floats:
    """The saved times of a series, which it need not share with others."""
    return _on_its_own(point).times


class Checked(Template):
    """A valid point. Those that it is bound to are valid too, with the same sizes and kinds of warning."""

    def __init__(self, experiment: Experiment, point: Point, keys: Sequence[str]) -> None:
        def examined(point: Point) -> tuple[tuple[str, ...], Hashable, list[str]]:
            check_point(point, experiment)
            names = stored(point.context, experiment.save)
            check_tiles(point, names)
            check_saved_memory(point, names, experiment.limits)
            return names, _structure(point), [key for key, _ in warnings(point, experiment.tolerances, names)]

        def examine_traced(traced: Point) -> list[Traced]:
            if examined(traced) != plain:
                raise UntraceableError("the traced point differs from the plain one")
            return []

        self.variables, self.structure, self.warned = plain = examined(point)
        super().__init__(point, keys, examine_traced)


def _checked(experiment: Experiment, indices: Sequence[int]) -> Iterator[tuple[Checked, int]]:
    """In order: each template, bound to its points, and the first of those."""
    variants = Variants(experiment, partial(Checked, experiment))
    for first in range(0, len(indices), _CHECKED_AT_ONCE):
        some = indices[first : first + _CHECKED_AT_ONCE]
        found = sorted(variants.bound([*map(experiment.setting_of, some)]), key=lambda pair: pair[1][0])
        refused = {some[places[0]]: each for each, places in found if isinstance(each, SpecError)}
        for checked, places in found:
            if isinstance(checked, SpecError):
                sound = {change for index in {*some} - {*refused} for change in experiment.changes_at(index)}
                raise joined(experiment.blaming(index, error, sound) for index, error in refused.items())
            yield checked, some[places[0]]


def _require_alike(found: Sizing, point: Point) -> None:
    every = _grid(point)
    if point.ensemble.members != found.members:
        raise SpecError(("ensemble.members", "must be the same at every point; use the largest"))
    is_shared = not point.observations.series
    if is_shared and not math.isclose(every or 0, found.save_every or 0, rel_tol=1e-12):
        raise SpecError(("time.save_every", "differs between points; set one value for all"))
    if point.start != found.start:
        raise SpecError(("restart", "has points that end at different times; go on from those of one time"))
    if found.variables and point.diagnostics.leads != found.leads:
        raise SpecError(("diagnostics.leads", "must be the same at every point; set them once"))
    if is_shared and every is None and found.end not in (0, point.time.end):
        raise SpecError(("time.save_every", "is required if time.end varies; add it"))


def _warning(experiment: Experiment, index: int, variables: tuple[str, ...], name: str) -> str:
    """With that point's own numbers in it."""
    found = warnings(experiment.point(index), experiment.tolerances, variables)
    message = next(message for field, message in found if field == name)
    place = f" ({experiment.label(index)})" if experiment.shape and not experiment.search else ""
    return f"{name}: {message}{place}"


def _weigh_predicted(found: Sizing, experiment: Experiment) -> None:
    """It is a default only while it is small for all runs together."""
    runs = found.members * experiment.bases
    is_asked = not {*predicted.NAMES}.isdisjoint(experiment.save)
    if not is_asked and runs * found.time_count * found.predicted_work > predicted.MOST_UNASKED:
        found.variables = {name: None for name in found.variables if name not in predicted.NAMES}
        found.sizes.pop("quantile", None)
    if found.is_search or "predicted" not in found.variables:
        found.predicted_seconds = 0.0


def _sizing(experiment: Experiment, indices: Sequence[int], is_search: bool = False) -> Sizing:
    found: Sizing | None = None
    workload: Workload | None = None
    layouts: dict[object, Layout] = {}
    for checked, index in _checked(experiment, indices):
        point = checked.point
        key = (checked.variables, checked.structure)
        with experiment.at(index):
            found = found or Sizing(point.ensemble.members, _grid(point), _measured_times(point), point.start)
            _require_alike(found, point)
            if experiment.series:
                count = _on_its_own(point).time_count
                experiment.limits.enforce("block_bytes", 8 * _TIME_COPIES * count, "time.save_every")
                found._include_times(own_times(point))
            if key not in layouts or point.saves_restart:  # whose rows may differ in any way
                recording = Recording(point, checked.variables, may_tile=True)
                experiment.limits.enforce(
                    "block_bytes", working_bytes_each(point) * recording.layout.size, "save"
                )
                found._include(point, recording)
                layouts[key] = recording.layout
            if point.origin:
                layout = Recording(point, ()).layout
                check_fields(point, layout, experiment.earlier_runs(index), checked.variables)
        found._include_domains(checked)
        workload = workload or Workload(found.members, is_search and bool(experiment.series))
        workload.add(checked, layouts[key], checked.variables)
        found.end = max(found.end, point.time.end)
        found.has_grid |= point.model.domain is not None
        found.has_program |= point.has_program
        found.stops_early |= bool(point.time.stop_below)
        for name in checked.warned:
            if name not in found.warnings:
                found.warnings[name] = _warning(experiment, index, checked.variables, name)
    assert found and workload
    found.sizes["time"], found.is_search = found.time_count, is_search
    if len(found.domains) > 1 and "component" in found.sizes:
        found.warnings["model.grid"] = (
            "model.grid: differs between points, so the store has states along `component`, padded with NaN; "
            "for the grid's dimensions, run each grid on its own"
        )
    _weigh_predicted(found, experiment)
    numbers = found.recorded * found.time_count + found.stored
    if is_search and experiment.table is not None:
        numbers = min(found.recorded, _RECORDED_BY_TRIAL) * found.time_count
    found.seconds = workload.seconds(not is_search) + len(indices) * numbers * _NUMBER_SECONDS
    found.seconds += len(indices) * found.time_count * found.predicted_seconds
    found.seconds += 0 if is_search else len(indices) * found.back_test_seconds
    found.setup_seconds = workload.first_climate_seconds
    limits = experiment.limits
    runs = found.members * experiment.count
    limits.enforce("store_bytes", 8 * found.stored * runs, "time.save_every")
    limits.enforce("block_bytes", found.run_bytes, "time.save_every")
    limits.enforce("block_bytes", found.memory_bytes, "model", "make it smaller, or save less")
    return found


def _of_search(experiment: Experiment, search: Search) -> Sizing:
    """From the centres and the ends of the ranges."""
    probed = experiment.probed
    found = _sizing(probed, range(probed.count), is_search=True)
    found.seconds *= experiment.bases / probed.count
    for base in range(experiment.each_series) if search.samples else ():
        if not (point := experiment.point(base)).context.scored:
            needs = VARIABLES["log_likelihood"].needs.description
            cause = f"needs a likelihood, and the filter {point.filter.name} gives none here"
            raise SpecError(("search.samples", f"{cause}; use {needs}"))
    found.warnings.pop("time.dt", None)  # what matters is the winner's step, of which its answer warns
    if search.samples:  # whose draws differ, even if the filter claims no uncertainty
        found.variables["estimate_std"] = None
    for path in experiment.searched:
        if "no effect" in found.warnings.get(path, ""):
            raise SpecError((f"search.over.{path}", found.warnings[path].removeprefix(f"{path}: ")))
    for name in search.such_that:
        if name in SHARES and not experiment.tolerances:
            raise SpecError(("tolerances", f"is empty, but such_that.{name} goes by the first; give one"))
        if name not in (*SHARES, *found.variables):
            raise SpecError((f"search.such_that.{name}", f"needs {VARIABLES[name].needs.description}"))
    if experiment.table is None:
        experiment.limits.enforce("store_bytes", 8 * found.stored * (search.budget or 0), "search.budget")
        if own := [path for path in experiment.searched if _changes_the_problem(path, search)]:
            found.warnings["search.over"] = (
                f"search.over: {own[0]} changes the twin's truth too, so the best score is "
                "that of the easiest problem; tune the filter's own keys, or use least or most"
            )
    return found


def _add_draws(found: Sizing, experiment: Experiment, search: Search) -> None:
    """A posterior's task holds those of all bases at once."""
    found.variables[POSTERIOR] = None
    found.sizes |= {CHAIN: CHAINS, DRAW: search.draws // CHAINS, SEARCHED: len(experiment.searched)}
    found.labels[SEARCHED] = {tuple(experiment.searched)}
    found.sampler_bytes = 8 * _DRAW_COPIES * experiment.bases * search.draws * (len(experiment.searched) + 2)
    experiment.limits.enforce("store_bytes", 8 * found.stored * experiment.bases, "search.samples")
    experiment.limits.enforce("block_bytes", found.memory_bytes, "search.samples")


def _changes_the_problem(path: str, search: Search) -> bool:
    is_free = path not in (search.least, search.most, "observations.operator.indices")
    return is_free and path.partition(".")[0] in ("model", "truth", "time")


def _unstable_steps(experiment: Experiment) -> dict[str, str]:
    """This takes a while for each point, so only a few are examined: those at the ends of the lists first."""
    found: dict[str, str] = {}
    examined = set[str]()
    for index in dict.fromkeys(experiment.extremes()):
        point = experiment.point(index)
        key = repr((point.model, point.truth, point.time.dt)) if point.model.domain else ""
        if key and key not in examined and len(examined) < _MOST_EXAMINED:
            examined.add(key)
            place = f" ({experiment.label(index)})" if experiment.shape else ""
            for name, message in of_the_equations(point):
                found.setdefault(name, f"{name}: {message}{place}")
    return found


def _check_restart(experiment: Experiment) -> None:
    """Point by point, since each has its own earlier one."""
    for index in range(experiment.count):
        with experiment.at(index):
            check_continues(
                experiment.point(index), experiment.earlier_point(index), experiment.earlier_runs(index)
            )


@np.errstate(all="ignore")
def sizing(experiment: Experiment) -> Sizing:
    """Raise a `SpecError` for an invalid point, or for a total past its limit."""
    if experiment.restart:
        _check_restart(experiment)
    apart = experiment.apart
    if apart.bases > 1000:
        _sizing(apart, [*apart.extremes()])  # so that a refusal comes quickly
    search = experiment.search
    found = _of_search(apart, search) if search else _sizing(apart, range(apart.count))
    if experiment.series:
        check_room_for_leads(apart.point(0), found.end)
    if found.has_grid and not search:
        found.warnings |= _unstable_steps(apart)
    if experiment.pooled:
        found.sizes[SERIES] = len(experiment.series)
        experiment.limits.enforce("block_bytes", found.memory_bytes, "observations.pooled", "save less")
    if search and search.samples:
        _add_draws(found, experiment, search)
    if unmeasured := experiment.files.unmeasured:
        cause = f"has no measurements in the series {listed(unmeasured)}, which only inputs.data has"
        found.warnings["observations.series"] = f"observations.series: {cause}; they are left out"
    for name in experiment.save:
        if name not in found.variables:
            raise SpecError(
                ("save", f"{name} needs {VARIABLES[name].needs.description}; add that, or remove it")
            )
    return found
