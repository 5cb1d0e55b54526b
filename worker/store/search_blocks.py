"""The blocks of a search's store, held in memory while runs are added to them."""

import zlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.diagnostics import VARIABLES
from ...core.engine.batch import Status
from ...core.engine.simulate import Arrays, blank
from ...core.spec.space import Trial
from . import writing
from .metadata import Block
from .reading import Store

Corner = tuple[int, int]


class Part(NamedTuple):
    """A block as it should be."""

    block: Block
    trials: Sequence[Trial]

    @property
    def runs(self) -> int:
        first = self.block.members.start
        width = len(self.block.members)
        return sum(min(max(trial.members - first, 0), width) for trial in self.trials)


def parts(store: Store, trials: Sequence[Trial], corners: Iterable[Corner]) -> list[Part]:
    """At these corners, of a search that has tried so many settings."""
    height, width = store.block_shape
    rows, members = range(len(trials)), range(store.sizes["member"])
    return [
        Part(Block(rows[row : row + height], members[column : column + width]), trials[row : row + height])
        for row, column in sorted(corners)
    ]


def corners(store: Store, runs: Iterable[tuple[int, range]]) -> set[Corner]:
    """Of the blocks that hold these members of these rows."""
    height, width = store.block_shape
    spans = {(row // height * height, members.start // width * width, members.stop) for row, members in runs}
    return {(row, column) for row, first, last in spans for column in range(first, last, width)}


def _mark(trial: Trial) -> int:
    """Stored with a point's runs, so that they are never taken for those of another setting."""
    return zlib.crc32(repr((trial.base, sorted(trial.values.items()), trial.first_member)).encode())


class HeldBlock:
    """It starts with what the store has, and is written when asked.

    Of a fit's thousands of trials it keeps no variable that changes over time; of its winners, all.
    """

    def __init__(self, store: Store, part: Part) -> None:
        self._store = store
        self.block = part.block
        self.trials: Sequence[Trial] = []
        height = store.block_shape[0]
        self.whole_rows = height
        """Those at its start that have every variable."""
        if store.specified.table is not None:
            self.whole_rows = max(store.specified.bases - part.block.points.start, 0)
        variables = (VARIABLES[name] for name in store.variables)
        self.timeless = [each.name for each in variables if each.is_of_every_trial]
        is_whole = store.specified.table is None or any(
            each.members for each in part.trials[: self.whole_rows]
        )
        names = store.variables if is_whole else self.timeless
        self.arrays = blank((height, len(part.block.members)), names, store.sizes, Status.PENDING)
        self._listed = store.listed(part.block)
        self._marks = store.read_into(part.block, self._listed, self.arrays)
        self.is_written = bool(self._marks)
        if not is_whole:
            self._clear(slice(self.whole_rows))

    @property
    def nbytes(self) -> int:
        return sum(values.nbytes for values in self.arrays.values())

    def _clear(self, rows: int | slice) -> None:
        for name, values in self.arrays.items():
            values[rows] = Status.PENDING if name == "status" else np.nan

    def become(self, part: Part) -> dict[int, range]:
        """Take the part's trials. The answer is the columns of each row that lacks some."""
        before, (self.block, self.trials) = self.trials, part
        changed = [
            row for row, pair in enumerate(zip(before, part.trials, strict=False)) if pair[0] is not pair[1]
        ]
        changed += range(len(before), len(part.trials))
        for row in changed:
            mark = _mark(part.trials[row])
            if row < len(self._marks) and self._marks[row] != mark:
                self._clear(row)
            self._marks[row : row + 1] = [mark]
        done = (self.arrays["status"][changed] != Status.PENDING.value).sum(axis=1).tolist()
        first = part.block.members.start
        width = len(part.block.members)
        wanted = (
            range(n, min(part.trials[row].members - first, width))
            for row, n in zip(changed, done, strict=True)
        )
        return {row: columns for row, columns in zip(changed, wanted, strict=True) if columns}

    def add(self, rows: Sequence[int], columns: range, arrays: Arrays, sources: Sequence[int]) -> None:
        """These rows of the arrays, which begin at the first of those columns."""
        for name in arrays.keys() - self.arrays.keys():
            self.arrays[name] = np.full((*self.arrays["status"].shape, *arrays[name].shape[2:]), np.nan)
        places = np.array(rows)
        sources = [*sources]
        for name, values in arrays.items():
            self.arrays[name][places, columns.start : columns.stop] = values[sources, : len(columns)]
        self.is_written = False

    def write(self) -> None:
        writing.rewrite(self._store, self.block, self._listed, self.arrays, self._marks)
        self.is_written = True
