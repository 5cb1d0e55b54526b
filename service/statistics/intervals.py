"""Averages over members with 95% intervals. Members are the last axis, and NaN marks one left out."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...core.schema.section import Floats
from ..documents import Average
from . import series

_SAME = 1e-6


def listed(values: Floats) -> Any:
    """For JSON, which has no NaN."""
    values = np.asarray(values)
    finite, none = np.isfinite(values), np.array(None)
    return (values if finite.all() else np.where(finite, values.astype(object), none)).tolist()


@lru_cache(maxsize=4096)
def share_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper & Pearson (1934): it covers the true share at least 95% of the time."""
    low = special.betaincinv(count, total - count + 1, 0.025) if count else 0.0
    high = special.betaincinv(count + 1, total - count, 0.975) if count < total else 1.0
    return float(low), float(high)


def _scatter(values: Floats) -> Floats:
    return np.sqrt(series.mean((values - series.mean(values)[..., None]) ** 2))


@np.errstate(all="ignore")
def identical(values: Floats) -> NDArray[np.bool_]:
    """Whether the members repeat one number, but for rounding or what is left of a forgotten start."""
    return _scatter(values) <= _SAME * np.abs(series.mean(values))


@np.errstate(all="ignore")
def half_widths(values: Floats) -> Floats:
    """Of Student's interval for the mean. NaN unless two values differ: repeats are not a sample."""
    freedom = (~np.isnan(values)).sum(-1) - 1
    half = special.stdtrit(freedom, 0.975) * _scatter(values) / np.sqrt(freedom)
    return np.where(identical(values), np.nan, half)


def average(means: Floats, medians: Floats, lows: Floats, highs: Floats) -> list[Average]:
    """One for each entry."""
    return [
        {"mean": mean, "median": median, "ci95": None if None in ends else ends}
        for mean, median, *ends in zip(*map(listed, (means, medians, lows, highs)), strict=True)
    ]


def averages(values: Floats) -> list[Average]:
    """One for each row."""
    means, half = series.mean(values), half_widths(values)
    return average(means, series.median(values), means - half, means + half)
