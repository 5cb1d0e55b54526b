"""How the forecasts of measurements have done: their scores, a table of them, a verdict and a warning."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from ....core.diagnostics.predictions import back_tests
from ....core.engine.point import Point
from ....core.inference import series
from ....core.schema.section import Floats
from .intervals import averages, sizes
from .outcomes import Outcomes

BY_LEAD = (*back_tests.SCORES, *back_tests.OF_PERSISTENCE)
_NOMINAL = 0.95
_TOLERATED = 0.9  # a coverage that is too near the nominal one for a warning, however sure
_FALSE_ALARMS = 0.01  # for all of a point's leads together
_HEADINGS = {
    "lead_rmse": "rmse",
    "persistence_rmse": "persistence's rmse",
    "lead_crps": "crps",
    "persistence_crps": "persistence's crps",
    "lead_log_score": "log score",
    "persistence_log_score": "persistence's log score",
    "lead_coverage": "coverage",
    "persistence_coverage": "persistence's coverage",
}


def of_points(runs: Outcomes) -> dict[str, list[Any]]:
    """Keys of their statistics, each with a value for each point."""
    names = runs.store.summarised
    columns: dict[str, list[Any]] = {}
    if "predicted_coverage" in names:
        columns["predicted_coverage"] = sizes(runs.read("predicted_coverage"))
        columns["predicted_times"] = _counts(runs.read("predicted_times"))
    if back_tests.ORIGINS in names:
        leads = runs.store.read("lead").tolist()
        columns[back_tests.ORIGINS] = [_counts(each.T) for each in runs.read(back_tests.ORIGINS)]
        for name in filter(names.__contains__, BY_LEAD):
            summarise = averages if name.endswith("log_score") else sizes
            columns[name] = [
                [{"lead": lead, **each} for lead, each in zip(leads, summarise(values.T), strict=True)]
                for values in runs.read(name)
            ]
    return columns


def _counts(values: Floats) -> list[int]:
    """Over the members, which are the last axis."""
    return np.nan_to_num(series.median(values)).astype(int).tolist()


class _Coverage(NamedTuple):
    lead: float | None
    """None for the next measurement."""
    share: float
    independent: float
    """About how many independent trials it rests on."""


def _coverages(document: Mapping[str, Any], point: Point) -> Iterator[_Coverage]:
    """Forecasts whose spans overlap miss together, as may the values of one time. So those count as one."""
    if (share := (document.get("predicted_coverage") or {}).get("mean")) is not None:
        yield _Coverage(None, share, document["predicted_times"])
    times = point.table.times if point.table and document.get("lead_coverage") else np.zeros(0)
    times = np.unique(times)
    for each, origins in zip(
        document.get("lead_coverage", ()), document.get("lead_origins", ()), strict=False
    ):
        if each["mean"] is not None:
            spanned = (
                times.searchsorted(times + each["lead"] * (1 + 1e-9), "right") - np.arange(len(times)) - 1
            )
            yield _Coverage(each["lead"], each["mean"], origins / max(float(np.median(spanned)), 1.0))


def _too_little(document: Mapping[str, Any], point: Point) -> _Coverage | None:
    """The worst coverage, of those that chance does not explain."""
    found = [*_coverages(document, point)]

    def chance(each: _Coverage) -> float:
        """Of so many misses or more: the binomial tail, for counts that need not be whole."""
        misses = (1 - each.share) * each.independent
        return float(scipy.special.betainc(misses, each.independent - misses + 1, 1 - _NOMINAL))

    low = [each for each in found if each.share < _TOLERATED and chance(each) * len(found) < _FALSE_ALARMS]
    return min(low, key=lambda each: each.share, default=None)


def _held(coverage: _Coverage) -> str:
    ahead = "one step ahead" if coverage.lead is None else f"at lead {coverage.lead:g}"
    return f"only {coverage.share:.0%} of the measurements {ahead}"


def warnings(document: Mapping[str, Any], point: Point) -> Iterator[str]:
    if worst := _too_little(document, point):
        noise = "the model's noise or the observations'"
        remedy = f"raise {noise}" if point.filter.needs_observations else "raise the noise, or use a filter"
        yield (
            f"the forecasts' 95% intervals cover {_held(worst)}, so they are too narrow or off centre; check "
            f"the model, and {remedy}"
        )
    for each, origins in zip(
        document.get("persistence_rmse", ()), document.get("lead_origins", ()), strict=False
    ):
        if not origins and document.get("done") and any(document["lead_origins"]):
            yield f"no two measurements lie {each['lead']:g} apart, so that lead has no score; choose another"


def verdict(document: Mapping[str, Any], point: Point) -> str:
    """A sentence for the answer, after a space. It is empty without leads, unless the intervals fail."""
    clauses = []
    keys = "lead_crps", "persistence_crps", "lead_coverage"
    rows = zip(*(document.get(key, ()) for key in keys), strict=False)
    scored = sorted((row for row in rows if row[0]["mean"] is not None), key=lambda row: row[0]["lead"])
    for own, naive, coverage in scored[:: max(len(scored) - 1, 1)]:
        beside = "" if naive["mean"] is None else f" (persistence {naive['mean']:.3g})"
        clauses.append(
            f"at lead {own['lead']:g} have a CRPS of {own['mean']:.3g}{beside}, "
            f"and their 95% intervals cover {coverage['mean']:.0%}"
        )
    text = f" Forecasts {'; those '.join(clauses)}." if clauses else ""
    if worst := _too_little(document, point):
        text += f" The 95% intervals cover too little: {_held(worst)}."
    return text


def table_of(points: Iterable[Mapping[str, Any]]) -> dict[str, list[object]]:
    """For a reader: a row for each point and lead, and no column that is empty."""
    rows: list[dict[str, object]] = []
    for point in points:
        for n, origins in enumerate(point.get("lead_origins", ())):
            means = {heading: point[key][n]["mean"] for key, heading in _HEADINGS.items() if key in point}
            shown = {heading: None if mean is None else f"{mean:.4g}" for heading, mean in means.items()}
            lead = point["persistence_rmse"][n]["lead"]
            rows += [{"point": point["point"], "lead": lead, "origins": origins, **shown}] if origins else []
    columns = {name: [row[name] for row in rows] for name in rows[0]} if rows else {}
    return {name: column for name, column in columns.items() if any(each is not None for each in column)}
