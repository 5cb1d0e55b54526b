"""The record of equations on a grid: those of a model, or expressions of its fields that are observed."""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np

from ..compiler import Integer, Lanes, Matrix, Record, Size, Vector, exclusive, kernel, parallel, zeros
from ..equations.codegen import generated_on_grid
from ..equations.fields.operators import STAGES, Scheme
from ..equations.fields.plan import Phase, Plan, planned
from ..equations.fields.sweeps import Sweeps
from ..equations.switching import time_switches
from ..equations.trees import System, depends_on
from ..grids.domain import Domain
from ..grids.elliptic import Elliptic
from ..grids.grid import Grid
from ..grids.images import Images
from ..grids.mesh_domain import AnyDomain
from ..grids.strips import Cut, Turning
from ..grids.tables import axis_table
from ..grids.transforms import Transform, spectrum_shape
from ..tracing import floats
from .base import Dynamics, Model
from .clock import Clock

_PAGE = 512  # numbers. Arrays that lie whole pages apart compete for the same lines of the cache.
_STAGGER = 40
_MOST_NODES = 500  # of equations whose code is written out for each stage


def scheme_of(domain: Domain, is_spectral: bool) -> Scheme:
    axes = domain.grid.from_x.values()
    return Scheme(tuple(a.points for a in axes), tuple(a.periodic for a in axes), domain.walls, is_spectral)


class _Workspace(Record):
    """A subclass has a generated kernel for each phase of its plan."""

    count: Size
    room: Size
    arrays: Matrix = zeros("count", "room")
    x: Matrix
    """The table of that axis."""
    y: Matrix
    z: Matrix
    inverse_spacings: Vector
    is_prepared: Integer = 0

    def for_run(self, parameters: Vector, known: Vector) -> None:
        raise NotImplementedError

    def for_state(self, parameters: Vector, known: Vector, x: Vector, *out: Vector) -> None:
        """A plan that is no tangent has its result here."""
        raise NotImplementedError

    def for_direction(self, parameters: Vector, known: Vector, x: Vector, v: Vector, out: Vector) -> None:
        raise NotImplementedError

    @kernel
    def prepare(self, parameters: Vector, known: Vector) -> None:
        if not self.is_prepared:
            self.for_run(parameters, known)
            self.is_prepared = 1


class _WholeArrays(_Workspace):
    images: Images
    fixed: Record
    """The transform between such walls or, for finite differences, their `Elliptic`, if it is needed."""
    no_flux: Record
    dealiased: Record


class _Strips(_Workspace):
    strip_count: Size
    strip_room: Size
    strips: Matrix = zeros("strip_count", "strip_room")
    turning: Turning


@cache
def _workspace_class(system: System, scheme: Scheme, is_tangent: bool) -> Callable[..., _Workspace]:
    plan = planned(system, scheme, is_tangent)
    phases = [phase for phase in Phase if is_tangent or phase != Phase.DIRECTION]
    methods = {f"for_{each.name.lower()}": generated_on_grid(plan, each) for each in phases}
    return type("Generated", (_Strips if plan.is_in_strips else _WholeArrays,), methods)  # type: ignore


def _staggered(size: int) -> int:
    return size if size < _PAGE else math.ceil(size / _PAGE) * _PAGE + _STAGGER


def _room(plan: Plan, grid: Grid) -> int:
    size = max(
        math.prod(plan.padded_points), math.prod(spectrum_shape(grid)) if plan.kinds_of_transform else 0
    )
    return _staggered(size)


def _in_strips(plan: Plan) -> tuple[dict[str, int], int, int]:
    """The slots of each pool, and the numbers in a strip and in an array."""
    cuts = [Cut.of(plan.scheme.points, is_spectrum) for is_spectrum in (False, True)]
    return Sweeps(plan).slots, max(cut.size for cut in cuts), max(cut.strips * cut.size for cut in cuts)


def working_numbers(plan: Plan, grid: Grid) -> int:
    if not plan.is_in_strips:
        each = 1 if plan.scheme.is_spectral else 2  # an `Elliptic` may have pivots too
        return (plan.arrays + each * len(plan.kinds_of_transform)) * _room(plan, grid)
    slots, strip, room = _in_strips(plan)
    return slots["strips"] * strip + (slots["arrays"] + slots["turned"]) * room


def _workspace(plan: Plan, grid: Grid) -> _Workspace:
    axes = grid.from_x
    margins = dict(zip(axes, plan.halo, strict=True))
    tables = {name: axis_table(axis, margins[name], plan.scheme.is_spectral) for name, axis in axes.items()}
    workspace = partial(
        _workspace_class(plan.system, plan.scheme, plan.is_tangent),
        x=tables["x"],
        y=tables.get("y", np.zeros((0, 0))),
        z=tables.get("z", np.zeros((0, 0))),
        inverse_spacings=floats([1 / axis.spacing for axis in axes.values()]),
    )
    if plan.is_in_strips:
        slots, strip, room = _in_strips(plan)
        return workspace(
            count=slots["arrays"],
            room=_staggered(room),
            strip_count=slots["strips"],
            strip_room=_staggered(strip),
            turning=Turning.of(plan.scheme.points, plan.band, slots["turned"]),
        )
    kinds = plan.kinds_of_transform
    between = Transform.of if plan.scheme.is_spectral else Elliptic.of
    return workspace(
        count=plan.arrays,
        room=_room(plan, grid),
        images=Images.of(grid, plan.halo),
        fixed=between(grid, "fixed") if "fixed" in kinds else Record(),
        no_flux=between(grid, "no_flux") if "no_flux" in kinds else Record(),
        dealiased=Transform.of(grid, band=plan.band) if "dealiased" in kinds else Record(),
    )


class _Skew(Record):
    """For a small grid, by way of the whole Jacobian; see `skew` in `equations/derivation.py`."""

    size: Size
    identity: Matrix
    origin: Vector = zeros("size")
    jacobian: Matrix = zeros("size", "size")
    matrix: Matrix = zeros("size", "size")

    @kernel
    def apply(self, model: Dynamics, x: Vector, v: Matrix, out: Matrix) -> None:
        model.tangent(x, self.identity, self.jacobian)
        self.matrix[:] = (self.jacobian - self.jacobian.T) * (1 / 3)
        model.tangent(self.origin, self.identity, self.jacobian)
        self.matrix += (self.jacobian - self.jacobian.T) * (1 / 6)
        out[:] = self.matrix @ v


class _OnGrid(Dynamics):
    """One state at a time, which then stays in the cache. The lanes hold neighbouring points."""

    parameters: Vector
    known: Vector
    """The time and the inputs."""
    is_timed: Size
    switches: Size
    values: _Workspace
    slopes: _Workspace
    amplitudes: _Workspace
    has_noise: Size
    skewing: _Skew

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        if self.is_timed:
            clock.known(clock.within_step(time) if self.switches else time, self.known)

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        self.values.prepare(self.parameters, self.known)
        self.values.for_state(self.parameters, self.known, x, out)

    @kernel
    def rates(self, x: Matrix, out: Matrix) -> None:
        work, parameters, known = self.values, self.parameters, self.known
        work.prepare(parameters, known)
        for n in parallel(x.shape[1], len(x), work):
            work.for_state(parameters, known, x.T[n], out.T[n])

    @kernel
    def linearise(self, x: Vector) -> None:
        self.slopes.prepare(self.parameters, self.known)
        self.slopes.for_state(self.parameters, self.known, x)

    @kernel
    def turn(self, x: Vector, v: Matrix, out: Matrix) -> None:
        """The tangent, after `linearise`."""
        work, parameters, known = self.slopes, self.parameters, self.known
        for n in parallel(v.shape[1], len(x), work):
            work.for_direction(parameters, known, x, v.T[n], out.T[n])

    @kernel
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        self.linearise(x)
        self.turn(x, v, out)

    @kernel
    def rate_and_tangent(self, x: Vector, v: Matrix, rate: Vector, slopes: Matrix) -> None:
        """The rate and the linearisation have a workspace each, so two cores can take one each."""
        for n in parallel(2, 16 * len(x)):
            if n:
                exclusive(self).rate(x, exclusive(rate))
            else:
                exclusive(self).linearise(x)
        self.turn(x, v, slopes)

    @kernel
    def diffusion(self, x: Vector, out: Vector) -> None:
        if self.has_noise:
            self.amplitudes.prepare(self.parameters, self.known)
            self.amplitudes.for_state(self.parameters, self.known, x, out)

    @kernel
    def skew(self, x: Vector, v: Matrix, out: Matrix) -> None:
        self.skewing.apply(self, x, v, out)


class SpectralStep(Record):
    """A whole step of RK4, whose stages are taken in the spectrum."""

    parameters: Vector
    switches: Size
    work: _Workspace
    timed: Size
    """The time and the inputs, or 0 if it needs neither."""
    at_stage: Vector = zeros("timed")
    known: Vector

    @classmethod
    def of(cls, system: System, model: Model) -> "SpectralStep | None":
        """None unless it takes fewer transforms than the stages on the grid, and is quick to compile."""
        domain = model.domain
        assert isinstance(domain, Domain)
        scheme = scheme_of(domain, True)
        on_grid = planned(system, scheme)
        if on_grid.nodes > _MOST_NODES:
            return None
        plan = planned(system._replace(kind="step"), scheme)
        if plan.transforms >= STAGES * on_grid.transforms:
            return None
        timed = 1 + len(model.inputs) if any(depends_on(tree, "time") for tree in system.trees) else 0
        return cls(
            parameters=floats([*model.values.values()]),
            switches=bool(time_switches(system.trees, system.estimated)),
            work=_workspace(plan, domain.grid),
            timed=timed,
            known=np.zeros(1 + STAGES * timed),
        )

    @kernel
    def take(self, x: Vector, clock: Clock) -> None:
        self.known[0] = clock.length
        for n in range(STAGES if self.timed else 0):
            time = clock.now + 0.5 * ((n + 1) // 2) * clock.length
            clock.known(clock.within_step(time) if self.switches else time, self.at_stage)
            for i in range(self.timed):
                self.known[1 + STAGES * i + n] = self.at_stage[i]
        self.work.prepare(self.parameters, self.known)
        self.work.for_state(self.parameters, self.known, x, x)


def gridded_dynamics(
    system: System,
    model: Model,
    values: Mapping[str, float],
    noise: System | None = None,
    tangent: bool = True,
    skew: bool = False,
    domain: AnyDomain | None = None,
) -> Dynamics:
    """On the grid of `model`, and with its inputs. The result has a whole field for each tree.

    `domain` has other fields than the model's.
    """
    domain = domain or model.domain
    assert isinstance(domain, Domain)
    scheme = scheme_of(domain, model.is_spectral)
    trees = system.trees + (noise.trees if noise else ())

    def workspace(of: System | None, is_tangent: bool = False) -> Record:
        return _workspace(planned(of, scheme, is_tangent), domain.grid) if of else Record()

    return _OnGrid(
        parameters=floats([*values.values()]),
        known=np.zeros(1 + len(model.inputs)),
        is_timed=any(depends_on(tree, "time") for tree in trees),
        switches=system.kind == "flow" and bool(time_switches(trees, system.estimated)),
        values=workspace(system),  # type: ignore
        slopes=workspace(system if tangent else None, True),  # type: ignore
        amplitudes=workspace(noise),  # type: ignore
        has_noise=noise is not None,
        skewing=_Skew(size=model.size, identity=np.eye(model.size)) if skew else Record(),  # type: ignore
    )
