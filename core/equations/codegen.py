"""The kernels of a model that is given by its equations."""

import hashlib
import uuid
from collections.abc import Callable
from functools import cache
from typing import Any

from ..simd import Lanes, kernel
from ..simd.cache import cache_folder
from ..simd.functions import FUNCTIONS
from .language import System


@kernel
def _square(x: Lanes) -> Lanes:
    return x * x


@cache
def _built(source: str) -> Callable[..., None]:
    scope: dict[str, Any] = {f"{name}_": function for name, function in FUNCTIONS.items()}
    scope |= {"__name__": __name__, "square": _square}
    exec(source, scope)
    # A record's type tells its methods apart by name.
    scope["function"].__qualname__ += hashlib.sha256(source.encode()).hexdigest()[:24]
    return kernel(scope["function"])


@cache
def generated(system: System, method: str) -> Callable[..., None]:
    """The source is kept on disk, since importing SymPy takes longer than many experiments."""
    path = cache_folder() / f"{method}_{hashlib.sha256(repr(system).encode()).hexdigest()[:24]}.txt"
    if not path.exists() or not path.stat().st_size:
        from .derivation import source

        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        draft.write_text(source(system, method))
        draft.replace(path)
    return _built(path.read_text())
