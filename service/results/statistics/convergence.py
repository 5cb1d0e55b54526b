"""What the errors over time say of each point."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from ....core.inference import series
from ....core.inference.significance import identical, share_interval
from ....core.schema.section import Floats
from ...documents import Convergence
from . import decay
from .curves import Tally
from .intervals import listed, sizes
from .outcomes import Outcomes


class _Arrivals(NamedTuple):
    runs: int
    ci95: list[float] | None
    median_time: float | None
    by_time: list[int]


def _arrivals(runs: Outcomes, tally: Tally, point: int, same: bool) -> _Arrivals:
    """`tally` has the places at which runs arrive; see `_by_runs`."""
    times = runs.times
    total = int(runs.done[point])
    first = point * (len(times) + 1)
    counts = tally.between(first, first + len(times))
    median = None
    if 2 * counts.total > total:
        middle = sum(times[counts.passes(rank)] for rank in ((total - 1) // 2, total // 2)) / 2
        median = float(f"{middle:.14g}")
    interval = list(share_interval(counts.total, total)) if total and not same else None
    return _Arrivals(counts.total, interval, median, cast(list[int], counts))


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


def _by_runs(runs: Outcomes, tolerances: Sequence[float]) -> tuple[Floats, Floats, list[Tally], list[Tally]]:
    """Each run's mean square and rate; and for each tolerance, where runs settle and where they first pass.

    A place is the index of a time, or one past the last for never. Each point has its own range of them.
    """
    times = runs.times
    ends = np.array([[point.time.end] for point in runs.points])
    latest = series.settling_deadline(times, ends)
    starts = (len(times) + 1) * np.arange(len(ends))[:, None]
    mse, rates = np.empty(runs.status.shape), np.empty(runs.status.shape)
    lasting, firsts = [Tally()] * len(tolerances), [Tally()] * len(tolerances)
    for part, errors in runs.by_members():
        rates[:, part] = decay.rates(errors, times)
        held = runs.held(errors, part)
        for n, tolerance in enumerate(tolerances):
            firsts[n] = firsts[n].added(starts + series.first_below(errors, tolerance))
            since = series.below_since(held, tolerance)
            settled = runs.usable[:, part] & (since <= latest)
            lasting[n] = lasting[n].added(starts + np.where(settled, since, len(times)))
        mse[:, part] = runs.mean_square(held)
        del errors, held  # one series may be most of the memory
    return mse, rates, lasting, firsts


def convergence(runs: Outcomes, tolerances: Sequence[float]) -> dict[str, list[Any]]:
    """For each key of the statistics, its value at each point. Those at each saved time are curves."""
    mse, rates, lasting, firsts = _by_runs(runs, tolerances)
    means, medians = np.empty((2, len(runs.points), len(runs.times)))
    for part, errors in runs.by_times():
        means[:, part], medians[:, part] = series.mean(errors, 1), series.median(errors, 1)
    rmse = runs.read("rmse")
    usable = runs.usable.sum(axis=1)
    repeats = identical(rmse) & (usable > 1) & (usable == runs.done)
    return {
        "tolerances": [
            [
                _document(tolerance, *(_arrivals(runs, each, point, same) for each in tallies))
                for tolerance, *tallies in zip(tolerances, lasting, firsts, strict=True)
            ]
            for point, same in enumerate(repeats)
        ],
        "mean_error": list(means),
        "median_error": list(medians),
        "rmse": sizes(rmse),
        "mse": sizes(mse),
        "decay_rate": listed(decay.typical(rates, usable)),
    }
