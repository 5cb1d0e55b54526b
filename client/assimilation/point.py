"""From the spec of an analysis, or of a whole run, to the point whose run is that one analysis."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...core.engine.point import Point
from ...core.equations.trees import depends_on
from ...core.errors import SpecError, Warnings
from ...core.observing.names import bare
from ...core.observing.observations import Observations
from ...core.schema.messages import shown
from ...core.schema.section import suggestion
from ...core.spec.experiment import Experiment
from ...core.spec.limits import Limits
from ...core.spec.schema import Spec, section
from ...core.spec.sizing import check_point
from ...core.spec.warnings import of_one_analysis
from ...service.data.vocabulary import TIME
from .geometry import Layout
from .measurements import AtOneTime

_FILTERS = ("enkf", "analysis")
_OF_A_RUNS_FILTER = ("initial_particles", "climatology_time", "tiles", "lag", "model_covariance")


def check_keys(spec: object) -> dict[str, Any]:
    if not isinstance(spec, dict):
        raise SpecError(("", f"a spec is a mapping with the keys observations and filter, not {shown(spec)}"))
    known = [*Layout.model_fields, *Spec.model_fields]
    for key in (key for key in spec if key not in known):
        raise SpecError((key[:100], f"unknown key; {suggestion(key, known)}"))
    for key in filter(spec.get, ("sweep", "cases", "search")):
        raise SpecError((key, "makes many filters, but an analysis has one; set the values that did best"))
    for key in ("observations", "filter", "ensemble"):
        if not isinstance(spec.get(key) or {}, dict):
            raise SpecError((key, f"must be a mapping, not {shown(spec[key])}"))
    observations = spec.get("observations") or {}
    if observations.get("data") is None:
        raise SpecError(("observations.data", "is required; name the file of measurements"))
    if observations.get("simulate"):
        raise SpecError(("observations.simulate", "needs a truth, which restart files lack; remove it"))
    if spec.get("inputs"):
        raise SpecError(("inputs", "are for a model that runs; remove them, and any model that names them"))
    return spec


def _filter(given: Mapping[str, Any], count: int) -> dict[str, Any]:
    """It starts with no variance, as `GivenAnalysis` needs."""
    own = {"name": "enkf", "particles": count} | {k: v for k, v in given.items() if v is not None}
    if own["name"] not in _FILTERS:
        cause = f"{shown(own['name'])} cannot analyse restart files, which hold particles and nothing else"
        raise SpecError(("filter.name", f"{cause}; use enkf, which localization_radius makes an LETKF"))
    if own["particles"] != count:
        cause = f"is {shown(own['particles'])}, but there are {count} restart files"
        raise SpecError(("filter.particles", f"{cause}; give one for each particle, or remove this"))
    if own.get("estimate"):
        remedy = "remove it, and list a field of the parameter in `variables`"
        raise SpecError(("filter.estimate", f"has no place in restart files; {remedy}"))
    if own.get("inflation") == "local":
        cause = "`local` learns from cycle to cycle, but nothing is kept between two analyses of files"
        raise SpecError(
            ("filter.inflation", f"{cause}; give a number or `adaptive`, or set filter.relaxation")
        )
    return {k: v for k, v in own.items() if k not in _OF_A_RUNS_FILTER} | {"initial_covariance": 0.0}


def _readings(given: Mapping[str, Any], has_time: bool) -> Iterator[dict[str, Any]]:
    """The ways to read the data, likeliest first: as records, as a table, or as one row with no time."""
    own = {key: value for key, value in given.items() if key not in ("interval", "window")}
    if own.get("operator") is None:
        own.pop("operator", None)
        yield own | {"operator": {"kind": "points"}}
    yield own
    if not has_time:
        yield own | {"format": {"every": 1} | (own.get("format") or {})}


def _is_misread(point: Point, given: Mapping[str, Any]) -> bool:
    """Whether a table's measurements would include a time, or are records by the look of them."""
    if point.records:
        return False
    names = {bare(name) for name in point.tables.roles}
    is_timed = any(TIME.fullmatch(name) for name in names - {"T"})
    return is_timed or (given.get("operator") is None and "value" in names and len(names) > 1)


def _no_effect(given: Mapping[str, Any]) -> Warnings:
    for key in filter(given.get, ("model_covariance", "lag")):
        yield f"filter.{key}", "has no effect, since there is no forecast"


def point_of(
    spec: Mapping[str, Any], model: object, count: int, time: str | None, limits: Limits
) -> tuple[Point, list[str]]:
    """With its warnings."""
    given, filter = spec["observations"], spec.get("filter") or {}
    stated: Observations = section("observations", spec)
    seed = section("ensemble", {"ensemble": spec.get("ensemble") or {}}).seed
    sections = {
        "model": model,
        "filter": _filter(filter, count),
        "ensemble": {"initial": "0", "seed": seed},
        "time": {"dt": 1, "end": 1},
    }
    reader = AtOneTime(time, stated.window, limits)
    errors = []
    for observations in _readings(given, time is not None):
        try:
            experiment = Experiment(sections | {"observations": observations}, limits, reader)
            point = experiment.point(0)
            check_point(point, experiment)
            if any(depends_on(tree, "time") for tree in point.observations.operator.trees):
                cause = "depends on t, which an analysis of files does not know"
                raise SpecError(("observations.operator", f"{cause}; write the time as a number"))
        except SpecError as error:
            errors.append(error)
            continue
        if not (errors and _is_misread(point, given)):
            return point, [f"{key}: {text}" for key, text in (*_no_effect(filter), *of_one_analysis(point))]
    raise errors[0]
