"""A tiled ensemble on the cluster: its tasks are subtasks of its run, and its pieces lie in the store.

The pieces must be written in any case, since each cycle is a checkpoint. So they need no other way from one
worker to the next, and no worker's loss can take one with it.
"""

import hashlib
import json
import uuid
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from ..core.caching import LARGE_BYTES, cached
from ..core.diagnostics import stored
from ..core.engine.point import Point
from ..core.engine.tiles.choice import tile_count
from ..core.engine.tiles.ensemble import TiledEnsemble
from ..core.engine.tiles.tasks import Tasks, tiling_of
from ..core.engine.tiles.tiling import Tiling
from ..core.models.calls import caller
from ..core.schema.section import Floats
from ..core.spec.variants import Setting
from . import control
from .calling import Spreading
from .opening import store_of
from .store.metadata import CHECKPOINTS
from .store.vectors import Vectors
from .subtasks import Subtask, results_of

_COPIES = 5  # of a state or a tile, that a task may hold


class _Run(NamedTuple):
    job: str
    location: str
    setting: str
    """As JSON."""
    member: int

    @property
    def tasks(self) -> Tasks:
        name = hashlib.sha256(f"{self.setting} {self.member}".encode()).hexdigest()[:16]
        files = store_of(self.job, self.location).files
        folder = Vectors(files, f"{CHECKPOINTS}/tiles/{name}", partial(control.writing, self.job))
        return Tasks(*_tiled_point(self.job, self.location, self.setting), folder)


@cached(1, lambda found: LARGE_BYTES + found[1].order.nbytes + found[1].starts.nbytes)
def _tiled_point(job: str, location: str, setting: str) -> tuple[Point, Tiling]:
    experiment = store_of(job, location).specified
    point = experiment.setting(*json.loads(setting))
    return point, tiling_of(point, tile_count(point, stored(point.context, experiment.save)))


def tile_task(run: _Run, name: str, *arguments: object) -> Floats | None:
    return getattr(run.tasks, name)(*arguments)


def tiled_ensemble(job: str, location: str, setting: Setting, member: int) -> TiledEnsemble:
    run = _Run(job, location, json.dumps(setting), member)
    tasks = run.tasks
    memory = 8 * _COPIES * max(tasks.point.dim, tasks.tiling.most_rows * tasks.filter.particles)

    def do(name: str, arguments: Sequence[tuple[object, ...]]) -> Iterator[Floats | None]:
        subtasks = [
            Subtask(tile_task, (run, name, *each), f"{name}-{uuid.uuid4().hex}", memory) for each in arguments
        ]
        spreading = caller()
        return (
            spreading.beside_expected(subtasks) if isinstance(spreading, Spreading) else results_of(subtasks)
        )

    return TiledEnsemble(tasks, do)
