"""One series of a store that has many, read as if it were the only one."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from ...core.diagnostics.series import SERIES, TIME
from ...core.observing.calendars import DATES
from ...core.observing.series import Label
from ...core.schema.section import Floats
from ...core.spec.experiment import Experiment
from ...core.spec.saved_times import common_times
from ...core.spec.sizing import own_times
from . import own_time
from .reading import Store, decoding
from .small import Index

if TYPE_CHECKING:
    import xarray as xr


def _cut(dataset: "xr.Dataset", experiment: Experiment, label: Label, times: Floats) -> "xr.Dataset":
    if SERIES in dataset.dims:
        dataset = dataset.isel({SERIES: experiment.series.index(label)})
    return dataset.isel(time=slice(len(times))).assign_coords(time=times)


def series_dataset(store: Store, label: Label) -> "xr.Dataset":
    """Its points, along its own times, with its own rows of the data. Of a search, the winners alone."""
    import xarray as xr

    experiment = store.experiment.of_series(label)
    first = experiment.series.index(label) * experiment.each_series if experiment.by_series else 0
    points = range(first, first + experiment.each_series)
    times = reduce(common_times, (own_times(experiment.point(index)) for index in points))
    dataset = _cut(store.open(chunks={}, dates=True), experiment, label, times).isel(point=points)
    for rows in ("measurement", "input"):
        if f"{rows}_series" in dataset.coords:
            is_own = [str(each) == str(label) for each in dataset[f"{rows}_series"].values.tolist()]
            dataset = dataset.isel({f"{rows}_time": is_own}).drop_vars(f"{rows}_series")
    table = experiment.table
    if table and (times == times).all() and table.file_time.reaches(times[-1]):
        counted = xr.Variable(
            "time", table.own_times(times).astype(own_time.dtype(table)), own_time.described(table)
        )
        if counted.attrs.get("units") == DATES:
            counted = xr.coders.CFDatetimeCoder(time_unit="us").decode(counted)
        dataset = dataset.assign_coords({own_time.ALONG_TIME: counted.load()})
    return dataset.drop_vars(TIME)


@dataclass(frozen=True)
class OneSeries(Store):
    """For what is drawn of one run. Its times are those that the series has at one point."""

    label: Label = ""
    point: int = 0
    of: Store | None = None

    @classmethod
    def within(cls, store: Store, label: Label, point: int) -> "OneSeries":
        return cls(store.location, headers=store.headers, label=label, point=point, of=store)

    @property
    def _all(self) -> Store:
        assert self.of
        return self.of

    @cached_property
    def experiment(self) -> Experiment:
        return self._all.experiment.of_series(self.label)

    @cached_property
    def times(self) -> Floats:
        return own_times(self.experiment.point(self.point))

    @cached_property
    def dataset(self) -> "xr.Dataset":
        return _cut(self._all.dataset, self.experiment, self.label, self.times)

    def read(self, name: str, *indices: Index) -> NDArray[Any]:
        with decoding():
            return self.dataset[name].variable[indices].values

    def dims(self, name: str) -> list[str]:
        return [dim for dim in self._all.dims(name) if dim != SERIES]

    @cached_property
    def sizes(self) -> Mapping[str, int]:
        sizes = {dim: size for dim, size in self._all.sizes.items() if dim != SERIES}
        return sizes | {"time": len(self.times)}
