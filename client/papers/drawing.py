"""Figures of the papers that are no kind of plot in the service."""

from collections.abc import Sequence

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..result import Result


def panels(result: Result, titles: Sequence[str]) -> tuple[Figure, list[Axes]]:
    """Side by side, under the experiment's name."""
    figure = Figure(figsize=(max(4.5 * len(titles), 7), 4.2), layout="constrained")
    figure.suptitle(result.spec["name"])
    return figure, [figure.add_subplot(1, len(titles), n, title=title) for n, title in enumerate(titles, 1)]


def curves(axes: Axes, values: xr.DataArray, colour: int, label: str, style: str = "-") -> None:
    """One for each member or direction, against time on a logarithmic axis, with one entry in the legend."""
    lines = axes.plot(values["time"], values.transpose("time", ...), f"C{colour}{style}", linewidth=0.9)
    lines[0].set_label(label)
    axes.set(xlabel="time", yscale="log")
    axes.legend(fontsize="small")
