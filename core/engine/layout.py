"""Which layout a point's kernel has. It follows from the spec alone, so no result depends on the members."""

from ..models.symbolic import Symbolic
from .point import Point


def is_single_run(point: Point) -> bool:
    """Whether a run's own arrays fill the lanes, in place of several runs side by side."""
    has_equations = isinstance(point.model, Symbolic) and point.setting.stepping != "stiff"
    if not (point.model.is_linear or has_equations) or point.filter.name == "analysis":
        return False
    return point.filter.fills_lanes(point.setting)
