"""What a paper says, what twinrun measures, and whether they agree."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ..result import Result

OUT_OF_BAND = "OUT OF BAND"
_IN_KIND = 10.0  # a result that is further than this factor from the paper's number does not reproduce it


class Stated(NamedTuple):
    """A number that a paper gives, and its words for it."""

    words: str
    value: float
    factor: float = 1.5
    """A result that is further away than this agrees only in kind."""

    def is_within(self, factor: float, measured: float) -> bool:
        return 1 / factor <= measured / self.value <= factor


def number(value: float) -> Stated:
    return Stated(f"{value:g}", value)


def power_of_ten(exponent: int) -> Stated:
    """As read from a logarithmic axis: whatever rounds to that power is near."""
    return Stated(f"about 1e{exponent}", 10.0**exponent, 10**0.5)


class Claim(NamedTuple):
    quantity: str
    paper: str | Stated
    """Words alone, unless the paper gives a number other than zero that is not a mere bound."""
    measured: Any
    low: float = -math.inf
    high: float = math.inf
    """The band in which a correct implementation lands."""
    holds: bool = True
    """False where that band, or the result in it, contradicts the paper."""

    @property
    def says(self) -> str:
        return self.paper.words if isinstance(self.paper, Stated) else self.paper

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
        if not self.in_band:
            return OUT_OF_BAND
        if not self.holds:
            return "not reproduced"
        if isinstance(self.paper, str) or self.paper.is_within(self.paper.factor, self.measured):
            return "reproduced"
        return "agrees in kind" if self.paper.is_within(_IN_KIND, self.measured) else "not reproduced"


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
