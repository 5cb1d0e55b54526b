"""The Zarr store of an experiment: creating it, opening it, and writing one block of it."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from zipfile import BadZipFile

import dask.array
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec

from ..core.diagnostics import VARIABLES
from ..core.engine.batch import Status
from ..core.engine.simulate import Arrays
from ..core.errors import InputError, NotFoundError
from ..core.observing.table import Table
from ..core.spec.experiment import Experiment
from ..core.spec.limits import NONE
from ..core.spec.sizing import Sizing
from ..core.version import VERSION
from .files import Files

FORMAT_VERSION = 2

DAMAGE = (RuntimeError, ValueError)  # what the codecs raise for a chunk that is not whole

_CHUNK_VALUES = 2**21
SLAB_VALUES = 2**22  # all members' errors over one chunk of time, which a median needs at once
_OUTCOME = {
    "end_time": ((), "the saved time at which the run ended"),
    "status": ((), "-1 pending, 0 finished, 1 stopped below stop_below, 2 diverged, 3 failed"),
}


class Block(NamedTuple):
    """The runs of one task: one chunk of points by one chunk of members."""

    points: range
    members: range

    @property
    def runs(self) -> int:
        return len(self.points) * len(self.members)

    @property
    def region(self) -> dict[str, slice]:
        points, members = self
        return {"point": slice(points.start, points.stop), "member": slice(members.start, members.stop)}


def _coordinate(values: list[Any]) -> Any:
    """Numbers and text as they are; anything else, or a mixture, as JSON text."""
    kinds = set(map(type, values))
    if kinds in ({bool}, {float}, {int, float}) or (kinds == {int} and max(map(abs, values)) < 2**63):
        return np.array(values, dtype=float if float in kinds else None)
    return np.array(values if kinds == {str} else [json.dumps(value) for value in values], dtype=object)


def _sizes(experiment: Experiment, sizing: Sizing) -> dict[str, int]:
    return {"point": experiment.count, "member": sizing.members, **sizing.sizes}


def _coordinates(experiment: Experiment, sizing: Sizing) -> dict[str, Any]:
    sizes = _sizes(experiment, sizing)
    coordinates: dict[str, Any] = {dim: np.arange(size) for dim, size in sizes.items()}
    coordinates["time"] = sizing.times
    for dim, labels in (sizing.labels | {"component2": sizing.labels["component"]}).items():
        named = labels - {()} if dim == "parameter" else labels
        if dim in sizes and len(named) == 1 and () not in named:
            coordinates[dim] = np.array(*named, dtype=object)
    if table := experiment.table:
        coordinates |= {"measurement_time": table.times, "column": np.array(table.names, dtype=object)}
        coordinates["measurements"] = ("measurement_time", "column"), table.values
    rows = [experiment.parameters(index) for index in range(experiment.count)]
    return coordinates | {path: ("point", _coordinate([row[path] for row in rows])) for path in rows[0]}


def _template(
    experiment: Experiment, sizing: Sizing, block: tuple[int, int]
) -> tuple[xr.Dataset, dict[str, Any]]:
    sizes = _sizes(experiment, sizing)
    described = {name: (VARIABLES[name].dims, VARIABLES[name].description) for name in sizing.variables}
    variables, encoding = {}, {}
    for name, (further, description) in (described | _OUTCOME).items():
        width = np.prod([*block, *(sizes[dim] for dim in further if dim != "time")], dtype=int)
        span = min(_CHUNK_VALUES // width, SLAB_VALUES // (block[0] * sizing.members), sizes["time"])
        chunks = (*block, *(max(int(span), 2) if dim == "time" else sizes[dim] for dim in further))
        dims = ("point", "member", *further)
        fill = np.int8(Status.PENDING) if name == "status" else np.float64("nan")
        lazy = dask.array.full([sizes[dim] for dim in dims], fill, chunks=-1)
        variables[name] = dims, lazy, {"long_name": description}
        encoding[name] = {
            "chunks": chunks,
            "fill_value": fill,
            "compressors": ZstdCodec(level=1, checksum=True),
        }
    attributes = {
        "spec": json.dumps(experiment.document),
        "format_version": FORMAT_VERSION,
        "twinrun_version": VERSION,
    }
    return xr.Dataset(variables, _coordinates(experiment, sizing), attributes), encoding


@dataclass(frozen=True)
class Store:
    """A store at a path or URL. Reading it needs only xarray; this class knows its conventions."""

    location: str

    @cached_property
    def files(self) -> Files:
        return Files(self.location)

    def create(self, experiment: Experiment, sizing: Sizing, block: tuple[int, int]) -> None:
        """Write the metadata and coordinates. Every run is pending."""
        template, encoding = _template(experiment, sizing, block)
        # For good, since `catch_warnings` would undo the filters of other threads.
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        template.to_zarr(
            self.files.zarr, mode="w-", compute=False, encoding=encoding, zarr_format=3, consolidated=True
        )

    def mend(self, experiment: Experiment, sizing: Sizing) -> None:
        """Write the coordinates again, which no block would."""
        group: Any = zarr.open_group(self.files.zarr, mode="r+", use_consolidated=True, zarr_format=3)
        for name, coordinate in xr.Coordinates(_coordinates(experiment, sizing)).items():
            group[name][...] = coordinate.values

    def has_results(self) -> bool:
        return bool(self.files.names("status/c"))

    def attributes(self) -> dict[str, Any]:
        """Empty if this is no twinrun store. They can be read even if chunks are damaged."""
        try:
            attributes = json.loads(b"".join(self.files.read("zarr.json")))["attributes"]
            return attributes if "twinrun_version" in attributes else {}
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def has_table(self, table: Table) -> bool:
        expected = {"measurement_time": table.times, "measurements": table.values, "column": table.names}
        try:
            group: Any = zarr.open_group(self.files.zarr, mode="r", use_consolidated=True, zarr_format=3)
            return all(
                np.array_equal(group[name][...], values, equal_nan=name != "column")
                for name, values in expected.items()
            )
        except (KeyError, *DAMAGE):
            return False

    def open(self, chunks: Any = None) -> xr.Dataset:
        try:
            dataset = xr.open_zarr(self.files.zarr, chunks=chunks, consolidated=True, zarr_format=3)
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, BadZipFile) as error:
            raise NotFoundError(f"there is no twinrun store at {self.location}: {error}") from error
        except RuntimeError as error:
            raise InputError(f"{self.location} is damaged ({error}); run its spec into it again") from error
        version = dataset.attrs.get("format_version")
        if not isinstance(version, int) or "spec" not in dataset.attrs:
            raise NotFoundError(f"{self.location} is a Zarr store, but twinrun did not write it")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.location} has format {version}, from a later twinrun; upgrade to read it"
            )
        return dataset

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Lazy, and not backed by Dask: indexing it reads the chunks that are on disk then."""
        return self.open()

    @cached_property
    def experiment(self) -> Experiment:
        return Experiment(json.loads(self.dataset.attrs["spec"]), NONE, lambda *named: self._table())

    def _table(self) -> Table:
        values = self.dataset["measurements"]
        return Table(values["measurement_time"].values, values.values, tuple(values["column"].values))

    @property
    def variables(self) -> list[str]:
        """Those besides `status` and `end_time`."""
        return [str(name) for name in self.dataset.data_vars if name not in _OUTCOME]

    @property
    def sizes(self) -> dict[str, int]:
        return {str(dim): size for dim, size in self.dataset.sizes.items()}

    @property
    def block_shape(self) -> tuple[int, int]:
        return self.dataset["status"].encoding["chunks"]

    def blocks(self) -> Iterator[Block]:
        (points, members), (height, width) = self.dataset["status"].shape, self.block_shape
        for point in range(0, points, height):
            for member in range(0, members, width):
                yield Block(range(points)[point : point + height], range(members)[member : member + width])

    def holds(self, block: Block) -> bool:
        """Whether the block has results, and each of its chunks is there and passes its checksum."""
        height, width = self.block_shape
        try:
            status = self.dataset["status"][block.region].values
            if np.isin(status, [Status.PENDING, Status.FAILED]).any():
                return False
            for name, variable in self.dataset.data_vars.items():
                counts = np.ceil(np.divide(variable.shape, variable.encoding["chunks"])).astype(int)
                first = block.points.start // height, block.members.start // width
                for rest in np.ndindex(*counts[2:]):
                    if not self.files.size("/".join(map(str, (name, "c", *first, *rest)))):
                        return False
                variable[block.region].load()
        except (FileNotFoundError, *DAMAGE):
            return False
        return True

    def write(self, block: Block, arrays: Arrays) -> None:
        """`status` goes last, so a block that has it has everything."""
        # Two writers that share a chunk would silently lose each other's rows.
        for indices, chunk, size in zip(block, self.block_shape, self.dataset["status"].shape, strict=True):
            if indices.start % chunk or indices.stop != min(indices.start + chunk, size):
                raise ValueError(f"{block} is not a whole chunk")
        for names in ([name for name in arrays if name != "status"], ["status"]):
            part = xr.Dataset({name: (self.dataset[name].dims, arrays[name]) for name in names})
            part.to_zarr(
                self.files.zarr,
                mode="r+",
                region=block.region,
                zarr_format=3,
                consolidated=True,
                write_empty_chunks=True,
            )
