"""A filter's history, as a Zarr store that grows along `time` and `row`.

A chunk holds about 2 MB, and is replaced whole. The root is written last, and says how long the arrays are.
Adding the same records again changes nothing, so whatever a kill has interrupted can be done over.
"""

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from ...core.diagnostics import VARIABLES
from ...core.errors import NotFoundError
from ...core.live.entries import NUMBERS, REPLICATE, TIME, joined
from ...core.schema.section import Floats
from ...worker.store.chunks import ZSTD
from ...worker.store.dimensions import parts
from .disk import DamagedError, make_folder, write_whole
from .journal import Record

Labels = dict[str, list[str] | list[int] | list[float]]
"""Of each dimension that does not grow."""

ROOT = "zarr.json"
_KEY = re.compile(r"([a-z_]{1,40}/)?zarr\.json|(?P<name>[a-z_]{1,40})/c\.(?P<chunk>[0-9]{1,18})(\.0){0,4}")
_CHUNK_VALUES = 2**18
_ZSTD = Zstd(**ZSTD)
_SMOOTHED = ("smoothed", "smoothed_std")
_DESCRIBED = {
    "time": (("time",), "the model's time"),
    "log_likelihood": (("time",), "of the measurements up to this time"),
    "row_time": (("row",), "the time of each row that was taken"),
    "row_replicate": (("row",), "its number among equal rows"),
    "row_values": (("row", "column"), "its values, standard deviations and inputs; NaN where it had none"),
}
_ROW_PARTS = {"row_time": TIME, "row_replicate": REPLICATE, "row_values": NUMBERS}


def _metadata(
    dims: Sequence[str], chunks: list[int], kind: str, attributes: dict[str, str]
) -> dict[str, Any]:
    serialiser = {"name": "bytes", "configuration": {"endian": "little"}}
    if kind == "string":
        serialiser = {"name": "vlen-utf8", "configuration": {}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [0, *chunks[1:]],
        "data_type": kind,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"float64": "NaN", "int64": -1, "string": ""}[kind],
        "codecs": [serialiser, {"name": "zstd", "configuration": ZSTD}],
        "dimension_names": dims,
        "attributes": attributes,
    }


class History:
    """The store as it is now. It is for one operation, by one thread."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._arrays: dict[str, dict[str, Any]] = {}
        try:
            self._arrays = json.loads((folder / ROOT).read_bytes())["consolidated_metadata"]["metadata"]
        except FileNotFoundError:
            pass
        except (ValueError, KeyError, TypeError):
            raise DamagedError(folder / ROOT) from None
        self._written = {name: self.length(name) for name in self._arrays}

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def length(self, name: str) -> int:
        return self._arrays[name]["shape"][0] if name in self else 0

    def _chunk_shape(self, name: str) -> list[int]:
        return self._arrays[name]["chunk_grid"]["configuration"]["chunk_shape"]

    def _path(self, name: str, chunk: int) -> Path:
        return self._folder / name / f"c.{chunk}{'.0' * (len(self._chunk_shape(name)) - 1)}"

    def _must_exist(self, name: str, chunk: int) -> bool:
        is_written = name in self._written and chunk * self._chunk_shape(name)[0] < self._written[name]
        return is_written and name not in _SMOOTHED

    def file(self, key: str) -> bytes:
        """Zarr would read a lost chunk as missing values, if it were told that there is none."""
        if parts := _KEY.fullmatch(key):
            if (path := self._folder / key).is_file():
                return path.read_bytes()
            name, chunk = parts["name"], int(parts["chunk"] or 0)
            if self._must_exist(name, chunk) and path == self._path(name, chunk):
                raise DamagedError(path)
        raise NotFoundError("the store has no such key")

    def _chunk(self, name: str, chunk: int) -> Floats:
        """With any grid's dimensions as one."""
        (span, *further), path = self._chunk_shape(name), self._path(name, chunk)
        shape = (span, math.prod(further)) if further else (span,)
        try:
            return np.frombuffer(_ZSTD.decode(path.read_bytes()), "<f8").reshape(shape)
        except FileNotFoundError:
            if not self._must_exist(name, chunk):
                return np.full(shape, np.nan)
        except (RuntimeError, ValueError):
            pass
        raise DamagedError(path)

    def read(
        self, name: str, start: int, stop: int | None = None, entries: list[int] | None = None
    ) -> Floats:
        """Along its first dimension, and only these `entries` of its second."""
        stop = self.length(name) if stop is None else stop
        span = self._chunk_shape(name)[0]
        parts = []
        for chunk in range(start // span, max(start, stop - 1) // span + 1):
            part = self._chunk(name, chunk)[max(start - chunk * span, 0) : max(stop - chunk * span, 0)]
            parts.append(part.copy() if entries is None else part[:, entries])
        return np.concatenate(parts)

    def rows(self, start: int, stop: int) -> Floats:
        if stop > self.length("row_time"):
            raise DamagedError(self._folder)
        return np.column_stack([self.read(name, start, stop) for name in _ROW_PARTS])

    def count_before(self, name: str, time: float) -> int:
        """How many of these ascending times are earlier. The search starts from the end."""
        stop = self.length(name)
        while stop:
            start = (stop - 1) - (stop - 1) % self._chunk_shape(name)[0]
            if count := int(self.read(name, start, stop).searchsorted(time)):
                return start + count
            stop = start
        return 0

    def _write(self, name: str, start: int, values: Floats) -> None:
        span, stop = self._chunk_shape(name)[0], start + len(values)
        for chunk in range(start // span, math.ceil(stop / span)) if len(values) else ():
            first = chunk * span
            content = self._chunk(name, chunk).copy()
            content[max(start - first, 0) : stop - first] = values[
                max(first - start, 0) : first + span - start
            ]
            write_whole(self._path(name, chunk), bytes(_ZSTD.encode(content)))
        self._arrays[name]["shape"][0] = stop

    def _lay_out(self, names: Sequence[str], labels: Labels) -> None:
        make_folder(self._folder)
        for name in names:
            dims, description = _DESCRIBED.get(name) or (VARIABLES[name].dims, VARIABLES[name].description)
            if "field" in labels and dims[-1] == "component":
                dims = [*dims[:-1], *filter(labels.__contains__, parts()["component"])]
            further = [len(labels[dim]) for dim in dims[1:]]
            span = max(_CHUNK_VALUES // math.prod(further), 1)
            self._arrays[name] = _metadata(dims, [span, *further], "float64", {"long_name": description})
            make_folder(self._folder / name)
        for dim, values in labels.items():
            kind = {str: "string", int: "int64", float: "float64"}[type(values[0])]
            self._arrays[dim] = _metadata([dim], [len(values)], kind, {})
            self._arrays[dim]["shape"] = [len(values)]
            content = (
                VLenUTF8().encode(np.array(values, object)) if kind == "string" else np.array(values, kind)
            )
            make_folder(self._folder / dim)
            write_whole(self._path(dim, 0), bytes(_ZSTD.encode(content)))

    def _add_smoothed(self, smoothed: dict[str, Floats]) -> None:
        start = self.count_before("time", smoothed["time"][0])
        places = self.read("time", start).searchsorted(smoothed["time"])
        for name in _SMOOTHED:
            values = self.read(name, start, start + places[-1] + 1)
            values[places] = smoothed[name]
            self._write(name, start, values)

    def add(
        self, records: Sequence[Record], labels: Labels, smooths: bool, attributes: Mapping[str, object]
    ) -> None:
        if records[0].first_row > self.length("row_time"):
            raise DamagedError(self._folder)
        states = joined([record.entry.states for record in records])
        if not self._arrays:
            self._lay_out([*states, *(_SMOOTHED if smooths else ()), *_ROW_PARTS], labels)
        start = self.count_before("time", states["time"][0])
        for name, values in states.items():
            self._write(name, start, values)
        if smoothed := joined([record.entry.smoothed for record in records]):
            self._add_smoothed(smoothed)
        for name in _SMOOTHED if smooths else ():
            self._arrays[name]["shape"][0] = self.length("time")
        rows = np.concatenate([record.entry.rows for record in records])
        for name, part in _ROW_PARTS.items():
            self._write(name, records[0].first_row, rows[:, part])
        self._describe(attributes)

    def _describe(self, attributes: Mapping[str, object]) -> None:
        for name, array in self._arrays.items():
            if self.length(name) != self._written.get(name):
                write_whole(self._folder / name / ROOT, json.dumps(array).encode())
        consolidated = {"kind": "inline", "must_understand": False, "metadata": self._arrays}
        root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        write_whole(self._folder / ROOT, json.dumps(root | {"consolidated_metadata": consolidated}).encode())
