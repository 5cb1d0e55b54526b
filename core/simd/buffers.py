"""NumPy arrays that a kernel can view as lanes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from .arrays import POINTER
from .lanes import WIDTH, builtin, implements


def aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """An array of `shape` lanes values, each at an address that vector instructions accept."""
    size = math.prod(shape) * WIDTH
    raw = np.zeros(size + WIDTH)
    skip = -raw.ctypes.data % (8 * WIDTH) // 8
    return raw[skip : skip + size].reshape(*shape, WIDTH)


def viewer(kind: types.Type) -> Callable[[NDArray[np.float64]], object]:
    """A kernel function that views an aligned buffer as the record or array of type `kind`."""
    view = builtin(f"view_{kind.name}")

    @implements(view, (types.Array,))
    def _(buffer: Any) -> Any:
        def emit(context: Any, builder: Any, value: Any) -> Any:
            return builder.bitcast(context.make_array(buffer)(context, builder, value).data, POINTER)

        return kind, emit

    return view
