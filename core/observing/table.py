"""Measurements as they were read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from .format import Format

FIELD = "observations.data"


@dataclass(frozen=True, eq=False)
class Table:
    times: Floats
    """In model time, ascending from zero or later."""
    values: Floats
    """One row for each time, with NaN for a missing value."""
    names: tuple[str, ...]
    rows: NDArray[np.intp] | range | None = None
    """Where each time was in the file."""
    problems: dict[int, str] = field(default_factory=dict)
    """Why a column cannot be used. That matters only if it is."""
    guessed_time: str | None = None
    """The name of the first column, if it was taken as time for want of a better one."""

    @cached_property
    def magnitude(self) -> float:
        low, high = (end.reduce(self.values, axis=None, initial=0.0) for end in (np.fmin, np.fmax))
        return float(min(max(-low, high), 1e140))

    def place(self, index: int) -> str:
        return f"row {index + 1 if self.rows is None else self.rows[index]}"


Reader: TypeAlias = Callable[[str, Format], Table]
"""From a spec's `observations.data` and `observations.format` to the table."""
