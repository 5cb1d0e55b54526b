"""One set of saved times for points whose own defaults differ, as in a sweep of the interval; and the end
of a series that has its own."""

import itertools
import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from ..engine.point import Point
from ..engine.sections import Sections
from ..observing.table import Table
from ..observing.time_grid import is_between
from ..schema.section import Floats

_FEWEST, _MOST = 20, 2000


def _exact(time: float) -> Fraction:
    return Fraction(f"{time:.14g}")


def _multiple(times: Iterable[Fraction]) -> Fraction:
    """The least time that is a whole multiple of each."""
    times = list(times)
    return Fraction(math.lcm(*(t.numerator for t in times)), math.gcd(*(t.denominator for t in times)))


def own_end(table: Table, sections: Sections) -> float:
    """A discrete filter ends at the last row. Any other ends at the step, or the window, that reaches it."""
    time, window = sections.time, sections.observations.window
    last = max(float(table.times[-1]), time.save_every or 0.0)
    if "discrete" in sections.filter.timings and not window and is_between(np.array(last), time.dt):
        return last
    step = window or time.dt
    return float(f"{max(math.ceil(min(last / step, 2**53) - 1e-6), 1) * step:.15g}")


def common_times(first: Floats, second: Floats) -> Floats:
    """The nth saved time of each series that has so many, or NaN where they differ."""
    shorter, longer = sorted((first, second), key=len)
    common = longer.copy()
    common[np.flatnonzero(longer[: len(shorter)] != shorter)] = np.nan
    return common


def shared_save_every(points: list[Point]) -> float | None:
    """None if the points agree already, or have none in common.

    It is a time at which every point has an analysis, if that leaves enough of them. Otherwise it has no
    factor in common with the intervals, so that it meets all parts of their cycles alike.
    """
    defaults = {_exact(point.timeline.stride * point.time.dt) for point in points}
    if len(defaults) < 2 or any(point.time.save_every or point.timeline.irregular for point in points):
        return None
    shortest = min(_exact(point.time.end - point.time.burn_in) for point in points)
    common, step = _multiple(defaults), _multiple(_exact(point.time.dt) for point in points)
    if _FEWEST * common <= shortest:
        return float(common)
    steps = math.ceil(min(max(_exact(point.time.end) for point in points) / _MOST, shortest / _FEWEST) / step)
    while math.gcd(steps, int(common / step)) > 1 and (steps + 1) * step <= shortest:
        steps += 1
    return float(steps * step) if 0 < steps * step <= shortest else None


def unaliased_save_every(points: list[Point]) -> float | None:
    """For a search, which may try any interval up to the longest of these points'.

    It is one step, or a prime number of steps beyond that, and so meets all parts of every cycle alike.
    """
    if any(point.time.save_every or point.timeline.irregular for point in points):
        return None
    step = _multiple(_exact(point.time.dt) for point in points)
    steps = min(_exact(point.time.end - point.time.burn_in) for point in points) / step
    longest = max(_exact(point.timeline.stride * point.time.dt) for point in points) / step
    candidates = itertools.count(math.floor(max(longest, steps / _MOST)) + 1)
    prime = next(n for n in candidates if all(n % k for k in range(2, min(math.isqrt(n), 10**5) + 1)))
    return float(step * (prime if steps > max(_MOST, _FEWEST * prime) else 1))
