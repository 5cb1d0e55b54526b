"""The kernels of a model that is given by its equations."""

import hashlib
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

from ..simd import kernel
from ..simd.functions import FUNCTIONS
from ..simd.tracing import Traced, traced
from .derivation import source
from .guards import GUARDS
from .language import System

_CALLED = {f"{name}_": function for name, function in (FUNCTIONS | GUARDS).items()}


def _defined(code: str, names: Mapping[str, object]) -> Callable[..., None]:
    scope: dict[str, Any] = {**names, "__name__": __name__}
    exec(code, scope)
    return scope["function"]


@cache
def generated(system: System, method: str) -> Callable[..., None]:
    """A stencil is a short loop. Other equations may be long, and so are traced.

    Those are differentiated only when the kernel compiles, and not while a spec is being checked.
    """
    code = cache(partial(source, system, method))
    if method == "rate":
        code()  # refuses a division by zero

    def body(call: Callable[..., Traced]) -> Callable[..., None]:
        return _defined(code(), {name: partial(call, each) for name, each in _CALLED.items()})

    if system.lattice:
        function = _defined(code(), _CALLED)
    else:
        arguments = ["model", "x", "out"] if method == "rate" else ["model", "x", "v", "out"]
        caller = "def function({0}): body({0})".format(", ".join(arguments))
        function = _defined(caller, {"body": traced(body, len(arguments))})
    # A record's type tells its methods apart by name.
    function.__qualname__ += hashlib.sha256(repr((system, method)).encode()).hexdigest()[:24]
    return kernel(function)
