"""95% intervals."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from ...core.spec.section import Floats
from ..documents import Average


@lru_cache(maxsize=4096)
def share_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper & Pearson (1934): it covers the true share at least 95% of the time."""
    low = special.betaincinv(count, total - count + 1, 0.025) if count else 0.0
    high = special.betaincinv(count + 1, total - count, 0.975) if count < total else 1.0
    return float(low), float(high)


def average(values: Floats) -> Average:
    """NaN marks a run that is left out."""
    values = np.sort(values[np.isfinite(values)])
    count = len(values)
    if not count:
        return {"mean": None, "median": None, "ci95": None}
    mean, median = float(values.sum()) / count, float(values[(count - 1) // 2] + values[count // 2]) / 2
    if count == 1:
        return {"mean": mean, "median": median, "ci95": None}
    half = float(special.stdtrit(count - 1, 0.975) * values.std(ddof=1)) / math.sqrt(count)
    return {"mean": mean, "median": median, "ci95": [mean - half, mean + half]}
