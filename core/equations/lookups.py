"""The tables of `interp`."""

import hashlib
import re
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_POINTS = 10_000
NUMBERS = re.compile(r",\s*\[[-+0-9.eE,\s]*\]")
"""A further argument that is a list of plain numbers."""

_Floats = NDArray[np.float64]


def length_of(texts: Iterable[str]) -> int:
    """In characters, without their tables, which cost next to nothing to compile and to run."""
    return sum(len(NUMBERS.sub("", text)) for text in texts)


class Lookup(str):
    """A function of one number, as the name of an operation. Its text is a digest of its table."""

    places: _Floats
    values: _Floats
    slopes: _Floats
    """Of the line from each place on."""

    @classmethod
    def of(cls, places: _Floats, values: _Floats, slopes: _Floats | None = None) -> "Lookup":
        """By default its lines join the points."""
        slopes = np.append(np.diff(values) / np.diff(places), 0.0) if slopes is None else slopes
        lookup = cls(f"table{hashlib.sha256(np.array([places, values, slopes]).tobytes()).hexdigest()[:32]}")
        lookup.places, lookup.values, lookup.slopes = places, values, slopes
        return lookup

    @cached_property
    def derivative(self) -> "Lookup":
        """At a point of the table, that of the line after it. Beyond both ends it is zero."""
        places = np.append(np.nextafter(self.places[0], -np.inf), self.places)
        return Lookup.of(places, np.append(0.0, self.slopes), np.zeros(len(places)))

    def __call__(self, x: ArrayLike) -> _Floats:
        held = np.clip(np.asarray(x), self.places[0], self.places[-1])
        n = self.places.searchsorted(held, "right") - 1
        return self.slopes[n] * (held - self.places[n]) + self.values[n]

    def enclosure(self, low: _Floats, high: _Floats) -> tuple[_Floats, _Floats]:
        """Bounds on its values between these."""
        first, last = np.broadcast_arrays(self.places.searchsorted(low), self.places.searchsorted(high))
        ends, spans = (self(low), self(high)), np.stack([first, last], axis=-1).ravel()

        def extreme(ufunc: np.ufunc) -> _Floats:
            within = ufunc.reduceat(np.append(self.values, np.nan), spans)[::2].reshape(first.shape)
            return ufunc(ufunc(*ends), np.where(first < last, within, np.nan))

        return extreme(np.fmin), extreme(np.fmax)
