"""The settings that a search may try."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from .priors import Prior

Value: TypeAlias = int | float | tuple[int, ...]
Values: TypeAlias = Mapping[str, Value]
Question = Literal["tune", "fit", "threshold", "placement", "posterior"]


class Trial(NamedTuple):
    """A point of a search's store."""

    base: int
    """The combination of case and swept values that it varies."""
    values: Values
    members: int = 0
    """How many it has been given."""
    first_member: int = 0
    """The number whose draws the first of those has."""
    round: int = 0


@dataclass(frozen=True)
class Axis:
    """The range of one number. A place along it runs from 0 to 1."""

    path: str
    low: float
    high: float
    log: bool
    step: float | None = None
    whole: bool = False
    given: float | None = None
    """What the spec has there, if that is in the range."""
    levels: tuple[float, ...] = ()
    """The only values that differ in their effect, ascending, if those are unevenly spaced."""
    prior: Prior | None = None
    """If the search is for a posterior."""

    def exact(self, place: float) -> float:
        """The value there, without regard to any step."""
        if not 0 < place < 1:
            return self.low if place <= 0 else self.high
        low, high = self.low, self.high
        value = low ** (1 - place) * high**place if self.log else low * (1 - place) + high * place
        return low if value < low else high if value > high else value

    def value(self, place: float, digits: int = 14) -> int | float:
        """With as many more digits as a narrow range needs."""
        low = self.low
        high = self.high
        value = self.exact(float(place))
        if self.levels:
            return self.levels[max(bisect_right(self.levels, value * (1 + 1e-12)) - 1, 0)]
        if self.step:
            value = low + self.step * round((value - low) / self.step)
        if self.whole:
            return round(value)
        size = min(abs(value), high - low) or high - low
        decimals = (14 if self.step else digits) - 1 - math.floor(math.log10(size))
        return min(max(float(f"{round(value, decimals):.14g}"), low), high)

    def place(self, value: float) -> float:
        if self.log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def steps(self, low: float, high: float) -> float:
        """How many lie between two values."""
        if self.levels:
            return abs(bisect_right(self.levels, high) - bisect_right(self.levels, low))
        return round(abs(high - low) / self.step) if self.step else math.inf


@dataclass(frozen=True)
class Subset:
    """A choice of components, or of the places of a `points` operator."""

    path: str
    count: int
    among: tuple[int, ...]

    def spaced(self, count: int, shift: float = 0.0) -> tuple[int, ...]:
        """So many, evenly apart."""
        return tuple(self.among[int((n + shift) * len(self.among) / count)] for n in range(count))


@dataclass(frozen=True)
class Space:
    axes: tuple[Axis, ...]
    """Those along which the best score is sought."""
    subset: Subset | None
    threshold: Axis | None
    """That of `least` or `most`. If it has the subset's path, its values are counts of components."""
    on_data: bool
    has_samples: bool = False

    @property
    def question(self) -> Question:
        if self.has_samples:
            return "posterior"
        if self.threshold:
            return "threshold"
        return "placement" if self.subset else "fit" if self.on_data else "tune"

    @property
    def numbers(self) -> tuple[Axis, ...]:
        counts = self.subset and self.threshold and self.subset.path == self.threshold.path
        return (self.threshold, *self.axes) if self.threshold and not counts else self.axes

    @property
    def paths(self) -> list[str]:
        return [axis.path for axis in self.numbers] + ([self.subset.path] if self.subset else [])

    def at(self, places: Sequence[float]) -> dict[str, Value]:
        """There is a place for each of `numbers`."""
        values: dict[str, Value] = {a.path: a.value(p, 6) for a, p in zip(self.numbers, places, strict=True)}
        return values | ({self.subset.path: self.subset.spaced(self.subset.count)} if self.subset else {})

    @property
    def centre(self) -> dict[str, Value]:
        return self.at([0.5] * len(self.numbers))

    @property
    def ends(self) -> list[dict[str, Value]]:
        """Each number at either end, with the others at their centres."""
        count = len(self.numbers)
        return [
            self.at([end if k == n else 0.5 for k in range(count)]) for n in range(count) for end in (0, 1)
        ]
