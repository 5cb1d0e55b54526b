"""Arithmetic on weighted particles."""

import math

from ...compiler import Lanes, Vector, across, anywhere, gather, kernel, splat, where


@kernel
def weighted_mean(weights: Vector, values: Vector) -> Lanes:
    """A particle without weight may be no number."""
    plain = weights @ values
    total = splat(0.0)
    if anywhere(where(abs(plain) < math.inf, 0.0, 1.0) > 0.0):
        for n in across(len(weights)):
            total += where(weights[n] > 0.0, weights[n] * values[n], 0.0)
    return where(abs(plain) < math.inf, plain, total)


@kernel
def weighted_covariance(weights: Vector, a: Vector, a_mean: Lanes, b: Vector, b_mean: Lanes) -> Lanes:
    total = splat(0.0)
    for n in across(len(weights)):
        total += where(weights[n] > 0.0, weights[n] * (a[n] - a_mean) * (b[n] - b_mean), 0.0)
    return total


@kernel
def follow(values: Vector, indices: Vector, out: Vector) -> None:
    for n in across(len(out)):
        out[n] = gather(values, indices[n])
