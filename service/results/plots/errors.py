"""Errors and convergence against time."""

from typing import Any

import numpy as np

from ....core.engine.batch import Status
from ....core.errors import SpecError
from ....core.inference import series
from ..statistics.outcomes import Outcomes
from .canvas import BLACK, COLOURS, GREY, RED, Canvas, Request, linked, positive

_MOST_MEMBERS, _MOST_BLOCKS = 30, 8


def _members(axes: Any, request: Request, runs: Outcomes) -> None:
    """Some single runs, among them diverged ones, each of which ends in a cross."""
    status = runs.status[0]
    for chosen, colour in ((runs.usable[0], GREY), (status == Status.DIVERGED, RED)):
        members = np.flatnonzero(chosen)[:_MOST_MEMBERS]
        if not len(members):
            continue
        values = positive(
            request.store.read("error", runs.indices[0], members, slice(None, None, request.stride))
        )
        lines = axes.plot(request.times, values.T, color=colour, linewidth=0.5, alpha=0.6, zorder=1)
        for line, member in zip(lines, members, strict=True):
            linked(line, point=runs.indices[0], member=member)
        if colour == GREY:
            lines[0].set_label(f"{len(members)} of {runs.done[0]} members")
        else:
            ends = request.times[np.maximum((~np.isnan(values)).sum(axis=1) - 1, 0)]
            label = f"{chosen.sum()} diverged"
            crosses = axes.plot(ends, series.last_value(values), "x", color=RED, label=label, zorder=4)
            linked(crosses, point=runs.indices[0], member=members)


def _underway(axes: Any, request: Request, runs: Outcomes, colour: str) -> bool:
    """Some runs that are not yet written, as far as their checkpoints go. It says whether there are any."""
    point, width = runs.indices[0], request.store.block_shape[1]
    blocks = np.unique(np.flatnonzero(runs.status[0] == Status.PENDING) // width)[:_MOST_BLOCKS]
    previews = [each for n in blocks.tolist() for each in request.previews(point, n * width).items()]
    errors = [values for (_, name), values in previews if name == "error"][:_MOST_MEMBERS]
    if errors:
        lines = axes.plot(request.times, positive(np.array(errors)).T, color=colour, linewidth=0.5, alpha=0.6)
        lines[0].set_label(", ".join(filter(None, [request.label(point), f"{len(errors)} under way"])))
    return bool(errors)


def error(canvas: Canvas, request: Request) -> None:
    axes = canvas.panel()
    shown = request.shown
    alone = len(shown) == 1
    end = 0.0
    for point, colour in zip(shown, COLOURS, strict=False):
        runs = Outcomes(request.store, range(point, point + 1))
        end = np.fmax.reduce(request.store.read("end_time", point), initial=end)
        shares = (0.05, 0.25, 0.5, 0.75, 0.95)
        pieces = [
            series.quantiles(errors[0, :, -times.start % request.stride :: request.stride], shares, 0)
            for times, errors in runs.by_times()
        ]
        lowest, low, median, high, highest = positive(np.concatenate(pieces, axis=1))
        band = {"color": colour, "linewidth": 0, "alpha": 0.2}
        axes.fill_between(request.times, low, high, **band, label="25% to 75%" if alone else None)
        diverged = int((runs.status == Status.DIVERGED).sum())
        label = "median" if alone else request.label(point) + (f" ({diverged} diverged)" if diverged else "")
        line = axes.plot(
            request.times, median, color=colour, linewidth=1.6 if alone else 1.1, label=label, zorder=3
        )
        linked(line, point=point)
        if _underway(axes, request, runs, colour):
            end = np.inf
        if alone:
            axes.fill_between(request.times, lowest, highest, **band | {"alpha": 0.1}, label="5% to 95%")
            _members(axes, request, runs)
    if request.tolerance:
        axes.axhline(request.tolerance, color=BLACK, linestyle=":", linewidth=1, label="tolerance")
    axes.set(
        xlabel="time", ylabel="error" if alone else "error: median and quartiles", title=request.title(shown)
    )
    axes.set_yscale("log")
    if request.times[0] < end < request.times[-1]:  # every run has stopped by then
        margin = 0.04 * (end - request.times[0])
        axes.set_xlim(request.times[0] - margin, end + margin)
    canvas.legend()


def convergence(canvas: Canvas, request: Request) -> None:
    axes = canvas.panel()
    shown = request.shown
    tolerance = None
    members = 1
    for document, colour in zip(request.documents(shown, timed=True), COLOURS, strict=False):
        if not document["tolerances"]:
            raise SpecError(("tolerance", "is required, since the spec has none; give one"))
        counted, diverged = document["tolerances"][0], document["diverged"]
        label = (request.label(document["point"]) or "members") + (
            f" ({diverged} diverged)" if diverged else ""
        )
        settled, crossed = counted["settled_by_time"], counted["count_by_time"]
        members = max(members, document["done"])
        tolerance = counted["tolerance"]
        linked(
            axes.step(request.times, settled, where="post", color=colour, label=label),
            point=document["point"],
        )
        axes.step(request.times, crossed, where="post", color=colour, linestyle=":", linewidth=1)
    axes.plot([], color=GREY, linestyle=":", linewidth=1, label="below at least once")
    axes.set(xlabel="time", ylabel=f"members settled below {tolerance:g}", title=request.title(shown))
    axes.set_ylim(-0.02 * members, 1.02 * members)
    axes.locator_params(axis="y", integer=True)
    canvas.legend()


def leads(canvas: Canvas, request: Request) -> None:
    axes = canvas.panel()
    shown = request.shown
    for document, colour in zip(request.documents(shown), COLOURS, strict=False):
        found = sorted(document["lead_rmse"], key=lambda each: each["lead"])
        rows = [[each["lead"], each["mean"], *(each["ci95"] or [None, None])] for each in found]
        lead, mean, low, high = np.array(rows, dtype=float).T
        label = request.label(document["point"]) or "with 95% interval"
        axes.plot(lead, mean, "o-", color=colour, markersize=4, label=label)
        axes.vlines(lead, low, high, color=colour, alpha=0.5)
        if document["point"] == shown[0] and "persistence_rmse" in document:
            naive = sorted([each["lead"], each["mean"]] for each in document["persistence_rmse"])
            axes.plot(*np.array(naive, dtype=float).T, "--", color=GREY, label="persistence")
    axes.set(xlabel="lead time", ylabel="rmse of the forecast", ylim=(0, None), title=request.title(shown))
    canvas.legend()
