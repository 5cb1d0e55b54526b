"""Between the numbers that a file stores and the values that they mean (CF conventions, 2.5.1 and 8.1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats


@dataclass(frozen=True)
class Encoding:
    """A value is `scale` times the stored number, plus `offset`."""

    dtype: np.dtype
    scale: float = 1.0
    offset: float = 0.0
    fills: tuple[float, ...] = ()
    """The stored numbers that mean a missing value, besides NaN."""
    valid: tuple[float, float] = -np.inf, np.inf
    """The stored numbers beyond this range mark land too, but only in a template: a state may stray there."""

    def is_land(self, stored: NDArray[np.number]) -> NDArray[np.bool_]:
        return self.is_missing(stored) | (stored < self.valid[0]) | (stored > self.valid[1])

    def is_missing(self, stored: NDArray[np.number]) -> NDArray[np.bool_]:
        missing = np.asarray(np.isnan(stored))
        for fill in self.fills:
            missing |= stored == fill
        return missing

    def decode(self, stored: NDArray[np.number]) -> Floats:
        values = stored.astype(np.float64, copy=False)
        return values if (self.scale, self.offset) == (1, 0) else values * self.scale + self.offset

    @property
    def range(self) -> tuple[float, float]:
        """The least and the greatest value that can be stored."""
        if self.dtype.kind == "f":
            greatest = float(min(np.finfo(self.dtype).max, np.finfo(np.float64).max))
            return -greatest, greatest
        low, high = np.iinfo(self.dtype).min, np.iinfo(self.dtype).max
        while low in self.fills:
            low += 1
        while high in self.fills:
            high -= 1
        ends = (low * self.scale + self.offset, high * self.scale + self.offset)
        return min(ends), max(ends)

    def fits(self, values: Floats) -> NDArray[np.bool_]:
        low, high = self.range
        rounding = 0.0 if self.dtype.kind == "f" else abs(self.scale) / 2
        return (values > low - rounding) & (values < high + rounding)

    def encode(self, values: Floats) -> NDArray[np.number]:
        """The nearest stored numbers that do not mean a missing value. The values must fit."""
        exact = values if (self.scale, self.offset) == (1, 0) else (values - self.offset) / self.scale
        is_float = self.dtype.kind == "f"
        stored = (exact if is_float else np.rint(exact)).astype(self.dtype)
        direction = np.where(exact < stored, np.int8(-1), np.int8(1))
        while (taken := self.is_missing(stored)).any():
            if is_float:
                stored[taken] = np.nextafter(stored[taken], (direction[taken] * np.inf).astype(self.dtype))
            else:
                stored[taken] = stored[taken] + direction[taken]
        return stored
