"""How often something happens, and how often it should."""

from typing import NamedTuple

import numpy as np
from scipy import stats


class Band(NamedTuple):
    low: float
    high: float
    words: str
    nominal: tuple[float, float]
    """The rates that a right implementation may have."""


COVERS = Band(0.93, 0.97, "93% to 97%", (0.95, 0.95))
COVERS_AT_LEAST = Band(0.93, 1, "93% or more", (0.95, 1))
FALSE_BEST = Band(0, 0.07, "7% or less", (0, 0.05))
RARELY = Band(0, 0.02, "2% or less", (0, 0.02))
NEARLY_ALWAYS = Band(0.95, 1, "95% or more", (0.95, 1))


class Rate(NamedTuple):
    what: str
    problem: str
    hits: list[bool]
    band: Band

    @property
    def share(self):
        return float(np.mean(self.hits))

    def holds(self):
        return self.band.low <= self.share <= self.band.high

    def is_plausible(self):
        """For few seeds: whether the count could come from a nominal rate, but once in a thousand times."""
        low, high = stats.binomtest(int(np.sum(self.hits)), len(self.hits)).proportion_ci(0.999)
        return low <= self.band.nominal[1] and self.band.nominal[0] <= high
