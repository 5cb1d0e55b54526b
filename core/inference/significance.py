"""What a sample of members shows, at 95%. Members are the last axis, and NaN marks one left out."""

from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from ..schema.section import Floats
from . import series

_SAME = 1e-6


@lru_cache(maxsize=4096)
def share_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper & Pearson (1934): it covers the true share at least 95% of the time."""
    low = scipy.special.betaincinv(count, total - count + 1, 0.025) if count else 0.0
    high = scipy.special.betaincinv(count + 1, total - count, 0.975) if count < total else 1.0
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
    half = scipy.special.stdtrit(freedom, 0.975) * _scatter(values) / np.sqrt(freedom)
    return np.where(identical(values), np.nan, half)


def larger(differences: Floats) -> Floats:
    """The p-value of paired differences whose mean is positive, by Student's test. One member is no
    evidence."""
    freedom = np.isfinite(differences).sum(-1) - 1
    mean = series.mean(differences)
    error = np.sqrt(series.mean((differences - mean[..., None]) ** 2) / freedom)
    return np.nan_to_num(2 * scipy.special.stdtr(freedom, -mean / error), nan=1)
