"""A block's files of the arrays that have shards. xarray and Zarr write them, in memory."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
import zarr  # as a whole and first, so that two threads cannot each import a part of it
import zarr.storage
from zarr.core.buffer import default_buffer_prototype

from ...core.engine.simulate import Arrays
from .metadata import Block
from .reading import ZARR, Store


def encoded(store: Store, block: Block, arrays: Arrays, metadata: Mapping[str, bytes]) -> dict[str, bytes]:
    """`metadata` has the files that describe the root and these arrays."""
    held: Any = {name: default_buffer_prototype().buffer.from_bytes(data) for name, data in metadata.items()}
    part = xr.Dataset({name: (store.dims(name), values) for name, values in arrays.items()})
    part.to_zarr(
        zarr.storage.MemoryStore(held), mode="r+", region=block.region, write_empty_chunks=True, **ZARR
    )
    return {name: data.to_bytes() for name, data in held.items() if "/c/" in name}
