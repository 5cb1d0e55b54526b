"""Averages over members with 95% intervals. Members are the last axis, and NaN marks one left out."""

from typing import Any

import numpy as np

from ....core.inference import series
from ....core.inference.significance import half_widths
from ....core.schema.section import Floats
from ...documents import Average


def listed(values: Floats) -> Any:
    """For JSON, which has no NaN."""
    values = np.asarray(values)
    finite = np.isfinite(values)
    none = np.array(None)
    return (values if finite.all() else np.where(finite, values.astype(object), none)).tolist()


def average(means: Floats, medians: Floats, lows: Floats, highs: Floats) -> list[Average]:
    """One for each entry."""
    return [
        {"mean": mean, "median": median, "ci95": None if None in ends else ends}
        for mean, median, *ends in zip(*map(listed, (means, medians, lows, highs)), strict=True)
    ]


def averages(values: Floats) -> list[Average]:
    """One for each row."""
    means = series.mean(values)
    half = half_widths(values)
    return average(means, series.median(values), means - half, means + half)


def sizes(values: Floats) -> list[Average]:
    """As `averages`, of what cannot be negative. Cutting the interval at 0 leaves its coverage as it is."""
    means = series.mean(values)
    half = half_widths(values)
    return average(means, series.median(values), np.maximum(means - half, 0), means + half)
