"""One number for each point, against the swept values."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize

from ....core.errors import SpecError
from ....core.inference.posterior.answer import EVIDENCE
from ....core.schema.section import Floats, suggestion
from ...documents import AVERAGES
from ..statistics.posteriors import is_posterior
from ..statistics.scores import score
from .canvas import BLACK, COLOURS, MOST_POINTS, RED, Canvas, Request, linked, literal

_SHARES = {"settled": "settled_ci95", "converged": "fraction_ci95"}
_TIMES = ("median_settling_time", "median_time")
QUANTITIES = (*_SHARES, *_TIMES, "lost_share", "decay_rate", *AVERAGES)


def _measure(document: Any, quantity: str) -> list[float | None]:
    """The value, its interval, and the median if the value is a mean."""
    counted = (document.get("tolerances") or [{}])[0]
    if quantity in _SHARES and counted:
        share = counted[quantity] / document["done"] if document["done"] else None
        return [share, *(counted[_SHARES[quantity]] or [None, None]), None]
    if quantity in AVERAGES and (average := document.get(quantity)):
        return [average["mean"], *(average["ci95"] or [None, None]), average["median"]]
    return [(counted if quantity in _TIMES else document).get(quantity), None, None, None]


def _check_quantity(document: Any, quantity: str) -> None:
    counted = (*_SHARES, *_TIMES) if document.get("tolerances") else ()
    if quantity not in (known := [name for name in QUANTITIES if name in document or name in counted]):
        remedy = f"use one of {', '.join(known)}" + (", or list crps in save" if quantity == "crps" else "")
        raise SpecError(("quantity", f"this experiment has no {quantity}; {remedy}"))


def _measures(request: Request) -> tuple[str, Floats, Floats]:
    """Unless one is asked for: the share that settled if any did, and otherwise the score."""
    if request.quantity not in (None, *QUANTITIES):
        raise SpecError(("quantity", suggestion(request.quantity or "", QUANTITIES)))
    quantity = request.quantity or (EVIDENCE if is_posterior(request.store.experiment) else None)
    names = [quantity] if quantity else ["settled", score(request.store).name]
    rows, diverged = [], []
    for document in request.documents(range(request.store.experiment.bases)):
        if request.quantity and not rows:
            _check_quantity(document, request.quantity)
        rows.append([_measure(document, name) for name in names])
        diverged.append(document["diverged"] > 0)
    values = np.array(rows, dtype=float)
    best = next((n for n in range(len(names)) if np.nan_to_num(values[:, n, 0]).any()), 0)
    return names[best], values[:, best], np.array(diverged)


def _wide(values: Floats, ratio: float) -> bool:
    values = values[np.isfinite(values)]
    return bool(values.size) and values.min() > 0 and values.max() / values.min() >= ratio


def _places(axes: Any, side: str, name: str, values: list[Any]) -> Floats:
    """Numbers lie where they are; anything else is spaced evenly."""
    axes.set(**{f"{side}label": literal(name)})
    if all(type(value) in (int, float) for value in values):
        places = np.array(values, dtype=float)
        even = np.allclose(np.diff(places, 2), 0, atol=1e-9 * np.abs(places).max())
        axes.set(**{f"{side}scale": "log" if _wide(places, 20) and not even else "linear"})
        if len(values) <= 12 and (even or all(type(value) is int for value in values)):
            getattr(axes, f"set_{side}ticks")(places, map(literal, values))
            getattr(axes, f"set_{side}ticks")([], minor=True)
        return places
    step = -(-len(values) // 30)
    slant = {"rotation": 20, "ha": "right"} if side == "x" else {}
    getattr(axes, f"set_{side}ticks")(
        range(0, len(values), step), [literal(v, 30) for v in values[::step]], **slant
    )
    return np.arange(len(values), dtype=float)


def _edges(places: Floats, scale: str) -> Floats:
    """Of the cells around these places, halfway between them on an axis of that scale."""
    if scale == "log":
        return np.exp(_edges(np.log(places), "linear"))
    steps = np.diff(places) if len(places) > 1 else np.ones(1)
    return np.append(places - np.append(steps[0], steps)[: len(places)] / 2, places[-1] + steps[-1] / 2)


def _colour_scale(values: Floats) -> tuple[Normalize, str]:
    """And which end of it is open. A few lost filters must not make all the other cells look alike."""
    values = values[np.isfinite(values)]
    if not values.size:
        return Normalize(), "neither"
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    near = values[abs(values - middle) <= (5 * min(high - middle, middle - low) or np.inf)]
    if _wide(near, 50):
        return LogNorm(), "neither"
    open_end = "max" if near.max() < high else "min" if near.min() > low else "neither"
    return Normalize(near.min(), near.max()), open_end


def sweep(canvas: Canvas, request: Request) -> None:
    """Over the last swept path; the others give the lines or, if there are many, the rows of a map."""
    experiment = request.store.experiment
    (quantity, values, diverged) = _measures(request)
    axes = canvas.panel()
    length = experiment.shape[-1]
    *others, last = experiment.swept(0)
    across = [experiment.swept(n)[last] for n in range(length)]
    x = _places(axes, "x", last, across)
    order = np.argsort(x)
    points = np.arange(experiment.bases).reshape(-1, length)[:, order]
    x = x[order]
    values = values.reshape(-1, length, 4)[:, order]
    diverged = diverged.reshape(-1, length)[:, order]
    rows = [[experiment.swept(n * length)[name] for name in others] for n in range(len(values))]
    label = f"share of members {quantity}" if quantity in _SHARES else quantity.replace("_", " ")
    logarithmic = quantity not in _SHARES and _wide(values[..., 0], 50)
    is_map = len(others) == 1 and len(rows) > 3 and length > 3 and not experiment.cases
    if len(rows) <= MOST_POINTS and not is_map:
        for row, series, own, colour in zip(rows, values.transpose(0, 2, 1), points, COLOURS, strict=False):
            mean, low, high, median = series
            name = ", ".join(
                literal(v) if k == "case" else f"{literal(k)} = {literal(v, 24)}"
                for k, v in zip(others, row, strict=True)
            )
            line = {
                "marker": "o" if length <= 40 else "",
                "linestyle": "" if isinstance(across[0], str) else "-",
            }
            linked(
                axes.plot(x, mean, color=colour, markersize=4, label=name or "with 95% interval", **line),
                point=own,
            )
            axes.vlines(x, low, high, color=colour, alpha=0.5)
            if len(rows) == 1 and length <= 40 and np.isfinite(median).any() and quantity != EVIDENCE:
                axes.plot(x, median, "_", color=BLACK, markersize=12, label="median")
        axes.set(ylabel=label, yscale="log" if logarithmic else "linear")
        marks = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        crosses = x[diverged.any(axis=0)], np.ones(diverged.any(axis=0).sum())
    else:
        y = _places(axes, "y", ", ".join(others), [row[0] if len(row) == 1 else row for row in rows])
        up = np.argsort(y)
        norm, open_end = (
            (Normalize(0, 1), "neither") if quantity in _SHARES else _colour_scale(values[..., 0])
        )
        edges = _edges(x, axes.get_xscale()), _edges(y[up], axes.get_yscale())
        mesh = axes.pcolormesh(*edges, values[up, :, 0], cmap="cividis", rasterized=True, norm=norm)
        mesh.centres = x, y[up]
        linked(mesh, point=points[up])
        axes.figure.colorbar(mesh, ax=axes, label=label, extend=open_end)
        axes.grid(False)
        marks = {"rasterized": True}
        crosses = (x[np.nonzero(diverged)[1]], y[np.nonzero(diverged)[0]])
    if diverged.any():
        axes.plot(*crosses, "x", color=RED, label="some runs diverged", **marks)
    comparison = request.ranking() if quantity == EVIDENCE else None
    is_unranked = comparison and comparison["warnings"] and not comparison["best"]
    doubt = ": these evidences cannot be compared" if is_unranked else ""
    axes.set_title(literal(experiment.name) + doubt, pad=10)
    canvas.legend()
