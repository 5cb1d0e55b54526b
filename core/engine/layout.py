"""Which layout a point's kernel has. No result depends on the members, since those layouts between which they
choose have the same bits."""

from ..compiler.records import layout_of
from ..filters.ensemble.enkf import Enkf, EnsembleKalmanOptions
from ..filters.kalman.extended import Kalman
from ..models.symbolic import Symbolic
from .point import Point

_LONG_PAST = 50_000  # saved times that a smoother keeps
_LARGE_PAST = 2**22  # numbers
_LARGE_STEPPER = 100_000  # components
_LONG_ROW = 8  # particles or directions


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
    return _suits_lanes(point) and (point.filter.fills_lanes(point.setting) or _has_large_past(point))


def _suits_lanes(point: Point) -> bool:
    """Whether its work is arithmetic on arrays, which the compiler can lay along the lanes."""
    model = point.model
    is_compiled = (isinstance(model, Symbolic) or model.domain) and point.setting.stepping != "stiff"
    return bool(model.is_linear or is_compiled) and point.filter.name != "analysis"


def is_alone(point: Point) -> bool:
    """Whether its one run takes the lanes that would be idle. It then keeps the side-by-side bits."""
    if not point.is_only_point or point.ensemble.members > 1 or is_single_run(point):
        return False
    if not (isinstance(point.filter, Enkf | Kalman) and _suits_lanes(point)) or point.is_called:
        return False
    sizes = layout_of(point.filter.state(point.setting)).constants
    return max(sizes.get("directions", 0), sizes.get("count", 0)) >= _LONG_ROW
