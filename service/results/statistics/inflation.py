"""Whether inflation has grown a filter's spread without bound, as it does where nothing is observed."""

import math
from collections.abc import Iterator

import numpy as np

from ....core.engine.point import Point
from ....core.filters.kalman.extended import CarriesRoot
from ....core.spec.inflation import analyses
from .outcomes import Outcomes

_STEADY = 1.25  # the least growth in each quarter of the run after the first
_GROWN = 4.0  # and in the whole run
_MOST_MEMBERS = 8


def _log_growth(point: Point) -> float:
    """Of a standard deviation over the whole run, by inflation alone."""
    inflation = getattr(point.filter, "inflation", 1.0)
    if isinstance(inflation, str) or inflation <= 1:
        return 0.0
    times = point.time.end / 2 if isinstance(point.filter, CarriesRoot) else analyses(point)
    return times * math.log(inflation)


def unbounded_spread(runs: Outcomes, n: int) -> Iterator[str]:
    """For the point at index n of these. It goes by each component's spread, where that is stored."""
    point = runs.points[n]
    members = np.flatnonzero(runs.usable[n])[:_MOST_MEMBERS]
    if _log_growth(point) < math.log(_GROWN) or not len(members) or runs.store.experiment.pooled:
        return
    name = "estimate_std" if "estimate_std" in runs.store.summarised else "spread"
    quarters = np.linspace(0, runs.reached[n].sum() - 1, 5).round().astype(int)
    values = runs.store.read(name, runs.indices[n], members, quarters)
    stds = np.median(values, axis=0).reshape(len(quarters), -1)
    grown = (stds[2:] > _STEADY * stds[1:-1]).all(axis=0) & (stds[-1] > _GROWN * stds[0])
    if grown.any():
        first = int(grown.argmax())
        what = "the spread" if name == "spread" else f"the standard deviation of component {first}"
        yield (
            f"{what} grew throughout the run, from {stds[0, first]:.3g} to {stds[-1, first]:.3g}; "
            "filter.inflation enlarges without bound whatever the observations do not constrain, so set it "
            "to 1 and see whether the growth remains"
        )
