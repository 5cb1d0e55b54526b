"""The statistics of each point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.batch import Status
from ...core.spec.section import Floats
from ...worker.store import Store
from ..documents import Convergence, PointStatistics
from . import series
from .intervals import average, share_interval
from .outcomes import Outcomes


def listed(values: Floats) -> Any:
    """For JSON, which has no NaN."""
    finite = np.isfinite(values)
    return (values if finite.all() else np.where(finite, values.astype(object), None)).tolist()  # type: ignore


def _convergence(tolerance: float, firsts: NDArray[np.intp], done: int, times: Floats) -> Convergence:
    counts = np.bincount(firsts, minlength=len(times) + 1)[:-1].cumsum()
    converged, median = int(counts[-1]), None
    if 2 * converged > done:
        middle = counts.searchsorted([(done - 1) // 2, done // 2], side="right")
        median = float(f"{times[middle].sum() / 2:.14g}")
    return {
        "tolerance": tolerance,
        "converged": converged,
        "fraction_ci95": list(share_interval(converged, done)) if done else None,
        "median_time": median,
        "count_by_time": counts.tolist(),
    }


def summarise(store: Store, indices: range, tolerances: Sequence[float]) -> list[PointStatistics]:
    """`indices` lie within one chunk."""
    runs = Outcomes(store, indices)
    times, shape = runs.times, runs.status.shape
    rmse, mse, rates = np.empty(shape), np.empty(shape), np.empty(shape)
    firsts = [np.empty(shape, np.intp) for _ in tolerances]
    for own, errors in runs.by_members():
        late = np.where(runs.averaged[:, None], runs.held(errors, own), np.nan)
        rmse[:, own], mse[:, own] = series.mean(late), series.mean(late**2)
        rates[:, own] = series.decay_rate(errors, times)
        for row, tolerance in zip(firsts, tolerances, strict=True):
            row[:, own] = series.first_below(errors, tolerance)
    means, medians = np.empty((2, len(indices), len(times)))
    for own, errors in runs.by_times():
        means[:, own], medians[:, own] = series.mean(errors, 1), series.quantile(errors, 0.5, 1)
    counts = {status: (runs.status == status).sum(1).tolist() for status in Status}
    means, medians, rate = listed(means), listed(medians), listed(series.quantile(rates, 0.5))

    def document(n: int) -> PointStatistics:
        done = shape[1] - counts[Status.PENDING][n] - counts[Status.FAILED][n]
        return {
            "point": indices[n],
            "parameters": store.experiment.parameters(indices[n]),
            "members": shape[1],
            "done": done,
            "stopped": counts[Status.STOPPED][n],
            "diverged": counts[Status.DIVERGED][n],
            "failed": counts[Status.FAILED][n],
            "mean_error": means[n],
            "median_error": medians[n],
            "rmse": average(rmse[n] / runs.points[n].dim ** 0.5),
            "mse": average(mse[n]),
            "decay_rate": rate[n],
            "tolerances": [
                _convergence(tolerance, row[n], done, times)
                for tolerance, row in zip(tolerances, firsts, strict=True)
            ],
        }

    return [document(n) for n in range(len(indices))]
