"""Gamma and Poisson numbers on lanes, by rejection. Each lane keeps its own first success."""

import math

from .draws import ROW, Stream, pair
from .functions import exp, floor, lgamma
from .kernels import kernel
from .lanes import anywhere, splat, sqrt, where
from .logarithm import log
from .values import Lanes

_TRIES = 100  # each succeeds at least three times in four
_LARGE_MEAN = 10.0


@kernel
def gamma(stream: Stream, purpose: int, step: int, row: int, shape: Lanes) -> Lanes:
    """Of scale 1: Marsaglia & Tsang (2000). A shape below 1 is raised by 1, and the number then shrunk."""
    d = where(shape < 1.0, shape + 1.0, shape) - 1.0 / 3.0
    found = splat(-1.0)
    shrink = splat(1.0)
    for attempt in range(_TRIES):
        normal, _ = pair(stream, purpose, step, row * ROW + 2 * attempt, True)
        uniform, spare = pair(stream, purpose, step, row * ROW + 2 * attempt + 1, False)
        if attempt == 0:
            shrink = where(shape < 1.0, exp(log(spare) / shape), 1.0)
        v = 1.0 + normal / sqrt(9.0 * d)
        v = v * v * v
        good = (v > 0.0) & (log(uniform) < 0.5 * normal * normal + d - d * v + d * log(v))
        found = where((found < 0.0) & good, d * v, found)
        if not anywhere(found < 0.0):
            break
    return found * shrink


@kernel
def _small_poisson(uniform: Lanes, mean: Lanes) -> Lanes:
    """By inverting the distribution function."""
    count = splat(0.0)
    term = exp(-mean)
    total = term
    for n in range(1, 100):
        if not anywhere(uniform > total):
            break
        count += where(uniform > total, 1.0, 0.0)
        term *= mean / n
        total += term
    return count


@kernel
def poisson(stream: Stream, purpose: int, step: int, row: int, mean: Lanes) -> Lanes:
    """A large mean takes Hoermann's (1993) transformed rejection. A negative one counts as zero."""
    uniform, _ = pair(stream, purpose, step, row * ROW, False)
    small = _small_poisson(uniform, where((mean > 0.0) & (mean < _LARGE_MEAN), mean, 0.0))
    found = where(mean < _LARGE_MEAN, small, where(mean < math.inf, -1.0, mean))
    b = 0.931 + 2.53 * sqrt(mean)
    a = 0.02483 * b - 0.059
    scale = 1.1239 + 1.1328 / (b - 3.4)
    sure = 0.9277 - 3.6224 / (b - 2.0)
    for attempt in range(1, _TRIES):
        if not anywhere(found < 0.0):
            break
        u, v = pair(stream, purpose, step, row * ROW + attempt, False)
        inside = 0.5 - abs(u - 0.5)
        k = floor((2.0 * a / inside + b) * (u - 0.5) + mean + 0.43)
        below = log(v * scale / (a / (inside * inside) + b)) <= k * log(mean) - mean - lgamma(k + 1.0)
        taken = where((inside >= 0.07) & (v <= sure), k, where((k >= 0.0) & below, k, -1.0))
        found = where(found < 0.0, taken, found)
    return found
