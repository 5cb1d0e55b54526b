"""Points against each other. Member m has the same draws at every point, so differences are paired."""

from collections.abc import Iterator
from typing import NotRequired, TypedDict

import numpy as np
import scipy
from numpy.typing import NDArray

from ....core.engine.batch import Status
from ....core.inference import series
from ....core.inference.measures import measured_values
from ....core.inference.significance import half_widths, larger
from ....core.schema.section import Floats
from ....core.spec.allowance import is_random
from ....worker.store.reading import Store
from ...documents import Best, PointStatistics
from .intervals import listed
from .observed import differences_in_observations
from .scores import Score, score

COMPARISON = range(-1, 0)  # its place among the statistics of the points
_PIECE_VALUES = 2**20
_CHANCE = 0.05

Flags = NDArray[np.bool_]


class Comparison(TypedDict):
    """One list for each quantity, so that it is quick to keep and to load."""

    ranked_by: str
    best: list[Best]
    indistinguishable: list[int]
    rank: list[int | None]
    difference: list[float | None]
    half_width: list[float | None]
    warnings: dict[str, list[str]]
    unlike: NotRequired[list[str]]
    """How the points' observations differ. Older ledgers lack it."""
    from_point: NotRequired[list[int]]
    """With a ranking for each series: the first in that of each point."""


def _pieces(store: Store, points: range) -> Iterator[slice]:
    step = store.block_shape[0] * max(1, _PIECE_VALUES // (store.block_shape[0] * store.sizes["member"]))
    return (slice(first, min(first + step, points.stop)) for first in points[::step])


def _more_often(count: Floats, runs: Floats, other: float, other_runs: float) -> Floats:
    """The two-sided p-value, by the score test, of a share that exceeds another; 1 or more if it does not."""
    pooled = (count + other) / (runs + other_runs)
    scatter = np.sqrt(pooled * (1 - pooled) * (1 / runs + 1 / other_runs))
    return np.nan_to_num(2 * scipy.special.ndtr((other / other_runs - count / runs) / scatter), nan=1)


def _level(points: int) -> float:
    """For one pair, so that among so many equal points any pair is told apart only 5% of the time."""
    return _CHANCE / max(points * (points - 1) / 2, 1)


def _not_excluded(p_values: Floats) -> Flags:
    """Points that are clearly worse drop out, and the rest are judged again as the fewer that they are."""
    kept = np.isfinite(p_values)
    while (excluded := kept & (p_values < _level(int(kept.sum())))).any():
        kept &= ~excluded
    return kept


class _Ranking:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.score = score(store)
        self.everything = range(store.experiment.bases)
        self.late = Score(store, "late_rmse")
        self.means, self.late_means, self.lost, self.diverged, self.done, truth = np.zeros(
            (6, len(self.everything))
        )
        for rows in _pieces(store, self.everything):
            status = store.read("status", rows)
            self.diverged[rows] = (status == Status.DIVERGED).sum(1)
            self.done[rows] = np.isin(status, [Status.FINISHED, Status.STOPPED, Status.DIVERGED]).sum(1)
            self.lost[rows] = (Score(store, "lost_share").values(rows) > 0).sum(1)
            self.means[rows], self.late_means[rows], truth[rows] = (
                series.mean(each.values(rows)) for each in (self.score, self.late, Score(store, "truth_std"))
            )
        self.failed = self.lost + self.diverged
        experiment = store.experiment
        self.is_one_draw = (
            experiment.table is not None
            and store.sizes["member"] == 1
            and any(is_random(experiment.point(n)) for n in experiment.varying(("filter", "filter.name")))
        )
        safest = int(np.nan_to_num(self.diverged / self.done, nan=2).argmin())
        self.unsafe = (
            _more_often(self.diverged, self.done, self.diverged[safest], self.done[safest]) < _CHANCE
        )
        shares = np.where(self.unsafe, self.diverged / self.done, 0.0)
        if store.experiment.table is None:
            # A run that diverged counts as one whose estimate has nothing to do with the truth, and as far
            # worse than any point's average.
            unrelated = np.fmax(2**0.5 * truth, 3 * np.fmax.reduce(self.means))
            self.order = np.argsort(
                np.where(self.unsafe, self.means + shares * (unrelated - self.means), self.means),
                kind="stable",
            )
        else:
            self.order = np.lexsort((self.means, shares, np.isnan(self.means)))

    def _less_likely(self, leader: int, differences: Floats, free: int) -> Flags:
        """By the likelihood ratio, with `free` degrees of freedom, less an ensemble filter's own scatter."""
        if self.is_one_draw:
            return np.zeros(len(differences), bool)
        gap = series.mean(differences) - np.nan_to_num(half_widths(differences))
        if self.score.name != "log_likelihood":  # as if the forecasts' errors were Gaussian, of a fitted size
            gap = measured_values(self.store.experiment.point(leader)) * np.log1p(gap / self.means[leader])
        return gap > scipy.special.chdtri(free, _CHANCE) / 2

    def unresolved(self, leader: int, points: range, free: int) -> list[int]:
        """Those of the points that the results do not separate from their leader."""
        reference = self.score.values(slice(leader, leader + 1))
        failed = self.failed
        p_values = []
        for rows in _pieces(self.store, points):
            differences = self.score.values(rows) - reference
            if self.store.experiment.table is None:
                by_score = larger(differences)
            else:
                by_score = 1.0 - self._less_likely(leader, differences, free)
            by_failures = _more_often(failed[rows], self.done[rows], failed[leader], self.done[leader])
            p_values.append(np.where(np.isnan(self.means[rows]), np.nan, np.minimum(by_score, by_failures)))
        kept = points.start + np.flatnonzero(_not_excluded(np.concatenate(p_values)))
        return kept[kept != leader].tolist()

    def transient(self, leader: int, points: range) -> Iterator[str]:
        rows = slice(points.start, points.stop)
        late = np.where(self.unsafe[rows], np.nan, self.late_means[rows])
        if not np.isfinite(late).any() or not self.late_means[leader] > 1e-9 * self.means[leader]:
            return
        rival = points.start + int(np.nanargmin(late))
        first, second = self.late.values(np.array([leader, rival]))
        if rival != leader and larger(first - second) < _level(len(points)):
            yield (
                f"the first transient decides the rank: over the second half of the run, point {rival} is "
                "clearly better; raise time.burn_in"
            )


def _among(ranking: _Ranking, points: range) -> Comparison:
    """Its lists are of these points, which are scored on one series."""
    store = ranking.store
    experiment = store.experiment
    order = ranking.order[(ranking.order >= points.start) & (ranking.order < points.stop)]
    ranks = np.zeros(experiment.bases, np.intp)
    ranks[order] = np.arange(len(order))
    known = np.isfinite(ranking.means)
    first = int(order[0])
    per_case = len(points) // max(len(experiment.cases), 1)
    free = sum(len(values) > 1 for values in experiment.sweep.values())
    cases = [range(start, start + per_case) for start in points[::per_case]]
    leaders = {case[int(ranks[case.start : case.stop].argmin())]: case for case in cases}
    best: list[Best] = [
        {
            "case": experiment.parameters(leader).get("case"),
            "point": leader,
            "parameters": experiment.parameters(leader),
            "indistinguishable": ranking.unresolved(leader, leaders[leader], free) if per_case > 1 else [],
        }
        for leader in sorted(leaders, key=ranks.__getitem__)
        if known[leader]
    ]
    warnings = {
        str(leader): list(ranking.transient(leader, case)) for leader, case in leaders.items() if per_case > 1
    }
    warnings[str(first)] = warnings.get(str(first)) or list(ranking.transient(first, points))
    if ranking.is_one_draw:
        warnings[str(first)].append(
            "one member cannot tell points apart, since this filter's score is random; raise ensemble.members"
        )
    if not ranking.score.comparable:
        warnings[str(first)].append(
            "the rank means little, since the points are scored on different measurements"
        )
    unresolved = best[0]["indistinguishable"] if best else []
    if best and len(cases) > 1:
        unresolved = ranking.unresolved(first, points, free + 1)

    (difference, half) = np.empty((2, experiment.bases))
    reference = ranking.score.values(slice(first, first + 1))
    for rows in _pieces(store, points):
        differences = ranking.score.sign * (ranking.score.values(rows) - reference)
        difference[rows], half[rows] = series.mean(differences) + 0.0, half_widths(differences)
    return {
        "ranked_by": ranking.score.name,
        "best": best,
        "indistinguishable": unresolved,
        "rank": [int(ranks[n]) + 1 if known[n] else None for n in points],
        "difference": listed(difference[points.start : points.stop]),
        "half_width": listed(half[points.start : points.stop]),
        "warnings": warnings,
    }


def joined(of_series: list[Comparison]) -> Comparison:
    """The rankings of one or more series as one, in which the first grows."""
    found, *others = of_series
    if others:
        found["from_point"] = [
            each["best"][0]["point"] if each["best"] else -1 for each in of_series for _ in each["rank"]
        ]
        found["indistinguishable"] = []
    for other in others:
        for key in ("best", "rank", "difference", "half_width"):
            found[key] += other[key]  # type: ignore
        found["warnings"] |= other["warnings"]
    return found


@np.errstate(all="ignore")
def compare(store: Store) -> Comparison:
    """Of a search, it takes the winners alone: the others' scores have the luck of selection in them.

    Series that are not pooled have a ranking each.
    """
    experiment = store.experiment
    ranking = _Ranking(store)
    size = experiment.each_series
    found = joined([_among(ranking, range(first, first + size)) for first in ranking.everything[::size]])
    found["unlike"] = differences_in_observations(experiment)
    return found


def placed(point: PointStatistics, comparison: Comparison) -> PointStatistics:
    """With its rank, and its difference from the first in rank."""
    if (index := point["point"]) >= len(comparison["rank"]):  # of a search, only the winners are ranked
        point["rank"] = None
        return point
    point["rank"], mean, half = (
        comparison["rank"][index],
        comparison["difference"][index],
        comparison["half_width"][index],
    )
    point["warnings"] += comparison["warnings"].get(str(index), [])
    if mean is not None:
        interval = None if half is None else [mean - half, mean + half]
        leader = (
            comparison["from_point"][index] if "from_point" in comparison else comparison["best"][0]["point"]
        )
        point["difference"] = {"from_point": leader, "mean": mean, "ci95": interval}
    return point
