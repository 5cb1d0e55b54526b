"""The SQLite file that remembers experiments, and the statistics of finished ones."""

import json
import sqlite3
import threading
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar, cast

from ...core.errors import InputError, NotFoundError, ServiceError
from ..documents import ACTIVE, ExperimentStatus, State, share_done

T = TypeVar("T")

FORMAT_VERSION = 2

_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE experiments (
    id TEXT PRIMARY KEY, name TEXT NOT NULL, state TEXT NOT NULL,
    runs_total INTEGER NOT NULL, runs_done INTEGER NOT NULL, error TEXT, warnings TEXT NOT NULL,
    created TEXT NOT NULL, finished TEXT,
    deleted INTEGER NOT NULL DEFAULT 0, location TEXT NOT NULL, idempotency_key TEXT UNIQUE,
    spec TEXT NOT NULL
);
CREATE TABLE statistics (
    experiment TEXT NOT NULL REFERENCES experiments ON DELETE CASCADE, point INTEGER NOT NULL,
    document BLOB NOT NULL, PRIMARY KEY (experiment, point)
);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
# The kept statistics only save time. Those of format 1 followed other rules, so the stores answer instead.
_FROM_FORMAT = {
    0: _SCHEMA,
    1: f"BEGIN; DELETE FROM statistics; PRAGMA user_version = {FORMAT_VERSION}; COMMIT;",
}
_NOT_KEPT = ("progress", "seconds_left", "waiting", "open_ended")
_STATUS = ", ".join(key for key in ExperimentStatus.__annotations__ if key not in _NOT_KEPT)
_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN")
_DAMAGED = (
    "is damaged ({}); restore it from a copy, or move it away to start a new one. "
    "The stores still open with twinrun statistics"
)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def _decoded(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, TypeError) as error:
        raise ServiceError(f"the ledger {_DAMAGED.format(error)}") from None


def _status(row: sqlite3.Row) -> ExperimentStatus:
    derived = {"progress": share_done(row["runs_done"], row["runs_total"]), "seconds_left": None}
    return cast(ExperimentStatus, dict(row) | derived | {"warnings": _decoded(row["warnings"])})


class Ledger:
    """Each change is on disk when its method returns. With no path, nothing is kept."""

    def __init__(self, path: Path | None) -> None:
        self._lock = threading.Lock()
        self._path = path
        try:
            self._database = sqlite3.connect(path or ":memory:", check_same_thread=False)
            self._database.row_factory = sqlite3.Row
            version = self._run("PRAGMA user_version")[0][0]
            if version > FORMAT_VERSION:
                raise InputError(f"{path} has format {version}, from a later twinrun; upgrade to use it")
            if (verdict := self._run("PRAGMA quick_check(1)")[0][0]) != "ok":
                raise InputError(f"the ledger {path} {_DAMAGED.format(' '.join(verdict.split()))}")
            self._database.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = EXTRA")
            if version in _FROM_FORMAT:
                self._transaction(lambda database: database.executescript(_FROM_FORMAT[version]))
            self.counts()
        except (sqlite3.Error, ServiceError) as error:
            raise InputError(
                str(error) if isinstance(error, ServiceError) else f"cannot use the ledger {path}: {error}"
            ) from None

    def close(self) -> None:
        with self._lock:
            self._database.close()

    def _attempt(self, work: Callable[[sqlite3.Connection], T]) -> T:
        try:
            with self._database:
                return work(self._database)
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(_NO_ROOM):
                raise
        # A full disk has no room for the journal, but a change that adds nothing needs no other.
        self._database.execute("PRAGMA journal_mode = MEMORY")
        try:
            with self._database:
                return work(self._database)
        finally:
            self._database.execute("PRAGMA journal_mode = DELETE")

    def _transaction(self, work: Callable[[sqlite3.Connection], T]) -> T:
        try:
            with self._lock:
                return self._attempt(work)
        except sqlite3.DatabaseError as error:
            if getattr(error, "sqlite_errorname", "").startswith(_NO_ROOM):
                remedy = "check its disk, and delete experiments to make room"
                raise ServiceError(f"cannot write the ledger {self._path} ({error}); {remedy}") from error
            if (
                isinstance(error, sqlite3.ProgrammingError)
                or "locked" in str(error)
                or "readonly" in str(error)
            ):
                raise ServiceError(f"cannot use the ledger {self._path}: {error}") from error
            raise ServiceError(f"the ledger {self._path} {_DAMAGED.format(error)}") from error

    def _run(self, statement: str, *values: Any) -> list[sqlite3.Row]:
        return self._transaction(lambda database: database.execute(statement, values).fetchall())

    def _row(self, columns: str, id: str) -> sqlite3.Row:
        for row in self._run(f"SELECT {columns} FROM experiments WHERE id = ? AND NOT deleted", id):
            return row
        raise NotFoundError(f"there is no experiment {id[:100]!r}")

    def add(self, status: ExperimentStatus, location: str, spec: dict[str, Any], key: str | None) -> None:
        row = {key: value for key, value in status.items() if key not in _NOT_KEPT}
        row["warnings"] = json.dumps(status["warnings"])
        row |= {"location": location, "spec": json.dumps(spec), "idempotency_key": key}
        self._run(
            f"INSERT INTO experiments ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", *row.values()
        )

    def update(self, status: ExperimentStatus) -> None:
        keys = "state", "runs_total", "runs_done", "error", "finished"
        statement = f"UPDATE experiments SET {', '.join(f'{key} = ?' for key in keys)} WHERE id = ?"
        self._run(statement, *(status[key] for key in keys), status["id"])

    def status(self, id: str) -> ExperimentStatus:
        return _status(self._row(_STATUS, id))

    def location(self, id: str) -> str:
        return self._row("location", id)[0]

    def spec(self, id: str) -> dict[str, Any]:
        return _decoded(self._row("spec", id)[0])

    def with_key(self, key: str) -> str | None:
        rows = self._run("SELECT id FROM experiments WHERE idempotency_key = ?", key)
        return rows[0][0] if rows else None

    def newest(self, offset: int, limit: int, text: str = "") -> tuple[list[ExperimentStatus], int]:
        """Some of those whose name, id or state has this text, and how many there are."""
        chosen = (
            "FROM experiments WHERE NOT deleted AND instr(lower(name || ' ' || id || ' ' || state), lower(?))"
        )
        rows = self._run(
            f"SELECT {_STATUS} {chosen} ORDER BY rowid DESC LIMIT ? OFFSET ?", text, limit, offset
        )
        return [*map(_status, rows)], self._run(f"SELECT count(*) {chosen}", text)[0][0]

    def counts(self) -> dict[State, int]:
        rows = self._run("SELECT state, count(*) FROM experiments WHERE NOT deleted GROUP BY state")
        return {state: count for state, count in rows}  # noqa: C416

    def unfinished(self) -> list[str]:
        statement = "SELECT id FROM experiments WHERE state IN (?, ?) AND NOT deleted ORDER BY rowid"
        return [row[0] for row in self._run(statement, *ACTIVE)]

    def has_results_in(self, folder: str) -> bool:
        statement = (
            "SELECT 1 FROM experiments WHERE runs_done AND NOT deleted AND location = ? || id || '.zarr'"
        )
        return bool(self._run(f"{statement} LIMIT 1", f"{folder}/"))

    def hide(self, id: str) -> None:
        """The first half of deleting, so that a crash cannot leave a store that nothing knows of."""
        self._run("UPDATE experiments SET deleted = 1, idempotency_key = NULL WHERE id = ?", id)

    def hidden(self) -> list[tuple[str, str]]:
        return [(row[0], row[1]) for row in self._run("SELECT id, location FROM experiments WHERE deleted")]

    def remove(self, id: str) -> None:
        self._run("DELETE FROM experiments WHERE id = ?", id)

    def keep_statistics(self, id: str, documents: Sequence[tuple[int, bytes]]) -> None:
        statement = "INSERT OR REPLACE INTO statistics VALUES (?, ?, ?)"
        rows = [(id, *pair) for pair in documents]
        self._transaction(lambda database: database.executemany(statement, rows))

    def forget_statistics(self, id: str) -> None:
        self._run("DELETE FROM statistics WHERE experiment = ?", id)

    def statistics(self, id: str, points: range) -> list[bytes]:
        statement = (
            "SELECT document FROM statistics WHERE experiment = ? AND point >= ? AND point < ? ORDER BY point"
        )
        return [row[0] for row in self._run(statement, id, points.start, points.stop)]
