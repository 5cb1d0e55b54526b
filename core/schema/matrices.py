"""Vectors and matrices from the short forms that a spec allows."""

from typing import Any

import numpy as np

from ..errors import SpecError
from ..tracing import floats, full
from .section import Floats


def vector(value: float | list[float], size: int, field: str) -> Floats:
    if isinstance(value, list) and len(value) != size:
        raise SpecError((field, f"has {len(value)} entries; give {size}"))
    if type(value) is np.ndarray and value.shape == (size,) and not value.flags.writeable:
        return value  # a program's template, which may be large
    return floats(value) if isinstance(value, list) else full(size, value)


def rectangle(rows: list[Any], shape: tuple[int, int], field: str) -> Floats:
    lengths = sorted({len(row) for row in rows})
    if len(rows) != shape[0] or lengths != [shape[1]]:
        found = f"{len(rows)} rows of {' or '.join(map(str, lengths)) or 0} numbers"
        raise SpecError((field, f"has {found}; give {shape[0]} rows of {shape[1]}"))
    return floats(rows)


def square(value: Any, size: int, field: str) -> Floats:
    if isinstance(value, list) and value and isinstance(value[0], list):
        return rectangle(value, (size, size), field)
    return np.diag(vector(value, size, field))
