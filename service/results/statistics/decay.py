"""The rate at which errors fall or rise, where they do either. Time is the last axis; NaN marks no value."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ....core.inference import series
from ....core.schema.section import Floats

_CLEAR = math.log(3)  # the least change of ln(error) that counts, unless the series is nearly a straight line
_STRAIGHT, _SLIGHT = 0.95, 0.01  # the share of the variance that such a line explains, and its least change
_PIECE_TIMES = 2**19  # a longer series is gone through in pieces


def _pieces(length: int) -> list[slice]:
    return [slice(first, min(first + _PIECE_TIMES, length)) for first in range(0, length, _PIECE_TIMES)]


def _line(logs: Floats, times: Floats, chosen: Callable[[slice], NDArray[np.bool_]]) -> tuple[Floats, Floats]:
    """The least-squares slope of the chosen values, and the share of the variance that it explains."""
    sums, products = np.zeros((2, 3, *logs.shape[:-1]))
    for piece in _pieces(len(times)):
        used = chosen(piece)
        sums += [each.sum(-1) for each in (used, used * times[piece], np.where(used, logs[..., piece], 0.0))]
    mean_time, mean_log = (sums[1:] / sums[0])[..., None]
    for piece in _pieces(len(times)):
        used = chosen(piece)
        x, y = used * (times[piece] - mean_time), used * (np.where(used, logs[..., piece], 0.0) - mean_log)
        products += [(x * y).sum(-1), (x * x).sum(-1), (y * y).sum(-1)]
    xy, xx, yy = products
    return xy / xx, xy * xy / (xx * yy)


def _indices(piece: slice) -> NDArray[np.intp]:
    return np.arange(piece.start, piece.stop)


def _way(
    logs: Floats, level: Floats, sign: Floats, near: Floats
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Where the series is furthest from its level before it first comes near, and where it does come near."""
    above = logs - level
    above *= sign
    arrival = (above <= near).argmax(-1)[..., None]
    for piece in _pieces(above.shape[-1]):
        np.copyto(above[..., piece], -np.inf, where=np.isnan(logs[..., piece]) | (_indices(piece) > arrival))
    return above.argmax(-1)[..., None], arrival


@np.errstate(all="ignore")
def rates(errors: Floats, times: Floats) -> Floats:
    """The slope of ln(error) on its way from where it starts to the level at which it ends.

    NaN if the start lies within the scatter of that level, or reaches it in one jump.
    """
    logs = np.where(errors > 0, errors, np.nan)
    known = ~np.isnan(np.log(logs, out=logs))
    first = known.argmax(-1)[..., None]
    length = len(times) - known[..., ::-1].argmax(-1)[..., None]
    late = np.minimum(0.9 * length, length - 1)
    end = slice(int(late.min()), len(times))
    tail = np.where(_indices(end) >= late, logs[..., end], np.nan)
    low, level, high = (each[..., None] for each in series.quantiles(tail, (0.1, 0.5, 0.9)))
    start = np.take_along_axis(logs, first, -1)
    change = np.abs(start - level)
    scatter = np.where(start > level, high - level, level - low)
    # Turned over if need be, so that a rise is treated as a fall.
    peak, arrival = _way(logs, level, np.sign(start - level), np.minimum(_CLEAR, change / 4))
    sustained = (change > np.maximum(_CLEAR, 2 * scatter)) & (
        arrival - peak >= np.minimum(2, length - first - 1)
    )
    slope, _ = _line(
        logs,
        times,
        lambda piece: known[..., piece] & (_indices(piece) >= peak) & (_indices(piece) <= arrival),
    )
    overall, explained = _line(logs, times, lambda piece: known[..., piece])
    straight = (explained > _STRAIGHT) & (change[..., 0] > _SLIGHT) & (known.sum(-1) > 3)
    return np.where(sustained[..., 0], slope, np.where(straight, overall, np.nan))


def typical(rates: Floats, runs: NDArray[np.intp]) -> Floats:
    """Over the members: the median of the falls, or of the rises, if most runs have one."""
    falls, rises = (np.where(sign * rates > 0, rates, np.nan) for sign in (-1, 1))
    most_fall, most_rise = (2 * np.isfinite(each).sum(-1) > runs for each in (falls, rises))
    return np.where(most_fall, series.median(falls), np.where(most_rise, series.median(rises), np.nan))
