"""A posterior's marginals over their priors, and its pairs."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ....core.schema.section import Floats
from ....core.spec.space import Axis
from ...documents import SearchAnswer
from ..draws import draws
from ..statistics.posteriors import Posteriors
from .canvas import BLACK, BLUE, ORANGE, Canvas, Request, literal

_MOST_DOTS, _MOST_PAIRS = 1500, 15
_NARROW = 8  # a posterior so many times narrower than its prior is shown close up
_TAILS = np.array([0.001, 0.999])


class _Shown(NamedTuple):
    axes: Sequence[Axis]
    answer: SearchAnswer
    draws: dict[str, Floats]
    """Flat, by path. Empty if there are none."""
    title: str


def _shown(request: Request) -> _Shown:
    """The posterior of the point asked for, or else of the best."""
    experiment = request.store.experiment
    posteriors = Posteriors(request.store)
    base = request.best
    title = ", ".join(filter(None, [literal(experiment.name, 40), request.label(base)]))
    if posteriors.evidence(base):
        found = {path: values.ravel() for path, values in draws(request.store, base).items()}
        title += "" if found else ": it samples no path"
    else:
        found = {}
        title += ": there are no draws" if posteriors.is_finished else ": the posterior has not finished"
    return _Shown(experiment.spaces[base].axes, posteriors.answer(base), found, title)


def _names(axes: Sequence[Axis]) -> dict[str, str]:
    """Each path from its last word on, unless another would then have the same name."""
    short = {}
    for axis in axes:
        keys = axis.path.split(".")
        last_word = max(n for n, key in enumerate(keys) if not key.isdigit())
        short[axis.path] = ".".join(keys[last_word:])
    counts = Counter(short.values())
    return {path: literal(name if counts[name] == 1 else path, 36) for path, name in short.items()}


def _panels(canvas: Canvas, count: int, title: str) -> list[Axes]:
    """With nothing to show, one that is blank."""
    across = 2 if count == 4 else min(count or 1, 3)
    rows = math.ceil(count / across)
    panels = canvas.panels(count or 1, across, 3.6 if rows <= 1 else 0.8 + 1.8 * rows)
    if not count:
        panels[0].set(xticks=[], yticks=[])
    if canvas.given:
        panels[0].set_title(title, loc="left")
    else:
        canvas.figure.suptitle(title, size="medium")
    return panels


def _scaled(axis: Axis, values: Floats) -> Floats:
    return np.log(values) if axis.log else values


def _unscaled(axis: Axis, places: Floats) -> Floats:
    return np.exp(places) if axis.log else places


def _texts(ticks: Floats) -> list[str]:
    """With as few digits as give each its value."""
    return [f"{tick:.12g}" if 1e-4 <= abs(tick) < 1e6 or not tick else _scientific(tick) for tick in ticks]


def _scientific(value: float) -> str:
    return np.format_float_scientific(value, 11, trim="-", exp_digits=1).replace("+", "")


def _ticks(axis: Axis, low: float, high: float) -> Floats:
    """At most four, since panels are small. Matplotlib would leave a short log axis without any."""
    if axis.log and high > 8 * low:
        powers = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        ticks = np.outer(powers, [1] if high > 99 * low else [1, 3]).ravel()
    else:
        ticks = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high))
    slack = 1e-9 * (low if axis.log else high - low)
    ticks = ticks[(ticks >= low - slack) & (ticks <= high + slack)]
    most = 4 if max(map(len, _texts(ticks)), default=0) < 6 else 3
    return ticks[:: max(math.ceil(len(ticks) / most), 1)]


def _along(axes: Axes, side: str, axis: Axis, name: str, ends: Floats) -> None:
    ticks = _ticks(axis, *ends)
    axes.set(**{f"{side}scale": "log" if axis.log else "linear", f"{side}label": name})
    own = axes.xaxis if side == "x" else axes.yaxis
    own.set_ticks(ticks, _texts(ticks))
    own.set_ticks([], minor=True)
    axes.set(**{f"{side}lim": ends})
    axes.tick_params(labelsize="small")


def _extent(axis: Axis, values: Floats) -> Floats:
    """On the axis's scale: of nearly all the draws, with a margin, and within the range."""
    low, high = np.quantile(_scaled(axis, values), _TAILS)
    least, most = _scaled(axis, np.array([axis.low, axis.high]))
    margin = 0.1 * (high - low) or 1e-3 * (most - least)
    return np.clip([low - margin, high + margin], least, most)


def _marginal(axes: Axes, axis: Axis, name: str, shown: _Shown) -> None:
    """Both densities are of the logarithm if the axis is logarithmic, so that areas are probabilities."""
    prior = axis.prior
    assert prior
    bulk = np.array([axis.low, axis.high]) if prior.std is None else prior.quantile(_TAILS)
    window = _scaled(axis, bulk)
    if (values := shown.draws.get(axis.path)) is not None:
        own = _extent(axis, values)
        window = np.array([min(window[0], own[0]), max(window[1], own[1])])
        if np.ptp(window) > _NARROW * np.ptp(own):
            window = own
            name += f"\n(prior: {bulk[0]:.3g} to {bulk[1]:.3g})"
        bins = int(np.clip(shown.answer.get("effective_samples", 0) ** 0.5, 10, 40))
        counts, edges = np.histogram(_scaled(axis, values), np.linspace(own[0], own[1], bins + 1))
        density = counts / len(values) / np.diff(edges)
        outline = _unscaled(axis, edges).repeat(2)[1:-1], density.repeat(2)
        axes.fill_between(*outline, color=BLUE, alpha=0.55, linewidth=0, label="posterior")
        axes.axvline(shown.answer["values"][axis.path], color=ORANGE, label="median")
        for n, end in enumerate(shown.answer["ci95"][axis.path] or ()):
            axes.axvline(end, color=ORANGE, linestyle=":", label=None if n else "95% interval")
    places = _unscaled(axis, np.linspace(window[0], window[1], 200))
    inside = places.clip(np.nextafter(axis.low, axis.high), np.nextafter(axis.high, axis.low))
    density = prior.density(inside) * (inside if axis.log else 1)
    axes.plot(places, density, color=BLACK, linewidth=1.2, label="prior", clip_on=False)
    _along(axes, "x", axis, name, _unscaled(axis, window))
    axes.set(ylabel="density of ln" if axis.log else "density", ylim=(0, 1.05 * axes.dataLim.y1))
    axes.locator_params(axis="y", nbins=3)


def marginals(canvas: Canvas, request: Request) -> None:
    """One panel for each path. Without draws it has the priors alone."""
    shown = _shown(request)
    names = _names(shown.axes)
    for axes, axis in zip(_panels(canvas, len(shown.axes), shown.title), shown.axes, strict=False):
        _marginal(axes, axis, names[axis.path], shown)
    canvas.legend()


@np.errstate(all="ignore")
def _most_dependent(values: Floats, count: int) -> list[tuple[int, int]]:
    """Of (path, draw) values. The squares of the centred ranks show a curve or a funnel, too."""
    paths = len(values)
    ranks = scipy.stats.rankdata(values, axis=1) - (values.shape[1] + 1) / 2
    correlations = np.nan_to_num(np.abs(np.corrcoef(np.vstack([ranks, ranks**2]))))
    strengths = correlations.reshape(2, paths, 2, paths).max(axis=(0, 2))
    return sorted(combinations(range(paths), 2), key=lambda pair: -strengths[pair])[:count]


def pairs(canvas: Canvas, request: Request) -> None:
    """One panel for each pair of paths or, if there are many, for those that depend most on each other."""
    shown = _shown(request)
    if len(shown.draws) < 2:
        reason = ": there is only one path" if shown.draws else ""
        _panels(canvas, 0, shown.title + reason)
        return
    values = np.array([*shown.draws.values()])
    chosen = [*combinations(range(len(values)), 2)]
    title = shown.title
    if len(chosen) > (most := len(canvas.axes) or _MOST_PAIRS):
        title += f": the {most} most dependent of {len(chosen)} pairs"
        chosen = _most_dependent(values, most)
    names = _names(shown.axes)
    dots = values[:, :: math.ceil(values.shape[1] / _MOST_DOTS)]
    look = {"color": BLUE, "alpha": 0.3, "markeredgewidth": 0, "rasterized": True}
    for axes, pair in zip(_panels(canvas, len(chosen), title), chosen, strict=False):
        axes.plot(dots[pair[0]], dots[pair[1]], "o", markersize=3.5 if len(chosen) == 1 else 2.5, **look)
        for side, n in zip("xy", pair, strict=True):
            axis = shown.axes[n]
            _along(axes, side, axis, names[axis.path], _unscaled(axis, _extent(axis, values[n])))
