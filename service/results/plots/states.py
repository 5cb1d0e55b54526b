"""Spectra, covariances, states and rank histograms."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from ....core.engine.batch import Status
from ....core.engine.preview import plotted_components
from ....core.models.base import Model
from .canvas import BLACK, BLUE, COLOURS, GREY, ORANGE, RED, Canvas, Request, literal, positive
from .time_axis import TimeAxis

_STATES = ("truth", "estimate", "estimate_std", "smoothed", "smoothed_std")
_SPECTRA = {"lyapunov_exponents": ("o", "along the estimate"), "error_exponents": ("v", "of the error")}
_FANS = {
    "covariance_eigenvalues": "eigenvalues of P",
    "covariance_on_lyapunov_vectors": "|Pu| for the Lyapunov vectors u",
    "covariance_on_eigenvectors": "|Pu| for the eigenvectors u of A'",
}
FANS = tuple(_FANS)


def spectrum(canvas: Canvas, request: Request) -> None:
    axes = canvas.panel()
    shown = request.shown
    for document, colour in zip(request.documents(shown), COLOURS, strict=False):
        found = document["diagnostics"]
        for name in filter(found.__contains__, _SPECTRA):
            (marker, what) = _SPECTRA[name]
            means = np.array(found[name]["mean"], dtype=float)
            places = np.arange(1, len(means) + 1)
            label = ", ".join(filter(None, [request.label(document["point"]), what]))
            colour = ORANGE if len(shown) == 1 and name == "error_exponents" else colour
            axes.plot(places, means, marker=marker, color=colour, markersize=4, linewidth=0.8, label=label)
            axes.vlines(places, *np.array(found[name]["ci95"], dtype=float).T, color=colour)
    axes.axhline(0, color=BLACK, linewidth=0.8)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="direction", ylabel="Lyapunov exponent", title=request.title(shown))
    canvas.legend()


def covariance(canvas: Canvas, request: Request) -> None:
    name = next(name for name in FANS if name in request.store.arrays)
    axes = canvas.panel()
    values = request.run(name)
    axis = TimeAxis.of(request)
    times = axis.places(request.times)
    scale = ScalarMappable(Normalize(1, max((values > 0).any(axis=0).sum(), 2)), colormaps["viridis"])
    for n, column in enumerate(positive(values.T[:200])):
        axes.plot(times, column, color=scale.to_rgba(np.array(n + 1)), linewidth=0.8)
    axes.figure.colorbar(scale, ax=axes, label="direction")
    title = f"{request.title([request.best])}, member {request.member}"
    axes.set(ylabel=_FANS[name], yscale="log", title=title)
    axis.label(axes)


def component_name(model: Model, component: int) -> str:
    if domain := model.domain:
        components = np.array([component])
        place = domain.coordinates(domain.positions(components))
        listed = ", ".join(f"{values[0]:.3g}" for values in reversed(place.values()))
        return f"{literal(domain.fields[domain.field_numbers(components)[0]], 24)}({listed})"
    names = model.variables or model.labels
    return literal(names[component]) if names else f"component {component}"


def estimate(canvas: Canvas, request: Request) -> None:
    store, index = request.store, request.best
    point = store.experiment.point(index)
    picked = point.observations.operator.components(point.dim) if point.table else {}
    measured = {component: point.tables.columns[row] for row, component in picked.items()}
    chosen = plotted_components(point)
    stored = {n: request.run(n, chosen) for n in _STATES if n in store.arrays}
    best = (
        "smoothed" if "smoothed" in stored and point.filter.smoothing and not request.preview else "estimate"
    )
    axis = TimeAxis.of(request)
    times = axis.places(request.times)
    panels = canvas.panels(len(chosen), height=1.6 + 1.3 * len(chosen), sharex=True)
    for place, (axes, n) in enumerate(zip(panels, chosen, strict=False)):
        if "truth" in stored:
            axes.plot(times, stored["truth"][:, place], color=BLACK, linewidth=1.6, label="truth")
        if point.table and n in measured:
            step = -(-len(point.table.times) // 3000)
            values = point.table.values[::step, measured[n]]
            at = axis.places(point.table.times[::step])
            axes.plot(at, values, ".", color=BLACK, markersize=3, label="measured")
        if best == "smoothed":
            axes.plot(times, stored["estimate"][:, place], color=GREY, linewidth=0.7, label="filtered")
        colour = ORANGE if "truth" in stored else BLUE
        values = stored[best][:, place]
        axes.plot(times, values, color=colour, linewidth=0.9, label=best)
        if f"{best}_std" in stored:
            half = 2 * stored[f"{best}_std"][:, place]
            band = {"color": colour, "alpha": 0.2, "linewidth": 0}
            axes.fill_between(times, values - half, values + half, label="2 standard deviations", **band)
        if store.read("status", index, request.member) == Status.DIVERGED:
            end = axis.places(store.read("end_time", index, [request.member]))
            axes.axvline(end[0], color=RED, label="diverged")
        axes.set_ylabel(component_name(point.model, n))
    so_far = ", so far" if request.preview else ""
    panels[0].set_title(f"{request.title([request.best])}, member {request.member}{so_far}")
    axis.label(panels[-1])
    canvas.legend()


def ranks(canvas: Canvas, request: Request) -> None:
    """A U means too little spread, a hump too much, and a slope a bias."""
    axes = canvas.panel()
    shown = request.shown
    for document, colour in zip(request.documents(shown), COLOURS, strict=False):
        if counts := document["rank_histogram"]:
            edges = np.linspace(0, 1, len(counts) + 1)
            label = request.label(document["point"]) or "measured"
            axes.stairs(
                np.divide(counts, np.mean(counts) or 1), edges, baseline=None, color=colour, label=label
            )
    axes.axhline(1, color=BLACK, linestyle=":", linewidth=1, label="the right spread")
    axes.set(
        xlabel="share of the forecast below the truth",
        ylabel="relative frequency",
        ylim=(0, None),
        title=request.title(shown),
    )
    canvas.legend()
