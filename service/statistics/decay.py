"""The rate at which errors fall or rise, where they do either. Time is the last axis; NaN marks no value."""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.schema.section import Floats
from . import series

_CLEAR = math.log(3)  # the least change of ln(error) that counts, unless the series is nearly a straight line
_STRAIGHT, _SLIGHT = 0.95, 0.01  # the share of the variance that such a line explains, and its least change


def _line(logs: Floats, times: Floats, used: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """The least-squares slope, and the share of the variance that it explains."""
    count = used.sum(-1, keepdims=True)
    x = used * (times - (used * times).sum(-1, keepdims=True) / count)
    y = np.where(used, logs, 0.0)
    y = used * (y - y.sum(-1, keepdims=True) / count)
    xy, xx = (x * y).sum(-1), (x * x).sum(-1)
    return xy / xx, xy * xy / (xx * (y * y).sum(-1))


@np.errstate(all="ignore")
def rates(errors: Floats, times: Floats) -> Floats:
    """The slope of ln(error) on its way from where it starts to the level at which it ends.

    NaN if the start lies within the scatter of that level, or reaches it in one jump.
    """
    logs, index = np.log(np.where(errors > 0, errors, np.nan)), np.arange(len(times))
    known = ~np.isnan(logs)
    first, length = known.argmax(-1)[..., None], len(times) - known[..., ::-1].argmax(-1)[..., None]
    tail = np.where(index >= np.minimum(0.9 * length, length - 1), logs, np.nan)
    low, level, high = (each[..., None] for each in series.quantiles(tail, (0.1, 0.5, 0.9)))
    start = np.take_along_axis(logs, first, -1)
    # Turned over if need be, so that a rise is treated as a fall.
    above, change = np.sign(start - level) * (logs - level), np.abs(start - level)
    scatter = np.where(start > level, high - level, level - low)
    near = np.minimum(_CLEAR, change / 4)
    arrival = (above <= near).argmax(-1)[..., None]
    peak = np.where(known & (index <= arrival), above, -np.inf).argmax(-1)[..., None]
    sustained = (change > np.maximum(_CLEAR, 2 * scatter)) & (
        arrival - peak >= np.minimum(2, length - first - 1)
    )
    slope, _ = _line(logs, times, known & (index >= peak) & (index <= arrival))
    overall, explained = _line(logs, times, known)
    straight = (explained > _STRAIGHT) & (change[..., 0] > _SLIGHT) & (known.sum(-1) > 3)
    return np.where(sustained[..., 0], slope, np.where(straight, overall, np.nan))


def typical(rates: Floats, runs: NDArray[np.intp]) -> Floats:
    """Over the members: the median of the falls, or of the rises, if most runs have one."""
    falls, rises = (np.where(sign * rates > 0, rates, np.nan) for sign in (-1, 1))
    most_fall, most_rise = (2 * np.isfinite(each).sum(-1) > runs for each in (falls, rises))
    return np.where(most_fall, series.median(falls), np.where(most_rise, series.median(rises), np.nan))
