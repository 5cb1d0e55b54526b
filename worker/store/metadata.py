"""What a store's root says: its arrays, its blocks and the names of their files."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...core.diagnostics import VARIABLES
from ...core.errors import InputError, NotFoundError
from . import checksums, chunks, dimensions
from .errors import DamageError
from .files import Files
from .template import FORMAT_VERSION, OUTCOME

CHECKPOINTS = "checkpoints"
"""The folder in which long blocks keep their work until they are done."""

_INDEX = re.compile("0|[1-9][0-9]{0,17}")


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


@dataclass(frozen=True)
class Metadata:
    location: str
    """A path or a URL."""
    headers: Mapping[str, str] | None = field(default=None, kw_only=True, repr=False, compare=False)
    """For requests over HTTP."""

    @cached_property
    def files(self) -> Files:
        return Files(self.location, self.headers)

    def has_results(self) -> bool:
        return bool(self.files.names("status/c"))

    @cached_property
    def root(self) -> bytes:
        root = self.files.read("zarr.json")
        if root is None:
            raise NotFoundError(f"there is no twinrun store at {self.location}")
        try:
            attributes = json.loads(root)["attributes"]
            version = int(attributes["format_version"])
            _ = attributes["spec"]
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
    def arrays(self) -> dict[str, Any]:
        return json.loads(self.root)["consolidated_metadata"]["metadata"]

    @cached_property
    def _attributes(self) -> dict[str, Any]:
        return json.loads(self.root)["attributes"]

    def attributes(self) -> dict[str, Any]:
        """Empty if this is no twinrun store. They can be read even if chunks are damaged."""
        try:
            return self._attributes
        except (NotFoundError, DamageError):
            return {}

    @property
    def spec(self) -> dict[str, Any]:
        return json.loads(self._attributes["spec"])

    @property
    def is_search(self) -> bool:
        return "search" in self.attributes()

    @property
    def is_finished(self) -> bool:
        """Of a search: whether it has its final answers."""
        return json.loads(self._attributes["search"])["finished"]

    @cached_property
    def _per_run(self) -> list[str]:
        return [name for name, array in self.arrays.items() if array["dimension_names"][1:2] == ["member"]]

    @cached_property
    def variables(self) -> list[str]:
        """Those besides `status` and `end_time`."""
        return [name for name in self._per_run if name not in OUTCOME]

    @cached_property
    def summarised(self) -> list[str]:
        """The `variables` that are about a whole point, and not about each series of a pool."""
        return [name for name in self.variables if "series" not in self.arrays[name]["dimension_names"]]

    @cached_property
    def streamed(self) -> list[str]:
        """The variables that a run writes while it is under way: its states, if they are in many files."""
        if self.is_search or self.block_shape != (1, 1) or self._attributes["format_version"] < 2:
            return []
        if "series_time" in self.variables:
            return []
        large = (name for name in self.variables if name in VARIABLES and VARIABLES[name].can_stream)
        names = [name for name in large if chunks.is_plain(self.arrays[name])]
        is_cut = any(self.chunk_shape(name)[2:] != self.arrays[name]["shape"][2:] for name in names)
        return names if is_cut else []

    @cached_property
    def gathered(self) -> list[str]:
        """The other `variables`, which are written when a block is done."""
        return [name for name in self.variables if name not in self.streamed]

    def chunk_shape(self, name: str) -> list[int]:
        return self.arrays[name]["chunk_grid"]["configuration"]["chunk_shape"]

    def time_span(self, name: str) -> int:
        """The saved times in each piece of a variable that can be read on its own."""
        sharding = self.arrays[name]["codecs"][0].get("configuration", {})
        return sharding.get("chunk_shape", self.chunk_shape(name))[2]

    @cached_property
    def axes(self) -> Sequence[str]:
        """The names that the axes of a grid have, if there is one."""
        mesh = self.attributes().get("mesh")
        return json.loads(mesh)["axes"] if mesh else dimensions.AXES

    @cached_property
    def sizes(self) -> Mapping[str, int]:
        """From the metadata alone, whereas `dataset` reads the coordinates. A grid adds `component`."""
        sizes = {
            dim: size
            for array in self.arrays.values()
            for dim, size in zip(array["dimension_names"], array["shape"], strict=True)
        }
        states = dimensions.folded(sizes, self.axes)
        if mesh := self.attributes().get("mesh"):
            states = dict.fromkeys(states, int(json.loads(mesh)["components"]))
        return sizes | states

    @property
    def block_shape(self) -> tuple[int, int]:
        height, width = self.chunk_shape("status")
        return height, width

    @property
    def block_count(self) -> int:
        (points, members) = self.arrays["status"]["shape"]
        (height, width) = self.block_shape
        return -(-points // height) * -(-members // width)

    def blocks(self) -> Iterator[Block]:
        (points, members) = self.arrays["status"]["shape"]
        (height, width) = self.block_shape
        for point in range(0, points, height):
            for member in range(0, members, width):
                yield self.block_of(point, member)

    def block_of(self, point: int, member: int) -> Block:
        (points, members), (height, width) = self.arrays["status"]["shape"], self.block_shape
        point, member = point // height * height, member // width * width
        return Block(range(points)[point : point + height], range(members)[member : member + width])

    def place(self, block: Block) -> tuple[str, str]:
        height, width = self.block_shape
        return str(block.points.start // height), str(block.members.start // width)

    def keys(self, name: str, *first: str) -> list[str]:
        """Of an array's files; of those alone whose place begins so."""
        counts = np.ceil(np.divide(self.arrays[name]["shape"], self.chunk_shape(name))).astype(int)
        if len(first) > len(counts) or not all(
            _INDEX.fullmatch(p) and int(p) < n for p, n in zip(first, counts, strict=False)
        ):
            return []
        return ["/".join(map(str, (name, "c", *first, *rest))) for rest in np.ndindex(*counts[len(first) :])]

    def is_key(self, key: str) -> bool:
        """Whether it is among `all_keys`, so that it cannot lead out of the store."""
        name, _, place = key.partition("/c/")
        if place:
            return name in self.arrays and key in self.keys(name, *place.split("/"))
        folder, _, file = key.rpartition("/")
        if folder == checksums.FOLDER and file.count(".") == 1:
            return bool(self.keys("status", *file.split(".")))
        return key in ("zarr.json", checksums.COORDINATES) or (file == "zarr.json" and folder in self.arrays)

    def _block_keys(self, block: Block) -> list[str]:
        place = self.place(block)
        names = ["status", "end_time", *self.variables]
        return [*(key for name in names for key in self.keys(name, *place)), checksums.list_key(*place)]

    def all_keys(self) -> Iterator[str]:
        """Of every file that the store may have. Each block's `status` comes before its other files."""
        yield from ("zarr.json", checksums.COORDINATES)
        for name in self.arrays:
            yield f"{name}/zarr.json"
            yield from self.keys(name) if name not in self._per_run else ()
        for block in self.blocks():
            yield from self._block_keys(block)
