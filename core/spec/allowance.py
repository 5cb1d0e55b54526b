"""The members and the runs that a search has, unless its spec says."""

import math
from collections.abc import Sequence

from ..engine.point import Point
from ..errors import SpecError
from .limits import Limits
from .search import SHARES, Search
from .space import Space

_LARGE_FIELD = 512  # components


def is_costly(point: Point) -> bool:
    """A run on a large field takes seconds, and its scores are already averages over many sites.

    So a search makes do with fewer runs. That goes by the spec and not by a clock, so that answers repeat.
    """
    return point.model.domain is not None and point.dim >= _LARGE_FIELD


def is_random(point: Point) -> bool:
    """Whether the filter makes random draws of its own."""
    return hasattr(point.filter, "particles")


def members(search: Search, spaces: Sequence[Space], points: Sequence[Point]) -> int:
    """A threshold has enough for ten runs to fail, so that a share can be told from the one asked for.

    If runs are costly, it has enough for one.
    """
    costly = any(map(is_costly, points))
    if search.samples:  # its one run is the average over the posterior
        return 1
    if spaces[0].on_data:
        usual = (2 if costly else 8) if any(map(is_random, points)) else 1
    elif shares := [share for name, share in search.such_that.items() if name in SHARES]:
        failing = max(1 - max(shares), 1e-9)
        usual = min(max(round(1 / failing), 8), 100) if costly else min(max(round(10 / failing), 100), 1000)
    elif costly:
        usual = 4
    else:
        usual = 32 if any(space.subset or space.threshold for space in spaces) else 16
    return min(usual, max((search.budget or 2**62) // (6 * len(spaces)), 1))


def _usual_runs(search: Search, space: Space, members: int, costly: bool) -> int:
    if search.samples:
        return (10_000 if costly else 200_000) * (len(space.axes) + 1) + 200 * search.samples
    if space.on_data:
        return (400 if costly else 5000) * (len(space.axes) + 1)
    runs = ((150 if costly else 400) + 20 * members) * len(space.axes) + 2 * members
    if space.subset:
        runs += (200 if costly else 4000) + 40 * members
    if space.threshold:
        runs += 40 * (members + runs // 4)
    return runs


def budget(
    search: Search, spaces: Sequence[Space], points: Sequence[Point], members: int, limits: Limits
) -> int:
    if search.budget is None:
        costly = any(map(is_costly, points))
        usual = len(spaces) * max(_usual_runs(search, space, members, costly) for space in spaces)
        return min(math.ceil(usual / 100) * 100, limits.budget)
    limits.enforce("budget", search.budget, "search.budget")
    if search.budget < 2 * len(spaces):
        raise SpecError(("search.budget", f"leaves a case fewer than 2 runs; use {2 * len(spaces)} or more"))
    return search.budget
