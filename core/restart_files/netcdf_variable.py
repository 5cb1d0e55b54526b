"""One variable of an open NetCDF file, with its attributes interpreted."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import netCDF4
import numpy as np
from numpy.typing import NDArray

from ..schema.section import Floats
from .contents import RestartFileError
from .encoding import Encoding


class Variable:
    """Reads and writes the stored numbers, with none of the library's masking or scaling."""

    def __init__(self, raw: "netCDF4.Variable") -> None:
        raw.set_auto_maskandscale(False)
        self.raw = raw
        self.name: str = raw.name
        self.dimensions: tuple[str, ...] = raw.dimensions
        self.shape: tuple[int, ...] = raw.shape
        self.unlimited = {each.name for each in raw.get_dims() if each.isunlimited()}
        self.is_numeric = isinstance(raw.datatype, np.dtype) and raw.datatype.kind in "fiu"

    def text(self, attribute: str) -> str:
        """In lower case, and empty if there is no such attribute."""
        return str(self.raw.getncattr(attribute)).strip().lower() if attribute in self.raw.ncattrs() else ""

    def _numbers(self, attribute: str) -> NDArray[np.number]:
        given = np.ravel(self.raw.getncattr(attribute) if attribute in self.raw.ncattrs() else [])
        try:
            return given if given.dtype.kind in "fiu" else given.astype(float)
        except ValueError:
            raise RestartFileError(f"has a {attribute} of {self.name} that is not a number") from None

    @cached_property
    def encoding(self) -> Encoding:
        stored = np.dtype(self.raw.dtype).newbyteorder("=")
        is_unsigned = stored.kind == "i" and self.text("_Unsigned") == "true"
        dtype = np.dtype(f"u{stored.itemsize}") if is_unsigned else stored
        fills = [*self._numbers("_FillValue"), *self._numbers("missing_value")]
        # The library writes its own fill where nothing was written. Bytes have too few values to spare one.
        if not self.text("_FillValue") and stored.itemsize > 1 and not is_unsigned:
            fills.append(netCDF4.default_fillvals[stored.str[1:]])
        if stored.kind == "f":
            # An attribute often has another precision than its variable.
            with np.errstate(over="ignore"):
                fills = [np.array(fill).astype(stored).item() for fill in fills]
        elif is_unsigned:
            fills = [int(fill) % 256**stored.itemsize for fill in fills if np.isfinite(fill)]
        scale = float(next(iter(self._numbers("scale_factor")), 1.0))
        offset = float(next(iter(self._numbers("add_offset")), 0.0))
        if not scale or not np.isfinite(scale + offset):
            raise RestartFileError(f"packs {self.name} with the scale {scale} and the offset {offset}")
        return Encoding(
            dtype, scale, offset, tuple(np.array(fill).item() for fill in fills), self._valid(dtype)
        )

    def _valid(self, dtype: np.dtype) -> tuple[float, float]:
        """In stored numbers. Floats beside a packed variable may mean values instead, and are ignored."""
        both = [*self._numbers("valid_range")][:2]
        low, high = (
            both
            if len(both) == 2
            else (next(iter(self._numbers("valid_min")), None), next(iter(self._numbers("valid_max")), None))
        )
        if dtype.kind != "f" and any(np.asarray(end).dtype.kind == "f" for end in (low, high)):
            return -np.inf, np.inf
        if dtype.kind == "u":
            low, high = (end if end is None else int(end) % 256**dtype.itemsize for end in (low, high))
        return -np.inf if low is None else float(low), np.inf if high is None else float(high)

    def values(self) -> Floats:
        """All of them, with NaN for a missing one."""
        stored = self.get({}, self.dimensions)
        return np.where(self.encoding.is_missing(stored), np.nan, self.encoding.decode(stored))

    def _index(self, entries: Mapping[str, int]) -> tuple[int | slice, ...]:
        return tuple(entries.get(dimension, slice(None)) for dimension in self.dimensions)

    def get(self, entries: Mapping[str, int], order: Sequence[str]) -> NDArray[np.number]:
        """At one entry of some dimensions, with the others in this order."""
        own = [dimension for dimension in self.dimensions if dimension not in entries]
        numbers = np.asarray(self.raw[self._index(entries)])
        return numbers.transpose([own.index(each) for each in order]).astype(self.encoding.dtype, order="C")

    def put(self, entries: Mapping[str, int], order: Sequence[str], numbers: NDArray[np.number]) -> None:
        own = [order.index(dimension) for dimension in self.dimensions if dimension not in entries]
        self.raw[self._index(entries)] = numbers.transpose(own).astype(self.raw.dtype, order="C")
