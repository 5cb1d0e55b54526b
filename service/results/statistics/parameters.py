"""A warning about estimated parameters whose intervals a second pass over the data does not bear out."""

from collections.abc import Iterator

import numpy as np
import scipy

from ....core.diagnostics.uncertainty.second_pass import MEAN, STD
from ....core.engine.point import Point
from ....core.filters.kalman.extended import CarriesRoot
from ....core.inference import series
from ....core.inference.optimum import Z95
from ....core.schema.section import Floats
from .outcomes import Outcomes

_LEAST_HELD = 0.85  # of the second pass's posterior, by an interval that claims 0.95
_MOST_NAMED = 6


def _too_narrow(point: Point, own: Floats, own_stds: Floats, means: Floats, stds: Floats) -> Iterator[str]:
    """Of (parameter, member) values."""
    filter = point.filter
    if not isinstance(filter, CarriesRoot):
        return
    if filter.inflation != 1 or any(each.drift for each in filter.estimate.values()):
        means = own  # the filter forgets and the second pass does not, so only their widths compare
    low, high = ((own + side * Z95 * own_stds - means) / stds for side in (-1, 1))
    held = series.median(scipy.special.ndtr(high) - scipy.special.ndtr(low))
    centres, halves = series.median(means), Z95 * series.median(stds)
    doubted = [
        f"{name} {_between(centre, half)}"
        for name, share, centre, half in zip(filter.estimated, held, centres, halves, strict=False)
        if share < _LEAST_HELD
    ]
    if doubted:
        yield (
            "the intervals of the estimated parameters may be too narrow, since the filter linearised at "
            "estimates that were still moving; linearised at the last ones, the same data and prior give "
            f"about {', '.join(doubted[:_MOST_NAMED])}{', ...' if doubted[_MOST_NAMED:] else ''}; fit the "
            "parameters with a search, whose intervals also show what the data do not determine"
        )


def _between(centre: float, half: float) -> str:
    """With enough digits to tell the ends apart."""
    digits = 3 + int(np.log10(np.clip(abs(centre) / half, 1, 1e12)))
    return f"{centre - half:.{digits}g} to {centre + half:.{digits}g}"


def warnings(runs: Outcomes) -> list[list[str]]:
    if MEAN not in runs.store.summarised:
        return [[] for _ in runs.points]
    values = [runs.read(name).mT for name in ("parameters", "parameters_std", MEAN, STD)]
    return [[*_too_narrow(point, *own)] for point, *own in zip(runs.points, *values, strict=True)]
