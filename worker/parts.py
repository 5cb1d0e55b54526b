"""Add runs to the blocks of a search's store."""

import time
import zlib
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.diagnostics import VARIABLES
from ..core.engine.batch import Status
from ..core.engine.simulate import Arrays, blank
from ..core.spec.space import Trial
from .store import writing
from .store.metadata import Block
from .store.reading import Store
from .task import integrate, write_patiently


class Part(NamedTuple):
    """A block as it should be."""

    block: Block
    trials: Sequence[Trial]


def _mark(trial: Trial) -> int:
    """Stored with a point's runs, so that they are never taken for those of another setting."""
    return zlib.crc32(repr((trial.base, sorted(trial.values.items()), trial.first_member)).encode())


class _Held:
    """What the store has of a part.

    Of a fit's thousands of trials it keeps no variable that changes over time; of its winners, all.
    """

    def __init__(self, store: Store, part: Part) -> None:
        self.block, self.trials = part
        self.timed = [name for name in store.variables if "time" in VARIABLES[name].dims]
        self.whole_rows = len(self.trials)
        if store.specified.table is not None:
            self.whole_rows = max(store.specified.bases - self.block.points.start, 0)
        whole = any(trial.members for trial in self.trials[: self.whole_rows])
        self.names = [name for name in store.variables if whole or name not in self.timed]
        shape = len(self.block.points), len(self.block.members)
        self.arrays = blank(shape, self.names, store.sizes, Status.PENDING)
        self.listed, self.marks = store.listed(self.block), [*map(_mark, self.trials)]
        marks = store.read_into(self.block, self.listed, self.arrays)
        self.is_written = bool(marks)
        others = [row for row, pair in enumerate(zip(marks, self.marks, strict=False)) if len(set(pair)) > 1]
        for name, values in self.arrays.items():
            values[others] = Status.PENDING if name == "status" else np.nan

    def missing(self) -> dict[int, range]:
        """The columns of each row that lacks some."""
        first, width = self.block.members.start, len(self.block.members)
        done = (self.arrays["status"] != Status.PENDING).sum(axis=1).tolist()
        wanted = (range(done[row], min(each.members - first, width)) for row, each in enumerate(self.trials))
        return {row: columns for row, columns in enumerate(wanted) if columns}

    def add(self, row: int, columns: range, arrays: Arrays, source: int) -> None:
        for name, values in self.arrays.items():
            if row < self.whole_rows or name not in self.timed:
                values[row, columns.start : columns.stop] = arrays[name][source, : len(columns)]


def complete(job: str, store: Store, parts: Sequence[Part], compile_seconds: int) -> list[Arrays]:
    """Integrate together all the runs that these blocks lack, write them, and return the blocks."""
    started, blocks = time.monotonic(), [_Held(store, part) for part in parts]
    missing = [(held, row, columns) for held in blocks for row, columns in held.missing().items()]
    points, members = [], []
    for held, row, columns in missing:
        trial = held.trials[row]
        points.append(store.specified.setting(trial.base, trial.values))
        first = trial.first_member + held.block.members.start
        members.append(range(first + columns.start, first + columns.stop))
    if missing:
        names = max((held.names for held in blocks), key=len)
        arrays = integrate(job, store, points, members, names, compile_seconds)
        for source, (held, row, columns) in enumerate(missing):
            held.add(row, columns, arrays, source)
            held.is_written = False
    for held in blocks:
        if not held.is_written:
            write_patiently(
                job,
                partial(writing.rewrite, store, held.block, held.listed, held.arrays, held.marks),
                started,
            )
    return [held.arrays for held in blocks]
