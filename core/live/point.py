"""From a spec to the point of a live filter, which has no data yet and no end."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..engine.point import Point
from ..engine.timeline import Timeline
from ..errors import SpecError
from ..filters.setting import SmootherSizes
from ..observing.operators import domain_of
from ..observing.table import RecordsHeader, Table
from ..schema.section import Floats
from ..spec.experiment import Experiment
from ..spec.limits import Limits
from ..spec.reading import plain
from ..spec.schema import section
from ..spec.sizing import check_point
from ..spec.stability import of_the_equations
from ..spec.warnings import of_the_filter

SPARE_TIMES = 8
"""A smoother holds so many times without a measurement, besides one for each observation of its lag."""
_FIRST_RECORDS = 16

# They say where an experiment's observations come from, when it ends and what it stores.
_OF_AN_EXPERIMENT = ("save", "tolerances", "diagnostics")
_OF_AN_EXPERIMENTS_SECTIONS = {
    "truth": ("spinup", "model", "noise_std", "noise_length_scale"),
    "observations": ("data", "interval", "simulate"),
    "inputs": ("data", "format"),
    "ensemble": ("members",),
    "time": ("end", "save_every", "stop_below"),
}


class _OpenTimeline(Timeline):
    @property
    def cuts(self) -> int:
        """Any step of a flow may come to be cut."""
        return 0 if self.needs_whole_steps else 1


def _input_names(point: Point) -> list[str]:
    given = point.inputs.columns if point.inputs else []
    return [*given.values()] if isinstance(given, dict) else given


def _ones(names: Iterable[str], times: Floats) -> Table:
    names = tuple(dict.fromkeys(names))
    return Table(times, np.ones((len(times), len(names))), names)


def _some_place(point: Point) -> dict[str, Floats]:
    """The first that the observed field has."""
    if (domain := domain_of(point.model)) is None:
        return {}
    field = getattr(point.observations.operator, "field", None)
    first = domain.span(domain.fields.index(field) if field in domain.fields else 0).start
    return domain.coordinates(domain.positions(np.array([first])))


def _some_records(point: Point, count: int) -> Table:
    """With all the columns that the kernel may come to read."""
    observations, domain = point.observations, domain_of(point.model)
    columns = {name: float(at[0]) for name, at in _some_place(point).items()}
    columns[observations.columns[0] if observations.columns else "value"] = 1.0
    covariances = observations.noise_covariance, getattr(point.filter, "observation_covariance", None)
    if covariances == (None, None) and not observations.distribution.counts:
        columns[(observations.std_columns or ["std"])[0]] = 1.0
    field = getattr(observations.operator, "field", None) or (domain.fields[0] if domain else "")
    words = {"field": (field,), "group": tuple(sorted({*observations.passive}))}
    columns |= {"field": 0.0, "group": np.nan}
    values = np.tile([*columns.values()], (count, 1))
    return Table(np.full(count, point.time.dt), values, tuple(columns), header=RecordsHeader(words))


class LivePoint(Point):
    """Its table only names the columns. The kernel is made ready for whatever rows may come."""

    def __init__(self, point: Point, depth: int = 0) -> None:
        """An analysis has room for `depth` records, or for so many values in each column of a window."""
        observations, ends = point.observations, np.array([0.0, point.time.dt])
        sections = point.sections.with_numbers({"observations.data": "live"})
        if observations.operator.takes_records:
            self.depth = max(depth, _FIRST_RECORDS)
            super().__init__(sections, _some_records(point, self.depth), _ones(_input_names(point), ends))
        else:
            self.depth = max(depth, 1)
            numbered = [str(n) for n in range(point.observed)]
            headers = observations.columns or observations.operator.names(point.model) or numbered
            names = *headers, *observations.std_columns, *_input_names(point)
            times = ends.repeat([1, self.depth])
            super().__init__(sections.with_numbers({"observations.columns": headers}), _ones(names, times))
        self.timeline = _OpenTimeline(**vars(self.timeline))

    @property
    def _pooled(self) -> bool:
        return self.filter.pools(self.observations) and not self.schedule

    @property
    def _smoother_sizes(self) -> SmootherSizes:
        if not self.filter.smoothing or self.timing == "continuous":
            return SmootherSizes()
        lag = int(self.filter.smoothing)
        return SmootherSizes(lag=lag, cycles=2**52, kept=2 * lag + SPARE_TIMES + 1)


class Checked(NamedTuple):
    point: LivePoint
    document: dict[str, Any]
    """The spec with its defaults filled in, and without what a live filter ignores."""
    warnings: list[str]


def _essentials(spec: Mapping[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in spec.items() if name not in _OF_AN_EXPERIMENT}
    for name, keys in _OF_AN_EXPERIMENTS_SECTIONS.items():
        if isinstance(given := kept.get(name), dict):
            kept[name] = {key: value for key, value in given.items() if key not in keys}
    return kept


def _with_an_end(spec: dict[str, Any]) -> dict[str, Any]:
    """One that passes the checks of an experiment."""
    if not isinstance(given := spec.get("time"), dict):
        return spec
    time = section("time", {"time": given | {"end": 1.0}})
    steps = math.floor(min(time.burn_in / time.dt, 2**53)) + 2
    window = (
        (observations := spec.get("observations"))
        and isinstance(observations, dict)
        and observations.get("window")
    )
    if isinstance(window, int | float) and window > 0:
        steps += math.ceil(min(window / time.dt, 2**53))
    return spec | {"time": given | {"end": steps * time.dt}}


def _unused_spinup(spec: Mapping[str, Any], point: Point) -> list[str]:
    has_spinup = (spec.get("truth") or {}).get("spinup")
    is_given = point.ensemble.initial is not None or point.filter.has_own_start or point.has_own_centre
    if not has_spinup or is_given or not point.filter.uses_start:
        return []
    return [
        "truth.spinup: has no effect, since a live filter has no truth, so the first estimate is "
        "truth.initial itself; give one in ensemble.initial"
    ]


@np.errstate(all="ignore")
def checked(spec: object, limits: Limits, depth: int = 0) -> Checked:
    """Raise a `SpecError` unless the spec makes one filter that can run for ever."""
    given = plain(spec, limits)
    if isinstance(given, dict):
        for name in ("sweep", "cases", "search"):
            if given.get(name):
                remedy = "remove it, and set the values that did best"
                raise SpecError((name, f"makes many filters, but a live filter is one; {remedy}"))
        observations = given.get("observations")
        if isinstance(observations, dict) and observations.get("series"):
            remedy = "remove it and observations.pooled, and make a filter for each series"
            raise SpecError(
                ("observations.series", f"marks many series, but a live filter follows one; {remedy}")
            )
        if given.get("restart"):
            remedy = "remove it, and give the filter the earlier measurements too, or load a saved filter"
            raise SpecError(
                ("restart", f"continues an experiment, but a live filter starts at t = 0; {remedy}")
            )
    experiment = Experiment(_with_an_end(_essentials(given)) if isinstance(given, dict) else given, limits)
    closed = experiment.point(0)
    limits.enforce("dimension", closed.dim, "model")
    limits.enforce("dimension", closed.observed, "observations.operator")
    if math.isinf(closed.filter.smoothing):
        raise SpecError(
            ("filter.lag", "`all` waits for an end, which a live filter never has; give a number")
        )
    if closed.observations.operator.takes_records and closed.filter.reruns:
        cause = f"{closed.filter.name} keeps earlier observations, so a live one cannot take records"
        raise SpecError(("filter.name", f"{cause}; use enkf, or give the sensors' places"))
    point = LivePoint(closed, depth)
    check_point(point, experiment)
    warnings = [
        f"{field}: {message}" for field, message in (*of_the_filter(point), *of_the_equations(closed))
    ]
    return Checked(point, _essentials(experiment.document), warnings + _unused_spinup(given, point))
