"""Reading the Zarr store of an experiment."""

import itertools
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...core.diagnostics import dims_of
from ...core.engine.batch import Status
from ...core.engine.simulate import Arrays
from ...core.errors import TwinrunError
from ...core.grids.mesh_domain import AnyDomain
from ...core.interrupts import check_interrupt
from ...core.observing.file_time import FileTime
from ...core.observing.series import SeriesIndex, ordered
from ...core.observing.table import RecordsHeader, Table
from ...core.schema.section import Floats
from ...core.spec.experiment import Experiment
from ...core.spec.limits import NONE
from ...core.spec.restart import Restart
from . import checksums, chunks, dimensions, names, own_time, small, trials
from .errors import DamageError
from .metadata import Block, Metadata
from .template import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr

    from .checked import CheckedStore

ZARR: dict[str, Any] = {"zarr_format": 3, "consolidated": True}
_FEW = 64  # chunks of one array


@contextmanager
def decoding() -> Iterator[None]:
    """Around a read. The codecs raise these for a chunk that is not whole."""
    check_interrupt()
    try:
        yield
    except TwinrunError:
        raise
    except (RuntimeError, ValueError) as error:
        raise checksums.damaged("a chunk", f"cut short or altered ({error})") from error


@dataclass(frozen=True)
class Store(Metadata):
    """xarray alone can read a store. This class also checks what it reads."""

    whole: bool = False
    """Whether every block is known to have been written, so that none can be merely pending."""

    def read_coordinates(self) -> None:
        """It raises if they are damaged."""
        coordinates = self.arrays.keys() - self._per_run if self._small else None
        if coordinates and coordinates <= self._small:
            for name in coordinates:
                self.read(name)
            return
        with decoding():
            for coordinate in self.open().coords.values():
                coordinate.variable[...].load()  # a copy, so that they are not all held at once

    def read_labels(self) -> None:
        """It raises if the root, or the labels along a dimension, are damaged."""
        if not self._small:
            _ = self.dataset
            return
        for name in self._small & self.sizes.keys():
            self.read(name)

    @cached_property
    def _checked(self) -> "CheckedStore":
        from .checked import CheckedStore  # Zarr is slow to import, and a small store can do without it

        root = self.root
        try:
            merged = {name for pair in names.alike(self.arrays) if self.files.are_one(*pair) for name in pair}
            return CheckedStore(self.files, root, self.whole, merged)
        except (KeyError, TypeError, AttributeError):
            raise checksums.damaged("zarr.json", "altered") from None

    def copy(self, key: str, file: IO[bytes]) -> bool:
        """One file, checked, into an empty one. False if there is no such file, or its block is pending."""
        return self.is_key(key) and self._checked.copy(key, file)

    def size(self, key: str) -> int | None:
        """In bytes. None if there is no such file, or its block is pending."""
        return self._checked.size(key) if self.is_key(key) else None

    def copy_part(self, key: str, size: int, span: range, file: IO[bytes]) -> None:
        """Some bytes of a file that has this `size`, into an empty one."""
        self._checked.copy_part(key, size, span, file)

    def open(self, chunks: Any = None, dates: bool = False, without: Sequence[str] = ()) -> "xr.Dataset":
        """Dates stay numbers unless they are asked for, since those of some calendars take much memory."""
        import xarray as xr  # which is slow to import, and `read` seldom needs

        with decoding():
            coder: Any = xr.coders.CFDatetimeCoder(time_unit="us") if dates else False
            stored = xr.open_zarr(
                self._checked, chunks=chunks, decode_times=coder, drop_variables=without, **ZARR
            )
        paths = names.paths(self.arrays)
        return stored.rename_vars(paths) if paths else stored

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """Lazy, and not backed by Dask: indexing it reads the chunks that are on disk then.

        It has no coordinates of a grid, which may be as long as a state.
        """
        return self.open(without=[dim for parts in dimensions.parts(self.axes).values() for dim in parts])

    @cached_property
    def _small(self) -> set[str]:
        """The arrays whose chunks are so few and so near that Zarr gains nothing by reading many at once."""
        if not self.files.local or self.attributes().get("format_version") != FORMAT_VERSION:
            return set()
        try:
            plain = {name: each for name, each in self.arrays.items() if chunks.is_plain(each)}
            few = {name for name, each in plain.items() if chunks.count(each) <= _FEW}
            return few if "status" in self._per_run else set()
        except (KeyError, TypeError, ValueError, ZeroDivisionError):  # which Zarr reports as damage
            return set()

    def _chunk(self, key: str) -> bytes | None:
        """None if its block is pending. Damage raises."""
        return self._intact(key) or self._checked.read(key)

    def _intact(self, key: str) -> bytes | None:
        """A chunk that is written, and is as its list says. Of any other, `CheckedStore` finds the cause."""
        name, _, place = key.partition("/c/")
        if name not in self._small:
            return None
        listed = checksums.COORDINATES
        if name in self._per_run:
            block = place.split("/")[:2]
            if not self.files.exists(checksums.status_key(*block)):
                return None
            listed = checksums.list_key(*block)
        data, sums = self.files.read(key), self.files.read(listed)
        return (
            data if data and sums and checksums.matches(sums, self.attributes()["spec"], key, data) else None
        )

    @cached_property
    def _renamed(self) -> dict[str, str]:
        """The array's name for each path that it does not have as its name."""
        return {path: name for name, path in names.paths(self.arrays).items()}

    def read(self, name: str, *indices: small.Index) -> NDArray[Any]:
        """A variable or a coordinate at these indices of its first dimensions, from what is on disk now."""
        with decoding():
            stored_as = self._renamed.get(name, name)
            if stored_as not in self._small:
                return self.dataset[name].variable[indices].values
            return small.read(stored_as, self.arrays[stored_as], indices, self._chunk)

    def dims(self, name: str) -> list[str]:
        """Of an array."""
        return self.arrays[name]["dimension_names"]

    def flat(self, name: str, *indices: small.Index) -> Floats:
        """As `read`, with `component` in place of any grid's dimensions."""
        values = self.read(name, *indices)
        along = itertools.zip_longest(self.dims(name), indices)
        kept = [dim for dim, index in along if not isinstance(index, Integral)]
        sizes = dict(zip(kept, values.shape, strict=True))
        sizes |= dimensions.folded(sizes, self.axes)
        dims = [dim for dim in ("point", "member", *dims_of(name, self.sizes)) if dim in sizes]
        return dimensions.without_land(values.reshape([sizes[dim] for dim in dims]), dims, self.mesh)

    @cached_property
    def mesh(self) -> AnyDomain | None:
        """That of all points, if they have one."""
        return self.specified.point(0).model.domain if "mesh" in self.attributes() else None

    def as_stored(self, name: str, values: NDArray[Any]) -> NDArray[Any]:
        """Some runs' variable, with any grid's dimensions in place of `component`. Without land, a view."""
        if "field" not in self.arrays[name]["dimension_names"]:
            return values
        values = dimensions.with_land(values, dims_of(name, self.sizes), self.mesh)
        return values.reshape(*values.shape[:2], *self.arrays[name]["shape"][2:])

    @cached_property
    def experiment(self) -> Experiment:
        """With the points that a search has tried."""
        specified = self.specified
        if not specified.search:
            return specified
        columns = {name: self.read(name) for name in trials.names(specified)}
        return specified.trying(trials.Stored(specified, columns))

    def asked(self, rows: slice) -> NDArray[np.bool_]:
        """Which runs of these points are to be done. A search gives few members to most of its points."""
        points, members = self.arrays["status"]["shape"]
        if not self.is_search:
            return np.broadcast_to(True, (len(range(points)[rows]), members))
        return np.arange(members) < self.read("members", rows)[:, None]

    @cached_property
    def specified(self) -> Experiment:
        return Experiment(
            self.spec,
            NONE,
            lambda *named, early=False: self.input_table() if early else self.table(),
            lambda name: self.restart(),
        )

    def restart(self) -> Restart:
        """Its copy of the one from which it goes on."""
        earlier, rows = json.loads(self.attributes()["earlier"]), self.coordinate("earlier_runs")
        return Restart(
            earlier["spec"], earlier["restart"], rows.reshape(earlier["points"], -1, rows.shape[1])
        )

    def coordinate(self, name: str) -> NDArray[Any]:
        """Checked, and without the time that opening the whole store takes."""
        array = self.arrays[name]
        values = np.full(
            array["shape"],
            array["fill_value"],
            object if array["data_type"] == "string" else array["data_type"],
        )
        for key in self.keys(name):
            if (data := self._chunk(key)) is not None:
                with decoding():
                    chunks.decode(name, array, (0,), {key: data}, values)
        return values

    @cached_property
    def times(self) -> NDArray[np.float64]:
        return self.coordinate("time")

    def input_table(self) -> Table:
        """Its copy of `inputs.data`."""
        times, values, labels = map(self.coordinate, ("input_time", "inputs", "input"))
        return Table(times, values, tuple(map(str, labels)), series=self._series("input_series"))

    def _series(self, name: str) -> SeriesIndex | None:
        """From the coordinate that has the label of each row, if there is one."""
        if name not in self.arrays:
            return None
        of_rows = self.coordinate(name).tolist()
        labels = ordered(of_rows)
        places = {label: n for n, label in enumerate(labels)}
        return SeriesIndex(labels, np.array([places[label] for label in of_rows]))

    def table(self) -> Table:
        """The store's own copy of the measurements."""
        times, values, labels = map(self.coordinate, ("measurement_time", "measurements", "column"))
        attributes = self.attributes()
        with decoding():
            file_time = FileTime(**json.loads(attributes.get("data_clock", "{}")))
        dates = self.coordinate(own_time.ALONG_MEASUREMENTS).astype(float) if file_time.months else None
        columns = json.loads(attributes.get("data", "{}")).get("columns", [])
        others = {each["name"]: each["role"] for each in columns if each["name"] not in labels}
        header = None
        if "records" in attributes:
            with decoding():
                words, value_column = RecordsHeader(**json.loads(attributes["records"]))
                header = RecordsHeader({name: tuple(each) for name, each in words.items()}, value_column)
        columns = tuple(map(str, labels))
        series = self._series("measurement_series")
        if series and "series_clocks" in attributes:
            own = json.loads(attributes["series_clocks"])
            clocks = tuple(replace(file_time, start=start, months=months) for start, months in own)
            series = replace(
                series, clocks=clocks, dates=self.coordinate(own_time.ALONG_MEASUREMENTS).astype(float)
            )
        return Table(
            times,
            values,
            columns,
            file_time=file_time,
            dates=dates,
            others=others,
            header=header,
            series=series,
        )

    def check(self, block: Block) -> Status | None:
        """PENDING or FAILED if the block has no results, and None if they are intact. Damage raises."""
        place = self.place(block)
        if not self.files.exists(checksums.status_key(*place)):
            if self.files.exists(checksums.list_key(*place)):
                raise checksums.damaged(checksums.status_key(*place), "missing")
            return Status.PENDING
        with decoding():
            for key in (key for name in self.streamed for key in self.keys(name, *place)):
                check_interrupt()
                self._chunk(key)
            gathered = (name for name in self._per_run if name not in self.streamed)
            found = {name: self.read(name, *block.region.values()) for name in gathered}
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

    def listed(self, block: Block) -> bytes | None:
        return self.files.read(checksums.list_key(*self.place(block)))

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
            stored = self.as_stored(name, values)
            chunks.decode(name, self.arrays[name], block.corner, files, stored)
            if not np.may_share_memory(stored, values) and values.size:
                values[:] = stored[self.as_stored(name, np.zeros(values.shape)) == 0].reshape(values.shape)
        return sums["trials"]
