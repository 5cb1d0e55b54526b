"""Specs for a part of an experiment, to run on its own: its winner, or one run."""

from typing import Any

from ...core.errors import ConflictError, SpecError
from ...core.schema.section import suggestion
from ...core.spec.experiment import Experiment
from ...core.spec.overrides import override
from ...worker.store.reading import Store
from .statistics.answers import answers
from .statistics.comparison import Comparison
from .statistics.evidence import Ranking
from .statistics.page import Query
from .statistics.posteriors import UNFINISHED, Posteriors, is_posterior


def _searched(store: Store, bases: list[int]) -> list[int]:
    """Their winners. Thresholds are ranked by their values, and not by their scores."""
    search = store.experiment.search
    found = answers(store)
    assert search
    known = [found[base] for base in bases if found and None not in found[base]["values"].values()]
    if path := search.least or search.most:
        sizes = [each["values"][path] for each in known]
        sizes = [
            (len(size) if isinstance(size, list) else size) * (-1 if search.most else 1) for size in sizes
        ]
        known = [known[n] for n in sorted(range(len(known)), key=sizes.__getitem__)]
    return [each["point"] for each in known if each["point"] is not None]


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
    ranks = comparison["rank"] if comparison else [1]
    bases = sorted(bases, key=lambda base: ranks[base] or len(ranks) + 1)
    winners = _searched(store, bases) if store.is_search else [base for base in bases if ranks[base]]
    if not winners:
        raise ConflictError(
            "there is no winner: no setting has passed, or has a score yet; see the statistics"
        )
    return winners[0]


def best_spec(store: Store, comparison: Comparison | None, case: str | None) -> dict[str, Any]:
    """Of one case, or else of all. An unfinished search gives its best so far, but a posterior nothing."""
    experiment = store.experiment
    bases = bases_of_case(experiment, case)
    if experiment.by_series and len(experiment.series) > 1:
        remedy = "see the statistics, pool them, or keep one with observations.format.where"
        raise ConflictError(f"there is no one winner, since each series has its own; {remedy}")
    winner = _winner(store, comparison, bases)
    spec, table = experiment.alone(winner), experiment.files.table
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
