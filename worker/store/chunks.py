"""Zarr's chunks as bytes, for arrays without shards.

A small run, or a round of a search, writes a few small chunks. Doing that through xarray would take ten
times as long as the runs.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

ZSTD = {"level": 1, "checksum": True}
_ZSTD = Zstd(**ZSTD)


def is_plain(array: Mapping[str, Any]) -> bool:
    """Whether this file can read and write it."""
    return [codec["name"] for codec in array["codecs"]] in (["bytes", "zstd"], ["vlen-utf8", "zstd"])


def chunk_shape(array: Mapping[str, Any]) -> list[int]:
    return array["chunk_grid"]["configuration"]["chunk_shape"]


def count(array: Mapping[str, Any]) -> int:
    """Of its chunks."""
    return math.prod(-(-n // size) for n, size in zip(array["shape"], chunk_shape(array), strict=True))


def _pieces(
    name: str, array: Mapping[str, Any], corner: tuple[int, ...], shape: tuple[int, ...]
) -> Iterator[tuple[str, tuple[slice, ...]]]:
    """The key of each chunk of a region, and its place in the region."""
    chunk = chunk_shape(array)
    first = [start // size for start, size in zip((*corner, *[0] * len(shape)), chunk, strict=False)]
    for place in np.ndindex(*(-(-length // size) for length, size in zip(shape, chunk, strict=True))):
        key = "/".join([name, "c", *(str(n + offset) for n, offset in zip(place, first, strict=True))])
        yield key, tuple(slice(n * size, (n + 1) * size) for n, size in zip(place, chunk, strict=True))


def encoded(
    name: str, array: Mapping[str, Any], corner: tuple[int, ...], values: NDArray[Any]
) -> Iterator[tuple[str, bytes]]:
    """`array` is the metadata. The values begin at the corner of a chunk, and fill values pad the last."""
    is_text = array["data_type"] == "string"
    for key, place in _pieces(name, array, corner, values.shape):
        chunk = np.full(chunk_shape(array), array["fill_value"], object if is_text else array["data_type"])
        chunk[tuple(map(slice, values[place].shape))] = values[place]
        yield key, bytes(_ZSTD.encode(VLenUTF8().encode(chunk) if is_text else chunk))


def decoded(array: Mapping[str, Any], file: bytes) -> NDArray[Any]:
    """One whole chunk."""
    data = _ZSTD.decode(file)
    kind = array["data_type"]
    chunk = VLenUTF8().decode(data) if kind == "string" else np.frombuffer(data, kind)
    return np.reshape(chunk, chunk_shape(array))


def decode(
    name: str,
    array: Mapping[str, Any],
    corner: tuple[int, ...],
    files: Mapping[str, bytes],
    out: NDArray[Any],
) -> None:
    """Where there is no file, `out` stays as it is."""
    for key, place in _pieces(name, array, corner, out.shape):
        if key in files:
            out[place] = decoded(array, files[key])[tuple(map(slice, out[place].shape))]
