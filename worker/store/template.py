"""The arrays of a new store: their shapes, chunks and attributes."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from ...core.diagnostics import VARIABLES, dims_of
from ...core.engine.batch import Status
from ...core.grids.mesh_domain import MeshDomain
from ...core.observing.table import Table
from ...core.spec.experiment import Experiment
from ...core.spec.restart import describe_restart
from ...core.spec.sizing import Sizing
from ...core.version import VERSION
from . import names, own_time, trials
from .chunks import ZSTD, encoded
from .coordinates import Coordinate, dimension_sizes
from .dimensions import axes_of, unfolded

FORMAT_VERSION = 2

_CHUNK_VALUES, _COORDINATE_VALUES = 2**21, 2**18
_MAP_VALUES = 2**20  # in a streamed chunk of one time; a larger map is cut
_STREAMED_VALUES, _STREAMED_FILES = 2**18, 2048  # chunks of several times grow past the first for the second
SLAB_VALUES = 2**22  # all members' errors over one chunk of time, which a median needs at once
UNFINISHED = {"finished": False, "answers": []}
OUTCOME = {
    "end_time": ((), "the saved time at which the run ended"),
    "status": ((), "-1 pending, 0 finished, 1 stopped below stop_below, 2 diverged, 3 failed"),
}


class _Array(NamedTuple):
    """All that the metadata say of one."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    attributes: tuple[tuple[str, str], ...] = ()
    shards: tuple[int, ...] | None = None


def _streamed_chunks(times: int, shape: Sequence[int]) -> tuple[int, ...]:
    """Several times of a small `shape`. A large one is cut evenly, along its first dimensions first."""
    size = math.prod(shape)
    wanted = min(max(times * size // _STREAMED_FILES, _STREAMED_VALUES), _MAP_VALUES)
    chunks = [min(max(wanted // size, 1), times)]
    for n, length in enumerate(shape):
        most = max(_MAP_VALUES // math.prod(shape[n + 1 :]), 1)
        chunks.append(math.ceil(length / math.ceil(length / most)))
    return tuple(chunks)


def _variables(experiment: Experiment, sizing: Sizing, block: tuple[int, int]) -> Iterator[_Array]:
    streamed = sizing.streamed if block == (1, 1) else []
    described = {
        name: (dims_of(name, sizing.sizes), VARIABLES[name].description) for name in sizing.variables
    }
    for name, (flat, description) in (described | OUTCOME).items():
        sizes = unfolded(("point", "member", *flat), dimension_sizes(experiment, sizing), sizing.domain)
        dims, shape, further = tuple(sizes), tuple(sizes.values()), tuple(sizes)[2:]
        dtype = np.dtype(np.int8 if name == "status" else float)
        attributes = (("long_name", description),)
        if name in streamed:
            yield _Array(
                name, dims, shape, dtype, (*block, *_streamed_chunks(shape[2], shape[3:])), attributes
            )
            continue
        width = math.prod([*block, *(sizes[dim] for dim in further if dim != "time")])
        span = min(_CHUNK_VALUES // width, SLAB_VALUES // (block[0] * sizing.members))
        chunks = *block, *(min(max(span, 2), sizes[dim]) if dim == "time" else sizes[dim] for dim in further)
        # One file for each block, however many pieces of time it holds.
        whole = tuple(
            math.ceil(sizes[d] / n) * n if d == "time" else n for d, n in zip(dims, chunks, strict=True)
        )
        shards = None if whole == chunks or experiment.search else whole
        yield _Array(name, dims, shape, dtype, chunks, attributes, shards)


def _coordinates(experiment: Experiment, coordinates: Mapping[str, Coordinate]) -> Iterator[_Array]:
    stored_as = names.portable(coordinates)
    for path, (dims, values) in coordinates.items():
        name = stored_as[path]
        rows = min(max(_COORDINATE_VALUES // math.prod(values.shape[1:]), 1), len(values))
        rows = trials.CHUNK_POINTS if experiment.search and dims == ("point",) else rows
        renamed = () if name == path else ((names.PATH, path),)
        yield _Array(name, dims, values.shape, values.dtype, (rows, *values.shape[1:]), renamed)
    if table := experiment.files.table:
        for name, dim, times in own_time.sources(table, coordinates["time"][1]):
            rows = min(_COORDINATE_VALUES, len(times))
            attributes = tuple(own_time.described(table).items())
            yield _Array(name, (dim,), times.shape, own_time.dtype(table), (rows,), attributes)


@lru_cache(maxsize=32)
def _metadata(variables: tuple[_Array, ...], coordinates: tuple[_Array, ...]) -> bytes:
    """The consolidated root, as xarray writes it. That takes longer than a small run, so it is remembered."""

    def lazy(array: _Array) -> xr.Variable:
        is_text = array.dtype == object
        values = (
            np.full(array.shape, "", object)
            if is_text
            else dask.array.zeros(array.shape, dtype=array.dtype, chunks=-1)
        )
        encoding: dict[str, Any] = {"chunks": array.chunks, "compressors": ZstdCodec(**ZSTD)}
        encoding |= {"shards": array.shards} if array.shards else {}
        if array.dims[1:2] == ("member",):
            encoding["fill_value"] = np.int8(Status.PENDING) if array.name == "status" else np.float64("nan")
        return xr.Variable(array.dims, values, dict(array.attributes), encoding)

    along = xr.Coordinates({array.name: lazy(array) for array in coordinates}, indexes={})
    # For good, since `catch_warnings` would undo the filters of other threads.
    warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
    files: Any = {}
    dataset = xr.Dataset({array.name: lazy(array) for array in variables}, along)
    dataset.to_zarr(MemoryStore(files), mode="w", compute=False, zarr_format=3, consolidated=True)
    return files["zarr.json"].to_bytes()


def template(
    experiment: Experiment, sizing: Sizing, block: tuple[int, int], coordinates: Mapping[str, Coordinate]
) -> dict[str, Any]:
    """The root's `zarr.json`."""
    root = json.loads(
        _metadata(tuple(_variables(experiment, sizing, block)), tuple(_coordinates(experiment, coordinates)))
    )
    attributes = root["attributes"]
    attributes |= {
        "spec": json.dumps(experiment.document),
        "format_version": FORMAT_VERSION,
        "twinrun_version": VERSION,
    }
    if table := experiment.files.table:
        attributes["data"] = json.dumps(experiment.overview)
        attributes["data_clock"] = json.dumps(asdict(table.file_time))
        if table.series and table.series.clocks:
            attributes["series_clocks"] = json.dumps(
                [(each.start, each.months) for each in table.series.clocks]
            )
        if table.header:
            attributes["records"] = json.dumps(table.header._asdict())
    if isinstance(domain := sizing.domain, MeshDomain):
        attributes["mesh"] = json.dumps({"axes": axes_of(domain), "components": domain.size})
    if experiment.search:
        attributes["search"] = json.dumps(UNFINISHED)
    if experiment.input_table:
        attributes["input_data"] = json.dumps(experiment.input_overview)
    if sizing.restarts:
        table = experiment.files.table or experiment.input_table
        attributes["restart"] = json.dumps(describe_restart([*sizing.restarts], table and table.file_time))
    if restart := experiment.restart:
        earlier = {"spec": restart.spec, "restart": restart.description, "points": len(restart.rows)}
        attributes["earlier"] = json.dumps(earlier)
    return root


def coordinate_files(
    arrays: Mapping[str, Any], table: Table | None, coordinates: Mapping[str, Coordinate]
) -> dict[str, bytes]:
    """Of those that are among the `arrays`."""
    files: dict[str, bytes] = {}
    paths = names.paths(arrays)
    for name, array in arrays.items():
        if (path := paths.get(name, name)) in coordinates:
            files |= encoded(name, array, (0,), coordinates[path][1])
    if table:
        for name, _, times in own_time.sources(table, coordinates["time"][1]):
            rows = arrays[name]["chunk_grid"]["configuration"]["chunk_shape"][0] if name in arrays else 0
            for first in range(0, len(times), rows) if rows else ():  # a chunk at a time, to save memory
                some = slice(first, first + rows)
                own = table.own_times(times[some]) if name == own_time.ALONG_TIME else table.row_times(some)
                files |= encoded(name, arrays[name], (first,), own)
    return dict(sorted(files.items()))
