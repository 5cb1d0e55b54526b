"""Which layout a point's kernel has. It follows from the spec alone, so no result depends on the members."""

from ..filters.ensemble.enkf import Enkf, EnsembleKalmanOptions
from ..models.symbolic import Symbolic
from .point import Point

_LONG_PAST = 50_000  # saved times that a smoother keeps
_LARGE_PAST = 2**22  # numbers
_LARGE_STEPPER = 100_000  # components


def _has_large_past(point: Point) -> bool:
    """Whether its smoother holds too much for copies in idle lanes."""
    kept = point.setting.smoother_sizes.kept
    return kept >= _LONG_PAST or (kept > 0 and kept * point.filter.remembered(point.setting) >= _LARGE_PAST)


def is_single_run(point: Point) -> bool:
    """Whether a run has the lanes to itself, in place of several runs side by side."""
    model, operator = point.model, point.observations.operator
    searches = isinstance(point.filter, EnsembleKalmanOptions) and point.filter.searches(point.setting)
    visits = isinstance(point.filter, Enkf) and point.filter.visits_sites
    if searches or visits or (operator.has_network and operator.moves):
        return True  # each run reads other entries of its arrays
    if point.has_program:
        return True  # no lane is idle, and each run ends and fails on its own
    calls_python = model.name == "stepper" or point.filter.name == "analysis"
    if calls_python and (model.domain or (model.name == "stepper" and point.dim > _LARGE_STEPPER)):
        return True  # Python takes its time for each lane, idle or not
    is_compiled = (isinstance(model, Symbolic) or model.domain) and point.setting.stepping != "stiff"
    if not (model.is_linear or is_compiled) or point.filter.name == "analysis":
        return False
    return point.filter.fills_lanes(point.setting) or _has_large_past(point)
