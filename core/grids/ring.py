"""The simplest grid: sites on a circle, one unit apart."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Ring(NamedTuple):
    places: NDArray[np.float64]
    """Where each component lies. Several may share a site, or lie between two."""
    sites: int

    def nearest(
        self, points: NDArray[np.float64], count: int
    ) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """For each component: the indices of so many of the nearest points, and their distances."""
        order, unrolled = self._unrolled(points)
        centres = self.places[:, None]
        slots = unrolled.searchsorted(centres) + np.arange(-count, count)
        closest = np.abs(unrolled[slots] - centres).argsort(kind="stable")[:, :count]
        slots = np.take_along_axis(slots, np.sort(closest), 1)
        return order[slots % len(order)], np.abs(unrolled[slots] - centres)

    def most_within(self, points: NDArray[np.float64], reach: float) -> int:
        """The most points that lie within reach of one component. On a small ring some count twice."""
        _, unrolled = self._unrolled(points)
        ends = unrolled.searchsorted(self.places + reach)
        return int((ends - unrolled.searchsorted(self.places - reach, "right")).max())

    def _unrolled(self, points: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
        """The order of the points, and their places over three turns of the ring."""
        order = np.argsort(points, kind="stable")
        return order, np.concatenate([points[order] + turn * self.sites for turn in (-1, 0, 1)])
