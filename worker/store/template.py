"""The arrays of a new store: their shapes, chunks and attributes."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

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
_BYTES = {"name": "bytes", "configuration": {"endian": "little"}}
_FILL_VALUES = {"f": "NaN", "i": 0, "u": 0, "b": False, "O": ""}  # by the kind of NumPy's type
_NAN = "AAAAAAAA+H8="  # its eight bytes in Base64, which is how xarray writes a `_FillValue`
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


def _document(array: _Array, coordinates: Sequence[str] = ()) -> dict[str, Any]:
    """An array's `zarr.json`."""
    kind = array.dtype.kind
    codecs: list[dict[str, Any]] = [_BYTES, {"name": "zstd", "configuration": ZSTD}]
    if kind == "O":
        codecs[0] = {"name": "vlen-utf8", "configuration": {}}
    elif array.dtype.itemsize == 1:
        codecs[0] = {"name": "bytes"}
    if array.shards:
        index = {"index_codecs": [_BYTES, {"name": "crc32c"}], "index_location": "end"}
        inner = {"chunk_shape": array.chunks, "codecs": codecs}
        codecs = [{"name": "sharding_indexed", "configuration": inner | index}]
    attributes = dict(array.attributes)
    if coordinates:
        attributes["coordinates"] = " ".join(coordinates)
    if kind == "f":
        attributes["_FillValue"] = _NAN
    return {
        "shape": array.shape,
        "data_type": "string" if kind == "O" else array.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": array.shards or array.chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": int(Status.PENDING) if array.name == "status" else _FILL_VALUES[kind],
        "codecs": codecs,
        "attributes": attributes,
        "dimension_names": array.dims,
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }


def _consolidated(variables: Sequence[_Array], coordinates: Sequence[_Array]) -> dict[str, Any]:
    """The root as xarray would write it, which takes longer than a small run.

    A coordinate that is no dimension is listed by each variable that has its dimensions, or else by the root.
    """
    dims = {dim for array in (*variables, *coordinates) for dim in array.dims}
    further = {array.name: set(array.dims) for array in coordinates if array.name not in dims}
    arrays = {array.name: _document(array) for array in coordinates}
    unlisted = set(further)
    for array in variables:
        listed = sorted(name for name, along in further.items() if along.issubset(array.dims))
        unlisted.difference_update(listed)
        arrays[array.name] = _document(array, listed)
    ordered = {name: arrays[name] for name in sorted(arrays, key=str.casefold)}
    return {
        "attributes": {"coordinates": " ".join(sorted(unlisted))} if unlisted else {},
        "zarr_format": 3,
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": ordered},
        "node_type": "group",
    }


def template(
    experiment: Experiment, sizing: Sizing, block: tuple[int, int], coordinates: Mapping[str, Coordinate]
) -> dict[str, Any]:
    """The root's `zarr.json`."""
    root = _consolidated([*_variables(experiment, sizing, block)], [*_coordinates(experiment, coordinates)])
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
