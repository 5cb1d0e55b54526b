"""What stands for NumPy's generator when a map is traced, and when its trace is checked."""

import itertools
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...core.equations.trees import LAWS
from .terms import Draw, UntraceableError, traced

_Size: TypeAlias = int | tuple[int, ...] | None


class Means:
    """Each draw is its mean."""

    def _draw(self, law: str, size: _Size, *arguments: ArrayLike) -> ArrayLike:
        mean = LAWS[law](*np.broadcast_arrays(*arguments), None)
        return (mean if size is None else np.broadcast_to(mean, size)) + 0.0

    def binomial(self, n: ArrayLike, p: ArrayLike, size: _Size = None) -> ArrayLike:
        return self._draw("binomial", size, n, p)

    def poisson(self, lam: ArrayLike = 1.0, size: _Size = None) -> ArrayLike:
        return self._draw("poisson", size, lam)

    def normal(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: _Size = None) -> ArrayLike:
        return self._draw("normal", size, loc, scale)

    def gamma(self, shape: ArrayLike, scale: ArrayLike = 1.0, size: _Size = None) -> ArrayLike:
        return self._draw("gamma", size, shape, scale)

    def standard_normal(self, size: _Size = None) -> ArrayLike:
        return self.normal(size=size)

    def standard_gamma(self, shape: ArrayLike, size: _Size = None) -> ArrayLike:
        return self.gamma(shape, size=size)

    def exponential(self, scale: ArrayLike = 1.0, size: _Size = None) -> ArrayLike:
        return self.gamma(1.0, scale, size)

    def __getattr__(self, name: str) -> object:
        raise AttributeError(name) if name.startswith("_") else UntraceableError(f"rng.{name}", None)


class Draws(Means):
    """Each draw is a term."""

    def __init__(self) -> None:
        self._calls = itertools.count()

    def _draw(self, law: str, size: _Size, *arguments: ArrayLike) -> ArrayLike:
        arrays = [np.asarray(each, object) for each in arguments]
        shape = np.broadcast_shapes(*(each.shape for each in arrays)) if size is None else size
        arrays = [np.broadcast_to(each, shape) for each in arrays]
        call = next(self._calls)
        draws = np.empty(shape, object)
        for n, operands in enumerate(zip(*(each.flat for each in arrays), strict=True)):
            draws.flat[n] = Draw(law, operands, call, n)
        return traced(draws) if draws.ndim else draws.item()
