"""The scores of groups of observations and of regions, and where the innovations lie."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from ....core.diagnostics import VARIABLES
from ....core.diagnostics.groups.innovation_map import BIAS, COUNT, RMS, Cells, cells_of
from ....core.errors import SpecError
from ....core.grids.lines import Line
from ....core.observing.operators import domain_of
from ....core.schema.section import Floats
from ...documents import PointStatistics
from ..statistics.outcomes import Outcomes
from ..statistics.part_tables import Kind, parts
from .canvas import BLACK, COLOURS, NO_VALUE, Canvas, Request, linked, literal, pixels

_MOST_PARTS, _MOST_MAPS = 30, 6
_PIXELS = 200  # along an axis of listed coordinates
_OF_GROUPS = {
    "bias": "bias",
    "innovation_rms": "innovation rms",
    "normalised_innovation_squared": "normalised innovation²",
    "estimated_noise_std": "estimated noise std",
    "impact": "impact",
}
_OF_REGIONS = {
    "analysis_rmse": "analysis rmse",
    "forecast_rmse": "forecast rmse",
    "rmse": "rmse",
    "spread": "spread",
}
_IDEAL = {"bias": 0, "normalised_innovation_squared": 1}


def _title(canvas: Canvas, text: str) -> None:
    canvas.axes[0].set_title(text, loc="left")


def _scores(canvas: Canvas, request: Request, kind: Kind, labels: Mapping[str, str]) -> None:
    """A panel for each score, a row for each part, and a colour for each point."""
    documents: list[PointStatistics] = [*request.documents(request.shown)]
    found = [{str(part.labels[kind[:-1]]): part for part in parts([each], kind)} for each in documents]
    names = [*dict.fromkeys(name for each in found for name in each)]
    shown = names[:_MOST_PARTS]
    keys = [key for key in labels if any(part.scores[key] for each in found for part in each.values())]
    keys = [key for key in keys if key != "rmse" or "analysis_rmse" not in keys] or [*labels][:1]
    across = min(len(keys), 3)
    height = 1 + math.ceil(len(keys) / across) * (0.9 + len(shown) * (0.2 + 0.06 * len(documents)))
    panels = canvas.panels(len(keys), across, height, sharey=True)
    for axes, key in zip(panels, keys, strict=False):
        for n, (document, own, colour) in enumerate(zip(documents, found, COLOURS, strict=False)):
            scores = [own[name].scores[key] if name in own else None for name in shown]
            rows = [
                [each["mean"], *(each["ci95"] or [None, None])] if each else [None] * 3 for each in scores
            ]
            means, lows, highs = np.array(rows, float).reshape(-1, 3).T
            places = -np.arange(len(shown)) - 0.6 * ((n + 0.5) / len(documents) - 0.5)
            label = request.label(document["point"]) if axes is panels[0] else ""
            linked(
                axes.plot(means, places, "o", color=colour, markersize=4, label=label),
                point=document["point"],
            )
            axes.hlines(places, lows, highs, color=colour)
        if key in _IDEAL:
            axes.axvline(_IDEAL[key], color=BLACK, linestyle=":", linewidth=1)
        else:
            axes.set_xlim(0, 1.05 * axes.get_xlim()[1])
        axes.set_yticks(-np.arange(len(shown)), [literal(name, 24) for name in shown])
        axes.set(xlabel=labels[key], ylim=(0.5 - max(len(shown), 1), 0.5))
    rest = f", the first {len(shown)} of {len(names)} {kind}" if len(names) > len(shown) else ""
    _title(canvas, request.title(request.shown) + rest)
    canvas.legend()


def groups(canvas: Canvas, request: Request) -> None:
    _scores(canvas, request, "groups", _OF_GROUPS)


def regions(canvas: Canvas, request: Request) -> None:
    _scores(canvas, request, "regions", _OF_REGIONS)


def group_ranks(canvas: Canvas, request: Request) -> None:
    """A U means too little spread or noise, a hump too much, and a slope a bias."""
    axes = canvas.panel()
    [document] = request.documents([request.best])
    for (name, group), colour in zip(document["groups"].items(), COLOURS, strict=False):
        if counts := group["rank_histogram"]:
            heights, edges = np.divide(counts, np.mean(counts) or 1), np.linspace(0, 1, len(counts) + 1)
            axes.stairs(heights, edges, baseline=None, color=colour, label=literal(name, 24))
    axes.axhline(1, color=BLACK, linestyle=":", linewidth=1, label="the right spread and noise")
    axes.set(xlabel="share of the forecast, with noise, below the observation", ylabel="relative frequency")
    rest = f", the first {len(COLOURS)} groups" if len(document["groups"]) > len(COLOURS) else ""
    axes.set(ylim=(0, 1.1 * axes.get_ylim()[1]), title=request.title([request.best]) + rest)
    canvas.legend()


def _pooled(request: Request) -> tuple[Floats, Floats]:
    """The bias and the rms of each group in each cell, over all members."""
    runs = Outcomes(request.store, range(request.best, request.best + 1))
    counts, biases, sizes = (runs.read(name)[0] for name in (COUNT, BIAS, RMS))
    with np.errstate(all="ignore"):
        shares = counts / np.nansum(counts, axis=0)
    bias, square = (np.nansum(shares * values, axis=0) for values in (biases, sizes**2))
    is_seen = np.nansum(counts, axis=0) > 0
    return np.where(is_seen, bias, np.nan), np.where(is_seen, np.sqrt(square), np.nan)


def _image(axes: Axes, values: Floats, cells: Sequence[Cells], is_signed: bool) -> None:
    y, x = cells
    size = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
    (left, right), (bottom, top) = ((each.edges.min(), each.edges.max()) for each in (x, y))
    shown, extent = values.reshape(y.length, x.length), (left, right, bottom, top)
    if isinstance(x.axis, Line) or isinstance(y.axis, Line):
        shown = shown[np.ix_(pixels(y.edges, _PIXELS), pixels(x.edges, _PIXELS))]
    else:  # the last cells may be cut short
        width, height = (each.length * each.sites * axis.spacing for each, axis in ((x, x.axis), (y, y.axis)))
        extent = left, left + width, bottom, bottom + height
    image = axes.imshow(
        shown,
        origin="lower",
        extent=extent,
        norm=Normalize(-size if is_signed else 0, size),
        cmap="RdBu_r" if is_signed else "YlOrBr",
        interpolation="nearest",
        aspect="equal" if 0.3 < y.axis.length / x.axis.length < 2 else "auto",
    )
    axes.figure.colorbar(image, ax=axes, shrink=0.85)
    axes.set(xlim=(left, right), ylim=(bottom, top), facecolor=NO_VALUE)
    axes.grid(False)


def innovation_map(canvas: Canvas, request: Request) -> None:
    """Of each group after the burn-in. Cells without an observation are grey, or on one axis left out."""
    context = request.store.experiment.point(request.best).context
    if not VARIABLES[COUNT].needs.holds(context):
        cause = f"point {request.best} has no groups of observations at places"
        raise SpecError(("point", f"{cause}; choose another"))
    y, x = cells = cells_of(context)
    names = [literal(name, 24) for name in context.groups.names[:_MOST_MAPS]]
    biases, sizes = (values[: len(names), : y.length * x.length] for values in _pooled(request))
    rest = f", the first {len(names)} groups" if len(context.groups.names) > len(names) else ""
    title = request.title([request.best]) + rest
    domain = domain_of(context.setting.model)
    assert domain
    labels = dict(zip(domain.grid.axes, domain.coordinate_names, strict=True))
    if y.length == 1:
        panels = canvas.panels(2, height=5, sharex=True)
        for axes, values, label in zip(panels, (biases, sizes), ("bias", "innovation rms"), strict=False):
            for name, row, colour in zip(names, values, COLOURS, strict=False):
                axes.plot((x.edges[1:] + x.edges[:-1]) / 2, row, "o", color=colour, markersize=4, label=name)
            axes.axhline(0, color=BLACK, linestyle=":", linewidth=1)
            axes.set_ylabel(label)
        panels[-1].set_xlabel(labels["x"])
        panels[0].set_title(title)
        canvas.legend()
        return
    panels = iter(canvas.panels(2 * len(names), 2, 0.4 + 2.8 * len(names)))
    for name, bias, size in zip(names, biases, sizes, strict=True):
        for values, label, axes in zip((bias, size), ("bias", "innovation rms"), panels, strict=False):
            _image(axes, values, cells, label == "bias")
            axes.set(title=f"{name}: {label}", xlabel=labels["x"], ylabel=labels["y"])
    if not canvas.given:
        canvas.figure.suptitle(title, size="medium")
