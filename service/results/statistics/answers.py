"""What a search found. Its store has the answers; the scores come from the winners' own runs."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from ....core.engine.point import Point
from ....core.inference.measures import LIKELIHOODS
from ....core.spec.search import SHARES
from ....core.spec.warnings import warnings
from ....worker.store.reading import Store
from ...documents import SearchAnswer
from .intervals import averages, listed, sizes
from .outcomes import Outcomes
from .points import with_curves


def progress(store: Store) -> dict[str, Any]:
    return json.loads(store.attributes()["search"])


def is_decided(store: Store) -> bool:
    """Whether it has all the points that it will have."""
    return not store.is_search or progress(store)["finished"]


def _score(store: Store, point: Any, name: str) -> tuple[float | None, list[float] | None]:
    """With its interval. A particle filter's likelihood is unbiased, and its logarithm is not."""
    if name in SHARES:
        counted = point["tolerances"][0]
        interval = counted["settled_ci95" if name == "settled" else "fraction_ci95"]
        return counted[name] / point["done"] if point["done"] else None, interval
    runs = Outcomes(store, range(point["point"], point["point"] + 1))
    values = runs.read(name)
    (average,) = averages(values) if name in LIKELIHOODS else sizes(values)
    known = values[np.isfinite(values)]
    if name == "log_likelihood" and runs.points[0].filter.name == "particle" and len(known):
        return listed(special.logsumexp(known) - math.log(len(known))), None
    return average["mean"], average["ci95"]


def _doubts(store: Store, point: Any, setting: Point, found: bool) -> Iterator[str]:
    """What the winner's own runs show."""
    search = store.experiment.search
    done = point["done"]
    assert search
    if done and point["diverged"] == done:
        yield "every run of the best setting diverged; check the ranges, and time.dt"
    elif failed := point["diverged"] + (point.get("lost") or 0):
        yield f"{failed} of {done} fresh runs of this setting diverged, or lost the truth for a while"
    for name, bound in search.such_that.items() if found else ():
        score, _ = _score(store, point, name)
        if score is not None and (score < bound if name in SHARES else score > bound):
            yield (
                f"on fresh members {name} is {score:.3g}, which misses {bound:g}; for a margin, go "
                "by the far end of the interval"
            )
    yield from (f"{key}: {text}" for key, text in warnings(setting, []) if key == "time.dt")


@np.errstate(all="ignore")
def _answer(store: Store, base: int, stored: dict[str, Any], finished: bool) -> SearchAnswer:
    experiment = store.experiment
    index = stored["point"]
    space = experiment.spaces[base]
    found = stored["found"] and index is not None
    parameters = experiment.parameters(index or 0) if found else {}
    score = None
    interval = None
    doubts = [] if finished else ["the search has not finished, so this is only the best so far"]
    if index is not None and (finished or space.on_data):
        (point,) = with_curves(store, range(index, index + 1), experiment.tolerances)
        score, interval = _score(store, point, stored["loss"]) if found else (None, None)
        doubts += _doubts(store, point, experiment.point(index), found) if found else ()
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


def answers(store: Store) -> list[SearchAnswer]:
    """Empty until the first round."""
    stored = progress(store)
    return [_answer(store, base, each, stored["finished"]) for base, each in enumerate(stored["answers"])]
