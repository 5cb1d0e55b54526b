"""Measurements as they were read."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from .format import Format
from .names import Names

FIELD = "observations.data"


@dataclass(frozen=True, eq=False)
class Table:
    times: Floats
    """In model time, from zero or later unless they were read `early`. Replicates have equal times."""
    values: Floats
    """One row for each time, with NaN for a missing value."""
    names: tuple[str, ...]
    rows: NDArray[np.intp] | range | None = None
    """Where each time was in the file."""
    problems: dict[int, str] = field(default_factory=dict)
    """Why a column cannot be used. That matters only if it is."""
    guessed_time: str | None = None
    """The name of the first column, if it was taken as time for want of a better one."""
    origin: str | None = None
    """As the `Format.origin` of another file, it makes t = 0 the same instant there."""

    @cached_property
    def lookup(self) -> Names:
        return Names(self.names)

    @cached_property
    def magnitude(self) -> float:
        low, high = (end.reduce(self.values, axis=None, initial=0.0) for end in (np.fmin, np.fmax))
        return float(min(max(-low, high), 1e140))

    def place(self, index: int) -> str:
        return f"row {index + 1 if self.rows is None else self.rows[index]}"


class Reader(Protocol):
    def __call__(self, data: str, format: Format, /, *, early: bool = False) -> Table:
        """From a spec's `data` and `format`. With `early`, rows before the origin have negative times."""
        ...
