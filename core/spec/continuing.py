"""Whether a point can go on from an earlier one's end. Its numbers may differ, but not its state's form."""

import zlib
from collections.abc import Callable, Collection

import numpy as np

from ..compiler.layouts import Layout
from ..diagnostics import VARIABLES
from ..engine.point import Point
from ..engine.restarting import DISPENSABLE, EarlierRuns, carried_fields
from ..errors import SpecError, Warnings
from ..grids.mesh_domain import AnyDomain, MeshDomain
from ..observing.measurements import filled
from ..observing.time_grid import on_grid
from ..schema.messages import shown
from ..schema.section import Section


def _points(domain: AnyDomain) -> str:
    if isinstance(domain, MeshDomain):
        land = zlib.crc32(np.concatenate(domain.stretches).astype("<i8").tobytes())
        return f"{' by '.join(map(str, reversed(domain.grid.shape)))} listed points, with the land {land:08x}"
    axes = reversed(domain.grid.axes.values())
    return " by ".join(f"{axis.points}{'' if axis.periodic else ' between walls'}" for axis in axes)


def _walls(domain: AnyDomain) -> dict[str, str]:
    if isinstance(domain, MeshDomain) or domain.grid.is_periodic:
        return {}
    return dict(zip(domain.fields, domain.walls, strict=True))


_FORM: dict[str, Callable[[Point], object]] = {
    "model.name": lambda point: point.model.name,
    "model.grid": lambda point: point.model.domain and _points(point.model.domain),
    "model": lambda point: (
        [*(point.model.fields if point.model.domain else point.model.variables)] or f"{point.dim} components"
    ),
    "model.walls": lambda point: point.model.domain and _walls(point.model.domain),
    "inputs.columns": lambda point: [*point.model.inputs],
    "filter.name": lambda point: point.filter.name,
    "filter.particles": lambda point: getattr(point.filter, "particles", None),
    "filter.directions": lambda point: getattr(point.filter, "directions", None),
    "filter.estimate": lambda point: (
        [f"{name} per site" for name in point.filter.estimated_fields] + [*point.filter.estimated]
    ),
    "filter.lag": lambda point: point.filter.reruns and getattr(point.filter, "lag", None),
    "filter.shift": lambda point: getattr(point.filter, "shift", None),
    "time.dt": lambda point: (point.filter.reruns or point.model.is_map) and point.time.dt,
}
_OF_THE_START = (
    *("truth.initial", "truth.spinup", "ensemble.initial", "ensemble.initial_std", "ensemble.initial_norm"),
    *("ensemble.initial_length_scale", "filter.initial_covariance", "filter.initial_particles"),
)
# The section that a field which does not fit is blamed on, by how its name begins.
_BLAMED = {
    "sensor.": "observations.operator",
    "filter.sensors": "observations",
    "filter.measured": "observations.operator",
    "model.": "model",
    "true_model.": "truth.model",
    "state.filter.basis": "filter.directions",
    "": "filter.model_covariance",
}


def check_resumable(point: Point) -> None:
    """On either side of a restart."""
    if point.time.stop_below and point.saves_restart:
        raise SpecError(
            ("time.stop_below", "ends runs at different times, so they cannot be restarted; remove it")
        )
    if (point.saves_restart or point.origin) and point.filter.reruns and np.isinf(point.filter.smoothing):
        raise SpecError(
            ("filter.lag", "`all` makes the whole run one window, which cannot be restarted; give a number")
        )


def _check_start(point: Point, earlier: Point) -> None:
    paths = [
        f"filter.estimate.{name}.{key}"
        for name in point.filter.estimated + point.filter.estimated_fields
        for key in ("guess", "variance")
    ]
    for path in (*_OF_THE_START, *paths):
        parent, _, key = path.rpartition(".")
        section, own = point.sections.number(parent), point.sections.number(path)
        assert isinstance(section, Section)
        field = type(section).model_fields.get(key)
        if field and own != field.default and own != earlier.sections.number(path):
            remedy = "keep the earlier value" + ("" if field.is_required() else ", or remove it")
            raise SpecError((path, f"cannot change at a restart, which takes the earlier state; {remedy}"))


def _check_times(point: Point, runs: EarlierRuns) -> None:
    origin, time = runs.origin, point.time
    if time.end <= origin.just_after:
        remedy = "give a later one" + (", or later measurements" if point.table else "")
        raise SpecError(
            (
                "time.end",
                f"is {time.end:.15g}, but the earlier experiment ended at {origin.time:.15g}; {remedy}",
            )
        )
    if origin.is_continuous != (point.timing == "continuous"):
        was = "continuous" if origin.is_continuous else "at separate times"
        raise SpecError(
            ("observations.interval", f"cannot change whether observations are {was} at a restart")
        )
    can_cut = point.table is not None and point.timing == "discrete"
    if not can_cut and on_grid(origin.time, time.dt) is None:
        raise SpecError(("time.dt", f"must divide the time of the restart, {origin.time:.15g}"))


def check_continues(point: Point, earlier: Point, runs: EarlierRuns) -> None:
    """Raise a `SpecError` that names what cannot change."""
    if (point.table is None) != (earlier.observations.data is None or earlier.observations.simulate):
        message = "is required, since the earlier experiment had no truth; to forecast, name the same file"
        raise SpecError(
            ("observations.data", "cannot follow a twin experiment at a restart" if point.table else message)
        )
    for field, form in _FORM.items():
        if form(point) != form(earlier):
            change = f"from {shown(form(earlier))} to {shown(form(point))}"
            raise SpecError(
                (field, f"cannot change {change} at a restart, since the earlier state would not fit")
            )
    _check_times(point, runs)
    _check_start(point, earlier)
    first, last = runs.first_member, runs.first_member + len(runs.rows) - 1
    if not first <= point.ensemble.first_member <= last + 1 - point.ensemble.members:
        raise SpecError(
            ("ensemble.members", f"must be among those of the earlier experiment, {first} to {last}")
        )
    if runs.origin.is_relative and not point.relative:
        field = (
            "filter.lag" if point.filter.smoothing else "truth.model" if point.truth.model else "observations"
        )
        field = "truth.substeps" if point.truth.substeps > 1 else field
        cause = "the earlier linear twin held only its estimate's error, which this change would spoil"
        raise SpecError((field, f"cannot change at this restart: {cause}; make it there too"))


def check_fields(point: Point, layout: Layout, runs: EarlierRuns, variables: Collection[str]) -> None:
    """What only the point's kernel can tell."""
    for name in variables:
        if any(probe.needs_whole_run for probe in VARIABLES[name].probes):
            field = "diagnostics.leads" if name == "lead_rmse" else "save"
            raise SpecError(
                (field, f"{name} builds on the run from t = 0, so it cannot go with restart; remove it")
            )
    held, own = dict(runs.contents), carried_fields(layout, point.filter.reruns)
    for name, positions in own.items():
        if held.get(name) != positions.shape and name not in DISPENSABLE:
            field = next(field for start, field in _BLAMED.items() if name.startswith(start))
            cause = (
                "noise cannot be switched on or off in this filter"
                if field == _BLAMED[""]
                else "keep its kind and size"
            )
            raise SpecError((field, f"changes the form of the state at the restart (its {name}); {cause}"))


def left_out(point: Point) -> Warnings:
    """Rows up to the origin are no surprise if they end as the earlier experiment's did."""
    origin, table = point.origin, point.table
    if origin is None or table is None or point.timing == "continuous":
        return
    table, columns = point.analysed
    rows = np.flatnonzero(filled(table, columns) & (table.times <= origin.just_after))
    if len(rows) and not (
        np.allclose(table.times[rows[-1]], origin.observed[-1:], rtol=1e-12, atol=0)
        and np.array_equal(table.values[rows[-1], columns], origin.last_values, equal_nan=True)
    ):
        yield (
            "observations.data",
            f"has {len(rows)} rows up to the restart at t = {origin.time:g}, which are left out, though "
            "they do not end as the earlier measurements did; check the times",
        )
