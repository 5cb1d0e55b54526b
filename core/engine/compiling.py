"""Compile a kernel once per machine, and call it on buffers of lanes.

numba's cache needs a real file, takes no lock, and misses changes in other files. So each kernel
gets a generated module, named after its record's layout, in a folder named after core's sources.
"""

import importlib.util
import pickle
import sys
import threading
from collections.abc import Callable
from functools import cache

from filelock import FileLock
from numba.core import types

from ..simd import WIDTH
from ..simd.buffers import viewer
from ..simd.cache import cache_folder
from ..simd.layouts import Layout

_MODULE = """\
from numba import njit


@njit(cache=True, nogil=True, no_cfunc_wrapper=True)
def entry(groups, outputs, first, stops, positions, data):
    for n in range(len(groups)):
        as_record(groups[n]).advance(as_lanes(outputs[n]), first, stops, positions, data)
"""
_BUFFERS, _INTEGERS = types.float64[:, :, ::1], types.intp[::1]
_loading = threading.Lock()


def compiled(layout: Layout) -> Callable[..., None]:
    """Return `entry(groups, outputs, first, stops, positions, data)`, which advances each group of runs."""
    with _loading:
        return _load(layout)


@cache
def _load(layout: Layout) -> Callable[..., None]:
    name = f"twinrun_{WIDTH}_{layout.name}"
    path = cache_folder() / f"{name}.py"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists() or path.read_text() != _MODULE:
            path.write_text(_MODULE)
        source = importlib.util.spec_from_file_location(name, path)
        assert source and source.loader
        module = sys.modules[name] = importlib.util.module_from_spec(source)
        source.loader.exec_module(module)
        vars(module).update(as_record=viewer(layout), as_lanes=viewer(layout.data["flat"][1]))
        arguments = (_BUFFERS, _BUFFERS, types.intp, _INTEGERS, _INTEGERS, types.float64[:, ::1])
        try:
            module.entry.compile(arguments)
        except (EOFError, pickle.UnpicklingError):  # a crash left the cached file incomplete
            module.entry._cache.flush()
            module.entry.compile(arguments)
    module.entry.disable_compile()
    return module.entry
