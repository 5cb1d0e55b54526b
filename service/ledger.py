"""The SQLite file that remembers experiments, and the statistics of finished ones."""

import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, cast

from ..core.errors import InputError, NotFoundError, ServiceError
from .documents import ACTIVE, ExperimentStatus, State

FORMAT_VERSION = 2
COMPARISON = range(-1, 0)  # the place, among the statistics of the points, of their comparison

_SCHEMA = f"""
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
_STATUS = ", ".join(ExperimentStatus.__annotations__)


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


def _status(row: sqlite3.Row) -> ExperimentStatus:
    return cast(ExperimentStatus, dict(row) | {"warnings": json.loads(row["warnings"])})


class Ledger:
    """Each change is on disk when its method returns. With no path, nothing is kept."""

    def __init__(self, path: Path | None) -> None:
        self._lock = threading.Lock()
        try:
            self._database = sqlite3.connect(path or ":memory:", check_same_thread=False)
            version = self._database.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT_VERSION:
                raise InputError(f"{path} has format {version}, from a later twinrun; upgrade to use it")
            self._database.executescript("PRAGMA auto_vacuum = FULL; PRAGMA foreign_keys = ON")
            self._database.executescript("PRAGMA synchronous = EXTRA;" + _FROM_FORMAT.get(version, ""))
        except sqlite3.Error as error:
            raise InputError(f"cannot use the ledger {path}: {error}") from None
        self._database.row_factory = sqlite3.Row

    def close(self) -> None:
        with self._lock:
            self._database.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:
                yield self._database
        except sqlite3.OperationalError as error:
            raise ServiceError(f"cannot use the ledger: {error}") from error

    def _run(self, statement: str, *values: Any) -> list[sqlite3.Row]:
        with self._transaction() as database:
            return database.execute(statement, values).fetchall()

    def _row(self, columns: str, id: str) -> sqlite3.Row:
        for row in self._run(f"SELECT {columns} FROM experiments WHERE id = ? AND NOT deleted", id):
            return row
        raise NotFoundError(f"there is no experiment {id[:100]!r}")

    def add(self, status: ExperimentStatus, location: str, spec: dict[str, Any], key: str | None) -> None:
        row = {**status, "warnings": json.dumps(status["warnings"])}
        row |= {"location": location, "spec": json.dumps(spec), "idempotency_key": key}
        self._run(
            f"INSERT INTO experiments ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", *row.values()
        )

    def update(self, status: ExperimentStatus) -> None:
        statement = "UPDATE experiments SET state = ?, runs_done = ?, error = ?, finished = ? WHERE id = ?"
        self._run(statement, *(status[key] for key in ("state", "runs_done", "error", "finished", "id")))

    def status(self, id: str) -> ExperimentStatus:
        return _status(self._row(_STATUS, id))

    def location(self, id: str) -> str:
        return self._row("location", id)[0]

    def spec(self, id: str) -> dict[str, Any]:
        return json.loads(self._row("spec", id)[0])

    def with_key(self, key: str) -> str | None:
        rows = self._run("SELECT id FROM experiments WHERE idempotency_key = ?", key)
        return rows[0][0] if rows else None

    def newest(self, offset: int, limit: int) -> list[ExperimentStatus]:
        statement = (
            f"SELECT {_STATUS} FROM experiments WHERE NOT deleted ORDER BY rowid DESC LIMIT ? OFFSET ?"
        )
        return [_status(row) for row in self._run(statement, limit, offset)]

    def counts(self) -> dict[State, int]:
        rows = self._run("SELECT state, count(*) FROM experiments WHERE NOT deleted GROUP BY state")
        return {state: count for state, count in rows}  # noqa: C416

    def unfinished(self) -> list[str]:
        statement = "SELECT id FROM experiments WHERE state IN (?, ?) AND NOT deleted ORDER BY rowid"
        return [row[0] for row in self._run(statement, *ACTIVE)]

    def hide(self, id: str) -> None:
        """The first half of deleting, so that a crash cannot leave a store that nothing knows of."""
        self._run("UPDATE experiments SET deleted = 1, idempotency_key = NULL WHERE id = ?", id)

    def hidden(self) -> list[tuple[str, str]]:
        return [(row[0], row[1]) for row in self._run("SELECT id, location FROM experiments WHERE deleted")]

    def remove(self, id: str) -> None:
        self._run("DELETE FROM experiments WHERE id = ?", id)

    def keep_statistics(self, id: str, documents: Iterable[tuple[int, bytes]]) -> None:
        with self._transaction() as database:
            rows = ((id, *pair) for pair in documents)
            database.executemany("INSERT OR REPLACE INTO statistics VALUES (?, ?, ?)", rows)

    def statistics(self, id: str, points: range) -> list[bytes]:
        statement = (
            "SELECT document FROM statistics WHERE experiment = ? AND point >= ? AND point < ? ORDER BY point"
        )
        return [row[0] for row in self._run(statement, id, points.start, points.stop)]
