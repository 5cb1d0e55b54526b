"""What a point's statistics have at each saved time, held compactly until it is written."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from ...documents import PointStatistics
from .intervals import listed

Counts: TypeAlias = NDArray[np.intp]

_CURVES = {"mean_error", "median_error", "settled_by_time", "count_by_time"}


class Cumulative:
    """A count that rises at a few of the saved times. A slice of it is an array."""

    def __init__(self, places: Counts, rises: Counts, length: int) -> None:
        self._places = places
        self._totals = np.append(0, rises.cumsum())
        self._length = length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, times: slice) -> Counts:
        return self._totals[self._places.searchsorted(np.arange(*times.indices(self._length)), "right")]

    @property
    def total(self) -> int:
        return int(self._totals[-1])

    def passes(self, count: int) -> int:
        """The first place at which it exceeds `count`, which is less than `total`."""
        return int(self._places[self._totals[1:].searchsorted(count, "right")])


class Tally(NamedTuple):
    """How often each of some whole numbers has come up."""

    values: Counts = np.zeros(0, np.intp)
    counts: Counts = np.zeros(0, np.intp)

    def added(self, more: Counts) -> "Tally":
        values, which = np.unique(np.append(self.values, more), return_inverse=True)
        counts = np.bincount(which[len(self.values) :], minlength=len(values))
        counts[which[: len(self.values)]] += self.counts
        return Tally(values, counts)

    def between(self, start: int, stop: int) -> Cumulative:
        part = slice(*self.values.searchsorted([start, stop]))
        return Cumulative(self.values[part] - start, self.counts[part], stop - start)


def _listed(part: Mapping[str, object], times: slice) -> dict[str, object]:
    found = dict(part)
    for key in _CURVES & found.keys():
        curve = cast(Cumulative, found[key])[times]
        found[key] = curve if isinstance(curve, list) else listed(np.asarray(curve))
    return found


def expanded(point: PointStatistics, times: slice = slice(None)) -> PointStatistics:
    """With a list of its values at these times in place of each curve, or of each list over all times."""
    document = _listed(point, times)
    if "tolerances" in point:
        document["tolerances"] = [_listed(each, times) for each in point["tolerances"]]
    return cast(PointStatistics, document)
