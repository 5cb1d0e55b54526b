"""An experiment's results in Python."""

import json
import os
from collections.abc import Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..core.observing.overview import Overview
from ..service.advice import advice
from ..service.best import best_spec
from ..service.documents import Advice, Statistics
from ..service.statistics.page import Query, compared, computed, is_complete, page
from ..worker.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A store, opened lazily. `twinrun.run` and `twinrun.open` return one."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.spec: dict[str, Any] = json.loads(store.dataset.attrs["spec"])
        """With its defaults filled in. It runs the same experiment again."""

    def __repr__(self) -> str:
        points, members = self._store.dataset["status"].shape
        return f"<twinrun.Result {self.spec['name']!r}: {points} points of {members} members>"

    @property
    def location(self) -> str:
        return self._store.location

    @cached_property
    def dataset(self) -> xr.Dataset:
        return self._store.open(chunks={}, dates=True)

    @property
    def data(self) -> Overview | None:
        """How the measurements were read; None for a twin experiment."""
        stored = self._store.attributes().get("data")
        return json.loads(stored) if stored else self._store.experiment.overview

    @property
    def input_data(self) -> Overview | None:
        """The same for `inputs.data`."""
        return json.loads(self._store.attributes().get("input_data", "null"))

    def statistics(
        self,
        tolerances: float | Sequence[float] | None = None,
        *,
        point: int | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> Statistics:
        """The document that the service gives, for all points unless fewer are asked for."""
        query = Query(None if tolerances is None else np.ravel(tolerances).tolist(), point, offset, limit)
        store = self._store
        return page(store, query, is_complete(store), computed(store, query), compared(store))

    def plot(
        self,
        kind: str | None = None,
        *,
        point: int | None = None,
        member: int = 0,
        tolerance: float | None = None,
        quantity: str | None = None,
    ) -> "Figure":
        """A figure of one kind, such as `error`, `sweep` or `estimate`. The default suits the experiment."""
        from ..service import plots

        request = plots.Request(
            self._store, partial(computed, self._store), point, member, tolerance, quantity
        )
        return plots.draw(kind, request)

    def best_spec(self, case: str | None = None) -> dict[str, Any]:
        """The spec of the winner of a search or a sweep, with its values filled in: of one case, or of
        all."""
        return best_spec(self._store, compared(self._store), case)

    def advice(self) -> Advice:
        """From a store with Lyapunov exponents, vectors and detectability, as `twinrun.advise` makes."""
        return advice(self._store, range(self._store.experiment.count))

    def grid(self) -> xr.Dataset:
        """The dataset with `case` and each swept path as a dimension in place of `point`.

        Of a search it has the winners alone.
        """
        experiment, dataset = self._store.experiment, self.dataset
        names, shape = list(experiment.swept(0)), experiment.shape
        labels = {}
        for axis, name in enumerate(names):
            first = tuple(slice(None) if n == axis else 0 for n in range(len(shape)))
            labels[name] = dataset[name].values[: experiment.bases].reshape(shape)[first]
        points = xr.DataArray(np.arange(experiment.bases).reshape(shape), dims=names)
        return dataset.drop_vars(names).isel(point=points).assign_coords(labels)


def open(store: str | os.PathLike[str]) -> Result:
    """Open a store: a folder, a downloaded zip file, or a URL."""
    return Result(Store(os.fspath(store)))
