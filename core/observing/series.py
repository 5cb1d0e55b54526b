"""Several series in one file: their labels, their order, and each one's own time and draws."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..schema.section import Floats, Integers
from .file_time import FileTime

Label: TypeAlias = int | float | str

KEY = "observations.series"


@dataclass(frozen=True, eq=False)
class SeriesIndex:
    """Whose each row of a table is."""

    labels: tuple[Label, ...]
    """In the order of `ordered`."""
    codes: Integers
    """For each row, the place of its label."""
    clocks: tuple[FileTime, ...] = ()
    """Of each series, if the times are dates."""
    dates: Floats | None = None
    """Of each row, likewise."""

    def rows(self) -> list[Integers]:
        """Of each series, in the table's order."""
        counts = np.bincount(self.codes, minlength=len(self.labels))
        return np.split(np.argsort(self.codes, kind="stable"), counts.cumsum()[:-1])


def ordered(labels: Iterable[Label]) -> tuple[Label, ...]:
    """By their value, and P2 before P10. So nothing depends on the order of a file's rows."""

    def key(label: Label) -> object:
        if not isinstance(label, str):
            return label
        parts = re.split(r"([0-9]{1,30})", label.casefold())
        return [int(part) if n % 2 else part for n, part in enumerate(parts)], label

    return tuple(sorted(set(labels), key=key))  # type: ignore


def written(label: Label) -> str:
    """Two files have the same series if this is the same."""
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def seed_offset(label: Label) -> int:
    """What a series adds to the seed, so that its draws are its own, whichever others there are."""
    return int.from_bytes(hashlib.sha256(written(label).encode()).digest()[:6])
