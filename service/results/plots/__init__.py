"""Plots of a store, for the API, the command line and Python alike."""

import io
import math
from collections.abc import Callable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....core.engine.batch import Status
from ....core.errors import NotFoundError, SpecError
from ....core.schema.section import suggestion
from ....core.spec.experiment import Experiment
from ....worker.store.reading import Store, decoding
from ..advice_runs import is_advice
from ..statistics.answers import is_decided
from ..statistics.page import Query
from ..statistics.posteriors import is_posterior
from ..statistics.scope import scope
from . import errors, fit, maps, parts, posterior, search, spectra, states, sweep
from .canvas import Canvas, Request, styled
from .frames import STATES
from .plotly import interactive

# For each kind: what draws it, and the variables of which it needs one.
_KINDS = {
    "posterior": (posterior.marginals, ("status",)),
    "pairs": (posterior.pairs, ("status",)),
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
    "groups": (parts.groups, ("group_count",)),
    "group_ranks": (parts.group_ranks, ("group_rank_histogram",)),
    "innovation_map": (parts.innovation_map, ("innovation_map_bias",)),
    "regions": (parts.regions, ("region_rmse", "region_spread")),
    "leads": (errors.leads, ("lead_rmse",)),
    "map": (maps.still, STATES),
    "error_spectrum": (spectra.error_spectrum, STATES),
    "animation": (maps.animation, STATES),
}
_OF_FIELDS = ("map", "error_spectrum", "animation")
KINDS = tuple(_KINDS)
# What some need besides.
_CONDITIONS: dict[str, tuple[str, Callable[[Experiment], object]]] = {
    "sweep": ("a sweep or cases", lambda experiment: experiment.shape),
    "posterior": ("search.samples", is_posterior),
    "pairs": (
        "search.samples, and two or more paths",
        lambda experiment: is_posterior(experiment) and any(space.axes[1:] for space in experiment.spaces),
    ),
    "search": ("a search", lambda experiment: experiment.search),
    "profiles": ("a search on data", lambda experiment: experiment.search and experiment.table),
    "fit": (
        "observations.data, with no records or window",
        lambda experiment: experiment.table and not experiment.point(0).schedule,
    ),
}

_SOURCES = {
    "groups": "observations.groups",
    "group_ranks": "observations.groups, Gaussian noise, and a discrete filter that knows its uncertainty",
    "innovation_map": "groups of observations at places, and with over 20 groups save: [innovation_map_bias]",
    "regions": "diagnostics.regions, with a truth or a filter that knows its uncertainty",
}

_OF_ONE_RUN = ("covariance", "estimate", "fit", "innovation_map", *_OF_FIELDS)

__all__ = [
    "KINDS",
    "Request",
    "available",
    "check",
    "draw",
    "encode",
    "interactive",
    "kind_for",
    "styled",
    "telling",
]


def _has_fields(store: Store) -> bool:
    """States lie along `component` if the points have different grids, or none."""
    if not {*STATES} & {*store.variables}:
        return False
    if "field" in store.sizes or store.sizes["point"] == 1:
        return "field" in store.sizes
    experiment = store.experiment
    return any(
        experiment.point(index).model.domain for index in experiment.varying(("model", "model.name"))[:20]
    )


def _lacking(kind: str, store: Store) -> str | None:
    """What the kind needs, and the store does not have."""
    needs = _KINDS[kind][1]
    if kind != "spectrum" and is_advice(store.experiment):
        return "a run of the spec itself, since advice only follows the truth"
    if kind in _CONDITIONS and not _CONDITIONS[kind][1](store.experiment):
        return _CONDITIONS[kind][0]
    if kind in ("search", "profiles") and is_posterior(store.experiment):
        return "a search without samples, since a posterior keeps its draws and not what it tried"
    if kind == "error_spectrum" and not ({*needs} <= {*store.variables} and _has_fields(store)):
        return "a twin experiment on a grid, with save: [truth, estimate]"
    if kind == "error_spectrum" and "mesh" in store.attributes():
        return "a grid with evenly spaced axes, and not listed coordinates"
    if kind in _OF_FIELDS and not _has_fields(store):
        return "a model with a grid, and its states, as in save: [truth, estimate, estimate_std]"
    if store.experiment.pooled and kind not in _OF_ONE_RUN and needs != ("status",):
        return "one point for each series, and not observations.pooled"
    if any(name in store.arrays for name in needs):
        return None
    return _SOURCES.get(kind, f"the variable {needs[0]} in the store")


def available(store: Store) -> list[str]:
    return [kind for kind in _KINDS if not _lacking(kind, store)]


def kind_for(kind: str | None, format: str) -> str | None:
    """A map that is asked for as a GIF moves."""
    return "animation" if format == "gif" and kind in (None, "map") else kind


def _forecasts(store: Store) -> bool:
    """Whether it predicts measurements past the last of them."""
    table = store.experiment.table
    if table is None or "predicted" not in store.variables:
        return False
    return bool(store.times[-1] > table.times[-1] + store.experiment.point(0).time.dt / 2)


def telling(store: Store) -> list[str]:
    """The kinds that are worth a look, the one that shows the answer first."""
    experiment = store.experiment
    kinds = available(store)
    counts = experiment.tolerances and not experiment.point(0).is_noisy
    kinds = [kind for kind in kinds if kind != "convergence" or counts]
    if "map" in kinds:  # which says more than a few components do, unless those are measured
        kinds = [kind for kind in kinds if kind != "animation" and (kind != "estimate" or experiment.table)]
    is_threshold = bool(experiment.search and experiment.search.such_that)
    first = (["sweep"] if experiment.bases > 1 and not is_threshold else []) + (
        ["fit"] if experiment.table is not None and bool(experiment.search) else []
    )
    if not is_decided(store):  # its winners have yet to run
        return ["posterior" if is_posterior(experiment) else "search"]
    first = ["posterior", "pairs", *first]
    first += ["search", "spectrum" if "detectability_history" in store.variables else ""]
    if store.sizes["member"] == 1 or experiment.table is not None:
        has_map = "map" in kinds and store.read("status", 0, 0) != Status.PENDING
        first += ["map" if has_map else "", "fit" if _forecasts(store) else "", "estimate"]
    return sorted(kinds, key=lambda kind: first.index(kind) if kind in first else len(first))


def _scopes(request: Request, kind: str) -> str:
    experiment = request.store.experiment
    indices = experiment.extremes() if kind == "sweep" else request.shown
    return "scope: " + ", ".join(dict.fromkeys(scope(experiment.point(index)) for index in indices))


def check(kind: str, store: Store) -> None:
    """Refuse a kind that the store does not allow."""
    if kind not in _KINDS:
        raise NotFoundError(f"there is no plot {kind[:40]!r}; {suggestion(kind, _KINDS)}")
    if need := _lacking(kind, store):
        raise SpecError(("kind", f"{kind} needs {need}; this experiment has {', '.join(available(store))}"))


def draw(kind: str | None, request: Request, axes: Sequence[Axes] = ()) -> Figure:
    """The default kind is the first that the store allows."""
    kind = kind or available(request.store)[0]
    check(kind, request.store)
    Query(None if request.tolerance is None else [request.tolerance])
    request.check_member()
    with styled(), decoding():
        canvas = Canvas(axes)
        _KINDS[kind][0](canvas, request.of_one_run() if kind in _OF_ONE_RUN else request)
        if not axes and kind not in (*_OF_ONE_RUN, "posterior", "pairs"):
            canvas.figure.suptitle(_scopes(request, kind), x=0.99, ha="right", size="small", color="dimgrey")
        for each in canvas.axes:
            if each.get_yscale() == "log" and math.isinf(each.dataLim.minposy):
                each.set_ylim(0.1, 10)  # nothing to show, from which matplotlib finds no limits
    return canvas.figure


def encode(figure: Figure, format: str) -> bytes:
    file = io.BytesIO()
    if format == "gif":  # other plots get their turns between its frames
        figure.savefig(file, format=format)
        return file.getvalue()
    with styled():
        anonymous = {"png": {"Software": None}, "svg": {"Date": None, "Creator": None}}
        figure.savefig(file, format=format, dpi=120, metadata=anonymous.get(format))
    return file.getvalue()
