"""The kernels of a model that is given by its equations."""

import hashlib
from functools import cache, partial
from pathlib import Path

from ..compiler import Lanes, Vector, across, kernel, parallel, single_run, splat
from ..compiler.cache import sources_digest
from ..compiler.functions import FUNCTIONS
from ..compiler.kernels import Generated
from ..compiler.lookup import lookup
from ..grids import strips
from ..grids.elliptic import Elliptic
from ..grids.images import Images
from ..grids.transforms import Transform
from .derivation import source
from .fields.plan import Phase, Plan
from .fields.source import source as source_on_grid
from .guards import GUARDS
from .lookups import Lookup
from .sampling import CALLED, covariance_source, sampling_source
from .trees import System, nodes

_CALLED = {f"{name}_": function for name, function in (FUNCTIONS | GUARDS).items()} | {
    "across": across,
    "single_run": single_run,
    "parallel": parallel,
}
_CALLED_WITH_DRAWS = _CALLED | {f"{name}_": function for name, function in CALLED.items()}


@kernel
def _take(images: Images, source: Vector, first: int, field: Vector) -> None:
    images.take(source, first, field)


@kernel
def _pad(images: Images, source: Vector, first: int, field: Vector, is_fixed: bool) -> None:
    images.pad(source, first, field, is_fixed)


@kernel
def _forward(transform: Transform, field: Vector, spectrum: Vector) -> None:
    transform.forward(field, spectrum)


@kernel
def _inverse(transform: Transform, spectrum: Vector, field: Vector) -> None:
    transform.inverse(spectrum, field)


@kernel
def _solve(elliptic: Elliptic, c: Lanes, field: Vector, out: Vector) -> None:
    elliptic.solve(splat(c), field, out)


# Generated code calls no methods, since the cache could not tell which it depends on.
_CALLED_ON_GRIDS = _CALLED | {"take": _take, "pad": _pad, "forward": _forward, "inverse": _inverse}
_CALLED_ON_GRIDS |= {"solve": _solve}
_CALLED_ON_GRIDS |= {
    name: getattr(strips, name) for name in ("leave_points", "reach_waves", "leave_waves", "reach_points")
}


def _recipe(*parts: object) -> str:
    return hashlib.sha256(repr((*parts, sources_digest(Path(__file__).parent))).encode()).hexdigest()


@cache
def _table(table: Lookup) -> object:
    return lookup(str(table), table.places.tolist(), table.values.tolist(), table.slopes.tolist())


def _tables(lookups: set[Lookup]) -> dict[str, object]:
    """As generated code calls them, with their derivatives."""
    return {f"{each}_": _table(each) for table in lookups for each in (table, table.derivative)}


def _lookups(system: System) -> set[Lookup]:
    return {node[1] for tree in system.trees for node in nodes(tree) if node[0] == "table"}


@cache
def generated(system: System, method: str) -> Generated:
    """The equations are differentiated only when the kernel compiles, not while a spec is checked."""
    code = partial(source, system, method)
    if method == "rate":
        code()  # refuses a division by zero
    return Generated(method, _recipe(system, method), code, _CALLED | _tables(_lookups(system)))


def generated_sampling(system: System, is_forgiving: bool) -> Generated:
    code = partial(sampling_source, system, is_forgiving)
    called = _CALLED_WITH_DRAWS | _tables(_lookups(system))
    return Generated("sample", _recipe(system, "sample", is_forgiving), code, called)


def generated_covariance(system: System) -> Generated:
    code = partial(covariance_source, system)
    called = _CALLED_WITH_DRAWS | _tables(_lookups(system))
    return Generated("covariance", _recipe(system, "covariance"), code, called)


def generated_on_grid(plan: Plan, phase: Phase) -> Generated:
    code = source_on_grid(plan, phase)
    return Generated(phase.name.lower(), code, lambda: code, _CALLED_ON_GRIDS | _tables(plan.graph.lookups))
