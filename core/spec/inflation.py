"""Warnings of an inflation that acts more often, or in more places, than the observations make up for."""

from collections.abc import Iterator

from ..engine.point import Point
from ..errors import Warnings
from ..filters.ensemble.enkf import EnsembleKalmanOptions
from ..filters.ensemble.localisation import out_of_reach
from ..filters.ensemble.user_analysis import Analysis
from ..observing import survey

_NOTABLE = 1.5  # a growth of the spread
_MANY = 0.25  # of the times


def _bursts(point: Point) -> survey.Bursts:
    assert point.table is not None
    return survey.bursts(point.table, point.tables.columns, point.time.end, point.time.dt)


def analyses(point: Point) -> int:
    """The number of times at which a discrete filter observes."""
    if point.table is None:
        return point.timeline.steps // point.timeline.interval_steps
    return _bursts(point).times


def _is_notable(inflation: float, times: int) -> bool:
    return times > 0 and bool(inflation > _NOTABLE ** (1 / times))


def _compounding(point: Point, inflation: float | str) -> Iterator[str]:
    found = _bursts(point)
    if isinstance(inflation, str):
        compounds = found.close > _MANY * found.times
    else:
        often = found.close > _MANY * found.times and inflation > 1
        compounds = often or _is_notable(inflation, found.longest - 1)
    if compounds:
        yield (
            f"acts at each observed time, so it compounds over the {found.longest} nearly equal times from "
            f"t = {found.start:.10g}, and the filter forgets the earlier ones; round such times to one"
        )


def _unreached(point: Point, inflation: float, radius: float) -> Iterator[str]:
    sites = point.observations.operator.sites(point.model)
    count = analyses(point)
    if sites is None or not _is_notable(inflation, count):
        return
    if point.table is not None:
        rows = len(point.table.times)
        sites = sites[[point.table.missing[column] < rows for column in point.tables.columns]]
    if len(sites) and len(far := out_of_reach(point.model.ring, sites, radius)):
        yield (
            f"leaves {len(far)} of {point.dim} components, the first being {far[0]}, out of reach of every "
            f"observation, so filter.inflation grows their spread as {inflation:g}^{count} unless the model "
            "holds it back; widen the radius, or set filter.inflation to 1"
        )


def warnings(point: Point) -> Warnings:
    filter = point.filter
    if not isinstance(filter, EnsembleKalmanOptions | Analysis):
        return
    inflation = filter.inflation
    if point.table is not None:
        repeated = survey.has_replicates(point.table, point.tables.columns) and not point.setting.pooled
        if isinstance(inflation, str) and repeated:
            cause = "adapts anew to each of several rows at one time, since the noise is correlated"
            yield "filter.inflation", f"{cause}; give a number, which acts once"
        yield from (("filter.inflation", message) for message in _compounding(point, inflation))
    if isinstance(filter, EnsembleKalmanOptions) and not isinstance(inflation, str):
        radius = filter.localization_radius
        for message in _unreached(point, inflation, radius) if radius else ():
            yield "filter.localization_radius", message
