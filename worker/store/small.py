"""Reading the small arrays of a store, without xarray or Zarr's own reader.

Those take half a second to import, 25 ms to open a store and 1 ms for each read, which adds up to more than a
small experiment takes.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...core.schema.section import Integers
from . import chunks

Index: TypeAlias = int | slice | Integers | Sequence[int]
"""Along one dimension. Several lists select all their combinations."""


class _Piece(NamedTuple):
    """What one chunk gives to a read, along one dimension."""

    chunk: int
    within: slice | Integers
    target: slice


def _pieces(wanted: slice | Integers, length: int, span: int) -> Iterator[_Piece]:
    """The indices ascend. `span` is the length of a chunk."""
    if isinstance(wanted, slice):
        places, done = range(length)[wanted], 0
        while places:
            chunk, first = divmod(places[0], span)
            count = min(len(range(first, span, places.step)), len(places))
            within = slice(first, first + count * places.step, places.step)
            yield _Piece(chunk, within, slice(done, done + count))
            places, done = places[count:], done + count
        return
    numbers, offsets = np.divmod(wanted, span)
    starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
    for part in map(slice, starts, [*starts[1:], len(numbers)]):
        yield _Piece(int(numbers[part.start]), offsets[part], part)


def read(
    name: str, array: Mapping[str, Any], indices: Sequence[Index], file_of: Callable[[str], bytes | None]
) -> NDArray[Any]:
    """Part of a plain array. `file_of` gives a chunk by its key, or None for one of fill values."""
    along: list[list[_Piece]] = []
    orders: dict[int, Integers] = {}
    spans = chunks.chunk_shape(array)
    for axis, length in enumerate(array["shape"]):
        wanted = indices[axis] if axis < len(indices) else slice(None)
        if not isinstance(wanted, slice) or (wanted.step or 1) < 0:
            places = np.arange(length)[wanted]
            wanted = np.unique(places)
            orders[axis] = np.searchsorted(wanted, places)
        along.append([*_pieces(wanted, length, spans[axis])])
    shape = [pieces[-1].target.stop if pieces else 0 for pieces in along]
    kind = array["data_type"]
    values = np.full(shape, array["fill_value"], np.dtypes.StringDType() if kind == "string" else kind)
    for pieces in itertools.product(*along):
        data = file_of("/".join([name, "c", *(str(piece.chunk) for piece in pieces)]))
        if data is not None:
            chunk = chunks.decoded(array, data)
            for axis, piece in enumerate(pieces):
                chunk = chunk[(*[slice(None)] * axis, piece.within)]
            values[tuple(piece.target for piece in pieces)] = chunk
    for axis, order in reversed(orders.items()):
        if not order.ndim:
            values = values.squeeze(axis)
        elif not np.array_equal(order, range(shape[axis])):
            values = values.take(order, axis)
    return values
