"""All the live filters of a service: starting, finding and deleting them, and which stay in memory."""

import json
import logging
import secrets
import shutil
import threading
from collections import OrderedDict
from pathlib import Path

import numpy as np

from ...core.errors import ConflictError, NotFoundError, QueueFullError, TwinrunError
from ...core.grids.mesh_domain import MeshDomain
from ...core.live.filter import columns_of
from ...core.live.point import Checked, LivePoint
from ...core.spec.limits import Limits
from ...worker.live import Stored
from ...worker.series import of_state
from ..jobs.cluster import Cluster
from ..jobs.ledger import now
from .documents import FilterPage
from .engine import Engine, limits_once_accepted
from .folder import LEFTOVER, About, Folder
from .history import Labels
from .hosted import Hosted
from .workers import Workers

log = logging.getLogger("twinrun")


def _labels(point: LivePoint) -> Labels:
    columns = columns_of(point)
    is_mesh = isinstance(point.model.domain, MeshDomain)  # whose history is kept without land
    state = {"component": np.arange(point.dim)} if is_mesh else of_state(point)
    labels: Labels = {
        **{dim: values.tolist() for dim, values in state.items()},
        "observation": [*columns.observed],
        "column": [*columns.names],
        "parameter": [*point.parameter_names],
    }
    return {dim: values for dim, values in labels.items() if values}


class Filters:
    def __init__(self, folder: Path, limits: Limits, cluster: Cluster) -> None:
        self._folder, self._limits = folder, limits
        self.workers = Workers(cluster, limits_once_accepted(limits))
        self._admitting = threading.Lock()
        self._filters: dict[str, Hosted] = {}  # the oldest first
        self._keys: dict[str, Hosted] = {}
        self._counting = threading.Lock()
        self._held: OrderedDict[Hosted, int] = OrderedDict()  # the one that has been idle longest first
        self.held_bytes = 0

    def find(self) -> None:
        """Those that an earlier service left. One that is damaged says so when it is asked."""
        found: list[tuple[str, str, str | None]] = []
        for path in self._folder.glob("*"):
            if path.suffix == LEFTOVER:
                shutil.rmtree(path, ignore_errors=True)
            elif path.is_dir() and path.name.isalnum():
                try:
                    about = Folder(path).about
                    found.append((about.created, path.name, about.idempotency_key))
                except (TwinrunError, OSError) as error:
                    log.error("filter %s: %s", path.name, error)
                    found.append(("", path.name, None))
        for _, id, key in sorted(found):
            self._add(id, Folder(self._folder / id), key)

    def close(self) -> None:
        self.workers.is_closed = True

    def _add(self, id: str, folder: Folder, key: str | None) -> Hosted:
        hosted = self._filters[id] = Hosted(id, folder, self.workers, self._limits, self._count)
        if key:
            self._keys[key] = hosted
        return hosted

    def _count(self, used: Hosted) -> None:
        with self._counting:
            size = 0 if used.folder.is_removed else used.nbytes
            self.held_bytes += size - self._held.pop(used, 0)
            if size:
                self._held[used] = size
            for _ in range(len(self._held)):
                if self.held_bytes <= self._limits.live_bytes:
                    break
                idle = next(iter(self._held))
                if idle.let_go():
                    self.held_bytes -= self._held.pop(idle)
                else:
                    self._held.move_to_end(idle)

    def __len__(self) -> int:
        return len(self._filters)

    def __getitem__(self, id: str) -> Hosted:
        if not (hosted := self._filters.get(id)):
            raise NotFoundError(f"there is no filter {id[:40]!r}")
        return hosted

    def _earlier(self, spec: Checked, key: str | None) -> Hosted | None:
        """The filter that has this key. Otherwise there must be room for a new one."""
        if key and (earlier := self._keys.get(key)):
            if earlier.folder.about.spec != json.loads(json.dumps(spec.document)):
                raise ConflictError("this Idempotency-Key came with another spec before; use a new key")
            return earlier
        if len(self) >= self._limits.filters:
            raise QueueFullError(f"one more filter {self._limits.refusal('filters', remedy='delete one')}")
        return None

    def start(self, spec: Checked, key: str | None) -> Hosted:
        """A known `key` returns its filter."""
        if earlier := self._earlier(spec, key):
            return earlier
        engine = Engine(spec.point, self.workers, self._limits)
        first = engine.begin(Stored(spec.document, None, np.zeros((0, 0))))
        first = first._replace(warnings=[*dict.fromkeys([*spec.warnings, *first.warnings])])
        with self._admitting:
            if earlier := self._earlier(spec, key):
                return earlier
            id = secrets.token_hex(8)
            about = About(
                spec.document["name"], now(), key, spec.document, _labels(spec.point), bool(first.smoothed)
            )
            hosted = self._add(id, Folder.create(self._folder / id, about, first), key)
            hosted.prepare(spec.point, engine)
        self._count(hosted)
        log.info("filter %s: started %r", id, about.name)
        return hosted

    def page(self, offset: int, limit: int) -> FilterPage:
        newest = [*self._filters.values()][::-1]
        summaries = [hosted.summary() for hosted in newest[offset : offset + limit]]
        return {"filters": summaries, "total": len(newest), "offset": offset, "limit": limit}

    def delete(self, id: str) -> None:
        hosted = self[id]
        hosted.folder.remove()
        with self._admitting:
            self._filters.pop(id, None)
            self._keys = {key: other for key, other in self._keys.items() if other is not hosted}
        self._count(hosted)
        log.info("filter %s: deleted", id)
