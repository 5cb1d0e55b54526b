"""What a paper says, what twinrun measures, and whether they agree."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ..result import Result


class Claim(NamedTuple):
    quantity: str
    paper: str
    measured: Any
    low: float = -math.inf
    high: float = math.inf
    """The band in which a correct implementation lands."""
    holds: bool = True
    """False where that band contradicts the paper."""

    @property
    def in_band(self) -> bool:
        return self.measured is not None and bool(self.low <= self.measured <= self.high)

    @property
    def band(self) -> str:
        if self.low == self.high:
            return f"{self.low:g}"
        if math.isinf(self.low) or math.isinf(self.high):
            return f"at most {self.high:g}" if math.isinf(self.low) else f"at least {self.low:g}"
        return f"{self.low:g} to {self.high:g}"

    @property
    def verdict(self) -> str:
        return "OUT OF BAND" if not self.in_band else "reproduced" if self.holds else "not reproduced"


class Figure(NamedTuple):
    claims: Callable[[Result], Iterable[Claim]]
    plot: str | Callable[[Result], Any] = "error"
    """A kind of plot, or what draws it."""


def points(result: Result, tolerance: float | None = None) -> list[Any]:
    return result.statistics(tolerance)["points"]


def by_case(result: Result) -> dict[str, Any]:
    return {point["parameters"]["case"]: point for point in points(result)}


def converged(result: Result, time: float, point: int = 0) -> int:
    document: Any = result.statistics(point=point)
    return document["points"][0]["tolerances"][0]["count_by_time"][document["time"].index(time)]
