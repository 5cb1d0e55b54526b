"""Whether a point's ensemble is split into tiles, and into how many. It follows from the spec alone."""

import math
from collections.abc import Iterable

from ...diagnostics import VARIABLES
from ...diagnostics.errors.crps import Crps
from ...diagnostics.states.restart import RESTART
from ...errors import SpecError, Warnings
from ...filters.ensemble.enkf import Enkf
from ...filters.states import EnsembleState
from ...models.stepper import Stepper
from ..point import Point

_TILE_VALUES = 2**23


def _needs_whole_ensemble(point: Point, name: str) -> bool:
    variable = VARIABLES[name]
    if name == RESTART or EnsembleState.particles in variable.fields or Crps in variable.probes:
        return True
    return any(probe.carried(point.context) for probe in variable.probes)


def _obstacle(point: Point, filter: Enkf, variables: Iterable[str]) -> str | None:
    """What keeps the ensemble in one process."""
    obstacles = {
        "a model that is no program or stepper": not isinstance(point.model, Stepper),
        "an analysis without filter.localization_radius": not filter.localization_radius,
        "filter.update: serial": filter.update == "serial",
        "filter.inflation: local": filter.inflation == "local",
        "filter.lag": bool(filter.lag),
        "filter.estimate": bool(filter.estimate),
        "filter.initial_particles": filter.has_own_start,
        "diagnostics.leads": bool(point.diagnostics.leads),
        "restart": point.origin is not None,
    }
    obstacles |= {f"{name} in save": _needs_whole_ensemble(point, name) for name in variables}
    return next((name for name, is_there in obstacles.items() if is_there), None)


def tile_count(point: Point, variables: Iterable[str] = ()) -> int:
    """0 if the ensemble stays whole."""
    filter = point.filter
    if not (isinstance(filter, Enkf) and filter.suits_tiles(point.setting)):
        return 0
    if filter.tiles == 1 or _obstacle(point, filter, variables):
        return 0
    return filter.tiles or math.ceil(point.dim * filter.particles / _TILE_VALUES)


def check_tiles(point: Point, variables: Iterable[str]) -> None:
    filter = point.filter
    if not isinstance(filter, Enkf) or filter.tiles in (None, 1):
        return
    if obstacle := _obstacle(point, filter, variables):
        raise SpecError(("filter.tiles", f"cannot go with {obstacle}; remove one"))


def tile_warnings(point: Point, variables: Iterable[str]) -> Warnings:
    filter = point.filter
    if not (isinstance(filter, Enkf) and filter.tiles is None and filter.suits_tiles(point.setting)):
        return
    if obstacle := _obstacle(point, filter, variables):
        size = f"{8e-9 * point.dim * filter.particles:.2g} GB"
        yield "filter.tiles", f"cannot go with {obstacle}, so one worker holds the whole ensemble of {size}"
