"""Uploaded files of measurements, kept as they came and named by their content."""

import hashlib
import os
import pickle
import re
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any

from ...core.errors import NotFoundError, ServiceError, SpecError
from ...core.observing.format import Format, RecordFormat
from ...core.observing.names import bare
from ...core.observing.overview import overview
from ...core.observing.records import PLACES
from ...core.observing.table import FIELD, Table
from ...core.spec.limits import Limits
from ...core.spec.reading import PARTICLES
from ...worker.open_files import when_closed
from ..documents import DATASET_ID, Dataset
from ..scratch import scratch
from . import parse
from .preview import doubts
from .room import NoRoomError
from .states import with_states

_SMALL_BYTES = 2**20
# gzip, xlsx or npz, NetCDF 4, Parquet and mat files may hold far more than their size.
_PACKED = (b"\x1f\x8b", b"PK", b"\x89HDF", b"PAR1", b"MATLAB")


class _Parsed:
    """A table that waits in a scratch file, and is in memory only while something uses it."""

    def __init__(self, table: Table) -> None:
        self._file = scratch()
        self._lock = threading.Lock()
        self._used = weakref.ref(table)
        weakref.finalize(self, self._file.close)
        pickle.dump(table, self._file, protocol=5)

    def table(self) -> Table:
        with self._lock:
            if (table := self._used()) is None:
                self._file.seek(0)
                table = pickle.load(self._file)
                self._used = weakref.ref(table)
            return table


def is_small(file: IO[bytes]) -> bool:
    """Whether reading it surely takes little memory."""
    file.seek(0)
    return not file.read(6).startswith(_PACKED) and file.seek(0, os.SEEK_END) <= _SMALL_BYTES


class Datasets:
    def __init__(self, folder: Path, limits: Limits) -> None:
        self._folder, self._limits = folder, limits
        self._parsed = lru_cache(maxsize=2)(self._parse)

    @contextmanager
    def draft(self) -> Iterator[IO[bytes]]:
        """A file to receive an upload, which is gone afterwards unless `keep` took it."""
        try:
            self._folder.mkdir(exist_ok=True)
            with (
                tempfile.TemporaryDirectory(dir=self._folder) as folder,
                Path(folder, "draft").open("w+b") as file,
            ):
                yield file
        except OSError as error:
            raise ServiceError(f"cannot keep the file: {error.strerror}") from error

    def keep(self, draft: IO[bytes]) -> Dataset:
        """A file that needs options to be read is kept too, since they come with the spec."""
        draft.seek(0)
        id, size = hashlib.file_digest(draft, "sha256").hexdigest()[:32], draft.tell()  # type: ignore
        if not size:
            raise SpecError(("body", "is empty; send the file itself as the body"))
        os.fsync(draft.fileno())
        draft.close()
        if known := self._path(id):
            with suppress(PermissionError):  # on Windows, while the same content is being read
                Path(draft.name).replace(known)
        else:
            when_closed(Path(draft.name).replace, self._folder / id)
        try:
            return self.describe(id)
        except NoRoomError:
            if not known:
                when_closed((self._folder / id).unlink, missing_ok=True)
            raise

    def describe(self, id: str, format: Format | None = None) -> Dataset:
        """As it is read with these options, or with none."""
        size = self._existing(id).stat().st_size
        try:
            table = self.as_it_may_be_read(id, format or Format())
        except NoRoomError:
            raise
        except SpecError as error:
            return {
                "id": id,
                "bytes": size,
                "rows": None,
                "columns": [],
                "data": None,
                "warnings": [str(error)],
            }
        return {
            "id": id,
            "bytes": size,
            "rows": len(table.times),
            "columns": list(table.names),
            "data": overview(table),
            "warnings": doubts(table),
        }

    def as_it_may_be_read(self, id: str, format: Format) -> Table:
        """As records, if it has their columns and cannot be a table with a column for each series."""
        self._existing(id)
        try:
            return self.read(id, format)
        except SpecError as error:
            if type(format) is not Format:
                raise
            with suppress(SpecError):
                table = self.read(id, RecordFormat(**dict(format)))
                places = sum(bare(name).casefold() in PLACES for name in table.names)
                has_values = table.header and table.header.value_column
                if (places and has_values) or (places > 1 and isinstance(error, NoRoomError)):
                    return table
            raise

    def _existing(self, id: str) -> Path:
        if not (path := self._path(id)):
            raise NotFoundError(f"there is no dataset {id[:100]!r}")
        return path

    def _path(self, id: str) -> Path | None:
        return self._folder / id if re.fullmatch(DATASET_ID, id) and (self._folder / id).is_file() else None

    def read(self, id: str, format: Format, *, early: bool = False) -> Table:
        if not self._path(id):
            raise SpecError(
                (FIELD, "is not the id of a dataset here; upload the file to POST /v1/datasets first")
            )
        return self._parsed(id, type(format), format.model_dump_json(), early).table()

    def with_states(self, spec: Any) -> Any:
        """With the states of a dataset in place of its id, wherever `filter.initial_particles` has one."""

        def opened(id: str) -> IO[bytes]:
            if not (path := self._path(id)):
                remedy = "upload the file to POST /v1/datasets first"
                raise SpecError((PARTICLES, f"is neither climate nor the id of a dataset here; {remedy}"))
            return path.open("rb")

        return with_states(spec, opened, self._limits)

    def is_small(self, id: str) -> bool:
        """True too if there is no such dataset."""
        if not (path := self._path(id)):
            return True
        with path.open("rb") as file:
            return is_small(file)

    def _parse(self, id: str, kind: type[Format], format: str, early: bool) -> _Parsed:
        """Inputs, which are read `early`, are held beside the measurements."""
        limits = self._limits.model_copy(
            update={"table_bytes": self._limits.table_bytes // (8 if early else 1)}
        )
        with (self._folder / id).open("rb") as file:
            return _Parsed(parse(file, kind.model_validate_json(format), limits, early=early))

    def delete(self, id: str) -> None:
        """Experiments have their own copies."""
        when_closed(self._existing(id).unlink, missing_ok=True)
