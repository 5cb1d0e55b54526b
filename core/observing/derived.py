"""Observing expressions of the fields, such as a velocity. Each is worked out at every site, and then read at
the sensors' places."""

from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from ..compiler import (
    Array,
    Integer,
    Lanes,
    Matrix,
    Size,
    Vector,
    as_matrix,
    block,
    column,
    kernel,
    whole,
    zeros,
)
from ..compiler.draws import Stream
from ..equations.fields.plan import Plan, planned
from ..equations.trees import System, Tree, depends_on, is_affine, nodes
from ..errors import SpecError
from ..grids.domain import Domain
from ..models.base import Dynamics, Model
from ..models.clock import Clock
from ..models.generated import generated_dynamics
from ..models.gridded import gridded_dynamics, scheme_of, working_numbers
from ..models.symbolic import MAX_OPERATIONS
from ..schema.section import Integers
from .networks import Network
from .operators import Fitting, domain_of
from .sensor import Nonlinear, Sensor


class Expressions(NamedTuple):
    """Stencils on the grid or the ring of a model."""

    model: Model
    trees: tuple[Tree, ...]
    values: dict[str, float]
    """Of the parameters, those of the model first."""

    @property
    def domain(self) -> Domain:
        domain = domain_of(self.model)
        assert isinstance(domain, Domain)
        return domain

    @property
    def has_one_jacobian(self) -> bool:
        """Whether they are linear, and the same at all times."""
        return all(is_affine(tree) and not depends_on(tree, "time") for tree in self.trees)

    @property
    def is_convolution(self) -> bool:
        """Whether they are also the same at all places."""
        is_even = not any(depends_on(tree, "coordinate") for tree in self.trees)
        return self.domain.grid.is_periodic and is_even and self.has_one_jacobian

    def _system(self, estimated: tuple[str, ...] = ()) -> System:
        places = tuple(map(list(self.values).index, estimated))
        return System(self.trees, len(self.model.fields), "output", places)

    @property
    def _plan(self) -> Plan | None:
        if self.model.domain is None:
            return None
        return planned(self._system(), scheme_of(self.domain, self.model.is_spectral))

    def check(self, field: str) -> None:
        """What is wrong with them as a whole is blamed on the key `field`."""
        if next(islice(chain.from_iterable(map(nodes, self.trees)), MAX_OPERATIONS, None), None):
            raise SpecError((field, f"is longer than {MAX_OPERATIONS:,} operations, when written out"))
        try:
            _ = self._plan
        except SpecError as error:
            raise SpecError((field, error.problems[0][1])) from None

    @property
    def terms(self) -> int:
        return plan.operations if (plan := self._plan) else 5 * len(self.trees) * self.domain.sites

    @property
    def footprint(self) -> int:
        own = (3 + 2 * len(self.trees)) * self.model.size
        return own + (2 * working_numbers(plan, self.domain.grid) if (plan := self._plan) else 0)

    def dynamics(self, estimated: tuple[str, ...] = (), tangent: bool = True) -> Dynamics:
        if self.model.domain is None:
            return generated_dynamics(self._system(estimated), self.model, self.values)
        return gridded_dynamics(self._system(estimated), self.model, self.values, tangent=tangent)


def _opposites(domain: Domain) -> Integers:
    """For each site, its image under a reflection in the first."""
    sites = np.arange(domain.sites).reshape(domain.grid.shape)
    return np.roll(np.flip(sites), 1, range(sites.ndim)).ravel()


def derived_sensor(
    fitting: Fitting, own: Expressions, true: Expressions | None, network: Network, moves: bool
) -> Sensor:
    """`true` has the truth's parameters. The rows are the network's, for one expression after another."""
    domain = own.domain
    reflects = own.is_convolution and not fitting.with_matrix

    def sampled(whole_fields: Dynamics) -> _Sampled:
        total = len(own.trees) * domain.sites
        return _Sampled(sites=domain.sites, total=total, network=network, whole_fields=whole_fields)

    return _Derived(
        **fitting.shared,
        nonlinear=not reflects or fitting.width > fitting.dim,
        hold=int(moves),
        width=fitting.width,
        function=sampled(fitting.on_state(own.dynamics(fitting.estimated))),
        true_function=sampled(true.dynamics(tangent=False) if true else Dynamics()),
        rows=fitting.shared["observed"] if fitting.with_matrix else 0,
        varies=bool(fitting.estimated) or not own.has_one_jacobian,
        opposites=_opposites(domain) if reflects else np.zeros(0, np.intp),
        sites=domain.sites if reflects else 0,
        fields=len(domain.fields),
    )


class _Sampled(Dynamics):
    sites: Size
    total: Size
    network: Network
    whole_fields: Dynamics
    values: Vector = zeros("total")
    """Of each expression at each site."""

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        self.whole_fields.set_time(time, clock)

    @kernel
    def sample(self, out: Vector) -> None:
        sensors = len(self.network.cells)
        for n in range(self.total // self.sites):
            field = block(column(self.values), n * self.sites, 0, self.sites, 1)
            self.network.sample(field, block(column(out), n * sensors, 0, sensors, 1))

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        self.whole_fields.rate(x, self.values)
        self.sample(out)

    @kernel
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        for n in range(v.shape[1]):
            self.whole_fields.tangent(x, column(v.T[n]), column(self.values))
            self.sample(out.T[n])


class _Derived(Nonlinear):
    rows: Size
    """Of the matrices, which are empty unless the filter reads H."""
    matrix: Matrix = zeros("rows", "width")
    full: Matrix = zeros("rows", "width")
    """H when nothing is missing."""
    varies: Size
    """Whether H depends on the state or the time."""
    is_stale: Integer = 1
    fields: Size
    sites: Size
    """Or 0, if `adjoint` has no use for the arrays below."""
    opposites: Vector
    spread: Vector = zeros("sites")

    @kernel
    def change(self, stream: Stream, step: int, count: int) -> None:
        self.function[_Sampled].network.move(stream, step, count)
        self.true_function[_Sampled].network.move(stream, step, count)
        self.is_stale = 1

    @kernel
    def place(self, i: int, first: int, position: Vector) -> None:
        self.function[_Sampled].network.place(i, first, position)
        self.true_function[_Sampled].network.place(i, first, position)

    @kernel
    def settle(self) -> None:
        self.is_stale = 1

    @kernel
    def locate(self, positions: Matrix) -> None:
        own = self.function[_Sampled].network.positions
        if len(own):
            for first in range(0, self.observed, len(own)):
                block(positions, first, 0, len(own), 3)[:] = own

    @kernel
    def mask(self) -> None:
        """Finding H takes a tangent for each component."""
        if not self.rows:
            return
        if self.varies or self.is_stale:
            self.shifted[:] = 0.0
            for j in range(self.width):
                self.shifted[j] = 1.0
                self.function.tangent(self.at, column(self.shifted), column(self.full.T[j]))
                self.shifted[j] = 0.0
            self.is_stale = 0
        self.matrix[:] = self.full
        self.blank(self.matrix)

    @kernel
    def add_transposed(self, expression: int, values: Vector, out: Vector) -> None:
        """The transpose of a convolution is the same convolution between two reflections."""
        function, sites = self.function[_Sampled], self.sites
        sensors = len(function.network.cells)
        present = block(column(self.present), expression * sensors, 0, sensors, 1).T[0]
        given = block(column(values), expression * sensors, 0, sensors, 1).T[0]
        function.network.spread(present, given, self.spread)
        for field in range(self.fields):
            self.shifted[:] = 0.0
            for site in range(sites):
                self.shifted[field * sites + site] = self.spread[whole(self.opposites[site])]
            function.whole_fields.tangent(self.at, column(self.shifted), column(function.values))
            for site in range(sites):
                out[field * sites + site] += function.values[expression * sites + whole(self.opposites[site])]

    @kernel
    def adjoint(self, values: Array, out: Array) -> None:
        """Of anything but a convolution, only the matrix gives it."""
        if self.sites:
            out[:] = 0.0
            for n in range(as_matrix(values).shape[1]):
                for expression in range(self.function[_Sampled].total // self.sites):
                    self.add_transposed(expression, as_matrix(values).T[n], as_matrix(out).T[n])
        else:
            out[:] = self.matrix.T @ values
