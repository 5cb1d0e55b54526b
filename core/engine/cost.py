"""How long a run takes, roughly. That sizes blocks and slices, and changes no result."""

from ..compiler.layouts import Layout
from ..diagnostics.probe import JointState
from ..observing.sensor import Sensor
from ..observing.sources import Source
from .point import Point

_OPERATION_SECONDS = 4e-11
_CALL_SECONDS = 1e-4  # of a function in Python
_STAGES = {"rk4": 4, "euler": 1.5, "map": 1.5, "stiff": 100}


def step_seconds(point: Point, layout: Layout) -> float:
    """For one step of one run."""
    state, sensor, source = (layout.find(kind)[1].size for kind in (JointState, Sensor, Source))
    columns = state / point.dim
    stages = _STAGES[point.setting.stepping]
    terms = point.model.terms if point.model.name == "stepper" else point.model.terms * columns
    forecast = stages * (4 * state + terms + 50)
    if point.setting.stepping == "stiff":
        forecast += stages * columns * point.dim**2 * (3 + point.dim / 20)
    analysis = 3 * state * min(columns, point.dim + point.observed) + sensor + source
    if point.timing == "continuous":
        analysis *= stages
    seconds = (forecast + analysis) * _OPERATION_SECONDS
    if point.filter.name == "analysis":
        seconds += _CALL_SECONDS / max(point.timeline.interval_steps, 1)
    return seconds
