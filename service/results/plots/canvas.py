"""What every plot shares: its request, its style, and its labels."""

import base64
import io
import json
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.typing import ArrayLike
from PIL import Image

from ....core.engine.batch import Status
from ....core.engine.preview import plot_stride
from ....core.errors import SpecError
from ....core.schema.section import Floats, Integers
from ....worker.store.checkpoints import PREVIEW, Checkpoint
from ....worker.store.one_series import OneSeries
from ....worker.store.reading import Store
from ..best import best_point
from ..statistics.comparison import Comparison
from ..statistics.curves import expanded
from ..statistics.labels import label
from ..statistics.page import Query
from ..statistics.posteriors import is_posterior

# Okabe & Ito's colours, which readers with any common colour blindness can tell apart.
NO_VALUE = "#d9d9d9"
BLUE, ORANGE, GREEN, PINK, SKY, YELLOW, BLACK, RED = COLOURS = [
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#B8A900", "#000000", "#D55E00",
]  # fmt: skip
GREY = "#999999"
MOST_POINTS = 7

STYLE: Any = {
    "figure.figsize": (7.2, 4.2),
    "figure.constrained_layout.use": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": "medium",
    "grid.color": "#e8e8e8",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "svg.hashsalt": "twinrun",
}
_GIF_DPI, _FRAME_MILLISECONDS, _PAUSE_MILLISECONDS = 90, 120, 1200

_lock = threading.RLock()  # matplotlib's settings and font caches are global


@contextmanager
def styled() -> Iterator[None]:
    with _lock, matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # A log axis of a point with no results yet is rightly empty.
        warnings.filterwarnings("ignore", "Data has no positive values|Glyph|constrained_layout not applied")
        yield


def literal(value: Any, most: int = 60) -> str:
    """Users' text, safe from matplotlib's formulas and from XML."""
    text = value if isinstance(value, str) else f"{value:g}" if type(value) is float else json.dumps(value)
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    text = text if len(text) <= most else text[: most - 3] + "..."
    return text.replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", text.startswith("_"))


def plain(text: str) -> str:
    """Undoes the escapes of `literal`."""
    return text.replace(r"\$", "$").replace("\N{ZERO WIDTH SPACE}", "")


def positive(values: Any) -> Floats:
    """For a logarithmic axis."""
    values = np.asarray(values, dtype=float)
    return np.where(values > 0, values, np.nan)


def linked(artist: Any, **targets: ArrayLike) -> None:
    """Say which `point` or `member` it shows, or each of its marks does, so that a click can lead there."""
    (artist[0] if isinstance(artist, list) else artist).targets = targets


class Figure(matplotlib.figure.Figure):
    frames: Sequence[Callable[[], list[Artist]]] = ()
    """Of an animation. Each shows one moment, and gives what moves. The figure is left at the last."""

    def savefig(self, fname: Any, **options: Any) -> None:  # type: ignore
        """As Matplotlib's, but a GIF has all the frames."""
        if (options.get("format") or str(fname).rpartition(".")[2]).lower() != "gif":
            return super().savefig(fname, **options)
        first, *rest = self._pictures(options.get("dpi", _GIF_DPI))
        durations = [_FRAME_MILLISECONDS] * len(rest) + [_PAUSE_MILLISECONDS]
        return first.save(fname, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)

    def _pictures(self, dpi: float) -> Iterator[Image.Image]:
        """What does not move is drawn once."""
        before = self.canvas, self.dpi
        canvas, self.dpi = FigureCanvasAgg(self), dpi
        frames = self.frames or [list]
        with styled():
            moving = frames[-1]()
            for artist in moving:
                artist.set_animated(True)
            canvas.draw()
            background = canvas.copy_from_bbox(self.bbox)
        try:
            for show in frames:
                with styled():
                    canvas.restore_region(background)
                    for artist in show():
                        self.draw_artist(artist)
                picture = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
                yield picture.quantize(method=Image.Quantize.FASTOCTREE)
        finally:
            for artist in moving:
                artist.set_animated(False)
            self.canvas, self.dpi = before

    def _repr_html_(self) -> str | None:
        """A notebook plays an animation."""
        if not self.frames:
            return None
        self.savefig(file := io.BytesIO(), format="gif")
        picture = base64.b64encode(file.getvalue()).decode()
        return f'<img alt="An animation" src="data:image/gif;base64,{picture}">'

    def _repr_png_(self) -> bytes:
        """A notebook shows it even if pyplot is not in use."""
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


class Canvas:
    """A new figure, or the caller's axes."""

    def __init__(self, given: Sequence[Any] = ()) -> None:
        self.given = bool(given)
        self.axes = list(given)
        self.figure: Any = given[0].get_figure(root=True) if given else Figure()

    def panels(self, count: int, across: int = 1, height: float | None = None, **shared: Any) -> list[Any]:
        """There are fewer if the caller gave fewer axes."""
        if not self.given:
            self.figure.set_figheight(height or self.figure.get_figheight())
            self.axes = list(self.figure.subplots(-(-count // across), across, squeeze=False, **shared).flat)
            for unused in self.axes[count:]:
                unused.remove()
        del self.axes[count:]
        return self.axes

    def panel(self) -> Any:
        return self.panels(1)[0]

    def legend(self, of: Sequence[Any] = ()) -> None:
        """By default of the first axes. On a new figure it lies below, in as many columns as fit."""
        found = [axes.get_legend_handles_labels() for axes in of or self.axes[:1]]
        handles, labels = ([*chain(*each)] for each in zip(*found, strict=True))
        if labels and self.given:
            self.axes[0].legend(handles, labels)
        elif labels:
            columns = max(110 // (max(map(len, labels)) + 8), 1)
            self.figure.legend(handles, labels, loc="outside lower center", ncols=columns)


@dataclass(frozen=True)
class Request:
    store: Store
    statistics: Callable[[Query], Iterator[Any]]
    point: int | None = None
    member: int = 0
    tolerance: float | None = None
    quantity: str | None = None
    ranking: Callable[[], Comparison | None] = lambda: None
    time: float | None = None
    field: str | None = None
    z: float | None = None
    """These three are for the plots of a field."""
    series: str | float | None = None
    """The label of one, in place of a `point` or within a pooled one."""
    column: str | None = None
    """For the plot of measurements: the name of the one to show."""

    def of_one_run(self) -> "Request":
        """With series: the same for a store that has only the one asked for, or else the first."""
        experiment = self.store.experiment
        if not experiment.series:
            return self
        point = self.best
        label = experiment.series[0] if self.series is None else experiment.label_of(self.series)
        if experiment.by_series:
            label = experiment.series_of(experiment.setting_of(point)[0])
        return replace(self, store=OneSeries.within(self.store, label, point), point=point)

    def _of_series(self) -> range:
        """The bases to choose from."""
        experiment = self.store.experiment
        label = None if self.series is None else experiment.label_of(self.series)
        if label is None or not experiment.by_series:
            return range(experiment.bases)
        first = experiment.series.index(label) * experiment.each_series
        bases = range(first, first + experiment.each_series)
        if self.point is not None and experiment.setting_of(self.point)[0] not in bases:
            raise SpecError(("series", f"is not that of point {self.point}; give one of the two"))
        return bases

    def check_member(self) -> None:
        if not 0 <= self.member < self.store.sizes["member"]:
            raise SpecError(("member", f"use 0 to {self.store.sizes['member'] - 1}"))

    @cached_property
    def shown(self) -> Sequence[int]:
        """The point asked for, or else the best few; of a search, the best of its winners."""
        experiment = self.store.experiment
        first = Query(point=self.point, limit=min(MOST_POINTS, experiment.bases)).indices(experiment.count)
        bases = self._of_series()
        if self.point is not None:
            return first
        if len(bases) <= MOST_POINTS or not (comparison := self.ranking()):
            return bases[:MOST_POINTS]
        ranks = np.array(comparison["rank"][bases.start : bases.stop], dtype=float)
        return sorted((bases.start + ranks.argsort(kind="stable")[:MOST_POINTS]).tolist())

    @cached_property
    def best(self) -> int:
        """For a plot of one run: the point asked for, or else the best."""
        if self.point is not None or (len(self.shown) == 1 and not self.store.is_search):
            return self.shown[0]
        bases = self._of_series()[: self.store.experiment.each_series]
        return best_point(self.store, self.ranking(), bases)

    @property
    def stride(self) -> int:
        return plot_stride(self.store.sizes["time"])

    @property
    def times(self) -> Floats:
        return self.store.read("time")[:: self.stride]

    def documents(self, indices: Sequence[int], timed: bool = False) -> Iterator[Any]:
        """Their curves are at `times` if `timed`, and otherwise empty."""
        tolerances = None if self.tolerance is None else [self.tolerance]
        pieces = [indices] if isinstance(indices, range) else [range(n, n + 1) for n in indices]
        documents = chain.from_iterable(
            self.statistics(Query(tolerances, None, p.start, len(p))) for p in pieces
        )
        return map(partial(expanded, times=slice(None, None, self.stride) if timed else slice(0)), documents)

    def label(self, point: int) -> str:
        """A posterior's runs are not those of its medians, so these are left out."""
        experiment = self.store.experiment
        parameters = (experiment.swept if is_posterior(experiment) else experiment.parameters)(point).items()
        return self.setting({k: v for k, v in parameters if v is not None or k in experiment.sweep})

    def setting(self, values: Mapping[str, object]) -> str:
        """A case's name, and each path with its value. A path keeps only its last word if no other has it."""
        words = {path: re.sub(r"^.*\.(?=\D)", "", path) for path in values}
        parts = []
        for path, value in values.items():
            rivals = self.store.experiment.rivals(path, value)
            name = words[path] if [*words.values()].count(words[path]) == 1 else path
            text = label(value, rivals, 60) if path == "case" else f"{name} = {label(value, rivals, 24)}"
            parts.append(literal(text, len(text)))
        return ", ".join(parts)

    def title(self, shown: Sequence[int]) -> str:
        name = literal(self.store.experiment.name)
        count = self.store.experiment.bases
        if isinstance(self.store, OneSeries) and self.store.experiment.pooled:
            name = f"{name}, series {literal(self.store.label, 24)}"
        if self.store.experiment.by_series and 1 < len(shown) < count:
            return f"{name}: {len(shown)} of {count} points"
        if [*shown] == [*range(min(count, MOST_POINTS + 1))]:
            return name
        return (
            f"{name}: {self.label(shown[0])}"
            if len(shown) == 1
            else f"{name}: the best {len(shown)} of {count} points"
        )

    def previews(self, point: int, member: int) -> dict[tuple[int, str], Floats]:
        """If this run's block is under way: what it has of the point's runs, by member and variable.

        Each is at `times`, and has the entries that get a panel.
        """
        if (
            self.store.is_search
            or self.store.experiment.series
            or self.store.read("status", point, member) != Status.PENDING
        ):
            return {}
        found = {}
        for key, values in (
            Checkpoint(self.store, self.store.block_of(point, member)).read(PREVIEW) or {}
        ).items():
            own_point, own_member, name = key.split("/")
            if int(own_point) == point:
                rest = [(0, len(self.times) - len(values))] + [(0, 0)] * (values.ndim - 1)
                found[int(own_member), name] = np.pad(values, rest, constant_values=np.nan)
        return found

    @cached_property
    def preview(self) -> dict[str, Floats]:
        """Of the run that is shown, unless it has been written."""
        self.check_member()
        previews = self.previews(self.best, self.member).items()
        return {name: values for (member, name), values in previews if member == self.member}

    def run(self, name: str, entries: Sequence[int] | slice = slice(None)) -> Floats:
        """Some entries of a variable of one run, at `times`. Those of a preview are the ones with a panel."""
        if name in self.preview:
            return self.preview[name][:, : len(entries) if isinstance(entries, Sequence) else entries.stop]
        store, stride = self.store, self.stride
        span = max(store.time_span(name) // stride, 1) * stride  # about a chunk at a time
        spans = (slice(first, first + span, stride) for first in range(0, store.sizes["time"], span))
        parts = (store.flat(name, self.best, self.member, times) for times in spans)
        return np.concatenate([part[:, entries].copy() for part in parts])


def pixels(edges: Floats, count: int) -> Integers:
    """For so many even pixels from the lowest edge to the highest: which of these uneven cells each shows."""
    centres = np.linspace(edges.min(), edges.max(), 2 * count + 1)[1::2]
    sign = np.sign(edges[-1] - edges[0])
    return (sign * edges).searchsorted(sign * centres) - 1
