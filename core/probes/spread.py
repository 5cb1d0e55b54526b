"""How uncertain a filter says it is, how well that fits, and how much the truth itself varies."""

import math
from typing import Any

from ..simd import Fields, kernel, splat, sqrt, where
from ..simd.functions import FUNCTIONS
from ..spec.point import Point
from .base import Probe

_erf, _exp = FUNCTIONS["erf"], FUNCTIONS["exp"]


@kernel
def _measure_spread(own: Fields, run: Fields, step: int) -> None:
    run.filter.variances(run.state.filter, own.variances)
    total = splat(0.0)
    for i in range(len(run.state.truth)):
        total += own.variances[i]
    own.value = sqrt(total)


SPREAD = Probe(lambda point: {"variances": (point.width,), "value": (), "measure": _measure_spread})


@kernel
def _gaussian_crps(own: Fields, run: Fields, step: int) -> None:
    """The closed form for a normal distribution, averaged over the components."""
    dim, total = len(run.state.truth), splat(0.0)
    for i in range(dim):
        width = sqrt(2.0 * run.probes.spread.variances[i])
        z = run.miss[i] / width
        score = width * (z * _erf(z) + (_exp(-z * z) - math.sqrt(0.5)) / math.sqrt(math.pi))
        total += where(width > 0.0, score, abs(run.miss[i]))
    own.value = total / dim


@kernel
def _ensemble_crps(own: Fields, run: Fields, step: int) -> None:
    """E|X - z| - E|X - X'| / 2 over the particles."""
    x, dim, total = run.filter.x, len(run.state.truth), splat(0.0)
    count = x.shape[1]
    for i in range(dim):
        for n in range(count):
            total += count * abs(x[i, n] + run.miss[i])
            for other in range(n):
                total -= abs(x[i, n] - x[i, other])
    own.value = total / (dim * count * count)


def _crps_fields(point: Point) -> dict[str, Any]:
    return {
        "value": (),
        "measure": _ensemble_crps if point.filter.uncertainty == "particles" else _gaussian_crps,
    }


CRPS = Probe(_crps_fields)


@kernel
def _measure_variability(own: Fields, run: Fields, step: int) -> None:
    """The truth's variance over the saved times so far, summed over components, by Welford's method."""
    truth = run.state.truth
    own.count += 1.0
    share = 1.0 / own.count
    own.change[:] = truth - own.mean
    own.mean += share * own.change
    own.value = (1.0 - share) * (own.value + share * (own.change @ own.change))


VARIABILITY = Probe(
    lambda point: (
        {"mean": (point.dim,), "change": (point.dim,), "count": (), "value": ()}
        | {"measure": _measure_variability}
    )
)
