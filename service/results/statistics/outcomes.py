"""The runs of a few points, read from the store in pieces of bounded size."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ....core.engine.batch import Status
from ....core.inference import series
from ....core.schema.section import Floats
from ....core.spec.sizing import own_times
from ....worker.store.reading import Store
from ....worker.store.template import SLAB_VALUES
from .extent import Extent

_PIECE_VALUES, _PIECE_TIMES = 2**19, 2**17
_GROUP_BYTES = 2**25


class Outcomes:
    """Arrays begin with the axes (point, member). Members after the last one that is done are left out."""

    def __init__(self, store: Store, indices: range) -> None:
        self.store, self.indices = store, indices
        self.points = [store.experiment.point(index) for index in indices]
        self.times: Floats = store.read("time")
        points = slice(indices.start, indices.stop)
        # Status is written last and read first, so a run that has one has its results.
        status = store.read("status", points)
        begun = np.flatnonzero((status != Status.PENDING).any(axis=0)).max(initial=0) + 1
        self.rows = (points, slice(begun))
        self.status = status[:, :begun]
        self.usable = np.isin(self.status, [Status.FINISHED, Status.STOPPED])
        self.done = (self.usable | (self.status == Status.DIVERGED)).sum(axis=1)
        slack = 1 + 1e-12
        self.reached = self.times <= slack * np.array([[point.time.end] for point in self.points])
        if store.experiment.by_series:
            counts = np.array([[len(own_times(point))] for point in self.points])
            self.reached = np.arange(len(self.times)) < counts
        self.averaged = self.times > slack * np.array([[point.time.burn_in] for point in self.points])

    @cached_property
    def _errors(self) -> Floats | None:
        """All of them, if they are few enough to keep."""
        return (
            self.store.read("error", *self.rows)
            if self.status.size * len(self.times) <= SLAB_VALUES
            else None
        )

    def _part(self, name: str, members: slice, times: slice = slice(None)) -> Floats:
        if name == "error" and self._errors is not None:
            return self._errors[:, members, times]
        return self.store.read(name, self.rows[0], members, times)

    def read(self, name: str) -> Floats:
        """A variable of the usable runs; one that changes over time, at each point's last time."""
        if "time" in self.store.dims(name):
            ends, which = np.unique(self.reached.sum(axis=1) - 1, return_inverse=True)
            values = self.store.read(name, *self.rows, ends)[np.arange(len(which)), :, which]
        else:
            values = self.store.read(name, *self.rows)
        return np.where(self.usable.reshape(self.usable.shape + (1,) * (values.ndim - 2)), values, np.nan)

    def by_members(self, name: str = "error") -> Iterator[tuple[slice, Floats]]:
        """Whole series, some members at a time. Those of diverged and pending runs are NaN."""
        members, width = self.status.shape[1], self.store.block_shape[1]
        step = max(1, _PIECE_VALUES // (len(self.indices) * len(self.times)))
        # Of a large block, as many whole steps as make a slab.
        width = min(width, step * max(1, SLAB_VALUES // _PIECE_VALUES))
        for first in range(0, members, width):
            chunk = self._part(name, slice(first, min(first + width, members)))
            chunk[~self.usable[:, first : first + width]] = np.nan
            for offset in range(0, chunk.shape[1], step):
                piece = slice(first + offset, first + min(offset + step, chunk.shape[1]))
                yield piece, np.ascontiguousarray(chunk[:, offset : offset + step])
            del chunk

    @cached_property
    def _last(self) -> Floats:
        last = np.full(self.status.shape, np.nan)
        for piece, errors in self.by_members() if (self.status == Status.STOPPED).any() else ():
            last[:, piece] = series.last_value(errors)
        return last

    def held(self, errors: Floats, members: slice = slice(None), times: slice = slice(None)) -> Floats:
        """A run that stopped early keeps its last error."""
        filled = np.where(np.isnan(errors), self._last[:, members, None], errors)
        np.copyto(filled, np.nan, where=~(self.usable[:, members, None] & self.reached[:, None, times]))
        return filled

    def mean_square(self, values: Floats) -> Floats:
        """After the burn-in."""
        known = self.averaged[:, None] & ~np.isnan(values)
        squares = np.where(known, values, 0.0)
        return np.square(squares, out=squares).sum(-1) / known.sum(-1)

    def by_times(self) -> Iterator[tuple[slice, Floats]]:
        """All members' held errors, some times at a time."""
        span = self.store.time_span("error")
        for first in range(0, len(self.times), span):
            chunk = self._part("error", self.rows[1], slice(first, first + span))
            for part in np.array_split(chunk, -(-chunk.shape[2] // _PIECE_TIMES), axis=2):
                piece = slice(first, first + part.shape[2])
                first = first + part.shape[2]
                yield piece, self.held(part, times=piece)


def groups(store: Store, indices: range) -> Iterator[range]:
    """`indices`, cut where the store's chunks are, and further if their statistics need much memory."""
    height = store.block_shape[0]
    step = max(1, _GROUP_BYTES // Extent.of(store.sizes, store.variables).point_bytes)
    for first in range(indices.start // height * height, indices.stop, height) if indices else ():
        chunk = range(max(first, indices.start), min(first + height, indices.stop))
        yield from (chunk[offset : offset + step] for offset in range(0, len(chunk), step))
