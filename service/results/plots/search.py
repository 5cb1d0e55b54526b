"""The score over what a search tried, and the profiles of a fit."""

import json
from typing import Any

import numpy as np
from matplotlib.ticker import NullFormatter, ScalarFormatter

from ....core.engine.batch import Status
from ....core.inference import series
from ....core.inference.optimum import DROP
from ....core.schema.section import Floats
from ....core.spec.search import SHARES
from ....core.spec.space import Axis
from ...documents import SearchAnswer
from ..best import best_point
from ..statistics.answers import answers, progress
from .canvas import BLACK, BLUE, GREY, ORANGE, RED, Canvas, Request, linked, literal

_MOST_DOTS = 4000


def _chosen(request: Request) -> tuple[int, SearchAnswer | None]:
    """The search that the point asked for belongs to, or else the best.

    A case may have nothing to search. The best of those that do then takes its place.
    """
    experiment = request.store.experiment
    base = experiment.trials[request.best].base
    if not experiment.spaces[base].paths:
        first = base - base % experiment.each_series
        others = [n for n in range(first, first + experiment.each_series) if experiment.spaces[n].paths]
        base = experiment.trials[best_point(request.store, request.ranking(), others)].base
    found = answers(request.store)
    return base, found[base] if found else None


def _panels(canvas: Canvas, request: Request, base: int, count: int, label: str) -> list[Any]:
    across = min(max(count, 1), 2 if count == 4 else 3)
    panels = canvas.panels(max(count, 1), across, 1.8 + 2.2 * max(-(-count // across), 1), sharey=True)
    experiment = request.store.experiment
    title = ", ".join(filter(None, [literal(experiment.name, 40), request.setting(experiment.swept(base))]))
    if request.point is not None and experiment.trials[request.point].base != base:
        title += f" (point {request.point} has nothing to search)"
    panels[0].set_title(title, loc="left")
    panels[0].set_ylabel(label)
    return panels[:count]


def _along(axes: Any, axis: Axis, answer: SearchAnswer | None, span: tuple[float, float]) -> None:
    is_wide = axis.log and span[1] > 8 * span[0]
    axes.set(xlabel=literal(axis.path, 36), xscale="log" if is_wide else "linear")
    if is_wide and span[0] >= 1e-3 and span[1] < 1e6:
        axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    elif not is_wide:
        axes.locator_params(axis="x", nbins=4, integer=axis.whole)
    if answer and (interval := answer["ci95"][axis.path]):
        axes.axvspan(*interval, color=ORANGE, alpha=0.2, linewidth=0, label="interval")
    if answer and (value := answer["values"][axis.path]) is not None:
        axes.axvline(len(value) if isinstance(value, list) else value, color=ORANGE, label="answer")


def _scores(request: Request, rows: Floats, name: str) -> Floats:
    if name not in SHARES:
        return series.mean(request.store.read(name, rows))
    documents = (next(request.documents(range(row, row + 1))) for row in rows.tolist())
    return np.array([d["tolerances"][0][name] / d["done"] if d["done"] else np.nan for d in documents])


def tried(canvas: Canvas, request: Request) -> None:
    """One panel for each path. A dot's area shows its members."""
    store = request.store
    experiment = request.store.experiment
    (base, answer) = _chosen(request)
    space = experiment.spaces[base]
    name = answer["score_name"] if answer else "status"
    rows = np.flatnonzero(store.read("search") == base)[1:]
    rows = rows[:: max(-(-len(rows) // _MOST_DOTS), 1)]
    scores = _scores(request, rows, name)
    members = store.read("members")[rows]
    diverged = (store.read("status", rows) == Status.DIVERGED).any(axis=1)
    label = f"share of members {name}" if name in SHARES else name.replace("_", " ")
    if "likelihood" in name and np.isfinite(scores).any():
        scores = np.nanmax(scores) - scores
        label = f"{label}, below the best"
    axes_of = [*([space.threshold] if space.threshold else []), *space.axes]
    panels = _panels(canvas, request, base, len(axes_of) + bool(space.subset), label)
    chosen = [json.loads(text) for text in store.read(space.subset.path)[rows]] if space.subset else []
    dots = {"color": BLUE, "alpha": 0.6, "linewidth": 0, "rasterized": True, "label": "tried"}
    sizes = 6 + (0 if space.on_data else 40) * members / request.store.sizes["member"]
    for axes, axis in zip(panels, axes_of, strict=False):
        x = store.read(axis.path)[rows] if axis in space.numbers else np.array([*map(len, chosen)])
        linked(axes.scatter(x, scores, sizes, **dots), point=rows)
        if diverged.any():
            edge = {"transform": axes.get_xaxis_transform(), "clip_on": False, "rasterized": True}
            marks = axes.plot(
                x[diverged], np.ones(diverged.sum()), "|", color=RED, label="some runs diverged", **edge
            )
            linked(marks, point=rows[diverged])
        _along(axes, axis, answer, (axis.low, axis.high))
    if space.subset and len(panels) > len(axes_of):
        lengths = np.array([*map(len, chosen)], int)
        panels[-1].scatter(
            [n for each in chosen for n in each], scores.repeat(lengths), sizes.repeat(lengths), **dots
        )
        for n, component in enumerate((answer and answer["values"][space.subset.path]) or ()):
            panels[-1].axvline(component, color=ORANGE, label=None if n else "answer")
        is_points = experiment.point(base).observations.operator.kind == "points"
        panels[-1].set_xlabel("places observed" if is_points else "components observed")
        panels[-1].locator_params(axis="x", integer=True)
    if panels and "likelihood" in name:
        for axes in panels:
            axes.set_yscale("symlog", linthresh=1)
            axes.set_ylim(min(np.nanmax(scores, initial=1), 1e6) * 1.5, -0.2)
    elif (
        panels
        and name not in SHARES
        and np.nanmax(scores, initial=0) > 5 * np.nanmin(scores, initial=1e300) > 0
    ):
        panels[0].set_yscale("log")
    if experiment.search and name in experiment.search.such_that:
        panels[0].axhline(experiment.search.such_that[name], color=BLACK, linestyle=":", label="such_that")
    canvas.legend()


def profiles(canvas: Canvas, request: Request) -> None:
    """The best log-likelihood with one value held. The 95% interval is where that is above the dotted
    line."""
    base, answer = _chosen(request)
    axes_of = request.store.experiment.spaces[base].axes
    curves = progress(request.store)["answers"][base]["profiles"] if answer else {}
    panels = _panels(canvas, request, base, len(axes_of), "log-likelihood, less the best")
    for axes, axis in zip(panels, axes_of, strict=False):
        x, y = np.reshape(curves.get(axis.path, []), (-1, 2)).T
        axes.plot(x, y, "o", color=BLUE, markersize=3, label="profile")
        if len(x) > 1:  # between those, the root of the fall is nearly straight
            places = np.array([axis.place(value) for value in x])
            fine = np.linspace(places[0], places[-1], 100)
            roots = np.sqrt(np.abs(y))
            roots[: y.argmax()] *= -1
            axes.plot(
                [*map(axis.value, fine)], -(np.interp(fine, places, roots) ** 2), color=GREY, linewidth=0.8
            )
        axes.axhline(-DROP, color=BLACK, linestyle=":", linewidth=1, label="95%")
        axes.set_ylim(-1.5 * DROP, 0.3)
        _along(axes, axis, answer, (x[0], x[-1]) if len(x) else (axis.low, axis.high))
    canvas.legend()
