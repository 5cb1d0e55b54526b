"""What a model provides."""

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..compiler import Lanes, Matrix, Record, Size, Vector, kernel, optional
from ..compiler.draws import Stream
from ..equations.jumps import Jump
from ..equations.language import Scope
from ..equations.trees import Tree
from ..errors import SpecError
from ..grids.mesh_domain import AnyDomain
from ..grids.ring import Ring
from ..schema.section import Floats, Section, suggestion
from .clock import Clock
from .initial import Initial, Normal
from .profiles import Components


class Treatment(NamedTuple):
    """What becomes of a model's random draws. The default is the truth's."""

    is_truth: bool = True
    draws: bool = True
    """Whether they are drawn. Otherwise their means and variances stand for them."""
    is_forgiving: bool = False
    """Whether a filter moves the states, and so may make a draw impossible that is right in the model."""


class Dynamics(Record):
    """A model inside a kernel. This base class stands still, as the absent truth of measurements does."""

    takes_notice: Size = 0
    """Whether it gains by `announce`."""

    @optional
    def rate(self, x: Vector, out: Vector) -> None:
        """out = f(x): the time derivative or, for a map, the next state."""

    @kernel
    def rates(self, x: Matrix, out: Matrix) -> None:
        """The same for each column."""
        for n in range(x.shape[1]):
            self.rate(x.T[n], out.T[n])

    @optional
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        """out = Df(x) v: the Jacobian at x times each column of v."""

    @kernel
    def rate_and_tangent(self, x: Vector, v: Matrix, rate: Vector, slopes: Matrix) -> None:
        self.tangent(x, v, slopes)
        self.rate(x, rate)

    @kernel
    def velocity(self, x: Vector, out: Vector) -> None:
        """The same as `rate`, unless that takes a whole step of a flow. Then this is still the derivative."""
        self.rate(x, out)

    @kernel
    def linearised(self, x: Vector, v: Matrix, out: Matrix) -> None:
        """And this is the `tangent` of `velocity`."""
        self.tangent(x, v, out)

    @optional
    def diffusion(self, x: Vector, out: Vector) -> None:
        """out = g(x), for a model with noise of its own."""

    @optional
    def add_covariance(self, x: Vector, out: Matrix) -> None:
        """Add that of the next state, for a map whose draws are not drawn."""

    @optional
    def skew(self, x: Vector, v: Matrix, out: Matrix) -> None:
        """out = B(x) v, for a model of the form f(x) = B(x) x with B skew-symmetric."""

    @optional
    def announce(self, x: Vector) -> None:
        """`rate` will be asked for this state after the filter's, so the two may be found side by side."""

    @optional
    def identify(self, member: Lanes, is_truth: int) -> None:
        """Tell it whose states it advances."""

    @optional
    def begin_step(self, stream: Stream, step: int) -> None:
        """Change whatever holds for a whole step."""

    @optional
    def set_time(self, time: Lanes, clock: Clock) -> None:
        """Called before each stage of the integrator."""


class Model(Section):
    """A model's options, and what follows from them."""

    @property
    def size(self) -> int:
        """The dimension of the state."""
        raise NotImplementedError

    @property
    def terms(self) -> int:
        """About how many multiplications f takes."""
        return 3 * self.size

    @property
    def footprint(self) -> int:
        """About how many numbers it holds as it runs, if that is many."""
        return self.terms if self.is_linear else 0

    @property
    def is_map(self) -> bool:
        return False

    @property
    def is_program(self) -> bool:
        """Whether it is a map that spans any time in one call; see `engine/spans.py`."""
        return False

    @property
    def needs_whole_steps(self) -> bool:
        """Whether it has no state between two multiples of `dt`."""
        return self.is_map and not self.is_program

    @property
    def is_linear(self) -> bool:
        """Whether it is held as a matrix, so that the error can be propagated in place of the estimate."""
        return False

    @property
    def is_affine(self) -> bool:
        """Whether f(x) = A(t) x + b(t), however it is given."""
        return self.is_linear

    @property
    def is_random(self) -> bool:
        """Whether it draws from the truth's stream as it runs."""
        return False

    @property
    def is_lattice(self) -> bool:
        """Whether the components lie on a ring, so that there is a distance between them."""
        return False

    @property
    def domain(self) -> AnyDomain | None:
        """Its fields and their grid, if it has one. It is then no lattice."""
        return None

    @property
    def is_spectral(self) -> bool:
        """Whether derivatives on its grid are taken by Fourier transforms."""
        return False

    @property
    def fields(self) -> tuple[str, ...]:
        """If the components have no names: those of the equally long arrays that they make up."""
        return ("x",)

    @property
    def ring(self) -> Ring:
        """Of a lattice: where each component lies, and the number of sites."""
        sites = self.size // max(len(self.fields), 1)
        return Ring(np.arange(self.size, dtype=float) % sites, sites)

    @property
    def components(self) -> Components:
        ring = self.ring if self.is_lattice else None
        return Components(self.size, self.variables, self.fields, self.values, self.domain, ring)

    @property
    def labels(self) -> tuple[str, ...]:
        """For the store's `component`, if that is not just a number."""
        return ()

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The names of the spec's known inputs, which `with_inputs` gives it."""
        return ()

    def with_inputs(self, names: tuple[str, ...]) -> Self:
        if not names:
            return self
        copy = self.model_copy()
        vars(copy)["inputs"] = names
        return copy

    @cached_property
    def dt(self) -> float:
        """Of a map: the step, which `with_dt` gives it."""
        return 1.0

    def with_dt(self, dt: float) -> Self:
        if not self.is_map or dt == self.dt:
            return self
        copy = self.model_copy()
        vars(copy)["dt"] = dt
        return copy

    @property
    def scope(self) -> Scope:
        axes = len(domain.grid.axes) if (domain := self.domain) else 0
        dt = self.dt if self.is_map else None
        return Scope(self.variables, self.fields, tuple(self.values), self.inputs, axes=axes, dt=dt)

    @property
    def has_draws(self) -> bool:
        """Whether it makes random draws of its own, for the truth and for each particle."""
        return False

    @property
    def counts(self) -> tuple[int, ...]:
        """The variables or fields that a draw takes as a number of trials."""
        return ()

    @property
    def has_noise(self) -> bool:
        return False

    @property
    def is_plain(self) -> bool:
        """Whether it has no noise, draws or bounds, so that f says all."""
        return not (self.has_noise or self.has_draws) and self.limits() is None

    @property
    def uses_inputs(self) -> bool:
        return False

    def limits(self, estimated: tuple[str, ...] = ()) -> Floats | None:
        """The low and the high bound of each component and estimated parameter, if any has one."""
        return None

    @property
    def variables(self) -> tuple[str, ...]:
        """The components' names, if they have any."""
        return ()

    @property
    def values(self) -> dict[str, float]:
        """The parameters that a filter may estimate."""
        return {}

    @property
    def constant_matrix(self) -> Floats | None:
        """A, if f(x) = Ax + b(t) with the same A at all times."""
        return None

    @property
    def jumps(self) -> tuple[Jump, ...]:
        """Where the state makes a flow's f jump. The Jacobian misses what that does to nearby paths."""
        return ()

    def time_switches(self, estimated: tuple[str, ...] = ()) -> tuple[Tree, ...]:
        """Of a flow: expressions that change where the time makes f, or its noise, jump."""
        return ()

    @property
    def nonlinearity(self) -> float:
        """Zhuk & Polyakov's beta: the root of the sum over unit vectors e of |B(e) - B(0)|^2."""
        return 0.0

    def why_not_skew(self) -> str | None:
        """Why f(x) is not B(x) x with B skew-symmetric and affine in x; None if it is."""
        return "is a map"

    @property
    def own_start(self) -> dict[str, str]:
        """`model.initial`, if it has that key; see `own_start.py`."""
        return {}

    def default_initial(self) -> Initial:
        return Normal()

    def varied(self, changes: dict[str, Any]) -> Self:
        varied = self.model_validate(self.model_dump(warnings=False) | changes)
        return varied.with_inputs(self.inputs).with_dt(self.dt)

    def check(self, dt: float, field: str) -> None:
        """Raise a `SpecError` if the options do not fit each other or the step."""

    def check_section(self, dt: float, field: str) -> None:
        """As `check`, without needing the user's code, which the reader of a store may lack."""
        self.check(dt, field)

    def dynamics(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Dynamics:
        """The `estimated` parameters follow the variables in x. `skew` asks for that method too."""
        raise NotImplementedError

    def without_tangent(self, dt: float, estimated: tuple[str, ...] = ()) -> Dynamics:
        """As `dynamics`, for a caller that only forecasts. That may take less memory."""
        return self.dynamics(dt, estimated)

    def drawing(self, dt: float, estimated: tuple[str, ...], treatment: Treatment) -> Dynamics:
        """In place of `dynamics`, if it `has_draws`."""
        return self.dynamics(dt, estimated)


def with_parameters(model: Model, changes: dict[str, Any]) -> dict[str, Any]:
    """For a model that has `parameters`. A change may name one directly, or under that key."""
    values = model.values
    rest = {key: value for key, value in changes.items() if key not in values}
    given = {key: value for key, value in changes.items() if key in values}
    if isinstance(rest.get("parameters"), dict):
        given |= rest.pop("parameters")
    for name in (given.keys() - values.keys()) | (rest.keys() - type(model).model_fields.keys()):
        raise SpecError((f"truth.model.{name}", f"is no parameter; {suggestion(name, values)}"))
    return {"parameters": values | given} | rest
