"""Binomial, Poisson and gamma numbers on lanes, by inversion or rejection. Each lane keeps its first success.

A number takes up to `PLACES` places of its stream, from the one that it is given.
"""

import math

from .arrays import unrolled
from .draws import Stream, pair
from .exponential import decay, moderate_exponential
from .functions import floor
from .kernels import kernel
from .lanes import anywhere, splat, sqrt, where
from .logarithm import log, log1p, polynomial, polynomial_by_fours
from .values import Lanes

PLACES = 256
_TRIES = 100  # each succeeds at least three times in four
_LARGE_MEAN = 10.0
_FEW_SUCCESSES = 30.0  # on average; from here, a search is quicker from the middle than from zero
_MANY_SUCCESSES = 1500.0  # and from here, rejection is quicker than either
_SHORT_OF_ONE = 1.0 - 1e-13  # which a sum of probabilities reaches in spite of rounding
_STIRLING = (1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_SHORT_STIRLING = _STIRLING[1:]  # which is exact to rounding from 30 on
_ATANH = tuple(2 / n for n in range(31, 0, -2))  # 2 atanh(s) / s in powers of s^2, for s up to 1/3
_DEVIANCE = tuple(1 / n for n in range(9, 1, -1))  # (-ln(1 - x) - x) / x^2, for x up to 1/60
_SMALL_EXPONENTIAL = tuple(1 / math.factorial(n) for n in range(7, -1, -1))  # for up to 1/50
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@kernel
def gamma(stream: Stream, purpose: int, step: int, place: int, shape: Lanes) -> Lanes:
    """Of scale 1: Marsaglia & Tsang (2000). A shape below 1 is raised by 1, and the number then shrunk."""
    d = where(shape < 1.0, shape + 1.0, shape) - 1.0 / 3.0
    found = splat(-1.0)
    shrink = splat(1.0)
    for attempt in range(_TRIES):
        normal, _ = pair(stream, purpose, step, place + 2 * attempt, True)
        uniform, spare = pair(stream, purpose, step, place + 2 * attempt + 1, False)
        if attempt == 0 and anywhere(shape < 1.0):
            shrink = where(shape < 1.0, decay(log(spare) / shape), 1.0)
        rise = normal / sqrt(9.0 * d)
        v = 1.0 + rise
        v = v * v * v
        # 1 - v + ln v, without the cancellation that a large shape would magnify
        loss = 3.0 * (log1p(rise) - rise) - rise * rise * (3.0 + rise)
        good = (v > 0.0) & (log(uniform) < 0.5 * normal * normal + d * loss)
        found = where((found < 0.0) & good, d * v, found)
        if not anywhere(found < 0.0):
            break
    return found * shrink


@kernel
def _stirling(z: Lanes) -> Lanes:
    """ln Gamma(z) less (z - 1/2) ln z - z + ln(2 pi) / 2, for a whole z."""
    inverse = 1.0 / z
    first = where(z < 1.5, 1.0 - _LOG_ROOT_TWO_PI, 2.0 - 1.5 * math.log(2.0) - _LOG_ROOT_TWO_PI)
    return where(z < 2.5, first, inverse * polynomial(_STIRLING, inverse * inverse))


@kernel
def _small_poisson(uniform: Lanes, mean: Lanes) -> Lanes:
    """By inverting the distribution function."""
    count = splat(0.0)
    term = decay(-mean)
    left = uniform * _SHORT_OF_ONE - term
    for n in range(1, 100):
        if not anywhere(left > 0.0):
            break
        count += where(left > 0.0, 1.0, 0.0)
        term *= mean * (1.0 / n)
        left -= term
    return count


@kernel
def _log_poisson(k: Lanes, mean: Lanes) -> Lanes:
    """The logarithm of the probability of k, in a form that keeps its digits for a large mean."""
    z = k + 1.0
    return k * log1p((mean - z) / z) + (z - mean) - 0.5 * log(z) - _LOG_ROOT_TWO_PI - _stirling(z)


@kernel
def poisson(stream: Stream, purpose: int, step: int, place: int, mean: Lanes) -> Lanes:
    """A large mean takes Hoermann's (1993) transformed rejection. A negative one counts as zero."""
    uniform, _ = pair(stream, purpose, step, place, False)
    small = _small_poisson(uniform, where((mean > 0.0) & (mean < _LARGE_MEAN), mean, 0.0))
    found = where(mean < _LARGE_MEAN, small, where(mean < math.inf, -1.0, mean))
    b = 0.931 + 2.53 * sqrt(mean)
    a = 0.02483 * b - 0.059
    scale = 1.1239 + 1.1328 / (b - 3.4)
    sure = 0.9277 - 3.6224 / (b - 2.0)
    for attempt in range(1, _TRIES):
        if not anywhere(found < 0.0):
            break
        u, v = pair(stream, purpose, step, place + attempt, False)
        inside = 0.5 - abs(u - 0.5)
        k = floor((2.0 * a / inside + b) * (u - 0.5) + mean + 0.43)
        found = where((found < 0.0) & (inside >= 0.07) & (v <= sure), k, found)
        if anywhere(found < 0.0):
            below = log(v * scale / (a / (inside * inside) + b)) <= _log_poisson(k, mean)
            found = where((found < 0.0) & (k >= 0.0) & below, k, found)
    return found


@kernel
def _from_zero(uniform: Lanes, n: Lanes, p: Lanes) -> Lanes:
    """By inverting the distribution function."""
    s = p / (2.0 - p)
    term = moderate_exponential(-(n * s) * polynomial_by_fours(_ATANH, s * s))  # (1 - p)^n
    odds = p / (1.0 - p)
    reach = (n + 1.0) * odds
    count = splat(0.0)
    left = uniform * _SHORT_OF_ONE - term
    for k in range(1, 200, 4):
        if not anywhere(left > 0.0):
            break
        for ahead in unrolled(4):
            count += where(left > 0.0, 1.0, 0.0)
            term *= reach * (1.0 / (k + ahead)) - odds
            left -= term
    return count


@kernel
def _surprise(inverse: Lanes, excess: Lanes) -> Lanes:
    """Of a count with this inverse, which exceeds its mean by at most 1/2: Stirling's error plus the
    deviance."""
    x = excess * inverse
    error = inverse * polynomial_by_fours(_SHORT_STIRLING, inverse * inverse)
    return error + (excess * x) * polynomial_by_fours(_DEVIANCE, x)


@kernel
def _middle_probability(hits: Lanes, n: Lanes, p: Lanes) -> Lanes:
    """Of the count that is nearest to the mean, in the saddle-point form of Loader (2000)."""
    excess = hits - n * p
    per_hit, per_miss, per_trial = 1.0 / hits, 1.0 / (n - hits), 1.0 / n
    exponent = per_trial * polynomial_by_fours(_SHORT_STIRLING, per_trial * per_trial)
    exponent -= _surprise(per_hit, excess) + _surprise(per_miss, -excess)
    return sqrt((per_hit + per_miss) * (0.5 / math.pi)) * polynomial_by_fours(_SMALL_EXPONENTIAL, exponent)


@kernel
def _from_middle(uniform: Lanes, n: Lanes, p: Lanes) -> Lanes:
    """By inversion, with the counts in the order m, m + 1, m - 1, m + 2 and so on (Kemp 1986).

    With M = n - m, step j multiplies the probability above by (M - j + 1) p / ((m + j) q), and that below by
    (m - j + 1) q / ((M + j) p). In place of dividing, it multiplies all by (m + j) q (M + j) p / (npq)^2.
    """
    middle = floor(n * p + 0.5)
    above = below = _middle_probability(middle, n, p)
    left = uniform * _SHORT_OF_ONE - above
    precision = 1.0 / (n * p * (1.0 - p))
    hit, miss = p * precision, (1.0 - p) * precision
    upward, downward = (n - middle) * hit, middle * miss
    rise, fall = upward * (upward + hit), downward * (downward + miss)
    level, slope, bend = upward * downward, n * hit * miss, hit * miss
    distance = splat(0.0)
    past_above = splat(0.0)
    for first in range(1, 400, 2):
        if not anywhere(left > 0.0):
            break
        for ahead in unrolled(2):
            j = splat(first + ahead)
            pairs = splat((first + ahead) * (first + ahead - 1))
            above *= rise - pairs * (hit * hit)
            below *= fall - pairs * (miss * miss)
            rest = left * (level + j * (slope + j * bend)) - above
            distance += where(left > 0.0, 1.0, 0.0)
            past_above = where(left > 0.0, rest, past_above)
            left = where(left > 0.0, rest - below, left)  # beyond 0 or n, the terms are noise
    return where(past_above > 0.0, middle - distance, middle + distance)


@kernel
def _log_odds(k: Lanes, mode: Lanes, n: Lanes, p: Lanes) -> Lanes:
    """The logarithm of how much likelier k successes are than `mode`."""
    gap = k - mode
    hits = k + 1.0
    misses = n - k + 1.0
    main = (mode + 0.5) * log1p(-gap / hits) + (n - mode + 0.5) * log1p(gap / misses)
    rest = _stirling(mode + 1.0) + _stirling(n - mode + 1.0) - _stirling(hits) - _stirling(misses)
    return main + gap * log(misses * p / (hits * (1.0 - p))) + rest


@kernel
def _many_successes(
    stream: Stream, purpose: int, step: int, place: int, n: Lanes, p: Lanes, found: Lanes
) -> Lanes:
    """Where `found` is negative: Hoermann's (1993) BTRS, with the normal squeeze of his BTRD."""
    variance = n * p * (1.0 - p)
    std = sqrt(variance)
    b = 1.15 + 2.53 * std
    a = 0.0248 * b + 0.01 * p - 0.0873
    scale = (2.83 + 5.1 / b) * std
    mode = floor((n + 1.0) * p)
    precision = 1.0 / variance
    for attempt in range(1, _TRIES):
        u, v = pair(stream, purpose, step, place + attempt, False)
        steep = 1.0 / (0.5 - abs(u - 0.5))
        k = floor((2.0 * a * steep + b) * (u - 0.5) + (n * p + 0.5))
        height = log(v * scale / (a * steep * steep + b))
        gap = abs(k - mode)
        excess = height + 0.5 * precision * gap * gap
        doubt = gap * precision * (((gap * (1.0 / 3.0) + 0.625) * gap + 1.0 / 6.0) * precision + 0.5)
        is_open = (found < 0.0) & (k >= 0.0) & (k <= n)
        doubt = where(gap < 0.5 * variance - 1.0, doubt, math.inf)
        if anywhere(is_open & (abs(excess) <= doubt)):
            excess = where(abs(excess) <= doubt, height - _log_odds(k, mode, n, p), excess)
        found = where(is_open & (excess <= 0.0), k, found)
        if not anywhere(found < 0.0):
            break
    return found


@kernel
def binomial(stream: Stream, purpose: int, step: int, place: int, n: Lanes, p: Lanes) -> Lanes:
    """For a whole n, and p from 0 to 1. The rarer outcome is the one that is counted."""
    rarer = where(p > 0.5, 1.0 - p, p)
    mean = n * rarer
    found = where(mean >= _MANY_SUCCESSES, -1.0, 0.0)
    searched = where(mean < _MANY_SUCCESSES, mean, 0.0)
    if anywhere(searched > 0.0):
        uniform, _ = pair(stream, purpose, step, place, False)
        if anywhere(where(mean < _FEW_SUCCESSES, mean, 0.0) > 0.0):
            found += _from_zero(uniform, where(mean < _FEW_SUCCESSES, n, 0.0), rarer)
        if anywhere(searched >= _FEW_SUCCESSES):
            between = _from_middle(where(searched >= _FEW_SUCCESSES, uniform, math.nan), n, rarer)
            found = where(searched >= _FEW_SUCCESSES, between, found)
    if anywhere(found < 0.0):
        found = _many_successes(stream, purpose, step, place, n, rarer, found)
    return where(p > 0.5, n - found, found)
