"""A matplotlib figure as Plotly's data and layout, so that one drawing serves files and the page."""

import html
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LogNorm, to_rgba
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle, StepPatch
from matplotlib.quiver import Quiver
from matplotlib.ticker import FixedLocator, FuncFormatter

from ..statistics.intervals import listed
from .canvas import plain

_DASHES = {":": "dot", "--": "dash", "-.": "dashdot"}
_SYMBOLS = {"x": "x-thin-open", "|": "line-ns-open", "_": "line-ew-open", "v": "triangle-down"}
_SYMBOLS |= {"o": "circle", ".": "circle", "*": "star", "^": "triangle-up", "s": "square"}
_BEYOND = {"max": " (the top includes more)", "min": " (the bottom includes less)"}
_CELL = "%{customdata[0]:.5g}, %{customdata[1]:.5g}: %{customdata[2]:.5g}<extra></extra>"
_GAP = 0.06  # between panels, as a share of the figure
_MOST_CELLS = 160  # along each side of an image
_LOG_TICK = 0.8  # decades between ticks; below 0.7 Plotly also labels each 2 and 5, and they overprint


def _text(text: str) -> str:
    """Plotly reads a little HTML."""
    return html.escape(plain(text), quote=False).replace("\n", "<br>")


def _colour(colour: Any, alpha: float | None = None) -> str:
    """Black is left to the page, which may be dark."""
    red, green, blue, own = to_rgba(colour, alpha)
    return (
        f"rgba({red * 255:.0f},{green * 255:.0f},{blue * 255:.0f},{own:g})" if red + green + blue else "ink"
    )


def _scale(colours: Colormap) -> list[list[object]]:
    return [[share, _colour(colours(share))] for share in np.linspace(0, 1, 11).tolist()]


class _Panel:
    def __init__(self, axes: Any, number: int) -> None:
        self.axes = axes
        self.suffix = str(number + 1) if number else ""
        self.is_dated = isinstance(axes.xaxis.get_major_locator(), dates.DateLocator)
        earlier = axes.figure.axes[: axes.figure.axes.index(axes)]
        self._earlier = {label for each in earlier for label in each.get_legend_handles_labels()[1]}
        """The labels that the legend has from other panels."""
        self.shapes: list[dict[str, Any]] = []
        self.left_out: list[str] = []

    def _x(self, values: Any) -> list[Any]:
        """Plotly counts dates in milliseconds, and matplotlib in days."""
        return listed(np.asarray(values, float) * (864e5 if self.is_dated else 1))

    def _trace(self, artist: Any, x: Any, y: Any, **look: Any) -> dict[str, Any]:
        label = artist.get_label()
        targets = getattr(artist, "targets", {})
        is_named = not label.startswith("_") and bool(label)
        trace = {
            "x": self._x(x),
            "y": listed(np.asarray(y, float)),
            "xaxis": f"x{self.suffix}",
            "yaxis": f"y{self.suffix}",
        }
        trace |= {
            "name": _text(label) if is_named else "",
            "showlegend": is_named and label not in self._earlier,
        }
        trace["legendgroup"] = trace["name"] or None
        trace["meta"] = {key: np.asarray(value).tolist() for key, value in targets.items()}
        return trace | {"hoverinfo": "x+y+name" if is_named or targets else "skip"} | look

    def _shape(self, artist: Artist, x: Any, y: Any, spans: str, **look: Any) -> None:
        """It `spans` the whole of one axis."""
        places = (
            {"x0": x[0], "x1": x[1]} if spans == "x" else dict(zip(("x0", "x1"), self._x(x), strict=True))
        )
        references = {
            f"{side}ref": f"{side}{self.suffix}{' domain' if side == spans else ''}" for side in "xy"
        }
        label = str(artist.get_label())
        if label and not label.startswith("_") and label not in self._earlier:
            look |= {"name": _text(label), "showlegend": True}
        self.shapes.append(places | {"y0": float(y[0]), "y1": float(y[1])} | references | look)

    def _line(self, line: Line2D) -> Iterator[dict[str, Any]]:
        x, y = np.asarray(line.get_xydata()).T
        look = {"color": _colour(line.get_color(), line.get_alpha()), "width": 1.4 * line.get_linewidth()}
        look["dash"] = _DASHES.get(str(line.get_linestyle()), "solid")
        is_marked, is_joined = line.get_marker() not in ("None", ""), line.get_linestyle() != "None"
        if line.get_transform() != self.axes.transData and is_joined:
            self._shape(
                line,
                x,
                y,
                "x" if line.get_transform() == self.axes.get_yaxis_transform() else "y",
                type="line",
                line=look,
            )
            return
        if line.get_transform() != self.axes.transData:  # marks along the top
            y = np.full(len(x), self.axes.get_ylim()[1])
        marker = {
            "color": look["color"],
            "size": 1.5 * line.get_markersize(),
            "symbol": _SYMBOLS.get(str(line.get_marker()), "circle"),
        }
        if is_marked and str(line.get_marker()) not in _SYMBOLS:
            self.left_out.append(f"the marker {line.get_marker()}")
        if line.get_markeredgecolor() is not line.get_color() and line.get_markerfacecolor() != "none":
            marker["line"] = {"color": _colour(line.get_markeredgecolor()), "width": 1.5}
        mode = "+".join((["lines"] if is_joined else []) + (["markers"] if is_marked else [])) or "lines"
        yield self._trace(
            line,
            x,
            y,
            mode=mode,
            marker=marker,
            line=look | {"shape": "hv" if "steps" in line.get_drawstyle() else "linear"},
        )

    def _mesh(self, mesh: Any) -> dict[str, Any]:
        """A heat map, whose `centres` are the swept values."""
        corners = np.asarray(mesh.get_coordinates())
        values = np.ma.filled(np.ma.asarray(mesh.get_array(), float), np.nan)
        title = _text(mesh.colorbar.ax.get_ylabel() if mesh.colorbar else "")
        is_log = isinstance(mesh.norm, LogNorm)
        title += _BEYOND.get(mesh.colorbar.extend if mesh.colorbar else "", "")
        trace = self._trace(
            mesh, corners[0, :, 0], corners[:, 0, 1], type="heatmap", colorscale=_scale(mesh.cmap)
        )
        if mesh.norm.scaled():
            ends = np.array([mesh.norm.vmin, mesh.norm.vmax], float)
            trace["zmin"], trace["zmax"] = listed(np.log10(ends) if is_log else ends)
        return trace | {
            "z": listed(np.log10(values) if is_log else values),
            "customdata": listed(np.dstack([*np.meshgrid(*mesh.centres), values])),
            "hovertemplate": _CELL,
            "colorbar": {
                "title": {"text": ("log10 of " if is_log else "") + title, "side": "right"},
                "thickness": 12,
            },
        }

    def _image(self, image: Any) -> dict[str, Any]:
        """A map, thinned and rounded to what a screen shows, with its scale beside it."""
        values = np.ma.filled(np.ma.asarray(image.get_array(), float), np.nan)
        left, right, bottom, top = image.get_extent()
        rows, columns = (slice(None, None, math.ceil(size / _MOST_CELLS)) for size in values.shape)
        x = np.linspace(left, right, 2 * values.shape[1] + 1)[1::2][columns]
        y = np.linspace(bottom, top, 2 * values.shape[0] + 1)[1::2][rows]
        low, high = float(image.norm.vmin), float(image.norm.vmax)
        digits = min(4 - math.floor(math.log10(high - low or 1)), 300)
        (_, end), (first, last) = self._domain("x"), self._domain("y")
        return self._trace(image, x, y, type="heatmap", zmin=low, zmax=high, hoverinfo="x+y+z") | {
            "z": listed(values[rows, columns].round(digits)),
            "colorscale": _scale(image.cmap),
            "colorbar": {"x": end, "y": first, "yanchor": "bottom", "len": last - first, "thickness": 10}
            | {"title": {"text": _text(self.axes.get_title()), "side": "right"}, "exponentformat": "power"},
        }

    def _dots(self, dots: PathCollection) -> dict[str, Any]:
        colours = [*map(_colour, dots.get_facecolor())]
        marker = {
            "color": colours if colours[1:] else next(iter(colours), "ink"),
            "size": listed(1.5 * np.sqrt(dots.get_sizes())),
        }
        return self._trace(dots, *np.ma.filled(dots.get_offsets(), np.nan).T, mode="markers", marker=marker)

    def _paths(self, paths: LineCollection | PolyCollection) -> Iterator[dict[str, Any]]:
        if not paths.get_paths():
            return
        x, y = np.vstack([np.vstack([path.vertices, [np.nan, np.nan]]) for path in paths.get_paths()]).T
        if isinstance(paths, LineCollection):
            yield self._trace(paths, x, y, mode="lines", line={"color": _colour(paths.get_edgecolor()[0])})
        else:
            colour = _colour(paths.get_facecolor()[0])
            yield self._trace(paths, x, y, mode="none", fill="toself", fillcolor=colour, hoverinfo="skip")

    def _stairs(self, stairs: StepPatch) -> dict[str, Any]:
        values, edges, _ = stairs.get_data()
        look = {"color": _colour(stairs.get_edgecolor()), "shape": "hv"}
        return self._trace(stairs, edges, np.append(values, values[-1]), mode="lines", line=look)

    def _span(self, span: Rectangle) -> None:
        ends = (span.get_x(), span.get_x() + span.get_width())
        colour = _colour(span.get_facecolor())
        self._shape(span, ends, (0, 1), "y", type="rect", fillcolor=colour, line={"width": 0}, layer="below")

    def _key(self, bar: Colorbar) -> dict[str, Any]:
        """A colour bar that explains the colours of lines. Plotly needs an empty trace to hang it on."""
        low, high = bar.mappable.get_clim()
        marker = {"color": [low], "cmin": low, "cmax": high, "colorscale": _scale(bar.cmap)}
        marker["colorbar"] = {"title": {"text": _text(bar.ax.get_ylabel()), "side": "right"}, "thickness": 12}
        return self._trace(bar.ax, [np.nan], [np.nan], mode="markers", marker=marker, showlegend=False)

    def traces(self) -> Iterator[dict[str, Any]]:
        """Of all that was drawn in the axes. What cannot be translated is added to `left_out`."""
        axes = self.axes
        drawn = [*axes.collections, *axes.images, *axes.patches, *axes.lines, *axes.texts, *axes.tables]
        drawn += [*axes.artists, *axes.child_axes]
        order = {artist: n for n, artist in enumerate(axes.get_children())}
        for artist in sorted(drawn, key=lambda each: (each.get_zorder(), order[each])):
            if not artist.get_visible():
                continue
            if isinstance(artist, Line2D):
                yield from self._line(artist)
            elif isinstance(artist, QuadMesh):
                yield self._mesh(artist)
            elif isinstance(artist, AxesImage):
                yield self._image(artist)
            elif isinstance(artist, PathCollection):
                yield self._dots(artist)
            elif isinstance(artist, LineCollection | PolyCollection) and not isinstance(artist, Quiver):
                yield from self._paths(artist)
            elif isinstance(artist, StepPatch):
                yield self._stairs(artist)
            elif isinstance(artist, Rectangle) and artist.get_data_transform() == axes.get_xaxis_transform():
                self._span(artist)
            else:
                self.left_out.append(type(artist).__name__)
        for other in axes.figure.axes:
            bar = vars(other).get("_colorbar")
            if bar and not isinstance(bar.mappable, Artist) and axes is axes.figure.axes[0]:
                yield self._key(bar)

    def _domain(self, side: str) -> list[float]:
        spec = self.axes.get_subplotspec().get_topmost_subplotspec()
        rows, columns = spec.get_gridspec().get_geometry()
        place, count = (spec.colspan.start, columns) if side == "x" else (rows - 1 - spec.rowspan.start, rows)
        gap = _GAP * (3 if side == "y" and columns > 1 else 1)
        if self.axes.images:  # each has its scale beside it
            gap = _GAP * (4 if side == "x" else 2)
        elif side == "x" and sum(bool(each.get_ylabel()) for each in self.axes.figure.axes) > rows:
            gap = 2 * _GAP  # for the labels of each panel
        gap = min(gap, 0.45 / count) if count > 2 and not self.axes.images else gap
        size = (1 - gap * (count - 1)) / count
        return [place * (size + gap), min(place * (size + gap) + size, 1)]

    def axis(self, side: str) -> dict[str, Any]:
        axis = getattr(self.axes, f"{side}axis")
        scale = axis.get_scale()
        found = {
            "title": {"text": _text(axis.get_label_text())},
            "anchor": f"{'y' if side == 'x' else 'x'}{self.suffix}",
        }
        if "\n" in axis.get_label_text():  # or it would reach the panel below
            found["title"] = {"text": _text(axis.get_label_text()), "standoff": 2}
        found |= {"domain": self._domain(side), "automargin": True}
        found |= {"type": "date" if self.is_dated and side == "x" else "log" if scale == "log" else "linear"}
        found |= {"exponentformat": "power", "zeroline": False, "ticklabeloverflow": "allow"}
        if found["type"] == "log":
            found["tickformat"] = "~g"
            decades = abs(float(np.diff(np.log10(axis.get_view_interval()))[0]))
            if decades < 4:
                found["nticks"] = max(int(decades / _LOG_TICK), 3)
        if side == "y" and scale == "linear" and not self.axes.get_autoscaley_on():
            found["range"] = [*map(float, self.axes.get_ylim())]
        if side == "y" and not axis.get_tick_params().get("labelleft", True):  # the panel beside it has them
            found["showticklabels"] = False
        if side == "x" and scale == "linear" and not self.axes.get_autoscalex_on():
            found["range"] = self._x(self.axes.get_xlim())
        if self.axes.images:
            found |= {
                "range": [*map(float, axis.get_view_interval())],
                "constrain": "domain",
                "showgrid": False,
            }
            if side == "y":
                found |= {"scaleanchor": f"x{self.suffix}", "scaleratio": float(self.axes.get_aspect())}
        if scale == "symlog":  # the neighbourhood of the best; zooming out shows the rest
            found["range"] = [20, -0.5]
        if self.suffix and getattr(self.axes, f"get_shared_{side}_axes")().joined(
            self.axes, self.axes.figure.axes[0]
        ):
            found["matches"] = side
        is_worded = isinstance(axis.get_major_formatter(), FuncFormatter)
        if is_worded or isinstance(axis.get_major_locator(), FixedLocator):
            ticks = axis.get_majorticklocs()
            found |= {
                "tickvals": ticks.tolist(),
                "ticktext": [*map(_text, axis.get_major_formatter().format_ticks(ticks))],
            }
        return found


@np.errstate(all="ignore")
def interactive(figure: Figure) -> dict[str, Any]:
    """A trace's `meta` says which point or member it shows. The colour `ink` stands for that of text.

    `left_out` names what has no translation, and the caption then says so.
    """
    panels = [
        _Panel(axes, n)
        for n, axes in enumerate(each for each in figure.axes if each.get_label() != "<colorbar>")
    ]
    data = [trace for panel in panels for trace in panel.traces()]
    layout = {f"{side}axis{panel.suffix}": panel.axis(side) for panel in panels for side in "xy"}
    title = figure.axes[0].get_title() or figure.axes[0].get_title("left")
    title = "" if figure.axes[0].images else title  # which stands beside its scale
    loose = [*figure.artists, *figure.images, *figure.lines, *figure.patches]
    loose += [text for text in figure.texts if text.get_text() != figure.get_suptitle()]
    left_out = {name for panel in panels for name in panel.left_out} | {type(each).__name__ for each in loose}
    lack = f"only the PNG and the SVG show: {', '.join(sorted(left_out))}" if left_out else ""
    return {
        "data": data,
        "left_out": sorted(left_out),
        "layout": layout
        | {
            "shapes": [shape for panel in panels for shape in panel.shapes],
            "height": 100 * figure.get_figheight(),
        },
        "caption": html.unescape(_text("; ".join(filter(None, [title, figure.get_suptitle(), lack])))),
    }
