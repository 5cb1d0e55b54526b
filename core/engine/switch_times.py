"""When a point's equations switch. Its steps are cut there, since a jump within one spoils its order."""

from functools import partial

import numpy as np

from ..caching import cached
from ..equations.enclosures import Enclosure
from ..equations.switching import switching_times
from ..equations.trees import Tree, nodes
from ..models.base import Model
from ..observing.inputs import pieces
from ..observing.time_grid import grid
from ..schema.section import Floats
from .tables import InputCourse, Tables


def _known(lines: Floats, rows: Floats, starts: Floats, ends: Floats) -> list[Enclosure]:
    """`lines` are the inputs' `pieces`, which change at the times `rows`."""
    origins, *courses = lines[rows.searchsorted((starts + ends) / 2), 1:].T
    levels, slopes = courses[: len(courses) // 2], courses[len(courses) // 2 :]
    return [(starts, ends)] + [
        (level + (starts - origins) * slope, level + (ends - origins) * slope)
        for level, slope in zip(levels, slopes, strict=True)
    ]


@cached(32)
def _times(
    switches: tuple[Tree, ...],
    parameters: tuple[tuple[int, float], ...],
    inputs: InputCourse | None,
    span: tuple[float, float],
    dt: float,
) -> Floats | None:
    rows = np.unique(inputs.table.times) if inputs else np.zeros(0)
    lines = pieces(*inputs, grid(dt)) if inputs else np.zeros((1, 2))
    edges = np.concatenate([span[:1], rows[(rows > span[0]) & (rows < span[1])], span[1:]])
    return switching_times(switches, dict(parameters), edges, partial(_known, lines, rows), dt)


def switch_times(
    model: Model, estimated: tuple[str, ...], tables: Tables, span: tuple[float, float], dt: float
) -> Floats | None:
    """Within the span. None if there are too many."""
    if not (switches := model.time_switches(estimated)):
        return np.zeros(0)
    leaves = {node for switch in switches for node in nodes(switch) if node[0] in ("parameter", "time")}
    values = [*model.values.values()]
    parameters = tuple(sorted((n, values[n]) for kind, n in leaves if kind == "parameter"))
    inputs = tables.input_course if any(kind == "time" and n for kind, n in leaves) else None
    return _times(switches, parameters, inputs, span, dt)


def switch_times_along(
    model: Model, estimated: tuple[str, ...], piece: Floats, span: tuple[float, float], dt: float
) -> Floats | None:
    """The same, for a span in which the inputs follow one row of their `pieces`."""
    parameters = dict(enumerate(model.values.values()))
    known = partial(_known, piece[None], np.zeros(0))
    return switching_times(model.time_switches(estimated), parameters, np.array(span), known, dt)
