"""The files of one filter.

An entry counts once it is in the journal. From there it moves to the history, when the journal has grown or
someone reads. A snapshot only saves the time of taking all the rows again.
"""

import io
import json
import logging
import shutil
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import ConflictError, NotFoundError, ServiceError, TwinrunError
from ...core.live.entries import TIME, Entry
from ...core.schema.section import Floats
from ...core.version import VERSION
from ...worker.live import Stored
from .disk import DamagedError, make_folder, sync_folder, write_whole
from .history import ROOT, History, Labels
from .journal import Journal, Record

log = logging.getLogger("twinrun")

FORMAT = 1
LEFTOVER = ".leftover"
"""The ending of a folder that is not yet, or no longer, a filter's."""
_ABOUT, _JOURNAL, _HISTORY = "about.json", "journal", "history.zarr"
_JOURNAL_BYTES, _JOURNAL_STATES = 2**18, 8  # it holds at least so many of either
_COMPARED_VALUES = 2**21  # at once, in the search for repeats
_JSON_GROWTH = 8  # from its text to Python's objects


class About(NamedTuple):
    """What never changes."""

    name: str
    created: str
    idempotency_key: str | None
    spec: dict[str, Any]
    labels: Labels
    smooths: bool


@dataclass
class _Held:
    about: About
    about_bytes: int
    journal: Journal
    last: Entry
    rows: Floats
    """Those in the journal."""
    row_count: int
    """Of all."""


def _read_about(folder: Path) -> tuple[About, int]:
    path = folder / _ABOUT
    try:
        document = json.loads(text := path.read_bytes())
        if document["format"] > FORMAT:
            raise ConflictError(f"{folder} has format {document['format']}, from a later twinrun; upgrade")
        return About(*(document[key] for key in About._fields)), len(text)
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        raise DamagedError(path) from None


class Folder:
    """Any thread may use it. It holds a little in memory, from its first use until `let_go`."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.RLock()
        self._held: _Held | None = None
        self.is_removed = False

    @classmethod
    def create(cls, path: Path, about: About, first: Entry) -> "Folder":
        draft = path.with_suffix(LEFTOVER)
        try:
            make_folder(path.parent)
            draft.mkdir()
            document = {"format": FORMAT, "version": VERSION, **about._asdict()}
            write_whole(draft / _ABOUT, json.dumps(document).encode())
            Journal(draft / _JOURNAL).begin(Record(0, first))
            draft.rename(path)
            sync_folder(path.parent)
        except OSError as error:
            shutil.rmtree(draft, ignore_errors=True)
            raise ServiceError(f"cannot write in {path.parent}: {error.strerror}") from None
        return cls(path)

    def remove(self) -> None:
        with self._lock:
            if not self.is_removed:
                with suppress(FileNotFoundError):
                    self._path.rename(self._path.with_suffix(LEFTOVER))
                    sync_folder(self._path.parent)
                self.is_removed, self._held = True, None
        shutil.rmtree(self._path.with_suffix(LEFTOVER), ignore_errors=True)

    def require(self) -> None:
        if self.is_removed:
            raise NotFoundError(f"the filter {self._path.name} has been deleted")

    @contextmanager
    def _using(self) -> Iterator[_Held]:
        with self._lock:
            self.require()
            try:
                self._held = self._held or self._read()
                yield self._held
            except OSError as error:
                self._held = None  # the files say what came of it
                raise ServiceError(f"cannot use {self._path}: {error.strerror}") from None

    def _read(self) -> _Held:
        about, size = _read_about(self._path)
        journal = Journal(self._path / _JOURNAL)
        records = journal.read()
        rows = np.concatenate([record.entry.rows for record in records])
        return _Held(about, size, journal, records[-1].entry.last(), rows, records[0].first_row + len(rows))

    def let_go(self) -> bool:
        """Unless it is in use."""
        if is_free := self._lock.acquire(blocking=False):
            self._held = None
            self._lock.release()
        return is_free

    @property
    def nbytes(self) -> int:
        if not (held := self._held):
            return 0
        return _JSON_GROWTH * held.about_bytes + held.rows.nbytes + state_bytes(held.last)

    @property
    def about(self) -> About:
        return held.about if (held := self._held) else _read_about(self._path)[0]

    @property
    def last(self) -> Entry:
        with self._using() as held:
            return held.last

    def append(self, entry: Entry) -> None:
        """Once this returns, the entry is safe. If it raises, the entry is not there."""
        with self._using() as held:
            held.journal.append(Record(held.row_count, entry))
            held.last, held.rows = entry.last(), np.concatenate([held.rows, entry.rows])
            held.row_count += len(entry.rows)
            # Filters that are fed alike must not all move their journals in the same second.
            longest = _JOURNAL_BYTES + hash(self._path.name) % _JOURNAL_BYTES
            if held.journal.size > max(longest, _JOURNAL_STATES * state_bytes(held.last)):
                with self._as_chore(), self.history():
                    pass

    @contextmanager
    def _as_chore(self) -> Iterator[None]:
        """For what can be made up for later."""
        try:
            yield
        except TwinrunError as error:
            log.warning("filter %s: %s", self._path.name, error)

    @contextmanager
    def history(self) -> Iterator[History]:
        """With every entry. Meanwhile no other is added."""
        with self._using() as held:
            history, about = History(self._path / _HISTORY), held.about
            if len(held.rows) or "time" not in history:
                attributes = {"format": FORMAT, "name": about.name, "spec": json.dumps(about.spec)}
                history.add(held.journal.read(), about.labels, about.smooths, attributes)
                held.journal.begin(Record(held.row_count, held.last))
                held.rows = held.last.rows
            yield history

    def history_file(self, key: str) -> bytes:
        """A reader begins with the root, and so finds all that was acknowledged by then."""
        with self.history() if key == ROOT else self._using():
            return History(self._path / _HISTORY).file(key)

    def _rows_since(self, held: _Held, time: float) -> Iterator[Floats]:
        """And perhaps some earlier ones."""
        yield held.rows
        stored = held.row_count - len(held.rows)
        if stored and not (len(held.rows) and held.rows[0, TIME] < time):
            history = History(self._path / _HISTORY)
            span = _COMPARED_VALUES // held.rows.shape[1] + 1
            for start in range(min(history.count_before("row_time", time), stored - 1), stored, span):
                yield history.rows(start, min(start + span, stored))

    def new_among(self, rows: Floats) -> Floats:
        """Those that have not been taken, each once."""
        rows = np.where(np.isnan(rows), np.nan, rows + 0.0)  # so that equal rows have equal bytes
        new = {row.tobytes(): n for n, row in reversed([*enumerate(rows)])}
        with self._using() as held:
            earliest = rows[:, TIME].min()
            # Times that differ only by rounding may have come in any order.
            since = earliest - 1e-5 * held.about.spec["time"]["dt"] - 1e-10 * abs(earliest)
            for taken in self._rows_since(held, since):
                for row in taken[np.isin(taken[:, TIME], rows[:, TIME])]:
                    new.pop(row.tobytes(), None)
        return rows[sorted(new.values())]

    def _snapshots(self) -> dict[int, Path]:
        """By the number of rows that each has taken."""
        paths = self._path.glob("after-*.npz")
        return {int(count): path for path in paths if (count := path.stem.partition("-")[2]).isdecimal()}

    def keep_snapshot(self, snapshot: bytes) -> None:
        """Of the filter that has taken every row."""
        with self._as_chore(), self._using() as held:
            earlier = self._snapshots()
            earlier.pop(held.row_count, None)
            write_whole(self._path / f"after-{held.row_count}.npz", snapshot)
            for path in [*earlier.values(), *self._path.glob(".after-*")]:
                path.unlink()

    def _latest_snapshot(self) -> tuple[int, bytes | None]:
        for count, path in sorted(self._snapshots().items(), reverse=True):
            content = path.read_bytes()
            with suppress(Exception):  # damage causes errors of many kinds
                if zipfile.ZipFile(io.BytesIO(content)).testzip() is None:
                    return count, content
            log.warning("%s is damaged, so the filter takes its rows again", path)
        return 0, None

    def stored(self) -> Stored:
        with self._using() as held:
            count, snapshot = self._latest_snapshot()
            if count > held.row_count:
                raise DamagedError(self._path / _JOURNAL)
            moved = held.row_count - len(held.rows)
            rows = held.rows[max(count - moved, 0) :]
            if count < moved:
                rows = np.concatenate([History(self._path / _HISTORY).rows(count, moved), rows])
            return Stored(held.about.spec, snapshot, rows)


def state_bytes(entry: Entry) -> int:
    return sum(values[0].nbytes for values in entry.states.values())
