"""What is read from runs' errors over time. Time is the last axis, and NaN marks no value."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats


def quantiles(values: Floats, shares: Iterable[float], axis: int = -1) -> list[Floats]:
    """As `np.nanquantile`, which loops in Python."""
    ordered = np.sort(values, axis)
    last = np.maximum((~np.isnan(values)).sum(axis, keepdims=True) - 1, 0)

    def at(place: Floats) -> Floats:
        low, high = (np.take_along_axis(ordered, end(place).astype(int), axis) for end in (np.floor, np.ceil))
        return (low + (high - low) * (place % 1)).squeeze(axis)

    return [at(share * last) for share in shares]


def median(values: Floats, axis: int = -1) -> Floats:
    return quantiles(values, [0.5], axis)[0]


def mean(values: Floats, axis: int = -1) -> Floats:
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.where(known, values, 0.0).sum(axis) / known.sum(axis)


def last_value(errors: Floats) -> Floats:
    last = np.maximum((~np.isnan(errors)).sum(-1, keepdims=True) - 1, 0)
    return np.take_along_axis(errors, last, -1)[..., 0]


def first_below(errors: Floats, tolerance: float) -> NDArray[np.intp]:
    """The index of the first error below the tolerance, or the length if there is none."""
    below = errors < tolerance
    return np.where(below.any(-1), below.argmax(-1), errors.shape[-1])


def settling_deadline(times: Floats, ends: Floats) -> NDArray[np.intp]:
    """The index from which a run must stay below a tolerance to have settled: the last tenth of its time."""
    return times.searchsorted((times[0] + 0.9 * (ends - times[0])) * (1 - 1e-12))


def below_since(errors: Floats, tolerance: float) -> NDArray[np.intp]:
    """The index after the last error that is not below the tolerance."""
    above = errors >= tolerance
    return np.where(above.any(-1), errors.shape[-1] - above[..., ::-1].argmax(-1), 0)
