"""The scores are those that the DAPPER project publishes for these benchmarks."""

from collections.abc import Iterator
from functools import partial

from ..result import Result
from .claims import Claim, Figure, by_case, number


def _scores(published: list[float], result: Result) -> Iterator[Claim]:
    for (case, point), score in zip(by_case(result).items(), published, strict=True):
        yield Claim(f"{case}: median rmse", number(score), point["rmse"]["median"], 0.9 * score, 1.1 * score)


FIGURES = {
    "sakov2008": Figure(partial(_scores, [3.6, 0.95, 0.41, 0.24, 0.22, 0.18, 0.22]), "sweep"),
    "sakov2012": Figure(partial(_scores, [7.6, 1.25, 1.04, 0.92, 0.80]), "sweep"),
}
