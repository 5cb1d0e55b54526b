"""Where experiments' stores lie, and making one ready for work without ever starting over unasked."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ...core.errors import NotFoundError, SpecError
from ...core.spec.limits import NONE, Limits
from ...core.spec.restart import Restart
from ...core.spec.sizing import sizing
from ...worker.store import writing
from ...worker.store.errors import DamageError, StoreError
from ...worker.store.files import Files
from ...worker.store.reading import Store
from ...worker.store.restarts import restart_in
from ..settings import Settings
from .ledger import Ledger
from .plan import Plan

if TYPE_CHECKING:
    from ..data.datasets import Datasets

_LONG_SECONDS = 5.0


class AbsentError(StoreError):
    """A store that was written is not there, as on a disk that is not mounted. Waiting does no harm."""


class Prepared(NamedTuple):
    store: Store
    run_seconds: float
    winner_seconds: float
    lanes: int
    run_bytes: int
    threads: Callable[[], int]
    tolerances: int
    """Their count, so that a job need not hold the experiment, and with it a copy of the measurements."""

    @property
    def has_long_blocks(self) -> bool:
        return self.run_seconds * math.prod(self.store.block_shape) > _LONG_SECONDS


class Storage:
    def __init__(
        self,
        settings: Settings,
        ledger: Ledger,
        datasets: Callable[[], "Datasets"],
        threads: Callable[[], int],
    ) -> None:
        self._settings = settings
        self._ledger = ledger
        self._datasets = datasets
        self._threads = threads

    def new_location(self, id: str) -> str:
        """Relative inside the data folder, so that the folder can be moved."""
        root = self._settings.store or "stores"
        if self._settings.store and "://" not in root:
            root = Path(root).absolute().as_posix()
        return f"{root.rstrip('/')}/{id}.zarr"

    def resolved(self, location: str) -> str:
        return location if "://" in location else str(self._settings.data_dir.absolute() / location)

    def require_folder(self, location: str) -> None:
        """Raise if the folder of this store has held results, and is now absent or empty."""
        folder = location.rpartition("/")[0]
        if not self._ledger.has_results_in(folder):
            return
        place = self.resolved(folder)
        if not (
            Files(place).exists() if "://" in place else Path(place).is_dir() and any(Path(place).iterdir())
        ):
            raise AbsentError(
                f"the folder of the stores, {place}, is absent or empty, but experiments wrote there; "
                "mount it or, if they are gone for good, put any file in it"
            )

    def restart(self, id: str, limits: Limits) -> Restart:
        """That which an experiment of this service has saved."""
        try:
            location = self.resolved(self._ledger.location(id))
        except NotFoundError:
            message = f"must be the id of an experiment on this service, and {id[:100]!r} is none"
            raise SpecError(("restart", message)) from None
        return restart_in(location, f"the experiment {id}", limits)

    def _plan_again(self, id: str, store: Store) -> Plan:
        try:
            return Plan.of(
                self._ledger.spec(id), NONE, self._datasets().read, partial(self.restart, limits=NONE)
            )
        except SpecError:  # its dataset or its restart has been deleted, but the store has a copy
            if not store.attributes():
                raise
            return Plan(store.specified, sizing(store.specified))

    def prepare(self, id: str, plan: Plan | None, may_create: bool) -> Prepared:
        """Create the store, or mend its coordinates. A store that has results is left as it is."""
        location = self._ledger.location(id)
        store = Store(self.resolved(location))
        if not store.attributes():
            self.require_folder(location)
            if not may_create:
                raise AbsentError(
                    f"its store, {store.location}, is absent or has lost its zarr.json; put it back, "
                    "or cancel and resume the experiment to start over"
                )
            plan = plan or self._plan_again(id, store)
            if store.files.names():  # a crash may have left the start of one
                store.files.remove()
            threads = self._settings.planned_cores or self._threads()
            writing.create(
                store, plan.experiment, plan.sizing, plan.block_shape(self._settings.block_runs, threads)
            )
        else:
            plan = plan or self._plan_again(id, store)
            try:
                store.read_coordinates()
            except DamageError:
                writing.mend(store, plan.experiment, plan.sizing)
        store = Store(store.location)
        _ = store.sizes, store.times  # read now, and not under the dispatcher's lock
        return Prepared(
            store,
            plan.run_seconds,
            plan.winner_seconds,
            plan.sizing.lanes,
            8 * plan.sizing.stored,
            self._threads,
            len(plan.experiment.tolerances),
        )
