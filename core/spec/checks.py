"""Sections that are valid alone may not fit each other."""

from collections.abc import Callable

import numpy as np

from ..diagnostics.regions import stretches
from ..engine.matching import match
from ..engine.point import Point
from ..engine.starts import perturbation, start
from ..engine.true_model import blaming_truth
from ..errors import SpecError
from ..filters import AnyFilter
from ..filters.base import Filter
from ..models.own_start import check_start
from ..observing import survey
from ..observing.covariances import is_correlated
from ..observing.series import written
from ..observing.table import FIELD
from ..schema.messages import sections_in, tag_of
from ..schema.section import steps_in
from . import draws
from .events import check_events
from .problems import check_all


def check(point: Point) -> None:
    """Raise a `SpecError` if the sections do not fit each other."""
    _check_series(point)
    check_all(lambda: _check_times(point), lambda: _check_system(point))
    _ = point.truth_noise_root, point.observations.periods and point.tables.periods
    _check_records(point)
    _check_timing(point)
    _check_window(point)
    _check_abilities(point)
    point.filter.check(point.setting)
    draws.check(point)
    point.setting.check_directions(point.context.exponents, "diagnostics.exponents")
    if point.filter.smoothing and point.time.stop_below:
        raise SpecError(("time.stop_below", "would cut off what filter.lag waits for; remove one"))
    _check_leads(point)
    stretches(point.diagnostics.regions, point.model)
    if point.dilation != 1 and not point.filter.needs_skew:
        raise SpecError(("dilation", "is for the filter bilinear_riccati; remove it"))
    if point.table is not None:
        _check_measurements(point)
    if point.observations.has_formula:
        _check_noise_size(point)


def _check_system(point: Point) -> None:
    """The model, and then how it starts and is observed."""
    _check_input_file(point)
    point.model.check(point.time.dt, "model")
    _check_truth(point)
    _check_inputs(point)
    check_events(point)
    check_all(lambda: _check_starts(point), lambda: point.observations.check(point.dim, point.time.dt))


def _check_noise_size(point: Point) -> None:
    """Wherever that does not depend on the state. A live filter's table only names its columns."""
    table, estimated = point.table, point.filter.estimated
    if point.filter.estimated_fields and point.noise_size.unknowns(point.noise_size.trees, estimated):
        raise SpecError((point.noise_size.field, "cannot follow the state beside per_site; remove one"))
    if table is None or point.observations.data == "live":
        point.noise_size.check(np.zeros((1, 0)), None, estimated)
    else:
        measured = table.values[:, point.tables.columns]
        point.noise_size.check(point.tables.known_at(table.times), measured, estimated)


def _check_series(point: Point) -> None:
    table = point.table
    if table is None or table.label is None:
        return
    if survey.first_time(table, point.tables.columns) == float("inf"):
        cause = f"has no measurements in the series {written(table.label)[:60]!r}"
        raise SpecError((FIELD, f"{cause}; remove its rows, or give it a value"))
    if point.observations.pooled and point.timing == "continuous":
        able = _filters(lambda each: "discrete" in each.timings)
        cause = f"needs a filter that scores each measurement, unlike {point.filter.name}"
        raise SpecError(("observations.pooled", f"{cause}; use one of {able}"))
    if point.observations.pooled and point.observations.passive:
        raise SpecError(("observations.pooled", "cannot go with observations.passive; remove one"))


def _check_truth(point: Point) -> None:
    model, substeps = point.true_model, point.truth.substeps
    if point.table is not None and substeps > 1:
        raise SpecError(("truth.substeps", "cannot go with observations.data, which has no truth; remove it"))
    if model.is_program and substeps > 1:
        raise SpecError(
            ("truth.substeps", "cannot shorten the steps of a program, which are its own; remove it")
        )
    if point.truth.model or substeps > 1:
        model.check(point.true_dt, "truth.model")
    if point.true_components_differ:
        match(point.model, model)
    if point.has_other_truth and model.needs_whole_steps and point.timeline.cuts:
        cause = "is a map, but inputs or switches cut the steps of the filter's model in two"
        raise SpecError(("truth.model", f"{cause}; put their times on multiples of time.dt"))


def _check_starts(point: Point) -> None:
    ensemble = point.ensemble
    if point.model.own_start:
        check_start(point.model)
        start(point.own_initial(point.model), point.guessed_components, "model.initial")
    if point.truth.model and point.true_model.own_start:
        with blaming_truth():
            check_start(point.true_model)
            start(point.own_initial(point.true_model), point.true_model.components, "model.initial")
    if point.truth.initial is not None:
        start(point.truth.initial, point.true_model.components, "truth.initial")
    if ensemble.initial is not None:
        start(ensemble.initial, point.guessed_components, "ensemble.initial")
    if ensemble.initial_std is not None and ensemble.initial_norm is not None:
        raise SpecError(("ensemble.initial_norm", "cannot go with initial_std; keep one"))
    if ensemble.initial_length_scale and ensemble.initial_std is None and ensemble.initial_norm is None:
        raise SpecError(("ensemble.initial_length_scale", "needs initial_std or initial_norm; add one"))
    perturbation(ensemble, point.guessed_components)


def _check_measurements(point: Point) -> None:
    for key in ("spinup", "model", "noise_std", "noise_length_scale"):
        if getattr(point.truth, key):
            raise SpecError(
                (f"truth.{key}", "cannot go with observations.data, which has no truth; remove it")
            )
    if point.time.stop_below:
        raise SpecError(("time.stop_below", "needs a truth, and observations.data has none; remove it"))
    table, observations = point.tables.measured.table, point.observations
    if point.model.needs_whole_steps:
        survey.require_whole_steps(table, point.time.dt, "a map has no state in between")
    if not observations.distribution.additive:
        survey.require_possible(
            table, point.tables.columns, observations.distribution.kind, observations.distribution.counts
        )
    if observations.distribution.kind != "gaussian" and point.setting.least_std == 0:
        message = f"has a zero in the data, which {observations.distribution.kind} noise cannot have"
        raise SpecError(("observations.noise_std", message))
    if point.timing == "discrete":
        first = survey.first_time(table, point.tables.columns)
    else:
        first = survey.first_line(table, point.tables.columns, observations.max_gap)
    if first > point.time.end + 1e-6 * point.time.dt:
        raise SpecError(
            (FIELD, "has no usable value up to time.end; check the times and observations.max_gap")
        )


def _check_records(point: Point) -> None:
    if not point.records:
        return
    filter, table = point.filter, point.records.table
    if "discrete" not in filter.timings:
        able = _filters(lambda each: "discrete" in each.timings)
        raise SpecError(
            (
                "filter.name",
                f"{filter.name} runs in continuous time, so it cannot take records; use one of {able}",
            )
        )
    if isinstance(getattr(filter, "observation_covariance", None), list):
        message = "goes by the operator's rows, which records do not have; give one number"
        raise SpecError(("filter.observation_covariance", message))
    if point.model.needs_whole_steps:
        survey.require_whole_steps(table, point.time.dt, "a map has no state in between")
    if table.times[0] > point.time.end + 1e-6 * point.time.dt:
        raise SpecError((FIELD, "has no usable record up to time.end; check the times"))
    if point.table is None and point.diagnostics.leads:
        raise SpecError(("diagnostics.leads", "need a twin with an observations.interval; remove them"))


def _check_window(point: Point) -> None:
    timeline, filter, key = point.timeline, point.filter, "observations.window"
    if not timeline.window:
        return
    if not filter.takes_windows:
        cause = f"needs a filter that can correct the present from earlier observations, unlike {filter.name}"
        raise SpecError(
            (key, f"{cause}; remove it, or use one of {_filters(lambda each: each.takes_windows)}")
        )
    if not point.schedule and timeline.window_steps < timeline.interval_steps:
        raise SpecError((key, "is shorter than observations.interval, so it gathers nothing; remove it"))
    assumed = getattr(filter, "observation_covariance", None)
    if is_correlated(point.observations.noise_covariance) or is_correlated(assumed):
        raise SpecError(
            (key, "needs independent noise, since it joins values of different times; remove one")
        )
    if isinstance(assumed, list) and point.setting.observed > point.observed:
        message = "must be one number if a window observes a row twice; or use observations.noise_std"
        raise SpecError(("filter.observation_covariance", message))
    if point.diagnostics.leads:
        raise SpecError(("diagnostics.leads", f"cannot go with {key}; remove one"))
    if point.saves_restart and timeline.steps % timeline.window_steps:
        raise SpecError(("time.end", f"must be a multiple of {key} to save a restart; change it"))
    if point.schedule and not point.context.analyses_until(timeline.steps):
        raise SpecError((key, "has no end with a measurement up to time.end; shorten it"))


def _check_times(point: Point) -> None:
    time = point.time
    if point.timeline.stride > point.timeline.steps:
        raise SpecError(("time.save_every", f"exceeds time.end; use {time.end:g} or less"))
    if time.burn_in >= time.end * (1 - 1e-12):
        raise SpecError(("time.burn_in", f"leaves no time to average; use less than {time.end:g}"))
    steps_in(point.truth.spinup, time.dt, "truth.spinup")
    if time.tolerance and time.integrator != "stiff":
        raise SpecError(("time.tolerance", "is for the integrator stiff; set time.integrator, or remove it"))


def _check_timing(point: Point) -> None:
    if point.timing in point.filter.timings:
        return
    name = point.filter.name
    if point.model.is_map:
        message = f"{name} runs in continuous time, but {point.model.name} is a map; use a discrete filter"
        raise SpecError(("filter.name", message))
    if point.filter.takes_samples and point.table is None:
        return
    if point.filter.takes_samples:
        raise SpecError(("observations.interval", "cannot go with the data's own times; remove it"))
    remedy = "remove the interval" if point.timing == "discrete" else "set the time between them"
    message = f"{name} needs {point.filter.timings[0]} observations; {remedy}"
    raise SpecError(("observations.interval", message))


def _check_leads(point: Point) -> None:
    leads, time = point.diagnostics.leads, point.time
    if leads and point.table is not None and point.timing == "continuous":
        raise SpecError(("diagnostics.leads", "need a discrete filter on data; remove them"))
    for lead in leads if point.table is None else ():
        steps = steps_in(lead, time.dt, "diagnostics.leads")
        if point.has_program and steps % (point.timeline.interval_steps or 1):
            cause = f"{lead:g} ends within a forecast, where a program gives no state"
            raise SpecError(("diagnostics.leads", f"{cause}; use multiples of observations.interval"))
    if not point.observations.series:  # of which the longest must have room
        check_room_for_leads(point, time.end)


def check_room_for_leads(point: Point, end: float) -> None:
    leads = point.diagnostics.leads
    if leads and point.time.burn_in + (point.observations.interval or 0) + max(leads) >= end:
        raise SpecError(("diagnostics.leads", "reach from the burn-in past time.end; shorten them"))


def _check_input_file(point: Point) -> None:
    if point.inputs and point.inputs.format and not point.inputs.data:
        raise SpecError(("inputs.format", "is for inputs.data; use observations.format for that file"))
    table, columns = point.tables.input_table, point.tables.input_columns
    if table and table is not point.table:
        for column in table.suspects.keys() - columns:
            raise SpecError(("inputs.data", table.suspects[column].replace("observations.", "inputs.")))


def _check_inputs(point: Point) -> None:
    table = point.tables.input_table
    for n, column in enumerate(point.tables.input_columns):
        may_be_empty = n in point.event_inputs and n in point.triggers
        if table and not may_be_empty and survey.first_time(table, (column,)) == float("inf"):
            raise SpecError(("inputs.columns", f"{table.names[column][:60]!r} has no value"))
        # A store's copy has no rows. It must open even if an earlier release averaged its inputs.
        if table and table.rows is not None and n not in point.event_inputs:
            survey.require_one_value(table, column, FIELD if table is point.table else "inputs.data")


def _filters(can: Callable[[type[Filter]], object]) -> str:
    return ", ".join(
        str(tag_of(each)) for each in sections_in(AnyFilter) if issubclass(each, Filter) and can(each)
    )


def _check_abilities(point: Point) -> None:
    """What has no meaning for this filter."""
    filter, observations = point.filter, point.observations
    discrete = {
        "time.integrator": point.setting.stepping == "stiff" and "stiff",
        "observations.distribution": not observations.distribution.additive
        and observations.distribution.kind,
        "observations.noise_std": (observations.std_columns and "a column")
        or (observations.has_formula and "an expression"),
    }
    for field, what in discrete.items():
        if what and point.timing == "continuous" and filter.needs_observations:
            able = _filters(
                lambda each: "discrete" in each.timings or (each.takes_samples and not point.table)
            )
            interval = "" if point.table else "set observations.interval, and "
            raise SpecError(
                (field, f"{what} needs observations at separate times; {interval}use one of {able}")
            )
    if not filter.bears_replicates and point.has_replicates:
        able = _filters(lambda each: each.bears_replicates)
        raise SpecError(
            (FIELD, f"has several rows at one time, which {filter.name} cannot weigh; use one of {able}")
        )
