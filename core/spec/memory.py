"""Refusing a point whose arrays would not fit in memory, before any of them is made."""

from collections.abc import Iterable
from dataclasses import replace

from ..compiler import WIDTH
from ..compiler.records import layout_of
from ..diagnostics import VARIABLES
from ..diagnostics.lyapunov.spectrum import Basis
from ..engine.layout import is_single_run
from ..engine.point import Point
from ..engine.tiles.choice import tile_count
from ..filters.ensemble.enkf import Enkf
from ..filters.states import EnsembleState
from .limits import Limits

_COPIES = 5  # of what the integrator carries
_RECORDED_BYTES = 24  # of a number that is saved, with its copies


def bytes_each(point: Point) -> int:
    """For each number of a run's working state: its copies, and its place in every lane."""
    return 8 * (3 + (1 if is_single_run(point) else WIDTH))


def working_bytes_each(point: Point) -> int:
    """The same for one that starts at zero. A single run has no copies of those."""
    return 8 if is_single_run(point) else bytes_each(point)


def check_run_memory(point: Point, limits: Limits) -> None:
    """The refusal names the largest part."""
    filter, setting, operator = point.filter, point.setting, point.observations.operator
    setting = replace(setting, is_tiled=True) if tile_count(point) else setting
    footprint = filter.footprint(setting)
    square = point.dim**2
    parts = [
        (point.model.footprint, "model", "make it smaller"),
        (operator.footprint(point.dim), "observations.operator", "observe fewer values"),
    ]
    if operator.relinearises and filter.reads_matrix(setting):  # H is the tangent of the identity
        cause = f"{filter.name} forms its Jacobian from the square of the state"
        parts.append(
            (square, "observations.operator", f"{cause}, so use a linear one at fixed places, or enkf")
        )
    if setting.stepping == "stiff":
        parts.append((4 * square, "time.integrator", "stiff holds the square of the state, so use rk4"))
    if point.has_other_truth:
        true = point.true_model
        matching = 16 * point.dim if point.true_components_differ else 0
        held = (4 if true.is_program else 12) * true.size + true.footprint + matching  # start, noise, stages
        held += 4 * true.size**2 if point.true_stepping == "stiff" else 0
        parts.append((held, "truth.model", "make it smaller"))
    if point.truth.noise_length_scale and point.true_model.has_noise:
        cause = "beside model.noise it needs the square of the state"
        parts.append((2 * square, "truth.noise_length_scale", f"{cause}, so remove one"))
    carried = min(_COPIES * (layout_of(filter.state(setting)).size - setting.width), footprint)
    given = footprint - carried + sum(count for count, _, _ in parts)
    if point.model.domain and type(filter.state(setting)) is EnsembleState:
        is_in_place = isinstance(filter, Enkf) and filter.searches(setting)
        copies = 1 if is_in_place else 2  # at the least: the particles, stepped in place, and any anomalies
        carried = carried * copies // _COPIES
    if isinstance(filter, Enkf) and filter.searches(setting):
        observed = 2 * filter.particles * setting.observed  # which start at zero
        carried, given = carried + observed, given - observed
    size = working_bytes_each(point) * carried + bytes_each(point) * given
    if size > limits.block_bytes:
        option, economy = filter.economy(setting)
        parts.append((footprint, f"filter.{option}" if point.model.domain else "model", economy))
        _, field, remedy = max(parts, key=lambda part: part[0])
        limits.enforce("block_bytes", size, field, remedy)
    size += bytes_each(point) * setting.smoother_sizes.kept * filter.remembered(setting)
    limits.enforce("block_bytes", size, "filter.lag", "shorten it, or save fewer times")


def check_saved_memory(point: Point, names: Iterable[str], limits: Limits) -> None:
    """Of each variable that grows as the square of the state, or may."""
    context, setting = point.context, point.setting
    for name in names:
        variable = VARIABLES[name]
        is_square = variable.holds_square or "component2" in variable.dims
        remedy = f"{name} holds the square of the state, so save estimate_std, spread or lyapunov_exponents"
        if is_square:
            limits.enforce("block_bytes", 2 * _RECORDED_BYTES * setting.dim**2, "save", remedy)
        for probe in variable.probes:
            carried = probe.carried(context)
            numbers = _COPIES * layout_of(carried).size if carried else 0
            if isinstance(carried, Basis):
                cause = f"{name} holds a state for each of {context.exponents:,} exponents"
                fewer = "diagnostics.exponents", f"{cause}, so ask for the leading few"
                limits.enforce("block_bytes", bytes_each(point) * numbers, *fewer)
            if probe.reads_matrix(context):
                numbers += setting.width * (setting.width + 3 * setting.observed)
            limits.enforce("block_bytes", bytes_each(point) * numbers, "save", remedy)
