"""The kernels of a model that is given by its equations."""

import hashlib
from functools import cache, partial
from pathlib import Path

from ..compiler import across, parallel, single_run
from ..compiler.cache import sources_digest
from ..compiler.functions import FUNCTIONS
from ..compiler.kernels import Generated
from .derivation import source
from .guards import GUARDS
from .trees import System

_CALLED = {f"{name}_": function for name, function in (FUNCTIONS | GUARDS).items()} | {
    "across": across,
    "single_run": single_run,
    "parallel": parallel,
}


@cache
def generated(system: System, method: str) -> Generated:
    """The equations are differentiated only when the kernel compiles, not while a spec is checked."""
    code = partial(source, system, method)
    if method == "rate":
        code()  # refuses a division by zero
    recipe = repr((system, method, sources_digest(Path(__file__).parent)))
    return Generated(method, hashlib.sha256(recipe.encode()).hexdigest(), code, _CALLED)
