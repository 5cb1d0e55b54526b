"""What the errors over time say of each point."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..documents import Convergence
from . import decay, series
from .intervals import averages, identical, listed, share_interval
from .outcomes import Outcomes

_SETTLED_BY = 0.9  # of time.end


class _Arrivals(NamedTuple):
    runs: int
    ci95: list[float] | None
    median_time: float | None
    by_time: list[int]


def _arrivals(runs: Outcomes, places: NDArray[np.intp], repeats: NDArray[np.bool_]) -> list[_Arrivals]:
    """From the index of the time at which each run arrives; one past the last if it never does."""
    times, done = runs.times, runs.done
    points, slots = len(places), len(times) + 1
    hits = np.bincount((places + slots * np.arange(points)[:, None]).ravel(), minlength=points * slots)
    counts = hits.reshape(points, slots)[:, :-1].cumsum(axis=1)
    middle = sum(times[(counts > rank[:, None]).argmax(axis=1)] for rank in ((done - 1) // 2, done // 2)) / 2
    return [
        _Arrivals(
            row[-1],
            list(share_interval(row[-1], total)) if total and not same else None,
            float(f"{time:.14g}") if 2 * row[-1] > total else None,
            row,
        )
        for row, total, time, same in zip(
            counts.tolist(), done.tolist(), np.asarray(middle), repeats, strict=True
        )
    ]


def _document(tolerance: float, settled: _Arrivals, converged: _Arrivals) -> Convergence:
    return {
        "tolerance": tolerance,
        "settled": settled.runs,
        "settled_ci95": settled.ci95,
        "median_settling_time": settled.median_time,
        "settled_by_time": settled.by_time,
        "converged": converged.runs,
        "fraction_ci95": converged.ci95,
        "median_time": converged.median_time,
        "count_by_time": converged.by_time,
    }


def convergence(runs: Outcomes, tolerances: Sequence[float]) -> dict[str, list[Any]]:
    """For each key of the statistics, its value at each point."""
    times, shape = runs.times, runs.status.shape
    ends = np.array([[point.time.end] for point in runs.points])
    latest = times.searchsorted(_SETTLED_BY * ends * (1 - 1e-12))
    mse, rates = np.empty(shape), np.empty(shape)
    firsts, lasting = np.empty((2, len(tolerances), *shape), np.intp)
    for part, errors in runs.by_members():
        held = runs.held(errors, part)
        mse[:, part] = series.mean(np.where(runs.averaged[:, None], held, np.nan) ** 2)
        rates[:, part] = decay.rates(errors, times)
        for n, tolerance in enumerate(tolerances):
            firsts[n, :, part] = series.first_below(errors, tolerance)
            since = series.below_since(held, tolerance)
            lasting[n, :, part] = np.where(runs.usable[:, part] & (since <= latest), since, len(times))
    means, medians = np.empty((2, shape[0], len(times)))
    for part, errors in runs.by_times():
        means[:, part], medians[:, part] = series.mean(errors, 1), series.median(errors, 1)
    rmse, usable = runs.read("rmse"), runs.usable.sum(axis=1)
    repeats = identical(rmse) & (usable > 1) & (usable == runs.done)
    counted = [
        [
            _document(tolerance, *pair)
            for pair in zip(*(_arrivals(runs, each, repeats) for each in places), strict=True)
        ]
        for tolerance, *places in zip(tolerances, lasting, firsts, strict=True)
    ]
    return {
        "tolerances": [[each[n] for each in counted] for n in range(shape[0])],
        "mean_error": listed(means),
        "median_error": listed(medians),
        "rmse": averages(rmse),
        "mse": averages(mse),
        "decay_rate": listed(decay.typical(rates, usable)),
    }
