"""NumPy arrays that a kernel can view as lanes."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from .arrays import POINTER
from .lanes import WIDTH
from .layouts import Layout
from .operands import Value
from .translation import Caller


def aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """An array of `shape` lanes values, each at an address that vector instructions accept."""
    size = math.prod(shape) * WIDTH
    raw = np.zeros(size + WIDTH)
    skip = -raw.ctypes.data % (8 * WIDTH) // 8
    return raw[skip : skip + size].reshape(*shape, WIDTH)


def method_on_buffers(layout: Layout, name: str) -> Callable[..., None]:
    """For numba: `f((record, vector, *others))` calls that method. The first two are aligned buffers."""

    def typed(typing: Any, arguments: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            caller = Caller(context, builder, {})
            values = [*map(Value, arguments, cgutils.unpack_tuple(builder, packed[0]))]
            for n, kind in enumerate((layout, layout.data["flat"][1])):
                start = context.make_array(values[n].kind)(context, builder, values[n].code).data
                values[n] = Value(kind, builder.bitcast(start, POINTER))
            caller.call(caller.attribute(values[0], name), *values[1:])
            return context.get_dummy_value()

        return types.none(arguments), emit

    return intrinsic(typed)  # type: ignore
