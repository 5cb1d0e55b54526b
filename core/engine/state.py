"""All that some runs of one kernel hold at one moment."""

import math
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..caching import cached
from ..compiler import Field
from ..compiler.buffers import aligned_zeros
from ..compiler.layouts import Layout, positions_from
from ..errors import InputError
from ..schema.section import Floats, Integers

_FORMAT = 1
_LONGEST_HEADER = 2**20  # letters in the names and shapes of the fields


def _leaves(layout: Layout, prefix: str = "", first: int = 0) -> Iterator[tuple[str, Integers]]:
    for name, (offset, kind) in layout.data.items():
        if isinstance(kind, Layout):
            yield from _leaves(kind, f"{prefix}{name}.", first + offset)
        elif name != "flat" and math.prod(getattr(kind, "shape", ())):
            yield prefix + name, positions_from(first + offset, kind)


@cached(8)
def fields_of(layout: Layout) -> dict[str, Integers]:
    """Where each number or array lies in a record, by its path, such as `state.filter.estimate`."""
    return dict(_leaves(layout))


def _saved_type(layout: Layout) -> np.dtype[np.void]:
    return np.dtype([(name, float, positions.shape) for name, positions in fields_of(layout).items()])


def _saved_positions(layout: Layout) -> Integers:
    return np.concatenate([*fields_of(layout).values()], axis=None)


@cached(256)
def _place(layout: Layout, field: Field) -> tuple[slice, tuple[int, ...], Literal["C", "F"]]:
    offset, shape = layout.place(field)
    return slice(offset, offset + math.prod(shape)), shape, layout.order(field)


def lanes_for(runs: int, width: int) -> Integers:
    """The run in each lane of each group. Spare lanes repeat the last run."""
    return np.minimum(np.arange(-(-runs // width) * width), runs - 1).reshape(-1, width)


@dataclass
class State:
    """`Program.start` makes one, and `Program.advance` changes it. `state[field]` has a row for each run."""

    layout: Layout
    lanes: Floats
    """As the kernel has them: (group, position in the record, lane)."""
    runs: int
    tick: int
    """The steps since t = 0, cut ones included. Those of the spin-up are negative."""

    @classmethod
    def of(cls, layout: Layout, records: Floats, tick: int) -> "State":
        """From the record of a run in each row."""
        runs = lanes_for(len(records), layout.runs)
        lanes = aligned_zeros(len(runs), layout.size, layout.runs)
        for lane, rows in enumerate(runs.T):
            lanes[:, :, lane] = records[rows]
        return cls(layout, lanes, len(records), tick)

    @classmethod
    def joined(cls, states: Sequence["State"]) -> "State":
        """Of states with one layout and tick."""
        if len(states) == 1:
            return states[0]
        return cls.of(states[0].layout, np.concatenate([each.records for each in states]), states[0].tick)

    def by_run(self, lanes: Floats) -> Floats:
        """From (group, number, lane) to (run, number)."""
        groups, numbers, width = lanes.shape
        return lanes.transpose(0, 2, 1).reshape(groups * width, numbers)[: self.runs]

    @property
    def records(self) -> Floats:
        return self.by_run(self.lanes)

    def at(self, positions: Integers) -> Floats:
        return self.by_run(self.lanes[:, positions.ravel()]).reshape(self.runs, *positions.shape)

    def __getitem__(self, field: Field | str) -> Floats:
        """A copy. A field is named by its class, as `FilterState.estimate` is, or by its path."""
        if isinstance(field, str):
            return self.at(fields_of(self.layout)[field])
        span, shape, order = _place(self.layout, field)
        return self.by_run(self.lanes[:, span]).reshape((self.runs, *shape), order=order).copy()

    def view(self, field: Field) -> Floats:
        """The first run's field itself, which changes as the run advances."""
        span, shape, order = _place(self.layout, field)
        return self.lanes[0, span, 0].reshape(shape, order=order)

    def of_first(self, field: Field) -> Floats:
        """As `state[field][0]`, in less time."""
        return self.view(field).copy()[()]

    def take(self, runs: slice | Integers | NDArray[np.bool_]) -> "State":
        group, lane = np.divmod(np.arange(self.runs)[runs], self.layout.runs)
        return State.of(self.layout, self.lanes[group, :, lane], self.tick)

    def copy(self) -> "State":
        lanes = aligned_zeros(*self.lanes.shape)
        lanes[:] = self.lanes
        return State(self.layout, lanes, self.runs, self.tick)

    def save(self, path: Path) -> None:
        """As NumPy's `.npz`, whose array `runs` has a named field for each. It holds no code."""
        runs = np.ascontiguousarray(self.at(_saved_positions(self.layout))).view(_saved_type(self.layout))
        with path.open("wb") as file:
            np.savez(file, allow_pickle=False, format=_FORMAT, tick=self.tick, runs=runs[:, 0])

    @classmethod
    def load(cls, path: Path, layout: Layout) -> "State":
        """The file must have the fields of this layout, in their shapes, and no others."""
        try:
            with np.load(path, allow_pickle=False, max_header_size=_LONGEST_HEADER) as file:
                version, tick, runs = int(file["format"]), int(file["tick"]), file["runs"]
        except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is no saved state, or is damaged ({error})") from None
        if version > _FORMAT:
            raise InputError(f"{path} has format {version}, from a later twinrun; upgrade to read it")
        if runs.dtype != _saved_type(layout):
            name, *_ = min({*runs.dtype.descr} ^ {*_saved_type(layout).descr}, default=("order of fields",))
            raise InputError(f"{path} was saved from another model, filter or size: its {name} does not fit")
        records = np.zeros((len(runs), layout.size))
        records[:, _saved_positions(layout)] = runs.view(float).reshape(len(runs), -1)
        return cls.of(layout, records, tick)
