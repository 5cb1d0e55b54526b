"""Specs for a part of an experiment, to run on its own: its winner, or one run."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...core.engine.batch import Status
from ...core.errors import ConflictError, SpecError
from ...core.inference import series
from ...core.schema.section import suggestion
from ...core.spec.experiment import Experiment
from ...core.spec.overrides import override
from ...worker.store.reading import Store
from .statistics.answers import progress
from .statistics.comparison import Comparison
from .statistics.evidence import Ranking
from .statistics.page import Query
from .statistics.posteriors import UNFINISHED, Posteriors, is_posterior
from .statistics.scores import score


def _by_score(store: Store, points: list[int]) -> list[int]:
    """By their mean scores, the best first. Those with a run that diverged come last."""
    if len(points) < 2:
        return points
    rows = np.array(points)
    means = series.mean(score(store).values(rows))
    diverged = (store.read("status", rows) == Status.DIVERGED).any(axis=1)
    return rows[np.lexsort((means, diverged, np.isnan(means)))].tolist()


def _by_threshold(experiment: Experiment, points: list[int], path: str, sign: int) -> list[int]:
    def size(point: int) -> float:
        value = experiment.parameters(point)[path]
        return sign * (len(value) if isinstance(value, list) else value)

    return sorted(points, key=size)


def _searched(store: Store, bases: list[int], ranks: Sequence[int | None]) -> list[int]:
    """The winners of these searches, which come in the order of their ranks. Thresholds go by their values.

    Until the winners have run on fresh members they have no ranks, so the scores of the trials decide.
    """
    search = store.experiment.search
    stored = progress(store)
    assert search
    found = [stored["answers"][base] for base in bases] if stored["answers"] else []
    points = [each["point"] for each in found if each["found"] and each["point"] is not None]
    if path := search.least or search.most:
        return _by_threshold(store.experiment, points, path, -1 if search.most else 1)
    if not stored["finished"]:
        return _by_score(store, points)
    return [point for point in points if ranks[point] or len(bases) == 1]


def _leaders(store: Store, comparison: Comparison | None, bases: Iterable[int]) -> list[int]:
    """The points of these bases that could be called the winner, the best first."""
    ranks = comparison["rank"] if comparison else [1] * store.experiment.bases
    bases = sorted(bases, key=lambda base: ranks[base] or len(ranks) + 1)
    if store.is_search and not is_posterior(store.experiment):
        return _searched(store, bases, ranks)
    return [base for base in bases if ranks[base]]


def best_point(store: Store, comparison: Comparison | None, bases: Sequence[int] = ()) -> int:
    """The point to show when none is asked for: the best so far of these bases, or else their first.

    By default they are all, or those of the first series, since scores on different series do not compare.
    """
    bases = bases or range(store.experiment.each_series)
    return next(iter(_leaders(store, comparison, bases)), bases[0])


def bases_of_case(experiment: Experiment, case: str | None) -> list[int]:
    """All, if none is named."""
    if case is not None and (not isinstance(case, str) or case not in experiment.cases):
        raise SpecError(
            ("case", suggestion(str(case), experiment.cases) if experiment.cases else "there are no cases")
        )
    return [base for base in range(experiment.bases) if case in (None, experiment.swept(base).get("case"))]


def most_probable(store: Store, bases: list[int]) -> int:
    """Of these posteriors, that with the greatest evidence."""
    posteriors = Posteriors(store)
    if not posteriors.is_finished:
        raise ConflictError(f"{UNFINISHED}; wait for it, or resume it if it has stopped")
    ranking = Ranking(posteriors, bases)
    if ranking.obstacle:
        raise ConflictError(f"no posterior is the best, since {ranking.obstacle}; or ask for one of them")
    if not ranking.order:
        causes = posteriors.answer(bases[0])["warnings"][:1]
        raise ConflictError("; ".join(["the posterior has no draws", *causes]))
    return ranking.order[0]


def _winner(store: Store, comparison: Comparison | None, bases: list[int]) -> int:
    if is_posterior(store.experiment):
        return most_probable(store, bases)
    winners = _leaders(store, comparison, bases)
    if not winners:
        raise ConflictError(
            "there is no winner: no setting has passed, or has a score yet; see the statistics"
        )
    return winners[0]


def _scoring_members(experiment: Experiment, winner: int) -> dict[str, int]:
    """The keys that give a search's winner the members of its reported score.

    In a twin experiment those come after the members that chose it, which would flatter it.
    """
    if not experiment.search or is_posterior(experiment):
        return {}
    ensemble = experiment.point(winner).ensemble
    changes = {}
    if experiment.table is None:
        changes["ensemble.first_member"] = ensemble.first_member + ensemble.members
    if winner < experiment.bases and experiment.trials[winner].members < ensemble.members:  # a small budget
        changes["ensemble.members"] = experiment.trials[winner].members
    return changes


def best_spec(store: Store, comparison: Comparison | None, case: str | None) -> dict[str, Any]:
    """Of one case, or else of all. An unfinished search gives its best so far, but a posterior nothing."""
    experiment = store.experiment
    bases = bases_of_case(experiment, case)
    if experiment.by_series and len(experiment.series) > 1:
        remedy = "see the statistics, pool them, or keep one with observations.format.where"
        raise ConflictError(f"there is no one winner, since each series has its own; {remedy}")
    winner = _winner(store, comparison, bases)
    spec = override(experiment.alone(winner), _scoring_members(experiment, winner))
    table = experiment.files.table
    if (
        table
        and not table.series
        and table.file_time.calendar
        and not experiment.point(winner).observations.format.origin
    ):
        # So that later files, and a live filter, have the same t = 0.
        return override(spec, {"observations.format.origin": table.file_time.origin})
    return spec


def run_spec(store: Store, point: int, member: int) -> dict[str, Any]:
    """One run again, on its own, saving its estimate and its truth."""
    experiment = store.experiment
    Query(point=point).indices(experiment.count)
    if not 0 <= member < store.sizes["member"]:
        raise SpecError(("member", f"use 0 to {store.sizes['member'] - 1}"))
    setting = experiment.point(point)
    own = experiment.trials[point].first_member if experiment.trials else 0
    saved = ["estimate", *["truth"] * setting.context.twin, *["estimate_std"] * setting.context.knows_spread]
    changes = {"ensemble.members": 1, "ensemble.first_member": setting.ensemble.first_member + own + member}
    changes |= {"name": f"{experiment.name[:150]}: point {point}, member {member}", "save": saved}
    return override(experiment.alone(point), changes)
