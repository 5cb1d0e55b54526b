"""Will this filter find the true state of a chaotic system, how fast, and how often?"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from .core.errors import (
    ConflictError,
    DivergenceError,
    ExperimentError,
    FunctionError,
    InputError,
    LateError,
    NotFoundError,
    QueueFullError,
    ServiceError,
    SpecError,
    TraceError,
    TwinrunError,
)
from .core.version import VERSION as __version__

if _TYPE_CHECKING:
    from .client.assimilation import assimilate
    from .client.filters import Filter
    from .client.functions import analysis, stepper
    from .client.likelihoods import likelihood
    from .client.local import advise, run
    from .client.programs import program
    from .client.remote import Client
    from .client.result import Result, open
    from .client.tracing import model, operator
    from .client.validation import validate
    from .core.spec.presets import preset

# These load LLVM, Dask or xarray, so each is imported when it is first used.
_HOMES = {
    "Client": "client.remote",
    "Filter": "client.filters",
    "Result": "client.result",
    "advise": "client.local",
    "analysis": "client.functions",
    "assimilate": "client.assimilation",
    "likelihood": "client.likelihoods",
    "model": "client.tracing",
    "operator": "client.tracing",
    "program": "client.programs",
    "stepper": "client.functions",
    "open": "client.result",
    "preset": "core.spec.presets",
    "run": "client.local",
    "validate": "client.validation",
}

__all__ = [
    "Client",
    "ConflictError",
    "DivergenceError",
    "ExperimentError",
    "Filter",
    "FunctionError",
    "InputError",
    "LateError",
    "NotFoundError",
    "QueueFullError",
    "Result",
    "ServiceError",
    "SpecError",
    "TraceError",
    "TwinrunError",
    "__version__",
    "advise",
    "analysis",
    "assimilate",
    "likelihood",
    "model",
    "open",
    "operator",
    "preset",
    "program",
    "run",
    "stepper",
    "validate",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
