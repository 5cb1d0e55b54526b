"""The numbers of each run by which a search goes. Less is better, and a run that diverged has infinity."""

import numpy as np

from ..engine.point import Point

LIKELIHOODS = ("log_likelihood", "censored_log_likelihood")


def of_fit(point: Point) -> str:
    """What ranks a point on data."""
    if point.context.scored:
        return LIKELIHOODS[point.filter.is_gated]
    return "innovation_rms" if point.timing == "discrete" else "forecast_innovation_rms"


def measured_values(point: Point) -> int:
    """How many are scored: those after the burn-in, and up to the end."""
    assert point.table is not None
    times, time = point.table.times, point.time
    scored = (times > (time.burn_in or -1)) & (times <= time.end + 1e-6 * time.dt)
    return sum(int((np.isfinite(point.table.values[:, n]) & scored).sum()) for n in point.columns)
