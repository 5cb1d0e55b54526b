"""Sections that are valid alone may not fit each other."""

from ..engine.point import Point
from ..engine.starts import start
from ..errors import SpecError
from ..observing.table import FIELD
from ..schema.section import steps_in


def check(point: Point) -> None:
    """Raise a `SpecError` if the sections do not fit each other."""
    _check_times(point)
    point.model.check(point.time.dt, "model")
    if point.truth.model:
        point.true_model.check(point.time.dt, "truth.model")
        if (point.true_model.size, point.true_model.is_map) != (point.dim, point.model.is_map):
            raise SpecError(
                ("truth.model", "changes the dimension or the kind of model; set parameters only")
            )
    for field, initial in (("truth", point.truth.initial), ("ensemble", point.ensemble.initial)):
        if initial is not None:
            start(initial, point.dim, f"{field}.initial")
    if point.ensemble.initial_std is not None and point.ensemble.initial_norm is not None:
        raise SpecError(("ensemble.initial_norm", "cannot go with initial_std; keep one"))
    point.observations.check(point.dim, point.time.dt)
    _check_timing(point)
    point.filter.check(point.setting)
    if point.context.exponents > point.setting.width:
        raise SpecError(
            ("diagnostics.exponents", f"exceeds the model's dimension; use 1 to {point.setting.width}")
        )
    if point.dilation != 1 and not point.filter.needs_skew:
        raise SpecError(("dilation", "is for the filter bilinear_riccati; remove it"))
    if point.table is not None:
        _check_measurements(point)


def _check_measurements(point: Point) -> None:
    for key in ("spinup", "model", "noise_std"):
        if getattr(point.truth, key):
            raise SpecError(
                (f"truth.{key}", "cannot go with observations.data, which has no truth; remove it")
            )
    if point.time.stop_below:
        raise SpecError(("time.stop_below", "needs a truth, and observations.data has none; remove it"))
    if point.first_measured_step > point.time.steps:
        raise SpecError(
            (FIELD, "has no usable value up to time.end; check the times and observations.max_gap")
        )


def _check_times(point: Point) -> None:
    time = point.time
    if point.stride > time.steps:
        raise SpecError(("time.save_every", f"exceeds time.end; use {time.end:g} or less"))
    if steps_in(time.burn_in, time.dt, "time.burn_in") >= time.steps:
        raise SpecError(("time.burn_in", f"leaves no time to average; use less than {time.end:g}"))
    steps_in(point.truth.spinup, time.dt, "truth.spinup")


def _check_timing(point: Point) -> None:
    if point.timing in point.filter.timings:
        return
    name = point.filter.name
    if point.model.is_map:
        message = f"{name} runs in continuous time, but {point.model.name} is a map; use a discrete filter"
        raise SpecError(("filter.name", message))
    remedy = "remove the interval" if point.timing == "discrete" else "set the time between them"
    message = f"{name} needs {point.filter.timings[0]} observations; {remedy}"
    raise SpecError(("observations.interval", message))
