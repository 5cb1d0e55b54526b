"""Warnings of an inflation that acts more often, or in more places, than the observations make up for."""

from collections.abc import Iterator

import numpy as np

from ..engine.point import Point
from ..errors import Warnings
from ..filters.ensemble.enkf import EnsembleKalmanOptions
from ..filters.ensemble.localisation import out_of_reach
from ..filters.ensemble.taper import NOTICED
from ..filters.ensemble.user_analysis import Analysis
from ..grids.mesh_domain import AnyDomain, MeshDomain
from ..grids.mesh_neighbours import uncovered_in
from ..grids.neighbours import uncovered
from ..grids.space import Space
from ..observing import survey
from ..observing.record_rows import POSITION
from ..schema.section import Floats

_NOTABLE = 1.5  # a growth of the spread
_MANY = 0.25  # of the times


def _bursts(point: Point) -> survey.Bursts:
    return survey.bursts(*point.analysed, point.time.end, point.time.dt)


def analyses(point: Point) -> int:
    """The number of times at which a discrete filter observes."""
    if point.data is None:
        return point.timeline.steps // point.timeline.cycle_steps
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
            f"t = {found.start:.10g}, and the filter forgets the earlier ones; "
            "set observations.window, or round such times to one"
        )


def _ever_observed(point: Point, places: Floats) -> Floats:
    """Less those of passive rows."""
    if point.records:
        return places
    is_used = ~np.isin(np.arange(len(places)), point.tables.groups.passive_rows)
    if point.table is not None:
        rows = len(point.table.times)
        is_used &= [point.table.missing[column] < rows for column in point.tables.columns]
    return places[is_used]


def _beyond_on_ring(point: Point, radius: float) -> str | None:
    operator = point.observations.operator
    sites = None if operator.moves else operator.sites(point.model)
    if point.records:
        sites = np.unique(point.records.table.values[:, POSITION + 2].round())
    if sites is None or not len(sites := _ever_observed(point, sites)):
        return None
    far = out_of_reach(point.model.ring, sites, radius)
    return f"{len(far)} of {point.dim} components, the first being {far[0]}," if len(far) else None


def _beyond_on_grid(point: Point, domain: AnyDomain, radius: float) -> str | None:
    """Sensors that move at random come everywhere in time."""
    operator = point.observations.operator
    turns = operator.operators if operator.kind == "switching" else [] if operator.moves else [operator]
    positions = [placed.positions for each in turns if (placed := each.placed(point.model))]
    if point.records:
        positions = [point.records.table.values[:, POSITION:]]
    if not positions:
        return None
    observed = _ever_observed(point, np.concatenate(positions))
    if isinstance(domain, MeshDomain):
        space = Space(domain, getattr(point.filter, "stretch", 0.0))
        share, example = uncovered_in(space, observed, NOTICED * radius)
    else:
        share, example = uncovered(domain.grid, observed, NOTICED * radius)
    where = ", ".join(
        f"{name} = {at[0]:.4g}" for name, at in reversed(domain.coordinates(example[None]).items())
    )
    return f"about {max(share, 0.01):.0%} of the sites, as at {where}," if share else None


def _unreached(point: Point, inflation: float, radius: float) -> Iterator[str]:
    count, domain = analyses(point), point.model.domain
    if not _is_notable(inflation, count):
        return
    if beyond := _beyond_on_grid(point, domain, radius) if domain else _beyond_on_ring(point, radius):
        yield (
            f"leaves {beyond} out of reach of every observation, so filter.inflation grows their spread as "
            f"{inflation:g}^{count} unless the model holds it back; widen the radius, "
            "or set filter.inflation to 1"
        )


def warnings(point: Point) -> Warnings:
    filter = point.filter
    if not isinstance(filter, EnsembleKalmanOptions | Analysis):
        return
    inflation = filter.inflation
    if point.data is not None:
        repeated = point.has_replicates and not point.setting.pooled
        if inflation == "adaptive" and repeated:
            cause = "adapts anew to each of several rows at one time, since the noise is correlated"
            yield "filter.inflation", f"{cause}; give a number, which acts once"
        yield from (("filter.inflation", message) for message in _compounding(point, inflation))
    if isinstance(filter, EnsembleKalmanOptions) and not isinstance(inflation, str):
        radius = filter.localization_radius
        for message in _unreached(point, inflation, radius) if radius else ():
            yield "filter.localization_radius", message
