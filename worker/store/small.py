"""A small store as a lazy dataset, without Zarr's own reader.

That takes 25 ms to open a store and 1 ms for each read, which adds up to more than a small experiment takes.
"""

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from ...core.schema.section import Integers
from . import chunks

_OF_THE_ENCODING = ("coordinates", "_FillValue")


class Source(NamedTuple):
    """The metadata of a store whose arrays are all plain."""

    attributes: Mapping[str, Any]
    arrays: Mapping[str, Any]
    read: Callable[[str], bytes | None]
    """It gives a chunk by its key, or None if that holds only the fill value."""


class _Piece(NamedTuple):
    """What one chunk gives to a read, along one dimension."""

    chunk: int
    within: slice | Integers
    target: slice


def _pieces(wanted: slice | int | Integers, length: int, span: int) -> Iterator[_Piece]:
    """xarray gives only ascending indices. `span` is the length of a chunk."""
    if isinstance(wanted, slice):
        places, done = range(length)[wanted], 0
        while places:
            chunk, first = divmod(places[0], span)
            count = min(len(range(first, span, places.step)), len(places))
            within = slice(first, first + count * places.step, places.step)
            yield _Piece(chunk, within, slice(done, done + count))
            places, done = places[count:], done + count
        return
    numbers, offsets = np.divmod(np.atleast_1d(wanted) % length, span)
    starts = np.flatnonzero(np.diff(numbers, prepend=-1)).tolist()
    for part in map(slice, starts, [*starts[1:], len(numbers)]):
        yield _Piece(int(numbers[part.start]), offsets[part], part)


class _Array(BackendArray):
    def __init__(self, source: Source, name: str) -> None:
        self._read_chunk = source.read
        self._name = name
        self._array = source.arrays[name]
        self.shape = tuple(self._array["shape"])
        kind = self._array["data_type"]
        self.dtype = np.dtypes.StringDType() if kind == "string" else np.dtype(kind)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray[Any]:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[slice | int | Integers, ...]) -> NDArray[Any]:
        along = [[*each] for each in map(_pieces, key, self.shape, chunks.chunk_shape(self._array))]
        shape = [pieces[-1].target.stop if pieces else 0 for pieces in along]
        values = np.full(shape, self._array["fill_value"], self.dtype)
        for pieces in itertools.product(*along):
            data = self._read_chunk("/".join([self._name, "c", *(str(piece.chunk) for piece in pieces)]))
            if data is not None:
                chunk = chunks.decoded(self._array, data)
                for axis, piece in enumerate(pieces):
                    chunk = chunk[(*[slice(None)] * axis, piece.within)]
                values[tuple(piece.target for piece in pieces)] = chunk
        return values[(*(slice(None) if isinstance(each, slice | np.ndarray) else 0 for each in key), ...)]


class _Backend(BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = ()) -> xr.Dataset:
        source: Source = filename_or_obj
        listed = source.attributes.get("coordinates", "").split()
        variables = {}
        for name, array in sorted(source.arrays.items()):
            listed += array["attributes"].get("coordinates", "").split()
            if name not in drop_variables:
                lazy = indexing.LazilyIndexedArray(_Array(source, name))
                encoding = {"chunks": tuple(chunks.chunk_shape(array))}
                variables[name] = xr.Variable(
                    array["dimension_names"], lazy, _own(array["attributes"]), encoding
                )
        along = {name: each for name, each in variables.items() if name in listed or each.dims == (name,)}
        of_runs = {name: each for name, each in variables.items() if name not in along}
        return xr.Dataset(of_runs, xr.Coordinates(along, indexes={}), _own(source.attributes))


def _own(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if name not in _OF_THE_ENCODING}


def open_small(source: Source, without: Collection[str]) -> xr.Dataset:
    """As `xarray.open_zarr` gives it, with no Dask and no dates."""
    return xr.open_dataset(source, engine=_Backend, drop_variables=without)  # type: ignore
