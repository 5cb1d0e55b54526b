"""The answer of an advice experiment, which is its verdict and not a score."""

from collections.abc import Mapping
from typing import TypeVar, cast

from ....core.errors import ConflictError
from ....worker.store.reading import Store, decoding
from ...documents import Advice, PointAdvice
from ..advice_runs import is_advice
from . import NOTE, advice
from .findings import verdict

Page = TypeVar("Page", bound=Mapping[str, object])

_MOST_NAMED = 3


def _cases(points: list[PointAdvice]) -> str:
    names = [str(point["parameters"].get("case", f"point {point['point']}")) for point in points]
    more = f"; and {len(names) - _MOST_NAMED} more" if names[_MOST_NAMED:] else ""
    return "; ".join(names[:_MOST_NAMED]) + more


def _verdicts(points: list[PointAdvice], count: int) -> list[str]:
    if count == 1:
        return [verdict(point) for point in points]
    alike: dict[str, list[PointAdvice]] = {}
    for point in points:
        when = "" if point["rest_time"] is None else ", once the model is at rest"
        alike.setdefault(point["findings"][0].removesuffix(".") + when, []).append(point)
    return [
        f"{finding} ({f'all {count} points' if len(some) == count else _cases(some)})."
        for finding, some in alike.items()
    ]


def _answered(store: Store, complete: bool) -> tuple[str, Advice]:
    """The answer in words, and the advice for each point that has any."""
    if not complete:
        return "There is no advice yet, since its runs have not finished.", {"note": NOTE, "points": []}
    points: list[PointAdvice] = []
    failures: list[str] = []
    for index in range(store.experiment.count):
        try:
            points += advice(store, range(index, index + 1))["points"]
        except ConflictError as error:
            failures.append(str(error))
    sentences = _verdicts(points, store.experiment.count)
    if failures:
        which = f" for {len(failures)} of the points" if points else ""
        sentences.append(f"There is no advice{which}, since {failures[0]}.")
    return " ".join(sentences), {"note": NOTE, "points": points}


def with_advice(store: Store, page: Page) -> Page:
    """A page of statistics, with the `answer` and the `advice` if it is of an advice experiment."""
    if not is_advice(store.experiment):
        return page
    with decoding():
        answer, found = _answered(store, bool(page["complete"]))
    return cast(Page, {"answer": answer, "advice": found, **page})
