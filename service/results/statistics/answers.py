"""What a search found. Its store has the answers; the scores come from the winners' own runs."""

import json
import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import scipy

from ....core.engine.point import Point
from ....core.inference.measures import LIKELIHOODS
from ....core.schema.section import Floats
from ....core.spec.search import SHARES
from ....core.spec.warnings import warnings
from ....worker.store.reading import Store
from ...documents import PointStatistics, SearchAnswer
from .intervals import averages, listed, sizes
from .outcomes import Outcomes, groups
from .points import with_curves
from .posteriors import Posteriors, is_posterior


def progress(store: Store) -> dict[str, Any]:
    return json.loads(store.attributes()["search"])


def is_decided(store: Store) -> bool:
    """Whether it has all the points that it will have."""
    return not store.is_search or progress(store)["finished"]


class _Points:
    """The statistics and the runs of any point. Winners are read together, since there may be thousands."""

    def __init__(self, store: Store, known: Mapping[int, PointStatistics]) -> None:
        self.store = store
        self._known = known
        self._groups = [*groups(store, range(store.experiment.bases))]
        self._documents = lru_cache(1)(lambda group: with_curves(store, group, store.experiment.tolerances))
        self._runs = lru_cache(1)(lambda group: Outcomes(store, group))
        self._read = lru_cache(8)(lambda group, name: self._runs(group).read(name))

    def _group(self, index: int) -> range:
        return next((group for group in self._groups if index in group), range(index, index + 1))

    def document(self, index: int) -> PointStatistics:
        group = self._group(index)
        return self._known.get(index) or self._documents(group)[index - group.start]

    def values(self, index: int, name: str) -> Floats:
        """As (1, member)."""
        group = self._group(index)
        return self._read(group, name)[[index - group.start]]


def _score(points: _Points, point: Any, name: str) -> tuple[float | None, list[float] | None]:
    """With its interval. A particle filter's likelihood is unbiased, and its logarithm is not."""
    if name in SHARES:
        counted = point["tolerances"][0]
        interval = counted["settled_ci95" if name == "settled" else "fraction_ci95"]
        return counted[name] / point["done"] if point["done"] else None, interval
    values = points.values(point["point"], name)
    (average,) = averages(values) if name in LIKELIHOODS else sizes(values)
    known = values[np.isfinite(values)]
    if (
        name == "log_likelihood"
        and points.store.experiment.point(point["point"]).filter.name == "particle"
        and len(known)
    ):
        return listed(np.asarray(scipy.special.logsumexp(known)) - math.log(len(known))), None
    return average["mean"], average["ci95"]


def _doubts(points: _Points, point: Any, setting: Point, found: bool) -> Iterator[str]:
    """What the winner's own runs show."""
    search = points.store.experiment.search
    done = point["done"]
    assert search
    if done and point["diverged"] == done:
        yield "every run of the best setting diverged; check the ranges, and time.dt"
    elif failed := point["diverged"] + (point.get("lost") or 0):
        yield f"{failed} of {done} fresh runs of this setting diverged, or lost the truth for a while"
    for name, bound in search.such_that.items() if found else ():
        score, _ = _score(points, point, name)
        if score is not None and (score < bound if name in SHARES else score > bound):
            yield (
                f"on fresh members {name} is {score:.3g}, which misses {bound:g}; for a margin, go "
                "by the far end of the interval"
            )
    yield from (f"{key}: {text}" for key, text in warnings(setting, []) if key == "time.dt")


@np.errstate(all="ignore")
def _answer(points: _Points, base: int, stored: dict[str, Any], finished: bool) -> SearchAnswer:
    experiment = points.store.experiment
    index = stored["point"]
    space = experiment.spaces[base]
    found = stored["found"] and index is not None
    parameters = experiment.parameters(index or 0) if found else {}
    score = None
    interval = None
    doubts = [] if finished else ["the search has not finished, so this is only the best so far"]
    if index is not None and (finished or space.on_data):
        point = points.document(index)
        score, interval = _score(points, point, stored["loss"]) if found else (None, None)
        setting = experiment.apart.setting(*experiment.setting_of(index))  # of a pool, its first series
        doubts += _doubts(points, point, setting, found) if found else ()
    return {
        "case": experiment.swept(base).get("case"),
        "parameters": experiment.swept(base),
        "question": space.question,
        "point": index,
        "values": {path: parameters.get(path) for path in space.paths},
        "ci95": {path: stored["ci95"].get(path) for path in space.paths},
        "score_name": stored["loss"],
        "score": score,
        "score_ci95": interval,
        "runs": stored["runs"],
        "indistinguishable": stored["indistinguishable"],
        "warnings": stored["warnings"] + doubts,
    }


def answers(store: Store, known: Mapping[int, PointStatistics] = {}) -> list[SearchAnswer]:
    """Empty until the first round, unless they are posteriors. The statistics that are already
    `known` are for the spec's tolerances."""
    if is_posterior(store.experiment):
        return [*map(Posteriors(store).answer, range(store.experiment.bases))]
    stored = progress(store)
    points = _Points(store, known)
    return [_answer(points, base, each, stored["finished"]) for base, each in enumerate(stored["answers"])]
