"""What every plot shares: its request, its style, and its labels."""

import io
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any

import matplotlib.figure
import numpy as np
from numpy.typing import ArrayLike

from ....core.engine.batch import Status
from ....core.engine.preview import plot_stride
from ....core.errors import SpecError
from ....core.schema.section import Floats
from ....worker.store.checkpoints import PREVIEW, Checkpoint
from ....worker.store.reading import Store
from ..statistics.comparison import Comparison
from ..statistics.curves import expanded
from ..statistics.page import Query

# Okabe & Ito's colours, which readers with any common colour blindness can tell apart.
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


def literal(value: Any, most: int = 60) -> str:
    """Users' text, safe from matplotlib's formulas and from XML."""
    text = value if isinstance(value, str) else f"{value:g}" if type(value) is float else json.dumps(value)
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    text = text if len(text) <= most else text[: most - 3] + "..."
    return text.replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", text.startswith("_"))


def positive(values: Any) -> Floats:
    """For a logarithmic axis."""
    values = np.asarray(values, dtype=float)
    return np.where(values > 0, values, np.nan)


def linked(artist: Any, **targets: ArrayLike) -> None:
    """Say which `point` or `member` it shows, or each of its marks does, so that a click can lead there."""
    (artist[0] if isinstance(artist, list) else artist).targets = targets


class Figure(matplotlib.figure.Figure):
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

    def legend(self) -> None:
        """Of the first axes. On a new figure it lies below, in as many columns as fit."""
        handles, labels = self.axes[0].get_legend_handles_labels()
        if labels and self.given:
            self.axes[0].legend()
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

    @cached_property
    def shown(self) -> Sequence[int]:
        """The point asked for, or else the best few; of a search, the best of its winners."""
        experiment = self.store.experiment
        first = Query(point=self.point, limit=min(MOST_POINTS, experiment.bases)).indices(experiment.count)
        if self.point is not None or experiment.bases <= MOST_POINTS or not (comparison := self.ranking()):
            return first
        ranks = np.array(comparison["rank"], dtype=float)
        return sorted(ranks.argsort(kind="stable")[:MOST_POINTS].tolist())

    @cached_property
    def best(self) -> int:
        """For a plot of one run: the point asked for, or else the best."""
        comparison = self.ranking() if len(self.shown) > 1 else None
        return comparison["best"][0]["point"] if comparison and comparison["best"] else self.shown[0]

    @property
    def stride(self) -> int:
        return plot_stride(self.store.sizes["time"])

    @property
    def times(self) -> Floats:
        return self.store.dataset["time"].values[:: self.stride]

    def documents(self, indices: Sequence[int], timed: bool = False) -> Iterator[Any]:
        """Their curves are at `times` if `timed`, and otherwise empty."""
        tolerances = None if self.tolerance is None else [self.tolerance]
        pieces = [indices] if isinstance(indices, range) else [range(n, n + 1) for n in indices]
        documents = chain.from_iterable(
            self.statistics(Query(tolerances, None, p.start, len(p))) for p in pieces
        )
        return map(partial(expanded, times=slice(None, None, self.stride) if timed else slice(0)), documents)

    def label(self, point: int) -> str:
        parameters = self.store.experiment.parameters(point).items()
        return ", ".join(
            literal(v) if k == "case" else f"{literal(k.split('.')[-1])} = {literal(v, 24)}"
            for k, v in parameters
            if v is not None or not self.store.is_search
        )

    def title(self, shown: Sequence[int]) -> str:
        name = literal(self.store.experiment.name)
        count = self.store.experiment.bases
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
            or self.store.dataset["status"].variable[point, member].values != Status.PENDING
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
        if not 0 <= self.member < self.store.sizes["member"]:
            raise SpecError(("member", f"use 0 to {self.store.sizes['member'] - 1}"))
        previews = self.previews(self.best, self.member).items()
        return {name: values for (member, name), values in previews if member == self.member}

    def run(self, name: str, entries: Sequence[int] | slice = slice(None)) -> Floats:
        """Some entries of a variable of one run, at `times`. Those of a preview are the ones with a panel."""
        if name in self.preview:
            return self.preview[name][:, : len(entries) if isinstance(entries, Sequence) else entries.stop]
        variable, stride = self.store.dataset[name].variable, self.stride
        span = max(variable.encoding["chunks"][2] // stride, 1) * stride  # about a chunk at a time
        run = variable[self.best, self.member]
        parts = (run[first : first + span : stride].values for first in range(0, len(run), span))
        return np.concatenate([part[:, entries].copy() for part in parts])
