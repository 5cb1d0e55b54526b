"""Points against each other. Member m has the same draws at every point, so differences are paired."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.engine.batch import Status
from ...core.schema.section import Floats
from ...worker.store import Store
from ..documents import Best, PointStatistics
from . import series
from .intervals import half_widths, listed

_PIECE_VALUES = 2**20

Comparison = dict[str, Any]  # one list for each quantity, so that it is quick to keep and to load


def _score_name(store: Store) -> str:
    if "rmse" in store.dataset:
        return "rmse"
    experiment = store.experiment
    comparable = {
        (p.context.scored, p.time.end, p.time.burn_in, frozenset(p.columns))
        for p in map(experiment.point, range(experiment.count))
    }
    return (
        "log_likelihood" if len(comparable) == 1 and "log_likelihood" in store.dataset else "innovation_rms"
    )


def _pieces(store: Store) -> Iterator[slice]:
    points, members = store.dataset["status"].shape
    step = store.block_shape[0] * max(1, _PIECE_VALUES // (store.block_shape[0] * members))
    return (slice(first, first + step) for first in range(0, points, step))


def _paired(scores: Floats, reference: Floats) -> tuple[Floats, Floats]:
    differences = scores - reference
    return series.mean(differences), half_widths(differences)


def compare(store: Store) -> Comparison:
    """Points rank by their share of diverged runs, and then by their mean score."""
    experiment, name = store.experiment, _score_name(store)
    scores, status = store.dataset[name].variable, store.dataset["status"].variable
    means, shares = np.empty(experiment.count), np.empty(experiment.count)
    for rows in _pieces(store):
        means[rows], shares[rows] = (
            series.mean(scores[rows].values),
            (status[rows].values == Status.DIVERGED).mean(1),
        )
    order = np.lexsort((-means if name == "log_likelihood" else means, shares, np.isnan(means)))
    ranks = np.argsort(order)
    per_case = experiment.count // max(len(experiment.cases), 1)
    leaders = ranks.reshape(-1, per_case).argmin(axis=1) + np.arange(0, experiment.count, per_case)

    best_row, difference, half = scores[order[0]].values, np.empty(len(means)), np.empty(len(means))
    tied = np.empty(len(means), bool)
    for rows in _pieces(store):
        values, own_leaders = scores[rows].values, leaders[np.arange(len(means))[rows] // per_case]
        difference[rows], half[rows] = _paired(values, best_row)
        distinct, inverse = np.unique(own_leaders, return_inverse=True)
        behind, width = _paired(values, scores[distinct].values[inverse])
        tied[rows] = (np.abs(behind) <= np.nan_to_num(width)) & (shares[rows] == shares[own_leaders])

    def best(leader: int) -> Best:
        first, parameters = leader // per_case * per_case, experiment.parameters(leader)
        others = [n for n in (first + np.flatnonzero(tied[first : first + per_case])).tolist() if n != leader]
        return {
            "case": parameters.get("case"),
            "point": leader,
            "parameters": parameters,
            "indistinguishable": others,
        }

    return {
        "ranked_by": name,
        "best": [
            best(leader)
            for leader in sorted(leaders.tolist(), key=ranks.__getitem__)
            if np.isfinite(means[leader])
        ],
        "rank": [
            rank + 1 if known else None
            for rank, known in zip(ranks.tolist(), np.isfinite(means), strict=True)
        ],
        "difference": listed(difference),
        "half_width": listed(half),
    }


def placed(point: PointStatistics, comparison: Comparison) -> PointStatistics:
    """With its rank, and its difference from the first in rank."""
    rank, mean, half = (comparison[key][point["point"]] for key in ("rank", "difference", "half_width"))
    point["rank"] = rank
    if mean is not None:
        interval = None if half is None else [mean - half, mean + half]
        point["difference"] = {"from_point": comparison["best"][0]["point"], "mean": mean, "ci95": interval}
    return point
