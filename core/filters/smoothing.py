"""What all smoothers share. The state at each saved time waits in a ring until enough observations have
come."""

import math
from typing import Annotated, Any, Literal

from ..compiler import Integer, Matrix, Record, Size, Vector, kernel, whole, zeros
from ..schema.section import Count, one_of
from .base import Filter
from .setting import Setting

Lag = Annotated[Count | Literal["all"], one_of("a number of observations, or `all`")]


def observations_in(lag: int | str | None) -> float:
    return math.inf if isinstance(lag, str) else lag or 0


class Smooths(Filter):
    lag: Lag | None = None
    """Also smooth: correct the estimate at each saved time with this many later observations, or with `all`
    of them."""

    @property
    def smoothing(self) -> float:
        return observations_in(self.lag)


def ring(setting: Setting) -> dict[str, Any]:
    """The fields of a `Smoother`."""
    return {"width": setting.width, **setting.smoother_sizes._asdict()}


class Smoother(Record):
    """Saved time n is in slot n % kept. With `kept` 0 there is no smoother."""

    persistent = ("seen", "saved", "oldest", "born", "ticks", "means", "variances")

    width: Size
    kept: Size
    lag: Integer
    cycles: Integer
    shift: Integer = 1
    """States are released only at every so many observations."""
    seen: Integer = 0
    """The observations so far."""
    saved: Integer = 0
    oldest: Integer = 0
    """The first saved time that is still waiting."""
    born: Vector = zeros("kept")
    """The observations that had been seen at each."""
    ticks: Vector = zeros("kept")
    means: Matrix = zeros("kept", "width")
    variances: Matrix = zeros("kept", "width")

    @kernel
    def newest(self) -> int:
        return (self.saved - 1) % self.kept

    @kernel
    def release(self) -> tuple[int, int]:
        """Count an observation. The answer is the range of saved times whose wait it ends."""
        seen = self.seen = self.seen + 1
        ripe = seen - self.lag + self.shift if seen % self.shift == 0 else 0
        first = last = self.oldest
        while last < self.saved and (seen >= self.cycles or whole(self.born[last % self.kept]) < ripe):
            last += 1
        self.oldest = last
        return first, last
