"""Derivatives of a black box by central differences, with steps that suit its precision.

Arrays are (lane, state, component), and each lane has one state x.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..errors import FunctionError
from ..schema.section import Floats

Function = Callable[[Floats], Floats]

# These are all relative to the size of a component.
_STEP = 6e-6  # for double precision: the cube root of its rounding error
_LONGER_STEPS = 1e-4 * 4.0 ** np.arange(6)
_NEGLIGIBLE_NOISE = 1e-10
_SHORT_SPAN = 3e-5  # of a line that crosses some hundreds of numbers in single precision
_LONG_SPAN = 3e-2  # and some in half precision

# Uneven, since evenly spaced points could all be rounded alike.
_POINTS = (np.arange(14) + np.random.default_rng(0).uniform(0.2, 0.8, 14)) / 14
_BEYOND_QUINTICS = np.linalg.svd(np.vander(2 * _POINTS - 1, 6))[0][:, 6:]
_NOISE_MULTIPLE = 3.0  # by which two differences may differ, and still agree
_RECHECK = 16  # a function that was found precise so many times in a row is then checked as seldom


def _sizes(x: Floats) -> Floats:
    sizes = np.abs(x) + 1e-3 * np.abs(x).max(axis=2, keepdims=True)
    return np.where(sizes > 0, sizes, 1.0)


def _central(function: Function, x: Floats, directions: Floats, steps: Floats) -> Floats:
    ends = function(np.concatenate([x + steps * directions, x - steps * directions], axis=1))
    return np.subtract(*np.split(ends, 2, axis=1)) / (2 * steps)


def _on_lines(function: Function, x: Floats, span: float) -> Floats:
    """The values on a line to each side of x, as (lane, side, component, point)."""
    direction = span * _sizes(x) * np.random.default_rng(0).uniform(0.5, 1, x.shape[2])
    values = function(x + np.concatenate([_POINTS, -_POINTS])[:, None] * direction)
    return values.reshape(len(x), 2, len(_POINTS), -1).mT


def _scatter(values: Floats) -> Floats:
    """About a polynomial. Noise is on both sides; what is far larger on one is a kink or a jump."""
    rest = np.einsum("lscp,pr->lscr", values - values[..., :1], _BEYOND_QUINTICS)
    sides = np.sqrt((rest**2).mean(axis=3))
    return np.minimum(sides.max(axis=1, keepdims=True), 4 * sides.min(axis=1, keepdims=True))


def _noise(function: Function, x: Floats) -> Floats:
    """The rounding error in each component of the function near x. It is zero in a lane where all is slight.

    It is measured, since a function may well work in float32 and return float64.
    """
    values = _on_lines(function, x, _SHORT_SPAN)
    noise = _scatter(values)
    too_coarse = (np.diff(values) == 0).any(axis=3).all(axis=1, keepdims=True)
    if too_coarse.any():
        with suppress(FunctionError):
            noise = np.where(too_coarse, _scatter(_on_lines(function, x, _LONG_SPAN)), noise)
    matters = noise > _NEGLIGIBLE_NOISE * (_sizes(x) + np.abs(values[:, :1, :, 0]))
    return np.where(matters.any(axis=2, keepdims=True), noise, 0.0)


def _through_noise(function: Function, x: Floats, directions: Floats, unit: Floats, noise: Floats) -> Floats:
    """Each entry takes ever longer steps, until its slope changes by more than the noise explains."""
    steps = _LONGER_STEPS[0] / unit
    slopes = _central(function, x, directions, steps)
    agree = np.ones(slopes.shape, bool)
    with suppress(FunctionError):  # a long step may leave the function's domain
        for step in _LONGER_STEPS[1:]:
            longer = _central(function, x, directions, step / unit)
            agree &= np.abs(longer - slopes) <= _NOISE_MULTIPLE * noise / steps
            slopes = np.where(agree, longer, slopes)
            steps = step / unit
    return slopes


class Differences:
    """For one function."""

    def __init__(self) -> None:
        self._precise_calls = 0

    def _measured_noise(self, function: Function, x: Floats) -> Floats:
        noise = np.zeros(x.shape)
        if self._precise_calls < _RECHECK or self._precise_calls % _RECHECK == 0:
            with suppress(FunctionError), np.errstate(invalid="ignore", over="ignore"):
                noise = _noise(function, x)
        self._precise_calls = 0 if noise.any() else self._precise_calls + 1
        return noise

    def slopes(self, function: Function, x: Floats, directions: Floats) -> Floats:
        """The derivative at x along each row of `directions`."""
        unit = np.maximum(np.abs(directions / _sizes(x)).max(axis=2, keepdims=True), 1e-300)
        noise = self._measured_noise(function, x)
        is_noisy = noise.any(axis=2, keepdims=True)
        slopes = _central(function, x, directions, _STEP / unit)
        if is_noisy.any():
            return np.where(is_noisy, _through_noise(function, x, directions, unit, noise), slopes)
        return slopes

    def times(self, function: Function, x: Floats, v: Floats) -> Floats:
        """The Jacobian at x times v, whose states are columns as in a kernel.

        It goes along each component; or along each column of v, if those are far fewer.
        """
        size = x.shape[1]
        directions = v.mT if 2 * v.shape[2] < size else np.eye(size)
        slopes = self.slopes(function, x.mT, directions).mT
        return slopes if 2 * v.shape[2] < size else np.einsum("lij,ljk->lik", slopes, v)
