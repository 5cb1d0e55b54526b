"""Averages over members with 95% intervals. Members are the last axis, and NaN marks one left out."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from ...core.schema.section import Floats
from ..documents import Average
from . import series


def listed(values: Floats) -> Any:
    """For JSON, which has no NaN."""
    finite, none = np.isfinite(values), np.array(None)
    return (values if finite.all() else np.where(finite, values.astype(object), none)).tolist()


@lru_cache(maxsize=4096)
def share_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper & Pearson (1934): it covers the true share at least 95% of the time."""
    low = special.betaincinv(count, total - count + 1, 0.025) if count else 0.0
    high = special.betaincinv(count + 1, total - count, 0.975) if count < total else 1.0
    return float(low), float(high)


@np.errstate(all="ignore")
def half_widths(values: Floats) -> Floats:
    """Of Student's interval for the mean; NaN for fewer than two values."""
    count = (~np.isnan(values)).sum(-1)
    variance = series.mean((values - series.mean(values)[..., None]) ** 2)
    return special.stdtrit(count - 1, 0.975) * np.sqrt(variance / (count - 1))


@np.errstate(all="ignore")
def averages(values: Floats) -> list[Average]:
    """One for each row."""
    means, half = series.mean(values), half_widths(values)
    columns = map(listed, (means, series.median(values), np.stack([means - half, means + half], -1)))
    return [
        {"mean": mean, "median": median, "ci95": None if None in ends else ends}
        for mean, median, ends in zip(*columns, strict=True)
    ]
