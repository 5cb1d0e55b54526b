"""Compile a kernel once per machine, and call it on buffers of lanes.

numba's cache needs a real file, takes no lock, and misses changes in other files. So each kernel
gets a generated module, named after its record's layout, in a folder named after core's sources.
"""

import importlib.util
import math
import pickle
import sys
import threading
from functools import cache
from typing import Any

import numpy as np
from filelock import FileLock
from numba.core import types
from numpy.typing import NDArray

from ..caching import cache_folder
from .arrays import POINTER
from .lanes import WIDTH, Kernel, builtin, implements
from .records import Layout

_MODULE = """\
from numba import njit


@njit(cache=True, nogil=True, no_cfunc_wrapper=True)
def entry(groups, outputs, first, stops, picks, data):
    for n in range(len(groups)):
        function(as_record(groups[n]), as_lanes(outputs[n]), first, stops, picks, data)
"""
_BUFFERS, _INTEGERS = types.float64[:, :, ::1], types.intp[::1]
_loading = threading.Lock()


def aligned_zeros(*shape: int) -> NDArray[np.float64]:
    """An array of `shape` lanes values, each at an address that vector instructions accept."""
    size = math.prod(shape) * WIDTH
    raw = np.zeros(size + WIDTH)
    skip = -raw.ctypes.data % (8 * WIDTH) // 8
    return raw[skip : skip + size].reshape(*shape, WIDTH)


def viewer(kind: Any) -> Kernel:
    """A kernel function that views an aligned buffer as the record or array of type `kind`."""
    view = builtin(f"view_{kind.name}")

    @implements(view, (types.Array,))
    def _(buffer: Any) -> Any:
        def emit(context: Any, builder: Any, value: Any) -> Any:
            return builder.bitcast(context.make_array(buffer)(context, builder, value).data, POINTER)

        return kind, emit

    return view


def compiled(function: Kernel, layout: Layout) -> Kernel:
    """Return `entry(groups, outputs, first, stops, picks, data)`, which calls `function` on each group."""
    with _loading:
        return _load(function, layout)


@cache
def _load(function: Kernel, layout: Layout) -> Kernel:
    name = f"twinrun_{WIDTH}_{layout.name}"
    path = cache_folder() / f"{name}.py"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists() or path.read_text() != _MODULE:
            path.write_text(_MODULE)
        source = importlib.util.spec_from_file_location(name, path)
        assert source and source.loader
        module = sys.modules[name] = importlib.util.module_from_spec(source)
        source.loader.exec_module(module)
        vars(module).update(
            function=function, as_record=viewer(layout), as_lanes=viewer(layout.data["flat"][1])
        )
        arguments = (_BUFFERS, _BUFFERS, types.intp, _INTEGERS, _INTEGERS, types.float64[:, ::1])
        try:
            module.entry.compile(arguments)
        except (EOFError, pickle.UnpicklingError):  # a crash left the cached file incomplete
            module.entry._cache.flush()
            module.entry.compile(arguments)
    module.entry.disable_compile()
    return module.entry
