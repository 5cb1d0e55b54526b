"""One number for each point, against the swept values."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from numpy.typing import NDArray

from ....core.errors import SpecError
from ....core.inference.posterior.answer import EVIDENCE
from ....core.schema.section import Floats, Integers, suggestion
from ...documents import AVERAGES
from ..best import best_point
from ..statistics.labels import labels
from ..statistics.posteriors import is_posterior
from ..statistics.scores import score
from .canvas import BLACK, BLUE, COLOURS, MOST_POINTS, RED, Canvas, Request, linked, literal

_SHARES = {"settled": "settled_ci95", "converged": "fraction_ci95"}
_TIMES = ("median_settling_time", "median_time")
QUANTITIES = (*_SHARES, *_TIMES, "lost_share", "decay_rate", *AVERAGES)
_MORE_IS_BETTER = (*_SHARES, "log_likelihood", EVIDENCE)
_HAVE_A_TARGET = ("spread_ratio", "normalised_innovation_squared", "predicted_coverage")
_DIVERGED = "some runs diverged"
_MOST_TICKS = 12
_LETTER, _LINE = 0.016, 0.06  # a label's width for each letter, and its height, as shares of an axis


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


def _apart(places: Floats, room: float) -> list[int]:
    """Which of these places get a label, if each label needs this share of the axis."""
    least = room * np.ptp(places)
    kept: list[int] = []
    for n in places.argsort().tolist():
        if not kept or places[n] - places[kept[-1]] > least:
            kept.append(n)
    return kept


def _places(axes: Any, side: str, name: str, values: list[Any]) -> Floats:
    """Numbers lie where they are; anything else is spaced evenly."""
    axes.set(**{f"{side}label": literal(name)})
    set_ticks = getattr(axes, f"set_{side}ticks")
    if all(type(value) in (int, float) for value in values):
        places = np.array(values, dtype=float)
        even = np.allclose(np.diff(places, 2), 0, atol=1e-9 * np.abs(places).max())
        is_log = _wide(places, 20) and not even
        axes.set(**{f"{side}scale": "log" if is_log else "linear"})
        if len(values) <= _MOST_TICKS:
            texts = labels(values)
            room = _LETTER * (max(map(len, texts)) + 1) if side == "x" else _LINE
            kept = _apart(np.log(places) if is_log else places, room)
            set_ticks(places[kept], [texts[n] for n in kept])
            set_ticks([], minor=True)
        return places
    step = -(-len(values) // 30)
    slant = {"rotation": 20, "ha": "right"} if side == "x" else {}
    set_ticks(range(0, len(values), step), [*map(literal, labels(values, 30)[::step])], **slant)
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


def _colours(quantity: str) -> tuple[str, str]:
    """A colour map and a hint. Yellow is best, so a quantity that is not best at either end has no yellow."""
    if quantity in _HAVE_A_TARGET:
        return "cool", ""
    return "cividis" if quantity in _MORE_IS_BETTER else "cividis_r", "; yellow is best"


class _Grid(NamedTuple):
    """The points, with a row for each setting of the other paths, and sorted along the last path."""

    quantity: str
    x: Floats
    rows: list[dict[str, object]]
    points: Integers
    values: Floats
    """As (row, x, part), with the parts of `_measure`."""
    diverged: NDArray[np.bool_]

    @property
    def label(self) -> str:
        quantity = self.quantity
        return f"share of members {quantity}" if quantity in _SHARES else quantity.replace("_", " ")


def _lines(axes: Axes, request: Request, grid: _Grid, is_joined: bool) -> None:
    x = grid.x
    is_few = len(x) <= 40
    look = {"marker": "o" if is_few else "", "markersize": 4, "linestyle": "-" if is_joined else ""}
    for row, values, points, colour in zip(grid.rows, grid.values, grid.points, COLOURS, strict=False):
        mean, low, high, median = values.T
        name = request.setting(row) or "with 95% interval"
        linked(axes.plot(x, mean, color=colour, label=name, **look), point=points)
        axes.vlines(x, low, high, color=colour, alpha=0.5)
        if len(grid.rows) == 1 and is_few and np.isfinite(median).any() and grid.quantity != EVIDENCE:
            linked(axes.plot(x, median, "_", color=BLACK, markersize=12, label="median"), point=points)
    is_log = grid.quantity not in _SHARES and _wide(grid.values[..., 0], 50)
    axes.set(ylabel=grid.label, yscale="log" if is_log else "linear")
    if len(columns := np.flatnonzero(grid.diverged.any(axis=0))):
        top = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        crosses = axes.plot(x[columns], np.ones(len(columns)), "x", color=RED, label=_DIVERGED, **top)
        linked(crosses, point=grid.points[grid.diverged.argmax(axis=0)[columns], columns])


def _heat_map(axes: Axes, request: Request, grid: _Grid) -> None:
    x = grid.x
    settings = [[*row.values()] for row in grid.rows]
    y = _places(axes, "y", ", ".join(grid.rows[0]), [each if each[1:] else each[0] for each in settings])
    up = np.argsort(y)
    means = grid.values[up, :, 0]
    norm, open_end = (Normalize(0, 1), "neither") if grid.quantity in _SHARES else _colour_scale(means)
    colours, hint = _colours(grid.quantity)
    edges = _edges(x, axes.get_xscale()), _edges(y[up], axes.get_yscale())
    mesh = axes.pcolormesh(*edges, means, cmap=colours, rasterized=True, norm=norm)
    linked(mesh, point=grid.points[up])
    vars(mesh)["centres"] = x, y[up]
    axes.figure.colorbar(mesh, ax=axes, label=grid.label + hint, extend=open_end)
    axes.grid(False)

    def mark(cells: NDArray[np.bool_], symbol: str, **look: Any) -> None:
        rows, columns = np.nonzero(cells)
        if len(rows):
            linked(axes.plot(x[columns], y[rows], symbol, **look), point=grid.points[cells])

    mark(grid.diverged, "x", color=RED, label=_DIVERGED, rasterized=True)
    comparison = request.ranking()
    if comparison and comparison["best"] and not request.store.experiment.by_series:
        best = best_point(request.store, comparison)
        star = {"color": "white", "markeredgecolor": BLUE, "markersize": 13}
        mark(grid.points == best, "*", label=f"the best: point {best}", **star)


def sweep(canvas: Canvas, request: Request) -> None:
    """Over the last swept path; the others give the lines or, if there are many, the rows of a map."""
    experiment = request.store.experiment
    quantity, values, diverged = _measures(request)
    axes = canvas.panel()
    length = experiment.shape[-1]
    *others, last = experiment.swept(0)
    across = [experiment.swept(n)[last] for n in range(length)]
    x = _places(axes, "x", last, across)
    order = np.argsort(x)
    points = np.arange(experiment.bases).reshape(-1, length)[:, order]
    rows = [{name: experiment.swept(n * length)[name] for name in others} for n in range(len(points))]
    grid = _Grid(quantity, x[order], rows, points, values[points], diverged[points])
    is_map = len(others) == 1 and len(rows) > 3 and length > 3 and not experiment.cases
    if is_map or len(rows) > MOST_POINTS:
        _heat_map(axes, request, grid)
    else:
        _lines(axes, request, grid, is_joined=not isinstance(across[0], str))
    comparison = request.ranking() if quantity == EVIDENCE else None
    is_unranked = comparison and comparison["warnings"] and not comparison["best"]
    doubt = ": these evidences cannot be compared" if is_unranked else ""
    axes.set_title(literal(experiment.name) + doubt, pad=10)
    canvas.legend()
