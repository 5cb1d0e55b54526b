"""Whether a filter's own uncertainty is as large as its error."""

import numpy as np

from ....core.inference import series
from ....core.inference.significance import half_widths
from ...documents import Average
from .intervals import average
from .outcomes import Outcomes


def spread_ratios(runs: Outcomes) -> list[Average]:
    """The root of the mean variance over the mean square error, with the interval of the delta method.

    The mean of the runs' own ratios would be too large, the more so the shorter they are.
    """
    variances, squares = np.empty(runs.status.shape), np.empty(runs.status.shape)
    for name, means in (("spread", variances), ("error", squares)):
        for part, values in runs.by_members(name):
            means[:, part] = runs.mean_square(values)
            del values  # one series may be most of the memory
    variance, square = series.mean(variances), series.mean(squares)
    ratio, ratios = np.sqrt(variance / square), np.sqrt(variances / squares)
    influence = 1 + variances / variance[:, None] - squares / square[:, None]
    factor = np.exp(half_widths(influence) / 2)
    return average(ratio, series.median(ratios), ratio / factor, ratio * factor)


def rank_histograms(runs: Outcomes) -> list[list[int] | None]:
    counts = runs.read("rank_histogram")
    totals = np.nansum(counts, axis=1).astype(int)
    bins = np.isfinite(counts).any(axis=1).sum(axis=1)
    return [row[:count].tolist() or None for row, count in zip(totals, bins, strict=True)]
