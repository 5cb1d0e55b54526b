"""What the errors over time say of each point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.schema.section import Floats
from ..documents import Convergence
from . import series
from .intervals import averages, listed, share_interval
from .outcomes import Outcomes


def _counted(
    tolerance: float, firsts: NDArray[np.intp], done: NDArray[np.intp], times: Floats
) -> list[Convergence]:
    points, slots = len(firsts), len(times) + 1
    hits = np.bincount((firsts + slots * np.arange(points)[:, None]).ravel(), minlength=points * slots)
    counts = hits.reshape(points, slots)[:, :-1].cumsum(axis=1)
    middle = sum(times[(counts > rank[:, None]).argmax(axis=1)] for rank in ((done - 1) // 2, done // 2)) / 2
    return [
        {
            "tolerance": tolerance,
            "converged": row[-1],
            "fraction_ci95": list(share_interval(row[-1], total)) if total else None,
            "median_time": float(f"{time:.14g}") if 2 * row[-1] > total else None,
            "count_by_time": row,
        }
        for row, total, time in zip(counts.tolist(), done.tolist(), np.asarray(middle), strict=True)
    ]


def convergence(runs: Outcomes, tolerances: Sequence[float]) -> dict[str, list[Any]]:
    """For each key of the statistics, its value at each point."""
    times, shape = runs.times, runs.status.shape
    mse, rates, firsts = np.empty(shape), np.empty(shape), [np.empty(shape, np.intp) for _ in tolerances]
    for part, errors in runs.by_members():
        mse[:, part] = series.mean(np.where(runs.averaged[:, None], runs.held(errors, part), np.nan) ** 2)
        rates[:, part] = series.decay_rate(errors, times)
        for row, tolerance in zip(firsts, tolerances, strict=True):
            row[:, part] = series.first_below(errors, tolerance)
    means, medians = np.empty((shape[0], len(times))), np.empty((shape[0], len(times)))
    for part, errors in runs.by_times():
        means[:, part], medians[:, part] = series.mean(errors, 1), series.median(errors, 1)
    counted = [
        _counted(tolerance, row, runs.done, times) for tolerance, row in zip(tolerances, firsts, strict=True)
    ]
    return {
        "lost": np.nansum(runs.read("lost"), axis=1).astype(int).tolist(),
        "mean_error": listed(means),
        "median_error": listed(medians),
        "rmse": averages(runs.read("rmse")),
        "mse": averages(mse),
        "decay_rate": listed(series.median(rates)),
        "tolerances": [[each[n] for each in counted] for n in range(shape[0])],
    }
