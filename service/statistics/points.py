"""The statistics of each point."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...core.diagnostics import VARIABLES
from ...core.engine.batch import Status
from ...core.engine.point import Point
from ...core.schema.section import Floats
from ...worker.store import Store
from ..documents import PointStatistics
from . import divergence, exponents, series
from .convergence import convergence
from .intervals import averages, half_widths, listed
from .outcomes import Outcomes

_AVERAGED = {"mean_spread": "spread", "mean_crps": "crps"}
_AVERAGED |= {name: name for name in ("innovation_rms", "normalised_innovation_squared", "log_likelihood")}
_UNSUMMARISED = {"error", "rmse", "lost", "spread", "crps", "innovation", "lyapunov_history", *_AVERAGED}
_UNSUMMARISED |= {"parameters", "detectability_history", "divergence_cause"}
_SURPRISING = 4.0  # the normalised innovation squared, at innovations of twice the expected size


def _summary(values: Floats) -> dict[str, Any] | None:
    """Of (member, ...) values, less the padding."""
    values, known = values.T, np.isfinite(values).any(axis=0)
    if not known.any():
        return None
    values = values[: np.flatnonzero(known)[-1] + 1] if known.ndim else values
    mean, half = series.mean(values), half_widths(values)
    found = {"mean": mean, "median": series.median(values)}
    found |= {"min": np.fmin.reduce(values, axis=-1), "max": np.fmax.reduce(values, axis=-1)}
    found["ci95"] = np.stack([mean - half, mean + half], axis=-1)
    return {key: listed(np.asarray(value)) for key, value in found.items()}


def _diagnostics(runs: Outcomes, names: list[str]) -> list[dict[str, Any]]:
    summaries = {name: [_summary(values) for values in runs.read(name)] for name in names}
    return [
        {name: found[n] for name, found in summaries.items() if found[n]} for n in range(len(runs.points))
    ]


def _estimated(runs: Outcomes) -> list[dict[str, Any]]:
    values, names = runs.read("parameters"), runs.store.dataset["parameter"].values
    columns = [averages(values[..., n]) for n in range(len(names))]
    return [dict(zip(map(str, names), row, strict=True)) for row in zip(*columns, strict=True)]


def _warnings(document: Any, point: Point) -> Iterator[str]:
    size = document.get("normalised_innovation_squared", {}).get("median")
    if size and size > _SURPRISING:
        yield (
            f"the innovations are {size**0.5:.3g} times as large as the filter expects; check the model, the "
            "units and the marks for no value, or raise the noise, the model covariance or the inflation"
        )
    size = document.get("innovation_rms", {}).get("median")
    if (
        size
        and not point.context.scored
        and size > 10 * (noise := np.abs(point.observations.noise_root(point.dim)).max()) > 0
    ):
        yield f"the innovations are {size / noise:.3g} times the stated noise; check the model and the gain"


@np.errstate(all="ignore")
def summarise(store: Store, indices: range, tolerances: Sequence[float]) -> list[PointStatistics]:
    """`indices` lie within one chunk."""
    runs, names = Outcomes(store, indices), store.variables
    columns: dict[str, Any] = {
        "point": indices,
        "parameters": map(store.experiment.parameters, indices),
        "members": [runs.status.shape[1]] * len(indices),
        "done": runs.done.tolist(),
    }
    for status in (Status.STOPPED, Status.DIVERGED, Status.FAILED):
        columns[status.name.lower()] = (runs.status == status).sum(axis=1).tolist()
    if "error" in names:
        columns |= convergence(runs, tolerances)
    columns |= {key: averages(runs.read(name)) for name, key in _AVERAGED.items() if name in names}
    if "error" in names and "mean_spread" in names:
        columns["spread_ratio"] = averages(runs.read("mean_spread") / runs.read("rmse"))
    if "parameters" in names:
        columns["estimated"] = _estimated(runs)
    further = [
        name for name in names if name not in _UNSUMMARISED and "component" not in VARIABLES[name].dims
    ]
    if further:
        columns["diagnostics"] = _diagnostics(runs, further)
    documents: list[Any] = [
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    ]
    found = zip(documents, runs.points, divergence.warnings(runs), exponents.warnings(runs), strict=True)
    for document, point, diverged, inexact in found:
        document["warnings"] = [*diverged, *inexact, *_warnings(document, point)]
    return documents
