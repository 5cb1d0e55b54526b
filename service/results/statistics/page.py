"""Which statistics are asked for, and the document that answers."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from ....core.engine.batch import Status
from ....core.errors import SpecError
from ....worker.store.reading import Store, decoding
from ...documents import PointStatistics, Scope, Statistics
from ..advice_runs import is_advice
from .answers import answers, is_decided
from .comparison import Comparison, compare, placed
from .curves import expanded
from .evidence import compare_evidence
from .headline import headline
from .outcomes import groups
from .points import with_curves
from .posteriors import is_posterior
from .scope import note

MAX_TOLERANCES = 32


@dataclass(frozen=True)
class Query:
    tolerances: Sequence[float] | None = None
    """The default is the spec's."""
    point: int | None = None
    offset: int = 0
    limit: int | None = None

    def __post_init__(self) -> None:
        tolerances = self.tolerances or ()
        if len(tolerances) > MAX_TOLERANCES or not all(0 < each < math.inf for each in tolerances):
            raise SpecError(("tolerance", f"must be positive and finite; give at most {MAX_TOLERANCES}"))
        if self.offset < 0 or (self.limit or 0) < 0:
            raise SpecError(("offset" if self.offset < 0 else "limit", "is negative; give zero or more"))

    def indices(self, count: int) -> range:
        if self.point is None:
            return range(count)[self.offset :][: self.limit]
        if not isinstance(self.point, int | np.integer) or not 0 <= self.point < count:
            raise SpecError(("point", f"there is no point {self.point!r}; use 0 to {count - 1}"))
        return range(self.point, self.point + 1)


def is_complete(store: Store) -> bool:
    points, members = store.arrays["status"]["shape"]
    step = store.block_shape[0] * max(1, 2**22 // (store.block_shape[0] * members))
    with decoding():
        pieces = (slice(first, first + step) for first in range(0, points, step))
        pending = (store.read("status", rows)[store.asked(rows)] == Status.PENDING for rows in pieces)
        return is_decided(store) and not any(map(np.any, pending))


def computed(store: Store, query: Query) -> Iterator[PointStatistics]:
    return map(expanded, compact(store, query))


def compact(store: Store, query: Query) -> Iterator[PointStatistics]:
    """With curves in place of lists."""
    tolerances = query.tolerances or store.experiment.tolerances
    for indices in groups(store, query.indices(store.experiment.count)):
        with decoding():
            yield from with_curves(store, indices, tolerances)


def compared(store: Store) -> Comparison | None:
    with decoding():
        experiment = store.experiment
        if experiment.by_series and experiment.each_series == 1:  # points compare only within a series
            return None
        if is_advice(experiment):
            return None
        if is_posterior(experiment):
            return compare_evidence(store)
        return compare(store) if experiment.count > 1 or store.is_search else None


def ranked(points: Iterable[PointStatistics], comparison: Comparison | None) -> Iterator[PointStatistics]:
    return map(partial(placed, comparison=comparison), points) if comparison else iter(points)


def lazy_page(
    store: Store,
    query: Query,
    complete: bool,
    points: Iterable[PointStatistics],
    comparison: Comparison | None,
    one: Callable[[int], PointStatistics] | None = None,
    known: Mapping[int, PointStatistics] = {},
) -> dict[str, object]:
    """`one` gives any point, by default from those that are `known` or else from the store. `time` is an
    array, and `points` an iterator. `scopes` fills as that is read."""
    count = store.experiment.count
    scopes = dict[Scope, str]()

    def noted(point: PointStatistics) -> PointStatistics:
        scopes[point["scope"]] = note(point["scope"], store.experiment)
        return point

    document: dict[str, object] = {
        "complete": complete,
        "time": store.read("time"),
        "points": map(noted, ranked(points, comparison)),
        "scopes": scopes,
        "points_total": count,
        "offset": query.offset,
        "limit": count if query.limit is None else query.limit,
    }
    if is_advice(store.experiment):  # `with_advice` gives its answer
        return document
    with decoding():
        searches = answers(store, {} if query.tolerances else known) if store.is_search else []
    one = one or (lambda index: known.get(index) or next(compact(store, Query(query.tolerances, index))))
    if count == 1 and (alone := next(iter(points), None)):  # which may be large, so it is worked out once
        document["points"], one = map(noted, ranked([alone], comparison)), lambda index: alone
    document = {"answer": headline(store.experiment, complete, comparison, searches, one)} | document
    if store.is_search:
        document["search"] = searches
    if comparison:
        document["ranked_by"], document["best"] = comparison["ranked_by"], comparison["best"]
        document["indistinguishable"] = comparison["indistinguishable"]
    return document


def page(
    store: Store,
    query: Query,
    complete: bool,
    points: Iterable[PointStatistics],
    comparison: Comparison | None,
) -> Statistics:
    known = {each["point"]: each for each in points}
    document = cast(Statistics, lazy_page(store, query, complete, known.values(), comparison, known=known))
    document["time"], document["points"] = np.asarray(document["time"]).tolist(), list(document["points"])
    return document
