"""From a point to the record of one of its runs."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import TypedDict

import numpy as np

from ..compiler import Record
from ..compiler.draws import MODEL_NOISE, Stream
from ..compiler.records import group, layout_of
from ..diagnostics.probe import JointState, Probe, RunStream
from ..filters.assumptions import AssumesNoise, CarriesCovariance
from ..filters.base import Algorithm, Filter
from ..filters.diffusion import diffusion
from ..filters.gate import Gate
from ..filters.model_noise import pushes
from ..filters.setting import Climate, Rerunning, Setting
from ..filters.states import EnsembleState, FilterState
from ..filters.window import Window
from ..models.base import Dynamics, Model, Treatment
from ..models.bounds import Bounds, bounds
from ..models.clock import Clock
from ..models.firing import events
from ..models.stepper import Stepper
from ..models.symbolic import Symbolic
from ..observing.angles import angles
from ..observing.groups import withholding
from ..observing.noise import colouring
from ..observing.operators import Fitting
from ..observing.record_rows import MeasuredRecords, SimulatedRecords
from ..observing.sensor import Sensor
from ..observing.sources import GaussianDraws, Lines, OtherDraws, Rows, Source
from ..observing.windows import Held
from ..schema.section import Floats
from . import layout
from .driver import ContinuousRun, DiscreteRun, Run, TruthStream, WindowRun
from .held_walls import HeldWalls
from .in_cache import in_cache, in_place, in_tiles
from .in_registers import IN_REGISTERS
from .integrators import FEW, INTEGRATORS, Integrator
from .matching import Match, match
from .other_truth import OtherTruth
from .point import Point
from .sections import Ensemble
from .spans import spans
from .starts import Start, own_start, perturbation, start
from .stiff import stiff
from .timetable import Cut, Timetable
from .window import OfParticles, WithTangent

_TOLERANCE = 1e-6
_SHORT = 400  # characters of equations, whose code a step in registers repeats for each stage


def _source(point: Point) -> Source:
    observations, observed, every = point.observations, point.observed, point.timeline.interval_steps
    count, has_stds = point.rows_before_start, bool(observations.std_columns)
    if point.records and point.table is not None:
        return MeasuredRecords(observed=observed, count=count, has_stds=has_stds)
    if point.records:
        return SimulatedRecords(
            observed=observed,
            interval=0,
            count=count,
            has_stds=has_stds,
            is_gaussian=observations.distribution.kind == "gaussian",
            width=point.setting.width,
        )
    if point.table is not None and point.timing == "discrete":
        return Rows(observed=observed, count=count, has_stds=has_stds)
    if point.table is not None:
        return Lines(observed=observed, dt=point.time.dt)
    count = point.timeline.first_step // (every or 1)
    if observations.distribution.kind != "gaussian" or observations.has_formula:
        return OtherDraws(observed=observed, interval=every, count=count, width=point.setting.width)
    root = observations.draw_root(point.dim, point.time.dt)
    return GaussianDraws(
        observed=observed, interval=every, count=count, noisy=bool(root.any()), colouring=colouring(root)
    )


class _Notes(TypedDict):
    idle: Floats
    time: Floats


def _notes(point: Point) -> _Notes:
    """The fields of a sensor that only some points need."""
    return {
        "idle": np.zeros(1 if point.observations.passive else 0),
        "time": np.zeros(1 if point.filter.name == "analysis" else 0),
    }


def sensor_of(point: Point, with_matrix: bool) -> Sensor:
    observations = point.observations
    twin = point.table is None
    true_model = point.observed_true_model if twin else None
    shared = {
        "formula": point.noise_size.formula(
            point.filter.estimated, true_model, point.filter.takes_noise_at_forecast(point.setting)
        ),
        **_notes(point),
        "observed": point.observed,
        "present": np.ones(point.observed),
        "group": point.tables.groups.of_rows,
        "angles": angles(np.array(point.tables.periods if observations.periods else ())),
        "law": observations.distribution.law(observations.stds(point.dim, point.time.dt)),
    }
    with_gaps = point.filter.is_gated or not twin or bool(observations.passive)
    return observations.operator.sensor(
        Fitting(
            point.dim,
            point.filter.estimated,
            point.time.dt,
            with_matrix,
            with_gaps,
            true_model,
            shared,
            point.carried_model.size - point.dim,
        )
    )


def _held(point: Point, inner: Sensor, particles: int) -> Sensor:
    rows, gathered = point.setting.observed, point.gathered
    return Held(
        **_notes(point),
        observed=rows,
        present=np.ones(rows),
        group=point.groups.of_rows,
        angles=angles(np.zeros(0)),
        law=gathered.distribution.law(gathered.stds(point.dim, point.time.dt)),
        inner=inner,
        batch=point.observed,
        particles=particles,
        moving=rows if gathered.operator.moves else 0,
        is_layered=not point.records,
    )


def _kind_of_run(point: Point) -> Callable[..., Run]:
    if point.timeline.window:
        return partial(WindowRun, window=point.timeline.window_steps)
    return ContinuousRun if point.timing == "continuous" else DiscreteRun


def _dynamics(
    point: Point, model: Model, clock: Clock, estimated: tuple[str, ...], tangent: bool
) -> Dynamics:
    if not tangent and point.setting.stepping != "stiff":
        return model.without_tangent(point.time.dt, estimated)
    dynamics = model.dynamics(point.time.dt, estimated, point.filter.needs_skew and tangent)
    if point.setting.stepping != "stiff":
        return dynamics
    tolerance, timed = point.time.tolerance or _TOLERANCE, isinstance(model, Symbolic) and model.is_timed
    return stiff(dynamics, model.size + len(estimated), clock, tolerance, timed, tangent)


def _own_dynamics(point: Point, clock: Clock, tangent: bool, is_rerun: bool = False) -> Dynamics:
    """The filter's. A rerun follows the means of any draws, and the filter adds what was drawn."""
    model, filter = point.carried_model, point.filter
    if not model.has_draws:
        return _dynamics(point, model, clock, filter.estimated, tangent)
    treatment = filter.treatment(point.setting)
    return model.drawing(
        point.time.dt, filter.estimated, treatment._replace(draws=treatment.draws and not is_rerun)
    )


def _own_bounds(point: Point) -> Bounds:
    """A filter that moves its particles keeps their counts from going below zero."""
    model, estimated = point.carried_model, point.filter.estimated
    limits = model.limits(estimated)
    if not (
        model.counts and (treatment := point.filter.treatment(point.setting)).draws and treatment.is_forgiving
    ):
        return bounds(limits)
    limits = np.repeat([[-np.inf], [np.inf]], point.setting.width, axis=1) if limits is None else limits
    sites = model.size // len(model.variables or model.fields)
    rows = np.add.outer(np.multiply(model.counts, sites), np.arange(sites))
    limits[0, rows] = np.where(np.isinf(limits[0, rows]), 0.0, limits[0, rows])
    return bounds(limits)


def _other_truth(point: Point, clock: Clock) -> OtherTruth:
    model, stepping, size = point.true_model, point.true_stepping, point.true_model.size
    if stepping == "stiff":
        tolerance, timed = point.time.tolerance or _TOLERANCE, isinstance(model, Symbolic) and model.is_timed
        dynamics = stiff(model.dynamics(point.true_dt), size, clock, tolerance, timed, False)
    elif model.has_draws:
        dynamics = model.drawing(point.true_dt, (), Treatment())
    else:
        dynamics = model.without_tangent(point.true_dt)
    cells, weights = (
        match(point.model, model) if point.true_components_differ else Match.picking(np.arange(0))
    )
    return OtherTruth(
        size=size,
        dim=point.dim,
        is_stepped=stepping in ("stiff", "map"),
        is_euler=stepping == "euler",
        run_is_stepped=point.setting.is_stepped,
        run_is_map=point.model.is_map,
        substeps=point.truth.substeps,
        model=dynamics,
        events=events(model, first=point.first_true_event),
        first=start(point.true_initial, model.components, "truth.initial"),
        noise=pushes(diffusion(point.truth_noise_root, model), size, 1, stepping, MODEL_NOISE),
        bounds=bounds(model.limits()),
        clock=clock,
        cells=cells,
        weights=weights,
    )


def _true_dynamics(point: Point, clock: Clock) -> Dynamics:
    if point.has_other_truth:
        return _other_truth(point, clock)
    if point.context.twin and point.true_model.has_draws:
        return point.true_model.drawing(point.time.dt, (), Treatment())
    return _dynamics(point, point.true_model, clock, (), False) if point.context.twin else Dynamics()


def _window(point: Point, clock: Clock, state: FilterState) -> Window:
    timetable = _timetable(point, after_spinup=True)
    particles = isinstance(state, EnsembleState)
    return (OfParticles if particles else WithTangent)(
        state=state,
        model=_own_dynamics(point, clock, not particles, is_rerun=True),
        events=events(point.model, point.filter.estimated),
        is_program=point.model.is_program,
        stream=Stream(),
        bounds=_own_bounds(point),
        integrator=INTEGRATORS[point.setting.stepping].of(state),
        clock=clock,
        timetable=timetable,
        marked=timetable,
    )


def _is_steady(model: Model, estimated: tuple[str, ...] = ()) -> bool:
    """Whether it is autonomous equations without bounds."""
    return isinstance(model, Symbolic) and not model.is_timed and model.limits(estimated) is None


def _is_plain(model: Model, estimated: tuple[str, ...] = ()) -> bool:
    """Whether they are also short, and have a name for each variable."""
    is_short = isinstance(model, Symbolic) and model.variables and model.characters <= _SHORT
    return bool(is_short) and _is_steady(model, estimated)


def _integrator(
    point: Point, state: Record, own: FilterState, carried: Record | None, probes: Probe
) -> Integrator:
    """`own` is the filter's part of the state, and `carried` that of the probes."""
    model, filter, setting = point.carried_model, point.filter, point.setting
    steps_fields = isinstance(model, Stepper) and model.domain and type(own) is EnsembleState and not carried
    is_usual = steps_fields or (setting.stepping, point.timing) == ("rk4", "discrete")
    if not (is_usual and isinstance(filter, CarriesCovariance)) or filter.diffusion(setting):
        return INTEGRATORS[setting.stepping].of(state)
    twin = point.context.twin
    if steps_fields:
        return in_place(point.dim if twin else 0)
    is_quiet = not (twin and (point.has_noisy_truth or point.has_other_truth))
    watched = any(any(layout_of(probes).callees(name)) for name in ("begin_step", "end_step"))
    is_uncut = not (point.timeline.cuts or watched)
    kind = IN_REGISTERS.get(type(own))
    if kind and not carried and setting.width <= FEW and _is_plain(model, filter.estimated):
        plain_truth = twin and is_quiet and _is_plain(point.true_model)
        multistep = (plain_truth or not twin) and is_uncut
        return kind.of(state, twin=twin, plain_truth=plain_truth, multistep=multistep)
    if type(own) is EnsembleState and model.domain and model.limits(filter.estimated) is None:
        is_steady = _is_steady(model) and (not twin or _is_steady(point.true_model))
        multistep = is_steady and is_quiet and is_uncut
        true_dim, count = point.dim if twin else 0, layout_of(own).constants["count"]
        return in_cache(
            model, point.time.dt, filter.estimated, count, true_dim, carried, multistep, point.has_other_truth
        )
    return INTEGRATORS[setting.stepping].of(state)


def _timetable(point: Point, after_spinup: bool = False) -> Timetable:
    if not point.timeline.cuts:
        return Timetable()
    early = point.timeline.spinup_cuts
    forgotten = point.timeline.grid.forgotten if point.origin else 0
    return Cut(early=early - forgotten, passed=early if after_spinup else 0)


def _algorithm(filter: Filter, setting: Setting) -> Algorithm[FilterState]:
    algorithm = filter.algorithm(setting)
    needed = "update" if setting.timing == "discrete" else "rate"
    if filter.needs_observations and getattr(type(algorithm), needed) is getattr(Algorithm, needed):
        raise TypeError(f"{type(filter).__name__} takes {setting.timing} observations, but has no {needed}")
    return algorithm


def _ensemble(point: Point) -> Ensemble:
    if not point.filter.has_own_start:
        return point.ensemble
    at_zero = {"initial": "0"} | dict.fromkeys(("initial_std", "initial_norm", "initial_length_scale"))
    return point.ensemble.model_copy(update=at_zero)


def _true_start(point: Point) -> Start:
    model = point.true_model
    if point.has_other_truth:
        return Start()
    if point.truth.initial is None and model.own_start and model.variables:
        return own_start(model, np.zeros(model.size))
    return start(point.true_initial, model.components, "truth.initial")


def _centre(point: Point, ensemble: Ensemble, true_start: Start) -> Start:
    """Off a grid it is there even if it is not used, so that one kernel serves with and without."""
    if ensemble.initial is not None:
        return start(ensemble.initial, point.guessed_components, "ensemble.initial")
    if point.setting.follows_own_start and point.model.variables:
        return own_start(point.model, point.filter.first_guess(point.setting), point.filter.estimated)
    if point.setting.follows_own_start:
        return start(point.own_initial(point.model), point.guessed_components, "model.initial")
    if (mean := point.filter.first_mean(point.setting)) is not None:
        return start([*mean], point.guessed_components, "filter.initial_covariance")
    return Start() if point.model.domain and point.context.twin else true_start


def _squared_size(point: Point, setting: Setting) -> float:
    """Of the data, or more if that would make 10^4 of the filter's first standard deviations a divergence."""
    size = 1.0 if point.table is None else 1.0 + point.table.magnitude**2
    spread = 1e-4 * point.filter.first_stds(point.setting).max()
    own = point.filter.first_size(setting)
    return max(size, spread * spread) + own * own


def assemble(
    point: Point, probes: Collection[type[Probe]], climate: Climate | None, is_tiled: bool = False
) -> Run:
    """Of member 0."""
    context, ensemble, dim, dt = point.context, _ensemble(point), point.dim, point.time.dt
    filter = context.filter
    setting = replace(point.setting, climate=climate) if climate else point.setting
    if is_tiled:
        context = replace(context, setting=(setting := replace(setting, is_tiled=True)))
    carried = [record for probe in probes if (record := probe.carried(context)) is not None]
    state = JointState(
        dim=dim,
        true_dim=dim if context.twin else 0,
        filter=(own := filter.state(setting)),
        probes=(extra := group(Record, carried)),
    )
    watching = group(Probe, [probe.of(context) for probe in probes])
    needs_matrix = filter.reads_matrix(setting) or any(probe.reads_matrix(context) for probe in probes)
    steps_truth = context.twin and not point.has_other_truth
    true_start = _true_start(point)
    components = point.guessed_components
    clock = Clock(dt=dt, length=dt, inputs=len(point.model.inputs))
    sensor = sensor_of(point, needs_matrix)
    if point.timeline.window:
        sensor = _held(point, sensor, layout_of(own).constants["count"])
    if filter.reruns:
        setting = replace(
            setting, rerunning=Rerunning(partial(_window, point, clock), layout_of(sensor).size)
        )
    true_noise = diffusion(point.truth_noise_root, point.true_model) if steps_truth else None
    return _kind_of_run(point)(
        width=setting.width,
        single_run=layout.is_single_run(point),
        alone=layout.is_alone(point),
        twin=context.twin,
        dim=dim,
        clock=clock,
        timetable=_timetable(point),
        spans=spans(point, clock, _timetable(point)),
        reruns=filter.reruns,
        is_restarted=point.origin is not None,
        first_tick=point.timeline.first_tick,
        active=1.0,
        stop_below=point.time.stop_below or 0.0,
        state=state,
        integrator=in_tiles(dim if context.twin else 0)
        if is_tiled
        else _integrator(point, state, own, extra if carried else None, watching),
        filter=_algorithm(filter, setting),
        model=_own_dynamics(point, clock, filter.needs_tangent or bool(carried)),
        events=events(point.model, filter.estimated),
        true_events=events(point.true_model if steps_truth else None, first=point.first_true_event),
        sensor=sensor,
        gate=filter.gating(setting) if isinstance(filter, AssumesNoise) else Gate(),
        passive=withholding(context.groups),
        approximate=filter.is_gaussian and not point.observations.distribution.additive,
        bounds=_own_bounds(point),
        true_bounds=bounds(point.true_model.limits() if steps_truth else None),
        held_walls=HeldWalls.of(own, components.fixed),
        source=_source(point),
        probes=watching,
        stream=RunStream(seed=ensemble.seed, member=ensemble.first_member),
        relative=context.relative,
        true_model=_true_dynamics(point, clock),
        has_other_truth=point.has_other_truth,
        true_stream=TruthStream(seed=ensemble.seed),
        true_start=true_start if context.twin else Start(),
        spinup=point.timeline.spinup_steps + point.timeline.spinup_cuts,
        true_noise=pushes(true_noise, dim, 1, setting.stepping, MODEL_NOISE),
        centred_on_truth=context.twin and ensemble.initial is None and not point.has_own_centre,
        is_tied=isinstance(filter, CarriesCovariance) and bool(filter.tied(setting)),
        centre=_centre(point, ensemble, true_start),
        perturbation=perturbation(ensemble, components),
        first_guess=filter.first_guess(setting),
        dilation=point.dilation,
        bound=_squared_size(point, setting),
    )
