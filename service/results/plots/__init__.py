"""Plots of a store, for the API, the command line and Python alike."""

import io
import math
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....core.errors import NotFoundError, SpecError
from ....core.schema.section import suggestion
from ....core.spec.experiment import Experiment
from ....worker.store.reading import Store, decoding
from ..statistics.answers import is_decided
from ..statistics.page import Query
from ..statistics.scope import scope
from . import errors, fit, search, states, sweep
from .canvas import STYLE, Canvas, Request
from .plotly import interactive

# For each kind: what draws it, and the variables of which it needs one.
_KINDS = {
    "search": (search.tried, ("status",)),
    "profiles": (search.profiles, ("status",)),
    "error": (errors.error, ("error",)),
    "convergence": (errors.convergence, ("error",)),
    "sweep": (sweep.sweep, ("status",)),
    "spectrum": (states.spectrum, ("lyapunov_exponents", "error_exponents")),
    "covariance": (states.covariance, states.FANS),
    "estimate": (states.estimate, ("estimate",)),
    "fit": (fit.fit, ("innovation",)),
    "ranks": (states.ranks, ("rank_histogram",)),
    "leads": (errors.leads, ("lead_rmse",)),
}
KINDS = tuple(_KINDS)
# What some need besides.
_CONDITIONS: dict[str, tuple[str, Callable[[Experiment], object]]] = {
    "sweep": ("a sweep or cases", lambda experiment: experiment.shape),
    "search": ("a search", lambda experiment: experiment.search),
    "profiles": ("a search on data", lambda experiment: experiment.search and experiment.table),
    "fit": ("observations.data", lambda experiment: experiment.table),
}

_lock = threading.RLock()  # matplotlib's settings and font caches are global

__all__ = ["KINDS", "Request", "available", "draw", "encode", "interactive", "styled", "telling"]


def available(store: Store) -> list[str]:
    kinds = [kind for kind, (_, needs) in _KINDS.items() if any(name in store.dataset for name in needs)]
    return [kind for kind in kinds if kind not in _CONDITIONS or _CONDITIONS[kind][1](store.experiment)]


def telling(store: Store) -> list[str]:
    """The kinds that are worth a look, the one that shows the answer first."""
    experiment = store.experiment
    kinds = available(store)
    counts = experiment.tolerances and not experiment.point(0).is_noisy
    kinds = [kind for kind in kinds if kind != "convergence" or counts]
    is_threshold = bool(experiment.search and experiment.search.such_that)
    first = (["sweep"] if experiment.bases > 1 and not is_threshold else []) + (
        ["fit"] if experiment.table is not None and bool(experiment.search) else []
    )
    if not is_decided(store):  # its winners have yet to run
        return ["search"]
    first += ["search", "spectrum" if "detectability_history" in store.variables else ""]
    first += ["estimate"] if store.sizes["member"] == 1 or experiment.table is not None else []
    return sorted(kinds, key=lambda kind: first.index(kind) if kind in first else len(first))


@contextmanager
def styled() -> Iterator[None]:
    with _lock, matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # A log axis of a point with no results yet is rightly empty.
        warnings.filterwarnings("ignore", "Data has no positive values|Glyph|constrained_layout not applied")
        yield


def _scopes(request: Request, kind: str) -> str:
    experiment = request.store.experiment
    indices = experiment.extremes() if kind == "sweep" else request.shown
    return "scope: " + ", ".join(dict.fromkeys(scope(experiment.point(index)) for index in indices))


def draw(kind: str | None, request: Request, axes: Sequence[Axes] = ()) -> Figure:
    """The default kind is the first that the store allows."""
    kinds = available(request.store)
    kind = kind or kinds[0]
    if kind not in _KINDS:
        raise NotFoundError(f"there is no plot {kind[:40]!r}; {suggestion(kind, _KINDS)}")
    if kind not in kinds:
        need = (
            _CONDITIONS[kind][0] if kind in _CONDITIONS else f"the variable {_KINDS[kind][1][0]} in the store"
        )
        raise SpecError(("kind", f"{kind} needs {need}; this experiment has {', '.join(kinds)}"))
    Query(None if request.tolerance is None else [request.tolerance])
    with styled(), decoding():
        canvas = Canvas(axes)
        _KINDS[kind][0](canvas, request)
        if not axes and kind not in ("covariance", "estimate", "fit"):  # which show one run
            canvas.figure.suptitle(_scopes(request, kind), x=0.99, ha="right", size="small", color="dimgrey")
        for each in canvas.axes:
            if each.get_yscale() == "log" and math.isinf(each.dataLim.minposy):
                each.set_ylim(0.1, 10)  # nothing to show, from which matplotlib finds no limits
    return canvas.figure


def encode(figure: Figure, format: str) -> bytes:
    file = io.BytesIO()
    with styled():
        anonymous = {"png": {"Software": None}, "svg": {"Date": None, "Creator": None}}
        figure.savefig(file, format=format, dpi=120, metadata=anonymous.get(format))
    return file.getvalue()
