"""Documents as JSON in pieces of bounded size, so that none is ever whole in memory."""

from collections.abc import Iterator, Mapping

import numpy as np
from pydantic_core import to_json

from .curves import Cumulative

_PIECE_VALUES = 2**16


def _plain(value: object) -> bytes:
    return to_json(value, inf_nan_mode="null")


def _is_nested(value: object) -> bool:
    """Whether it is, or may hold, a curve or an iterator."""
    if isinstance(value, list):
        return bool(value) and isinstance(value[0], dict) and any(map(_is_nested, value[0].values()))
    return isinstance(value, np.ndarray | Cumulative | Iterator)


def as_json(value: object) -> Iterator[bytes]:
    """A curve or an iterator becomes a list. A mapping's values are read in their order."""
    if isinstance(value, np.ndarray | Cumulative):
        yield b"["
        for first in range(0, len(value), _PIECE_VALUES):
            yield (b"," if first else b"") + _plain(value[first : first + _PIECE_VALUES].tolist())[1:-1]
        yield b"]"
    elif isinstance(value, Mapping) and any(map(_is_nested, value.values())):
        for n, (key, item) in enumerate(value.items()):
            yield (b"," if n else b"{") + _plain(key) + b":"
            yield from as_json(item)
        yield b"}"
    elif isinstance(value, list | Iterator) and _is_nested(value):
        yield b"["
        # `map` lets go of each item before the next is made.
        for n, pieces in enumerate(map(as_json, value)):
            yield b"," if n else b""
            yield from pieces
        yield b"]"
    else:
        yield _plain(value)
