"""The arrays of a new store: their coordinates, chunks and attributes."""

import json
import math
from dataclasses import asdict
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray
from zarr.codecs import ZstdCodec

from ..core.diagnostics import VARIABLES
from ..core.engine.batch import Status
from ..core.spec.experiment import Experiment
from ..core.spec.sizing import Sizing
from ..core.version import VERSION
from . import own_time, trials

FORMAT_VERSION = 2

_ZSTD = ZstdCodec(level=1, checksum=True)
_CHUNK_VALUES = 2**21
SLAB_VALUES = 2**22  # all members' errors over one chunk of time, which a median needs at once
UNFINISHED = {"finished": False, "answers": []}
OUTCOME = {
    "end_time": ((), "the saved time at which the run ended"),
    "status": ((), "-1 pending, 0 finished, 1 stopped below stop_below, 2 diverged, 3 failed"),
}


def _coordinate(values: list[Any]) -> Any:
    """Numbers and text as they are; anything else, or a mixture, as JSON text."""
    kinds = set(map(type, values))
    if kinds in ({bool}, {float}, {int, float}) or (kinds == {int} and max(map(abs, values)) < 2**63):
        return np.array(values, dtype=float if float in kinds else None)
    return np.array(values if kinds == {str} else [json.dumps(value) for value in values], dtype=object)


def _sizes(experiment: Experiment, sizing: Sizing) -> dict[str, int]:
    return {"point": experiment.count, "member": sizing.members, **sizing.sizes}


def along_points(experiment: Experiment) -> dict[str, NDArray[Any]]:
    """The coordinates that say what each point is."""
    rows = [experiment.swept(base) for base in range(experiment.bases)]
    swept = {path: _coordinate([row[path] for row in rows]) for path in rows[0]}
    if experiment.search:
        tried = trials.coordinates(experiment)
        swept = {path: values[tried["search"]] for path, values in swept.items()} | tried
    return {"point": np.arange(experiment.count), **swept}


def coordinates_of(experiment: Experiment, sizing: Sizing) -> dict[str, Any]:
    sizes = _sizes(experiment, sizing)
    coordinates: dict[str, Any] = {dim: np.arange(size) for dim, size in sizes.items()}
    coordinates["time"] = sizing.times
    if "lead" in sizes:
        coordinates["lead"] = np.array(sizing.leads)
    for dim, labels in (sizing.labels | {"component2": sizing.labels["component"]}).items():
        named = labels - {()} if dim == "parameter" else labels
        if dim in sizes and len(named) == 1 and () not in named:
            coordinates[dim] = np.array(*named, dtype=object)
    if table := experiment.table:
        coordinates |= {"measurement_time": table.times, "column": np.array(table.names, dtype=object)}
        coordinates["measurements"] = ("measurement_time", "column"), table.values
    if table := experiment.input_table:
        coordinates |= {"input_time": table.times, "input": np.array(table.names, dtype=object)}
        coordinates["inputs"] = ("input_time", "input"), table.values
    return coordinates | {name: ("point", values) for name, values in along_points(experiment).items()}


def template(
    experiment: Experiment, sizing: Sizing, block: tuple[int, int]
) -> tuple[xr.Dataset, dict[str, Any]]:
    sizes = _sizes(experiment, sizing)
    described = {name: (VARIABLES[name].dims, VARIABLES[name].description) for name in sizing.variables}
    variables, encoding = {}, {}
    for name, (further, description) in (described | OUTCOME).items():
        width = np.prod([*block, *(sizes[dim] for dim in further if dim != "time")], dtype=int)
        span = min(_CHUNK_VALUES // width, SLAB_VALUES // (block[0] * sizing.members), sizes["time"])
        chunks = (
            *block,
            *(min(max(int(span), 2), sizes[dim]) if dim == "time" else sizes[dim] for dim in further),
        )
        dims = ("point", "member", *further)
        fill = np.int8(Status.PENDING) if name == "status" else np.float64("nan")
        lazy = dask.array.full([sizes[dim] for dim in dims], fill, chunks=-1)
        variables[name] = dims, lazy, {"long_name": description}
        encoding[name] = {
            "chunks": chunks,
            "fill_value": fill,
            "compressors": _ZSTD,
        }
        # One file for each block, however many pieces of time it holds.
        shards = tuple(
            math.ceil(sizes[d] / n) * n if d == "time" else n for d, n in zip(dims, chunks, strict=True)
        )
        if shards != chunks and not experiment.search:
            encoding[name]["shards"] = shards
    attributes = {
        "spec": json.dumps(experiment.document),
        "format_version": FORMAT_VERSION,
        "twinrun_version": VERSION,
    }
    coordinates = coordinates_of(experiment, sizing)
    if experiment.table:
        coordinates |= own_time.declared(experiment.table, coordinates["time"])
        attributes["data"] = json.dumps(experiment.overview)
        attributes["data_clock"] = json.dumps(asdict(experiment.table.clock))
    if experiment.search:
        attributes["search"] = json.dumps(UNFINISHED)
        for name in along_points(experiment):
            encoding[name] = {"chunks": (trials.CHUNK_POINTS,), "compressors": _ZSTD}
    if experiment.input_table:
        attributes["input_data"] = json.dumps(experiment.input_overview)
    return xr.Dataset(variables, coordinates, attributes), encoding
