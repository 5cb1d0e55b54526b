"""The statistics of each point."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ....core.diagnostics.predictions import back_tests, predicted
from ....core.diagnostics.uncertainty import second_pass
from ....core.engine.batch import Status
from ....core.inference import series
from ....core.inference.measures import LIKELIHOODS
from ....worker.store.reading import Store
from ...documents import PointStatistics
from ..advice_runs import is_advice
from . import divergence, exponents, forecasts, parameters, parts, pools, summaries
from .convergence import convergence
from .curves import expanded
from .extent import is_wide
from .intervals import averages, listed, sizes
from .outcomes import Outcomes
from .posteriors import Posteriors, is_posterior
from .scope import scope
from .spread import rank_histograms, spread_ratios
from .warnings import OUTLIERS, warnings

_AVERAGED = {"mean_spread": "spread", "mean_crps": "crps"}
_AVERAGED |= {
    name: name
    for name in (
        "innovation_rms",
        "forecast_innovation_rms",
        "passive_innovation_rms",
        "normalised_innovation_squared",
        "log_likelihood",
        "censored_log_likelihood",
        "gated",
    )
}
_CYCLED = ("analysis_rmse", "forecast_rmse")
_UNSUMMARISED = {"error", "rmse", "late_rmse", "truth_std", "lost", "lost_share", "spread", "crps", *_CYCLED}
_UNSUMMARISED |= {"smoothed_rmse", "lead_rmse", "effective_sample_size", "weights"}
_UNSUMMARISED |= {"divergence_cause", "parameters", "rank_histogram", "series_time"}
_UNSUMMARISED |= {"lyapunov_history", "detectability_history", *OUTLIERS}
_UNSUMMARISED |= {second_pass.MEAN, second_pass.STD, *parts.STORED, *predicted.NAMES, *back_tests.NAMES}


def _of_twins(runs: Outcomes, tolerances: Sequence[float]) -> dict[str, Any]:
    """Null for what the store lacks. The first format's `lost` has another meaning."""
    names = runs.store.summarised
    nothing = [None] * len(runs.points)
    columns = convergence(runs, tolerances) | dict.fromkeys(["lost", "lost_share", *_CYCLED], nothing)
    if "lost_share" in names:
        shares = runs.read("lost_share")
        columns |= {"lost": (shares > 0).sum(axis=1).tolist(), "lost_share": listed(series.mean(shares))}
    for name in filter(names.__contains__, _CYCLED):
        columns[name] = [None if each["mean"] is None else each for each in sizes(runs.read(name))]
    if "smoothed_rmse" in names:
        columns["smoothed_rmse"] = [
            None if e["mean"] is None else e for e in sizes(runs.read("smoothed_rmse"))
        ]
    if "spread" in names:
        columns["spread_ratio"] = spread_ratios(runs)
    if "rank_histogram" in names:
        columns["rank_histogram"] = rank_histograms(runs)
    return columns


def _documents(columns: dict[str, Any]) -> list[Any]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _of_advice(runs: Outcomes, counts: dict[str, Any]) -> list[PointStatistics]:
    """No scores, since the estimate of these runs is the truth."""
    names = [name for name in runs.store.summarised if name.endswith("_exponents")]
    warned = zip(divergence.warnings(runs), exponents.warnings(runs), strict=True)
    warnings = [[*diverged, *doubts] for diverged, doubts in warned]
    return _documents(counts | {"diagnostics": summaries.diagnostics(runs, names), "warnings": warnings})


def summarise(store: Store, indices: range, tolerances: Sequence[float]) -> list[PointStatistics]:
    """`indices` lie within one chunk."""
    return list(map(expanded, with_curves(store, indices, tolerances)))


@np.errstate(all="ignore")
def with_curves(store: Store, indices: range, tolerances: Sequence[float]) -> list[PointStatistics]:
    """The same, with a curve in place of each list over the saved times."""
    runs = Outcomes(store, indices)
    names = store.summarised
    columns: dict[str, Any] = {
        "point": indices,
        "parameters": map(store.experiment.parameters, indices),
        "scope": map(scope, runs.points),
        "members": store.asked(runs.rows[0]).sum(axis=1).tolist(),
        "done": runs.done.tolist(),
    }
    for status in (Status.STOPPED, Status.DIVERGED, Status.FAILED):
        columns[status.name.lower()] = (runs.status == status).sum(axis=1).tolist()
    if is_advice(store.experiment):
        return _of_advice(runs, columns)
    if "error" in names:
        columns |= _of_twins(runs, tolerances)
    columns |= {
        key: (averages if name in LIKELIHOODS else sizes)(runs.read(name))
        for name, key in _AVERAGED.items()
        if name in names
    }
    if "lead_rmse" in names:
        columns["lead_rmse"] = summaries.by_lead(runs)
    columns |= forecasts.of_points(runs)
    if "parameters" in names:
        columns["estimated"] = summaries.estimated(runs)
    if "group_count" in names:
        columns["groups"] = parts.of_groups(runs)
    if "region" in store.sizes and not store.experiment.pooled:
        columns["regions"] = parts.of_regions(runs)
    left_out = {*_UNSUMMARISED, *_AVERAGED, *filter(is_wide, names)}
    if further := [name for name in names if name not in left_out]:
        columns["diagnostics"] = summaries.diagnostics(runs, further)
    documents = _documents(columns)
    warned = (
        divergence.warnings(runs),
        exponents.warnings(runs),
        warnings(runs, documents),
        parameters.warnings(runs),
        pools.warnings(runs, documents),
    )
    for document, *found in zip(documents, *warned, strict=True):
        document["warnings"] = [warning for each in found for warning in each]
    if is_posterior(store.experiment):
        posteriors = Posteriors(store)
        for document in documents:
            posteriors.complete(document)
    return documents
