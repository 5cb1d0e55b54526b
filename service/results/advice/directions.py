"""A model's Lyapunov directions, the fastest first, and how well H sees each."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.engine.point import Point
from ....core.inference import series
from ....core.schema.section import Floats

MOST_VALUES = 2**23  # in a sample of Lyapunov vectors
LEAST_EXPONENT = -1e300  # stands for that of a mode which a map wipes out
_UNSEEN = 1e-9  # of the size of H'H


class Spectrum(NamedTuple):
    exponents: Floats
    errors: Floats
    """The half-widths of their 95% intervals."""
    margin: Floats
    """An exponent nearer to zero than this is too close to call."""
    lasting: int
    """How many are not negative."""
    certain: int
    """How many of those cannot turn out otherwise."""


class Directions(NamedTuple):
    spectrum: Spectrum
    seen: Floats
    """The time average of the diagonal of the R factor of H'HQ."""
    visible: NDArray[np.bool_]
    detectable: NDArray[np.bool_]
    """Visible, and not fading from view."""
    vectors: Floats
    """Of (sample, component, direction)."""


def advice_bytes(sizes: Mapping[str, int]) -> int:
    """The memory for one point, from its store's dimensions. A sample has the vectors of up to 8 runs."""
    dim, count = sizes.get("component", 0), sizes.get("direction", 0)
    return 8 * (6 * max(MOST_VALUES, min(sizes["member"], 8) * dim * count) + 24 * sizes["time"] * count)


def resolution(point: Point) -> float:
    """Growth that is only linear, as in a conservative system, passes for an exponent of ln(t) / t."""
    return math.log(point.timeline.steps + 1) / point.time.end


def is_cut_short(point: Point, spectrum: Spectrum) -> bool:
    """Whether there are further exponents, each at most as large as the last that was computed."""
    return len(spectrum.exponents) < point.setting.free


def unseen(point: Point) -> float:
    """The detectability that rounding alone can give; NaN for an observed expression."""
    return _UNSEEN * point.observations.operator.squared_norm(point.dim)


def sighted(point: Point, spectrum: Spectrum, history: Floats, vectors: Floats) -> Directions:
    """From the detectability at each (time, direction).

    A basis that has not settled shows a hidden direction for a while.
    """
    early, late = (series.mean(half, axis=0) for half in np.array_split(history, 2))
    fading = late < early / 2
    seen = np.where(fading, late, series.mean(history, axis=0))
    least = unseen(point)
    visible = seen > (_UNSEEN * seen.max() if math.isnan(least) else least)
    return Directions(spectrum, seen, visible, visible & ~fading, vectors)
