"""Linear algebra on the matrices of all saved times may take minutes, and so is done in stretches."""

from collections.abc import Callable

import numpy as np

from ..interrupts import check_interrupt
from ..schema.section import Floats

_OPERATIONS = 2**26  # of one stretch, roughly


def each_time(function: Callable[..., Floats], matrices: Floats, *others: Floats) -> Floats:
    """`function(matrices, *others)`, where all begin with the axes (run, time) and times are independent."""
    count = max(_OPERATIONS // max(matrices[:, :1].size * matrices.shape[2], 1), 1)
    parts = []
    for first in range(0, matrices.shape[1], count):
        check_interrupt()
        parts.append(function(*(each[:, first : first + count] for each in (matrices, *others))))
    return np.concatenate(parts, axis=1) if len(parts) > 1 else parts[0]
