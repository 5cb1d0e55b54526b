"""Settings that are valid, but probably not what was meant."""

from collections.abc import Collection

import numpy as np

from ..engine.matching import match
from ..engine.point import Point
from ..engine.sections import Truth
from ..engine.tiles.choice import tile_warnings
from ..equations.trees import nodes
from ..errors import Warnings
from ..models.equations import Equations
from ..models.events import event_trees
from ..models.initial import centre_and_scale, parameters_in
from ..models.own_start import start_parameters, start_trees
from ..models.symbolic import Symbolic
from ..observing import survey
from ..observing.names import bare, listed
from ..observing.overview import assumptions
from ..observing.table import FIELD
from . import digits, draws, events, inflation, jumps, programs, stability
from .continuing import left_out
from .geometry import assumed_ring, radius_on_grid, slow_transforms

_SAME_WALLS = 1e-9  # of the states' size
_MANY_EXPONENTS = 500

STOPPED_BY_CHANCE = (
    "ends a run when noise or model error happens to bring its error low, which makes every score too good"
)


def _twin(point: Point, tolerances: list[float]) -> Warnings:
    stop, ensemble = point.time.stop_below, point.ensemble
    yield from _other_walls(point)
    if stop and point.is_noisy:
        yield "time.stop_below", STOPPED_BY_CHANCE + "; remove it"
    if stop and tolerances and stop > min(tolerances):
        yield "time.stop_below", f"ends runs before they can reach the tolerance {min(tolerances):g}"
    perturbed = ensemble.initial is not None or ensemble.initial_std or ensemble.initial_norm
    is_elsewhere = point.has_own_centre and (point.truth.model or not point.setting.knows_start)
    has_start = perturbed or is_elsewhere or point.filter.has_own_start or point.origin
    if tolerances and point.filter.uses_start and not has_start:
        cause = "is not set, so every estimate starts at the truth and counts as converged"
        yield "ensemble.initial_std", f"{cause}; set it, or set tolerances to []"


def _other_walls(point: Point) -> Warnings:
    fixed = point.setting.components.fixed
    if not len(fixed) or point.ensemble.initial is None or point.origin:
        return
    if not point.filter.uses_start or point.filter.has_own_start:
        return
    true, _ = centre_and_scale(point.true_initial, point.true_model.components, "truth.initial")
    true = match(point.model, point.true_model).of(true) if point.true_components_differ else true
    own, _ = centre_and_scale(point.ensemble.initial, point.guessed_components, "ensemble.initial")
    gap = np.abs(point.setting.components.off_walls(own - true) - (own - true)).max()
    if gap > _SAME_WALLS * np.abs(true).max() + _SAME_WALLS * np.abs(own).max():
        cause = f"differs from the truth by up to {gap:.3g} on fixed walls, which no filter corrects"
        yield "ensemble.initial", f"{cause}; give it the truth's values there"


def _many_exponents(point: Point, saved: Collection[str]) -> Warnings:
    is_asked = any(name.startswith(("lyapunov_exp", "error_exp", "detectability")) for name in saved)
    count = point.context.exponents
    if is_asked and point.model.domain and not point.diagnostics.exponents and count > _MANY_EXPONENTS:
        cause = f"is not set, so {count:,} exponents are computed, each at more than the cost of a run"
        yield "diagnostics.exponents", f"{cause}; set it to the number that you need"


def _measured(point: Point) -> Warnings:
    assert point.data is not None
    table = point.tables.measured.table
    first, last = table.times[[0, -1]]
    problems = [point.records.report] if point.records and point.records.outside else []
    if first > last - first > 0 and not (point.origin or point.observations.series):
        problems.append(f"starts at t = {first:g}, long after the filter; set observations.format.origin")
    if last > point.time.end + point.time.dt * (1e-6 if point.timing == "discrete" else 0.5):
        yield "time.end", f"leaves out the measurements from there to t = {last:g}"
    elif (
        point.timeline.window and (end := point.analysed[0].times[-1]) > point.time.end + 1e-6 * point.time.dt
    ):
        yield "time.end", f"leaves out the measurements of the last window, which ends at t = {end:g}"
    if (
        point.table
        and point.timing == "discrete"
        and point.time.save_every
        and survey.rows_between(point.analysed[0], point.time.save_every)
    ):
        yield "time.save_every", "passes over some measurements, whose innovations count but are not stored"
    if point.observations.interval:
        yield "observations.interval", "has no effect, since the measurements have their own times"
    yield from _overruled_std(point)
    assumed = [*left_out(point), *assumptions(point.data, point.tables.roles if point.data.doubts else {})]
    problems += [message for key, message in assumed if key == FIELD]
    if problems:
        yield FIELD, ". Also, ".join(problems)
    yield from ((key, message) for key, message in assumed if key != FIELD)


def _overruled_std(point: Point) -> Warnings:
    given, used = point.sections.observations.noise_std, point.observations.noise_std
    is_replaced = point.data and isinstance(used, str) and given is not None and not isinstance(given, str)
    if is_replaced and point.data and not point.data.missing[point.data.names.index(str(used))]:
        yield "observations.noise_std", f"has no effect, since every record has its own {used}"


def _parameters_in_starts(point: Point) -> set[str]:
    """And in the other expressions of the place."""
    components, filter = point.model.components, point.filter
    truth = (
        Truth()
        if point.true_components_differ or point.true_model.values.keys() != components.parameters.keys()
        else point.truth
    )
    starts = truth.initial, point.ensemble.initial
    stds = truth.noise_std, point.ensemble.initial_std, *(getattr(each, "std", 0) for _, each in filter)
    named = {name for each in starts if each for name in parameters_in(each, components, "")}
    return named.union(start_parameters(point.model), *(components.parameters_in(each, "") for each in stds))


def _unused(point: Point) -> Warnings:
    model, operator = point.model, point.observations.operator
    typed = isinstance(model, Equations)
    if not (typed or model.inputs):
        return
    trees = model.trees + model.noise_trees if isinstance(model, Symbolic) else ()
    trees += sum(event_trees(model), operator.trees + start_trees(model) + point.noise_size.trees)
    used = {node for tree in trees for node in nodes(tree) if node[0] in ("parameter", "time")}
    in_starts = _parameters_in_starts(point)
    for n, name in enumerate(model.values):
        if name in model.inputs:
            yield (
                f"model{'.parameters' if typed else ''}.{name}",
                "has no effect, since the input of that name replaces it",
            )
        elif typed and ("parameter", n) not in used and name not in in_starts:
            yield f"model.parameters.{name}", "is in no equation, so it has no effect"
    if unused := [
        name
        for n, name in enumerate(model.inputs, 1)
        if ("time", n) not in used and n - 1 not in point.event_inputs
    ]:
        yield "inputs.columns", f"{', '.join(unused)} is in no equation, so it has no effect"


def _overruled(point: Point) -> Warnings:
    for name, value in getattr(point.observations.operator, "parameters", {}).items():
        if point.model.values.get(name, value) != value:
            yield (
                f"observations.operator.parameters.{name}",
                "has no effect, since the model's parameter of that name replaces it",
            )


def _ignored_columns(point: Point) -> Warnings:
    """A column that bears a parameter's name was probably meant to give its values."""
    names = {name.casefold(): name for name in point.model.values if name not in point.model.inputs}
    if not names or not (point.table or point.tables.input_table):
        return
    named = point.observations.columns or point.observations.operator.names(point.model)
    meant = {
        bare(name).casefold() for name in (*named, *point.observations.std_columns, *point.tables.input_roles)
    }
    for table in filter(None, (None if point.records else point.table, point.tables.input_table)):
        for column in table.names:
            if (key := bare(column).casefold()) in names and key not in meant:
                yield (
                    f"model.parameters.{names[key]}",
                    f"keeps one value, though the data has a column {column[:60]!r}; to use that, list it in "
                    "inputs.columns",
                )


def _inputs(point: Point) -> Warnings:
    if (table := point.tables.input_table) is None:
        return
    for key, message in assumptions(table, point.tables.input_roles) if table is not point.table else ():
        yield key.replace("observations.", "inputs."), message.replace("observations.", "inputs.")
    usual = (table.times[-1] - table.times[0]) / max(len(table.times) - 1, 1)
    for n, (name, column) in enumerate(zip(point.model.inputs, point.tables.input_columns, strict=True)):
        is_trait = table.label is not None and np.nanmin(values := table.values[:, column]) == np.nanmax(
            values
        )
        if n in point.event_inputs or is_trait:  # such as the weight of a series' subject
            continue
        first = survey.first_time(table, (column,))
        last = survey.last_time(table, (column,))
        if first > 1e-6 * point.time.dt and point.model.uses_inputs and not point.origin:
            yield "inputs.data", f"has no {name} before t = {first:g}, so its first value stands in"
        if point.time.end > last + 1.5 * usual:
            yield "inputs", f"has no {name} after t = {last:g}, so its last value holds until time.end"


def _distribution(point: Point) -> Warnings:
    kind = point.observations.distribution.kind
    if kind != "gaussian" and point.filter.is_gaussian:
        yield (
            "observations.distribution",
            f"{point.filter.name} takes {kind} noise for Gaussian, with the same mean and variance, in its "
            "likelihood too",
        )


def _unheard_noise(point: Point) -> Warnings:
    """A Gaussian filter corrects the state by the innovation, and never by its size."""
    size, filter = point.noise_size, point.filter
    if size.is_trials or not filter.is_gaussian:
        return
    if names := sorted(size.unknowns(size.trees, filter.estimated)):
        cause = f"depends on {listed(names)}, but {filter.name} takes its value at the forecast"
        yield size.field, f"{cause}, and learns nothing from the noise's size; use particle for that"


def of_the_filter(point: Point) -> Warnings:
    """Those that hold whatever is observed, and for however long."""
    yield from stability.of_the_gain(point)
    yield from slow_transforms(point)
    yield from _unused(point)
    yield from _overruled(point)
    yield from point.filter.start_warnings(point.setting)
    yield from assumed_ring(point)
    yield from radius_on_grid(point)
    yield from _distribution(point)
    yield from draws.warnings(point)
    yield from _unheard_noise(point)
    yield from jumps.uncut(point)
    yield from events.warnings(point)


def of_one_analysis(point: Point) -> Warnings:
    """Those that need no forecast."""
    yield from _overruled(point)
    for key, _ in assumed_ring(point):
        cause = "takes the files' one row of numbers for a ring, since it has no coordinates"
        yield key, f"{cause}; if it is none, give model.grid"
    yield from radius_on_grid(point)
    yield from _distribution(point)
    yield from _ignored_columns(point)
    yield from _measured(point)


def warnings(point: Point, tolerances: list[float], saved: Collection[str] = ()) -> Warnings:
    """Each names a field, and says what may be wrong."""
    yield from of_the_filter(point)
    yield from _ignored_columns(point)
    yield from _inputs(point)
    yield from digits.warnings(point)
    yield from inflation.warnings(point)
    yield from jumps.in_exponents(point, saved)
    yield from _many_exponents(point, saved)
    yield from programs.warnings(point)
    yield from tile_warnings(point, saved)
    if "observed" in saved and point.timeline.interval_steps % point.timeline.stride:
        yield "time.save_every", "passes over some observations, which observed then lacks"
    if point.table is None:
        yield from _twin(point, tolerances)
    if point.data is not None:
        yield from _measured(point)
