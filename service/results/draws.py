"""The draws of a posterior."""

from typing import TYPE_CHECKING

from ...core.errors import ConflictError, SpecError
from ...core.schema.section import Floats
from ...worker.store.reading import Store
from .best import bases_of_case, most_probable
from .statistics.page import Query
from .statistics.posteriors import Posteriors, is_posterior

if TYPE_CHECKING:
    import xarray as xr

_ATTRIBUTES = ("log_evidence", "log_evidence_std", "effective_samples", "particles", "point", "case")


def draws(store: Store, base: int) -> dict[str, Floats]:
    """For each path of the base, as (chain, draw)."""
    experiment = store.experiment
    values = store.read("posterior", base, 0)
    return {path: values[..., experiment.searched.index(path)] for path in experiment.spaces[base].paths}


def _bases(store: Store, case: str | None, point: int | None, series: str | float | None) -> list[int]:
    """Those that fit all that is given."""
    experiment = store.experiment
    bases = bases_of_case(experiment, case)
    if series is not None:
        label = experiment.label_of(series)
        if experiment.pooled:
            raise SpecError(("series", "has no posterior of its own, since the series are pooled; remove it"))
        bases = [base for base in bases if experiment.series_of(base) == label]
    if point is not None:
        Query(point=point).indices(experiment.bases)
        if point not in bases:
            raise SpecError(("point", f"{point} is not of that case or series; give only the point"))
        return [int(point)]
    if series is None and experiment.by_series and len(experiment.series) > 1:
        raise SpecError(("series", "is required, since each has its own posterior; give a label, or a point"))
    return bases


def posterior_dataset(
    store: Store, case: str | None, point: int | None, series: str | float | None
) -> "xr.Dataset":
    """Of the bases that fit all that is given, that with the greatest evidence."""
    import xarray as xr  # which is slow to import

    if not is_posterior(store.experiment):
        raise ConflictError("this experiment has no posterior; set search.samples in a fit, and run that")
    base = most_probable(store, _bases(store, case, point, series))
    answer = Posteriors(store).answer(base)
    variables = {path: (("chain", "draw"), values) for path, values in draws(store, base).items()}
    coordinates = {dim: range(store.sizes[dim]) for dim in ("chain", "draw")}
    attributes = {key: answer.get(key) for key in _ATTRIBUTES if answer.get(key) is not None}
    return xr.Dataset(variables, coordinates, attributes)
