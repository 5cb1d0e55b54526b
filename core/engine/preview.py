"""What the plots of one run show, for runs that are still under way."""

import numpy as np

from ..diagnostics import VARIABLES
from ..diagnostics.variable import History
from ..schema.section import Floats
from .batch import Underway
from .point import Point

MOST_TIMES = 1500
"""In a plot."""
PANELS = 4
PREVIEWED = ("error", "truth", "estimate", "estimate_std", "innovation")


def plot_stride(times: int) -> int:
    return -(-times // MOST_TIMES)


def plotted_components(point: Point) -> list[int]:
    """Those that are measured come first."""
    measured = point.observations.operator.components(point.dim).values() if point.table else ()
    return [*dict.fromkeys([*measured, *range(min(point.dim, PANELS))])][:PANELS]


def plotted(name: str, values: Floats, point: Point) -> Floats:
    """The entries of one run's variable that have a panel."""
    if name == "error":
        return values
    return values[:, :PANELS] if name == "innovation" else values[:, plotted_components(point)]


def so_far(underway: Underway, run: int, stride: int) -> dict[str, Floats]:
    """The `PREVIEWED` variables of one run, at every so many of the saved times that it has reached."""
    program, recording = underway.program, underway.program.recording
    reached = slice(0, underway.saved, stride)
    recorded = underway.recorded[run : run + 1, reached]
    fields = recording.by_field(recorded, underway.totals[run : run + 1])
    history = History(
        program.point.context, program.times[reached], np.array([recorded.shape[1] - 1]), *fields
    )
    return {
        name: np.asarray(VARIABLES[name].compute(history))[0]
        for name in PREVIEWED
        if name in recording.gathered
    }
