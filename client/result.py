"""An experiment's results in Python."""

import json
import os
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.errors import InputError
from ..core.observing.overview import Overview
from ..service.documents import Advice, Statistics
from ..service.results.advice import advice
from ..service.results.advice.answer import with_advice
from ..service.results.best import best_spec
from ..service.results.draws import posterior_dataset
from ..service.results.statistics.curves import expanded
from ..service.results.statistics.page import Query, compact, compared, computed, is_complete, page, ranked
from ..service.results.statistics.part_tables import Kind, full_row, parts
from ..service.results.statistics.table import rows
from ..worker.store.one_series import series_dataset
from ..worker.store.reading import Store
from .raising import brief
from .view import MOST_ROWS, as_html

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Result:
    """The results of an experiment, read from its store on demand. `run` and `open` return one."""

    def __init__(self, store: Store) -> None:
        self._store = store
        _ = self.spec  # now, since another run may replace the store

    def __repr__(self) -> str:
        points, members = self._store.sizes["point"], self._store.sizes["member"]
        return f"<twinrun.Result {self.spec['name']!r}: {points} points of {members} members>"

    def _repr_html_(self) -> str:
        return as_html(self.spec["name"], self.statistics(limit=min(MOST_ROWS, self._store.experiment.bases)))

    @property
    def location(self) -> str:
        """The store's folder or URL."""
        return self._store.location

    @cached_property
    def spec(self) -> dict[str, Any]:
        """The spec, with its defaults filled in. It runs the same experiment again."""
        return self._store.spec

    @cached_property
    def dataset(self) -> "xr.Dataset":
        """The variables of every run, as an xarray Dataset. Values are read when they are used."""
        return self._store.open(chunks={}, dates=True)

    @property
    def data(self) -> Overview | None:
        """How the measurements were read; None for a twin experiment."""
        stored = self._store.attributes().get("data")
        return json.loads(stored) if stored else self._store.experiment.overview

    @property
    def input_data(self) -> Overview | None:
        """How the file `inputs.data` was read."""
        return json.loads(self._store.attributes().get("input_data", "null"))

    @brief
    def statistics(
        self,
        tolerances: float | Sequence[float] | None = None,
        *,
        point: int | None = None,
        offset: int = 0,
        limit: int | None = None,
    ) -> Statistics:
        """The statistics as a dict, for all points or those that `point`, `offset` and `limit` select."""
        query = Query(None if tolerances is None else np.ravel(tolerances).tolist(), point, offset, limit)
        store = self._store
        found = page(store, query, is_complete(store), computed(store, query), compared(store))
        return with_advice(store, found)

    @brief
    def table(self, tolerance: float | None = None) -> "pd.DataFrame":
        """The statistics as a DataFrame, with one row for each point.

        A score such as `rmse` is the mean over members, and `rmse_low` and `rmse_high` are its 95% interval.
        Counts such as `settled` are for `tolerance`, or else for the spec's first.
        """
        import pandas as pd

        query = Query(None if tolerance is None else [tolerance])
        store = self._store
        points = ranked(map(partial(expanded, times=slice(0)), compact(store, query)), compared(store))
        frame = pd.DataFrame([next(rows(point)) for point in points]).set_index("point")
        swept = store.experiment.parameters(0)
        frame = frame.drop(columns=[name for name, n in frame.count().items() if not n and name not in swept])
        return frame.rename(columns=lambda name: name if name in swept else name.removesuffix("_mean"))

    def _parts(self, kind: Kind, key: str) -> "pd.DataFrame":
        import pandas as pd

        found = [*map(full_row, parts(compact(self._store, Query()), kind))]
        if not found:
            raise InputError(f"this experiment has no scores of {kind}; give {key} in its spec")
        return pd.DataFrame(found).set_index(["point", kind[:-1]]).dropna(axis="columns", how="all")

    @brief
    def groups(self) -> "pd.DataFrame":
        """As `table`, with one row for each group of observations at each point."""
        return self._parts("groups", "observations.groups")

    @brief
    def regions(self) -> "pd.DataFrame":
        """As `table`, with one row for each region at each point."""
        return self._parts("regions", "diagnostics.regions")

    @brief
    def plot(
        self,
        kind: str | None = None,
        *,
        ax: "Axes | Iterable[Axes] | None" = None,
        point: int | None = None,
        member: int = 0,
        tolerance: float | None = None,
        quantity: str | None = None,
        time: float | None = None,
        field: str | None = None,
        z: float | None = None,
        series: str | float | None = None,
        column: str | None = None,
    ) -> "Figure":
        """Draw one kind of plot, such as `error`, `sweep` or `estimate`, and return its figure.

        With `ax` it draws there. A kind that has several panels fills as many axes as it is given.
        `time`, `field` and `z` are for `map`, `error_spectrum` and `animation`. Save an animation as a GIF.
        `series` is the label of the one to show, and `column` the name of the one that `fit` shows.
        """
        from matplotlib.axes import Axes

        from ..service.results import plots

        axes = [] if ax is None else [ax] if isinstance(ax, Axes) else np.ravel(np.array(ax, object)).tolist()
        if not all(isinstance(each, Axes) for each in axes):
            raise InputError(f"ax must be matplotlib's axes, or several of them, not a {type(ax).__name__}")
        for name, value in {"time": time, "z": z}.items():
            if not isinstance(value, Real | None):
                raise InputError(f"{name} must be a number, not a {type(value).__name__}")
        for name, value in {"field": field, "column": column}.items():
            if not isinstance(value, str | None):
                raise InputError(f"{name} must be the name of one, not a {type(value).__name__}")
        request = plots.Request(
            self._store,
            partial(computed, self._store),
            point,
            member,
            tolerance,
            quantity,
            partial(compared, self._store),
            time,
            field,
            z,
            series,
            column,
        )
        return plots.draw(kind, request, axes)

    @brief
    def best_spec(self, case: str | None = None) -> dict[str, Any]:
        """The spec of the best setting of a search or a sweep: within one `case`, or over all cases."""
        return best_spec(self._store, compared(self._store), case)

    @brief
    def posterior(
        self, case: str | None = None, *, point: int | None = None, series: str | float | None = None
    ) -> "xr.Dataset":
        """A posterior's draws along `chain` and `draw`, with a variable for each path, as ArviZ reads them.

        Of several cases or swept values, the default is that with the greatest evidence.
        """
        return posterior_dataset(self._store, case, point, series)

    @brief
    def report(self, path: str | os.PathLike[str]) -> Path:
        """Save one HTML file with the answer, plots, warnings, spec, versions and citations."""
        from ..service.results.report import as_report
        from ..service.results.results import Results

        text = as_report(Results.of_store(self._store))
        try:
            Path(path).write_text(text, "utf-8")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        return Path(path)

    @brief
    def advice(self) -> Advice:
        """The advice, as `twinrun.advise` gives it.

        The store must hold Lyapunov exponents, Lyapunov vectors and detectability.
        """
        return advice(self._store, range(self._store.experiment.count))

    @brief
    def series(self, label: str | float) -> "xr.Dataset":
        """The dataset of the series with this label, along its own times. A search gives only its winners."""
        return series_dataset(self._store, self._store.experiment.label_of(label))

    @brief
    def grid(self) -> "xr.Dataset":
        """The dataset with `case` and each swept path as dimensions, in place of `point`.

        A search gives only its winners.
        """
        import xarray as xr

        experiment, dataset = self._store.experiment, self.dataset
        names = list(experiment.swept(0))
        shape = experiment.shape
        labels = {}
        for axis, name in enumerate(names):
            first = tuple(slice(None) if n == axis else 0 for n in range(len(shape)))
            labels[name] = dataset[name].values[: experiment.bases].reshape(shape)[first]
        points = xr.DataArray(np.arange(experiment.bases).reshape(shape), dims=names)
        return dataset.drop_vars(names).isel(point=points).assign_coords(labels)


@brief
def open(store: str | os.PathLike[str]) -> Result:
    """Open a store: a folder, a downloaded zip file, or a URL."""
    if not isinstance(store, str | os.PathLike):
        raise InputError(f"store must be a path or a URL, not a {type(store).__name__}")
    opened = Store(os.fspath(store))
    opened.read_labels()  # so that damage shows now
    return Result(opened)
