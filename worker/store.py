"""The Zarr store of an experiment: creating it, opening it, and writing one block of it."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import MemoryStore

from ..core.engine.batch import Status
from ..core.engine.simulate import Arrays
from ..core.errors import InputError, NotFoundError, TwinrunError
from ..core.observing.clock import Clock
from ..core.observing.table import Table
from ..core.spec.experiment import Experiment
from ..core.spec.limits import NONE
from ..core.spec.sizing import Sizing
from . import checksums, chunks, own_time, trials
from .errors import DamageError, StoreError
from .files import Files
from .template import (
    FORMAT_VERSION,
    OUTCOME,
    UNFINISHED,
    along_points,
    coordinate_files,
    coordinates_of,
    template,
)

_ZARR: dict[str, Any] = {"zarr_format": 3, "consolidated": True}


class Block(NamedTuple):
    """The runs of one task: one chunk of points by one chunk of members."""

    points: range
    members: range

    @property
    def runs(self) -> int:
        return len(self.points) * len(self.members)

    @property
    def corner(self) -> tuple[int, int]:
        return self.points.start, self.members.start

    @property
    def region(self) -> dict[str, slice]:
        points, members = self
        return {"point": slice(points.start, points.stop), "member": slice(members.start, members.stop)}


@contextmanager
def decoding() -> Iterator[None]:
    """Around a read. The codecs raise these for a chunk that is not whole."""
    try:
        yield
    except TwinrunError:
        raise
    except (RuntimeError, ValueError) as error:
        raise checksums.damaged("a chunk", f"cut short or altered ({error})") from error


@contextmanager
def _staged(files: dict[str, bytes]) -> Iterator[MemoryStore]:
    """A Zarr store in memory that starts with these files, and leaves in their place what is written."""
    held: Any = {name: default_buffer_prototype().buffer.from_bytes(data) for name, data in files.items()}
    yield MemoryStore(held)
    files |= {name: data.to_bytes() for name, data in held.items()}


def _chunks(files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {name: data for name, data in files.items() if "/c/" in name}


def _described(arrays: Mapping[str, Any]) -> dict[str, bytes]:
    return {f"{name}/zarr.json": json.dumps(array).encode() for name, array in arrays.items()}


@dataclass(frozen=True)
class Store:
    """A store at a path or URL. Reading it needs only xarray; this class also checks what it reads."""

    location: str
    whole: bool = False
    """Whether every block is known to have been written, so that none can be merely pending."""

    @cached_property
    def files(self) -> Files:
        return Files(self.location)

    def create(self, experiment: Experiment, sizing: Sizing, block: tuple[int, int]) -> None:
        """Write the metadata and coordinates, the root last. Every run is pending."""
        coordinates = coordinates_of(experiment, sizing)
        root = template(experiment, sizing, block, coordinates)
        arrays = root["consolidated_metadata"]["metadata"]
        files = coordinate_files(arrays, experiment.table, coordinates)
        listed = checksums.listing(files, root["attributes"]["spec"])
        self.files.write(_described(arrays) | files | {checksums.COORDINATES: listed})
        self.files.write({"zarr.json": json.dumps(root).encode()})

    def grow(self, experiment: Experiment, progress: str) -> None:
        """Record a search's points and its answers so far. A reader with the earlier root can go on."""
        root = json.loads(self._root)
        root["attributes"]["search"], arrays = progress, root["consolidated_metadata"]["metadata"]
        longer = {name: array for name, array in arrays.items() if array["dimension_names"][:1] == ["point"]}
        for array in longer.values():
            array["shape"][0] = experiment.count
        self._require_same()
        points = {name: (("point",), values) for name, values in along_points(experiment).items()}
        self.files.write(coordinate_files(arrays, None, points) | _described(longer))
        self.files.write({"zarr.json": json.dumps(root).encode()})

    def read_coordinates(self) -> None:
        """It raises if they are damaged."""
        with decoding():
            for coordinate in self.open().coords.values():
                coordinate.variable[...].load()  # a copy, so that they are not all held at once

    def mend(self, experiment: Experiment, sizing: Sizing) -> None:
        """Write the coordinates again, which no block would. A search finds its points anew."""
        if experiment.search:
            self.grow(experiment, json.dumps(UNFINISHED))
        fixed = {
            name: self._arrays[name]
            for name in self._arrays.keys() - checksums.growing(json.loads(self._root))
        }
        files = coordinate_files(fixed, experiment.table, coordinates_of(experiment, sizing))
        self.files.write(files | {checksums.COORDINATES: checksums.listing(files, self.attributes()["spec"])})

    def has_results(self) -> bool:
        return bool(self.files.names("status/c"))

    @cached_property
    def _root(self) -> bytes:
        root = self.files.read("zarr.json")
        if root is None:
            raise NotFoundError(f"there is no twinrun store at {self.location}")
        try:
            attributes = json.loads(root)["attributes"]
            version, _ = int(attributes["format_version"]), attributes["spec"]
        except ValueError:
            raise checksums.damaged("zarr.json", "not valid JSON") from None
        except (KeyError, TypeError):
            raise NotFoundError(f"{self.location} is a Zarr store, but twinrun did not write it") from None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.location} has format {version}, from a later twinrun; upgrade to read it"
            )
        return root

    @cached_property
    def _arrays(self) -> dict[str, Any]:
        return json.loads(self._root)["consolidated_metadata"]["metadata"]

    @cached_property
    def _attributes(self) -> dict[str, Any]:
        return json.loads(self._root)["attributes"]

    def attributes(self) -> dict[str, Any]:
        """Empty if this is no twinrun store. They can be read even if chunks are damaged."""
        try:
            return self._attributes
        except (NotFoundError, DamageError):
            return {}

    @cached_property
    def _checked(self) -> checksums.CheckedStore:
        root = self._root
        try:
            return checksums.CheckedStore(self.files.for_zarr(), root, self.whole)
        except (KeyError, TypeError, AttributeError):
            raise checksums.damaged("zarr.json", "altered") from None

    def copy(self, key: str, file: IO[bytes]) -> bool:
        """One file, checked, into an empty one. False if there is no such file, or its block is pending."""
        name, _, place = key.partition("/c/")
        if place and (name not in self._arrays or key not in self._keys(name, *place.split("/")[:2])):
            return False
        return sync(self._checked.copy(key, file))

    def _keys(self, name: str, *first: str) -> list[str]:
        """Of an array's files; of those alone whose place begins so."""
        array = self._arrays[name]
        counts = np.ceil(
            np.divide(array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"])
        ).astype(int)
        if len(first) > len(counts) or not all(
            p.isdecimal() and int(p) < n for p, n in zip(first, counts, strict=False)
        ):
            return []
        return ["/".join(map(str, (name, "c", *first, *rest))) for rest in np.ndindex(*counts[len(first) :])]

    def all_keys(self) -> Iterator[str]:
        """Of every file that the store may have. Each block's `status` comes before its other files."""
        yield from ("zarr.json", checksums.COORDINATES)
        for name in self._arrays:
            yield f"{name}/zarr.json"
            yield from self._keys(name) if name not in self._per_run else ()
        for block in self.blocks():
            yield from self._block_keys(block)

    def _place(self, block: Block) -> tuple[str, str]:
        height, width = self.block_shape
        return str(block.points.start // height), str(block.members.start // width)

    def _block_keys(self, block: Block) -> list[str]:
        place, names = self._place(block), ["status", "end_time", *self.variables]
        return [*(key for name in names for key in self._keys(name, *place)), checksums.list_key(*place)]

    def open(self, chunks: Any = None, dates: bool = False) -> xr.Dataset:
        """Dates stay numbers unless they are asked for, since those of some calendars take much memory."""
        with decoding():
            coder = xr.coders.CFDatetimeCoder(time_unit="us") if dates else False
            return xr.open_zarr(self._checked, chunks=chunks, decode_times=coder, **_ZARR)  # type: ignore

    @cached_property
    def dataset(self) -> xr.Dataset:
        """Lazy, and not backed by Dask: indexing it reads the chunks that are on disk then."""
        return self.open()

    @cached_property
    def experiment(self) -> Experiment:
        """With the points that a search has tried."""
        specified = self.specified
        if not specified.search:
            return specified
        with decoding():
            columns = {name: self.dataset[name].values for name in trials.names(specified)}
        return specified.trying(trials.Stored(specified, columns))

    @property
    def spec(self) -> dict[str, Any]:
        return json.loads(self._attributes["spec"])

    @property
    def is_search(self) -> bool:
        return "search" in self.attributes()

    def asked(self, rows: slice) -> NDArray[np.bool_]:
        """Which runs of these points are to be done. A search gives few members to most of its points."""
        points, members = self._arrays["status"]["shape"]
        if not self.is_search:
            return np.broadcast_to(True, (len(range(points)[rows]), members))
        return np.arange(members) < self.dataset["members"].variable[rows].values[:, None]

    @cached_property
    def specified(self) -> Experiment:
        return Experiment(
            self.spec,
            NONE,
            lambda *named, early=False: self.input_table() if early else self.table(),
        )

    def coordinate(self, name: str) -> NDArray[Any]:
        """Checked, and without the time that opening the whole store takes."""
        array = self._arrays[name]
        values = np.full(
            array["shape"],
            array["fill_value"],
            object if array["data_type"] == "string" else array["data_type"],
        )
        for key in self._keys(name):
            if (data := sync(self._checked.get(key, default_buffer_prototype()))) is not None:
                with decoding():
                    chunks.decode(name, array, (0,), {key: data.to_bytes()}, values)
        return values

    @cached_property
    def times(self) -> NDArray[np.float64]:
        return self.coordinate("time")

    def input_table(self) -> Table:
        """Its copy of `inputs.data`."""
        times, values, names = map(self.coordinate, ("input_time", "inputs", "input"))
        return Table(times, values, tuple(map(str, names)))

    def table(self) -> Table:
        """The store's own copy of the measurements."""
        times, values, names = map(self.coordinate, ("measurement_time", "measurements", "column"))
        attributes = self.attributes()
        with decoding():
            clock = Clock(**json.loads(attributes.get("data_clock", "{}")))
        dates = self.coordinate(own_time.ALONG_MEASUREMENTS).astype(float) if clock.months else None
        columns = json.loads(attributes.get("data", "{}")).get("columns", [])
        others = {each["name"]: each["role"] for each in columns if each["name"] not in names}
        return Table(times, values, tuple(map(str, names)), clock=clock, dates=dates, others=others)

    @cached_property
    def _per_run(self) -> list[str]:
        return [name for name, array in self._arrays.items() if array["dimension_names"][1:2] == ["member"]]

    @property
    def variables(self) -> list[str]:
        """Those besides `status` and `end_time`."""
        return [name for name in self._per_run if name not in OUTCOME]

    @property
    def sizes(self) -> dict[str, int]:
        """From the metadata alone, whereas `dataset` reads the coordinates."""
        return {
            dim: size
            for array in self._arrays.values()
            for dim, size in zip(array["dimension_names"], array["shape"], strict=True)
        }

    @property
    def block_shape(self) -> tuple[int, int]:
        return tuple(self._arrays["status"]["chunk_grid"]["configuration"]["chunk_shape"])

    @property
    def block_count(self) -> int:
        (points, members), (height, width) = self._arrays["status"]["shape"], self.block_shape
        return -(-points // height) * -(-members // width)

    def blocks(self) -> Iterator[Block]:
        (points, members), (height, width) = self._arrays["status"]["shape"], self.block_shape
        for point in range(0, points, height):
            for member in range(0, members, width):
                yield Block(range(points)[point : point + height], range(members)[member : member + width])

    def check(self, block: Block) -> Status | None:
        """PENDING or FAILED if the block has no results, and None if they are intact. Damage raises."""
        place = self._place(block)
        if not self.files.exists(checksums.status_key(*place)):
            if self.files.exists(checksums.list_key(*place)):
                raise checksums.damaged(checksums.status_key(*place), "missing")
            return Status.PENDING
        with decoding():
            found = {
                name: each.variable[block.region].values for name, each in self.dataset.data_vars.items()
            }
            statuses = found["status"][self.asked(block.region["point"])[:, block.region["member"]]]
        return next(
            (status for status in (Status.PENDING, Status.FAILED) if (statuses == status).any()), None
        )

    def holds(self, block: Block) -> bool:
        """Whether the block has results, and they are intact."""
        try:
            return self.check(block) is None
        except DamageError:
            return False

    def encode(self, block: Block, arrays: Arrays) -> dict[str, bytes]:
        """The block's files."""
        # Two writers that share a chunk would silently lose each other's rows.
        for indices, chunk, size in zip(
            block, self.block_shape, self._arrays["status"]["shape"], strict=True
        ):
            if indices.start % chunk or indices.stop != min(indices.start + chunk, size):
                raise ValueError(f"{block} is not a whole chunk")
        return self._encoded(block, arrays)

    def _encoded(self, block: Block, arrays: Arrays) -> dict[str, bytes]:
        files = {}
        for name, values in arrays.items():
            files |= (
                chunks.encode(name, self._arrays[name], block.corner, values)
                if chunks.is_plain(self._arrays[name])
                else {}
            )
        if sharded := {
            name: self._arrays[name] for name in arrays if not chunks.is_plain(self._arrays[name])
        }:
            part = xr.Dataset(
                {name: (array["dimension_names"], arrays[name]) for name, array in sharded.items()}
            )
            with _staged(staged := _described(sharded) | {"zarr.json": self._root}) as memory:
                part.to_zarr(memory, mode="r+", region=block.region, write_empty_chunks=True, **_ZARR)
            files |= _chunks(staged)
        return files

    def _require_same(self) -> None:
        """A worker that was frozen may come to write long after the store was deleted or replaced."""
        now = Store(self.location)
        if self.files.read("zarr.json") != self._root and not (
            self.is_search
            and now.attributes().get("spec") == self.attributes()["spec"]
            and now.block_shape == self.block_shape
        ):
            raise StoreError("cannot write the store, since it is not there; check its disk or its server")

    def write(self, block: Block, files: dict[str, bytes]) -> None:
        """Unless the block has results."""
        self._require_same()
        if not self.holds(block):
            self._replace(block, files)

    def _replace(self, block: Block, files: dict[str, bytes], **notes: object) -> None:
        """`status` goes first and comes back last, so a block that has it has everything."""
        place = self._place(block)
        status, listed = checksums.status_key(*place), checksums.list_key(*place)
        self.files.discard(status, listed)
        self.files.write({name: data for name, data in files.items() if name != status})
        self.files.write({listed: checksums.listing(files, self.attributes()["spec"], **notes)})
        self.files.write({status: files[status]})
        if not self.files.exists("zarr.json"):
            self.files.discard(*files, listed)
            self.files.prune()
            raise StoreError("cannot write the store, since it has gone; check its disk or its server")

    def listed(self, block: Block) -> bytes | None:
        return self.files.read(checksums.list_key(*self._place(block)))

    def read_into(self, block: Block, listed: bytes | None, arrays: Arrays) -> list[int]:
        """A search's block, by its list. The answer is its trials' marks; none unless it is intact."""
        try:
            sums = json.loads(listed or "")
            files = {key: self.files.read(key) or b"" for key in sums if "/c/" in key}
            if listed != checksums.listing(files, self.attributes()["spec"], trials=sums["trials"]):
                return []
        except (ValueError, KeyError, TypeError):
            return []
        for name, values in arrays.items():
            chunks.decode(name, self._arrays[name], block.corner, files, values)
        return sums["trials"]

    def rewrite(self, block: Block, listed: bytes | None, arrays: Arrays, marks: list[int]) -> None:
        """A search's block, with more runs; unless another task has done so since it had this list."""
        files = self._encoded(block, arrays)
        self._require_same()
        if self.listed(block) in (listed, None):
            self._replace(block, files, trials=marks)
