"""Posteriors against each other, by their evidence."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from ....core.diagnostics.series import TIME
from ....core.engine.point import Point
from ....core.inference.optimum import Z95
from ....core.inference.posterior.answer import EVIDENCE
from ....core.inference.posterior.doubts import approximation
from ....core.observing.record_rows import GROUP
from ....worker.store.reading import Store, decoding
from ...documents import Best
from .comparison import Comparison, joined
from .posteriors import Evidence, Posteriors

_SLIGHT = math.log(3)  # a smaller Bayes factor is "not worth more than a bare mention" (Kass & Raftery 1995)

Separation = Literal["within error", "slight", "perhaps slight", "clear"]


def separation(gap: Evidence) -> Separation:
    """Of two posteriors, whose log evidences differ by so much."""
    low = gap.ci95[0]
    if low <= 0:
        return "within error"
    return "slight" if gap.log < _SLIGHT else "perhaps slight" if low < _SLIGHT else "clear"


def bayes_factor(gap: Evidence) -> str:
    """To two digits."""
    return f"{float(f'{math.exp(gap.log):.2g}'):,g}" if gap.log < math.log(1e5) else "over 100,000"


def less(first: Evidence, second: Evidence) -> Evidence:
    return Evidence(first.log - second.log, math.hypot(first.std, second.std))


def _measurements(point: Point) -> Hashable:
    """The same for any two points whose likelihoods are of the same values."""
    table, time = point.table, point.time
    assert table is not None
    rows = (table.times > (time.burn_in or -1)) & (table.times <= time.end + 1e-6 * time.dt)
    columns = set(point.tables.columns)
    if point.records:
        rows &= ~np.isin(table.values[:, GROUP], np.flatnonzero(point.groups.is_passive))
    elif point.groups.passive:
        columns -= {point.tables.columns[row] for row in point.groups.passive_rows}
    gate = getattr(point.filter, "gate", None)
    return frozenset(columns), table.times[rows].tobytes(), gate


def _rests_on_diffuse_start(store: Store, base: int) -> bool:
    """It does not if the measurements of the burn-in fix all of the start."""
    point = store.experiment.point(base)
    if not (point.filter.is_diffuse and point.time.burn_in and "spread" in store.arrays):
        return point.filter.is_diffuse
    with decoding():
        spreads = store.read("spread", base, 0)
        times = store.read(TIME, base, 0) if TIME in store.arrays else store.times
    return not (np.isfinite(spreads) & (times <= point.time.burn_in)).any(axis=-1).all()


class Ranking:
    """Of some bases. Those without draws have no place in it."""

    def __init__(self, posteriors: Posteriors, bases: Sequence[int]) -> None:
        self.store = posteriors.store
        self.evidences = {base: found for base in bases if (found := posteriors.evidence(base))}

    @cached_property
    def _points(self) -> dict[int, Point]:
        """With the searched values at their centres, since the medians differ between equal models."""
        return {base: self.store.specified.point(base) for base in self.evidences}

    @cached_property
    def _diffuse(self) -> list[Point]:
        return [point for base, point in self._points.items() if _rests_on_diffuse_start(self.store, base)]

    def _has_one_start(self) -> bool:
        """A diffuse start leaves a factor in the evidence, which depends on the variables and their units."""
        if not self._diffuse:
            return True
        variables = {(point.dim, frozenset(point.model.variables)) for point in self._diffuse}
        matrices = {  # sorted, since the order of the variables does not matter
            np.sort(np.abs(point.observations.operator.matrix(point.dim))).tobytes()
            for point in self._diffuse
            if point.observations.operator.kind in ("identity", "components", "matrix")
        }
        return len(self._diffuse) == len(self._points) and len(variables) == 1 and len(matrices) <= 1

    @cached_property
    def obstacle(self) -> str | None:
        """Why the evidences cannot be compared, and what to do."""
        if len(self.evidences) < 2:
            return None
        if len({*map(_measurements, self._points.values())}) > 1:
            return (
                "they score different measurements; give all the same columns, passive groups, gate, "
                "time.burn_in and time.end"
            )
        if not self._has_one_start():
            return (
                "their evidences depend on a diffuse start in different ways; give each a proper "
                "filter.initial_covariance, or raise time.burn_in past the measurements that fix the start"
            )
        return None

    @cached_property
    def order(self) -> list[int]:
        """The best first. It is empty if there is an obstacle."""
        return [] if self.obstacle else sorted(self.evidences, key=lambda base: -self.evidences[base].log)

    def gap(self, base: int) -> Evidence:
        """By which it lies behind the first."""
        return less(self.evidences[self.order[0]], self.evidences[base])

    @property
    def unresolved(self) -> list[int]:
        return sorted(base for base in self.order[1:] if separation(self.gap(base)) != "clear")

    @property
    def caveats(self) -> list[str]:
        if len(self.order) < 2:
            return []
        found = []
        if any(map(approximation, self._points.values())):
            found.append("the ranking is approximate, since a filter only approximates its likelihood")
        if (
            len(
                {
                    point.model.model_dump_json() + point.observations.operator.model_dump_json()
                    for point in self._diffuse
                }
            )
            > 1
        ):
            found.append("with a diffuse start, the ranking holds only if the variables have the same units")
        return found


def _best(ranking: Ranking) -> Best:
    leader = ranking.order[0]
    parameters = ranking.store.experiment.parameters(leader)
    return {
        "case": parameters.get("case"),
        "point": leader,
        "parameters": parameters,
        "indistinguishable": ranking.unresolved,
    }


def _among(posteriors: Posteriors, bases: range) -> Comparison:
    """Its lists are of these bases, which are of one series."""
    ranking = Ranking(posteriors, bases)
    ranks = {base: rank for rank, base in enumerate(ranking.order, 1)}
    gaps = {base: ranking.gap(base) for base in ranking.order}
    per_case = len(bases) // max(len(posteriors.store.experiment.cases), 1)
    cases = [Ranking(posteriors, range(first, first + per_case)) for first in bases[::per_case] if ranks]
    doubts = [f"the posteriors have no rank, since {ranking.obstacle}"] if ranking.obstacle else []
    doubts += ranking.caveats
    first = next(iter(ranking.order or ranking.evidences), bases[0])
    return {
        "ranked_by": EVIDENCE,
        "best": sorted((_best(case) for case in cases if case.order), key=lambda best: ranks[best["point"]]),
        "indistinguishable": ranking.unresolved,
        "rank": [ranks.get(base) for base in bases],
        "difference": [0.0 - gaps[base].log if base in gaps else None for base in bases],
        "half_width": [Z95 * gaps[base].std if ranks.get(base, 1) > 1 else None for base in bases],
        "warnings": {str(first): doubts} if doubts else {},
    }


def compare_evidence(store: Store) -> Comparison:
    """Series that are not pooled have a ranking each."""
    posteriors = Posteriors(store)
    size = store.experiment.each_series
    firsts = range(0, store.experiment.bases, size)
    return joined([_among(posteriors, range(first, first + size)) for first in firsts])
