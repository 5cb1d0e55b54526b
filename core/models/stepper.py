"""A model that is a Python function, called as it is."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from .. import plugins
from ..compiler import Integer, Lanes, Matrix, Size, Vector, column, kernel
from ..compiler.callbacks import call_back
from ..compiler.draws import Stream
from ..errors import FunctionError, SpecError
from ..grids.domain import Domain, check_grid
from ..grids.grid import Wall
from ..grids.mesh import AnyGrid, Mesh
from ..grids.mesh_domain import AnyDomain, MeshDomain, mesh_domain
from ..schema.section import Count, Floats
from .base import Dynamics, Model, with_parameters
from .calls import Call, caller, make_calls, only_expecting
from .clock import Clock
from .differences import Differences

_CALL_TERMS = 200_000  # about as many multiplications as take the time of a call
_LARGE_STATE = 2**14  # components, with which a call for many states is no quicker than one for each
_PIECE_VALUES = 2**20  # of a single run's particles, that are copied and stepped at once

Batch = Literal["auto", "rows", "columns", "none"]
Mask = NDArray[np.bool_]


class Stepper(Model):
    """Your own Python function `step(t, x, dt)`, which returns the next state.

    `twinrun.stepper` makes this section. Filters treat the model as a map, and those that need its Jacobian
    use central differences. It starts from a standard normal draw.
    """

    name: Literal["stepper"] = "stepper"
    function: Annotated[str, Field(max_length=300)]
    """The name that `twinrun.stepper` gave the function, or that of an installed plug-in."""
    dim: Count | None = None
    """The size of the state. With a `grid` it may be left out."""
    parameters: Annotated[dict[str, float], Field(max_length=1000)] = {}
    """The function's keyword arguments."""
    names: list[str] = []
    """The names of the components, if they have any; with a `grid`, those of the fields."""
    grid: AnyGrid | None = None
    """Where the components lie: evenly spaced axes, or listed coordinates such as `lon` and `lat`."""
    walls: dict[str, Wall] = {}
    """For each field, whether its values on the grid's walls stay `fixed`, which is the default, or may
    change (`no_flux`)."""
    batch: Batch = "auto"
    """Whether the function takes many states at once, as `rows` or `columns` of an array, or only one
    (`none`). With `auto`, twinrun finds out by calling it."""
    rng: bool = False
    """Whether the function takes the argument `rng`, a NumPy generator for its random draws.
    `twinrun.stepper` fills this in."""

    @property
    def size(self) -> int:
        if self.dim is None and self.grid is None:
            raise SpecError(("model.dim", "is required; give the size of the state, or a grid"))
        return self.domain.size if self.domain else self.dim or 0

    @property
    def terms(self) -> int:
        return _CALL_TERMS

    @property
    def is_map(self) -> bool:
        return True

    @property
    def has_draws(self) -> bool:
        return self.rng

    @property
    def is_lattice(self) -> bool:
        return not (self.names or self.grid)

    @property
    def domain(self) -> AnyDomain | None:
        if isinstance(self.grid, Mesh):
            return mesh_domain(self.grid, self.fields)
        return Domain.of(self.grid, self.fields, self.walls) if self.grid else None

    @property
    def variables(self) -> tuple[str, ...]:
        return () if self.grid else tuple(self.names)

    @property
    def labels(self) -> tuple[str, ...]:
        return self.variables

    @property
    def fields(self) -> tuple[str, ...]:
        if self.grid:
            return tuple(self.names) or ("u",)
        return () if self.names else ("x",)

    @property
    def values(self) -> dict[str, float]:
        return self.parameters

    def varied(self, changes: dict[str, Any]) -> Self:
        return super().varied(with_parameters(self, changes))

    def check(self, dt: float, field: str) -> None:
        plugins.require(self.function, f"{field}.function")
        self.check_section(dt, field)

    def check_section(self, dt: float, field: str) -> None:
        if self.rng and self.batch in ("rows", "columns"):
            raise SpecError((f"{field}.batch", "cannot go with rng, since each state has its own; remove it"))
        if not isinstance(self.grid, Mesh):
            check_grid(self.grid, self.fields, self.walls, field)
        elif self.walls:
            raise SpecError(
                (f"{field}.walls", "is for evenly spaced axes, and not for listed ones; remove it")
            )
        if (domain := self.domain) and self.dim not in (None, domain.size):
            sizes = f"{len(domain.fields)} field(s) of {domain.sites} points make {domain.size}"
            sizes += " without land" if isinstance(domain, MeshDomain) else ""
            raise SpecError(
                (f"{field}.dim", f"is {self.dim}, but {sizes}; correct it, the grid or the names")
            )
        if self.grid and len(set(self.names)) < len(self.names):
            raise SpecError((f"{field}.names", "must be different names, one for each field"))
        if self.variables and not len(self.names) == len(set(self.names)) == self.dim:
            raise SpecError((f"{field}.names", f"must be {self.dim} different names, one for each component"))

    def call(self, known: list[float], whose: list[float]) -> Call:
        """For particle 0, from the fields of its `Called` dynamics."""
        return _Step(self.function, tuple(self.parameters), self.size, "none", ()).call_for(known, 0, whose)

    def dynamics(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Dynamics:
        is_large = self.grid and self.size >= _LARGE_STATE
        batch = "none" if self.rng or (is_large and self.batch == "auto") else self.batch
        made = _Step, self.function, tuple(self.parameters), self.size, batch, estimated
        return (_Seeded if self.rng else Called)(
            stepping=plugins.handler(_Step.rate, *made),
            announcing=plugins.handler(_Step.announce, *made),
            differencing=plugins.handler(_Step.tangent, *made),
            known=np.array([0.0, dt, *self.parameters.values()]),
            whose=np.zeros(4 if self.rng else 2),
        )


class Called(Dynamics):
    takes_notice: Size = 1
    stepping: Integer
    announcing: Integer
    differencing: Integer
    known: Vector
    """The time, the step and the parameters."""
    whose: Vector
    """The member, and 1 if this is the truth's model."""

    @kernel
    def identify(self, member: Lanes, is_truth: int) -> None:
        self.whose[0] = member
        self.whose[1] = is_truth

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        self.known[0] = time

    @kernel
    def rate(self, x: Vector, out: Vector) -> None:
        call_back(self.stepping, self.known, self.whose, column(x), column(out))

    @kernel
    def announce(self, x: Vector) -> None:
        call_back(self.announcing, self.known, self.whose, column(x))

    @kernel
    def rates(self, x: Matrix, out: Matrix) -> None:
        call_back(self.stepping, self.known, self.whose, x, out)

    @kernel
    def tangent(self, x: Vector, v: Matrix, out: Matrix) -> None:
        call_back(self.differencing, self.known, self.whose, x, v, out)


class _Seeded(Called):
    """`whose` goes on with the seed and the step."""

    @kernel
    def begin_step(self, stream: Stream, step: int) -> None:
        self.whose[2] = stream.seed
        self.whose[3] = step


def _agree(together: Floats, alone: Floats) -> bool:
    size = np.abs(alone[np.isfinite(alone)]).max(initial=0)
    return np.allclose(together, alone, rtol=1e-11, atol=1e-13 * size, equal_nan=True)


class _Step(plugins.Function):
    """Arrays from the kernel are (lane, component, state)."""

    def __init__(
        self, name: str, parameters: tuple[str, ...], dim: int, batch: Batch, estimated: tuple[str, ...]
    ) -> None:
        super().__init__(name, parameters)
        self.dim = dim
        self.batch = batch
        self.estimated = [2 + parameters.index(each) for each in estimated]
        self.is_guessed = batch == "auto"
        self.differences = Differences()

    def call_for(self, known: list[float], particle: int = 0, whose: Sequence[float] = (0, 0)) -> Call:
        time, dt, *values = known
        parameters = tuple(zip(self.parameters, values, strict=True))
        member, is_truth, *seeded = map(int, whose)
        return Call(self.name, time, time + dt, dt, parameters, particle, member, bool(is_truth), *seeded)

    def _stepped(self, call: Call, states: Floats, batch: str) -> Floats:
        """States are rows."""
        if batch == "rows":
            return caller().make_batch(call, states, 0)
        if batch == "columns":
            return caller().make_batch(call, states.T, 1).T
        return np.array([*make_calls([call] * len(states), [*states])])

    def _allowed_batch(self, call: Call, state: Floats) -> Batch:
        """One in which some states near this one get what they would alone."""
        count = 3 if self.dim != 3 else 4
        trials = state + 1e-2 * (np.abs(state) + 1e-3) * np.random.default_rng(0).random((count, self.dim))
        try:
            alone = self._stepped(call, trials, "none")
        except FunctionError:
            return "none"
        for batch in ("rows", "columns"):
            try:
                together = self._stepped(call, trials, batch)
            except FunctionError:
                continue
            if _agree(together, alone):
                return batch
        return "none"

    def _checked(self, call: Call, states: Floats) -> Floats:
        """A sum or a norm that matters only at times, as in a limiter, would mix the states. So if batching
        is a guess, one state of each batch is also stepped alone."""
        if self.batch == "auto":
            self.batch = self._allowed_batch(call._replace(is_truth=False), states[0])
        if not self.is_guessed or self.batch == "none" or len(states) == 1:
            return self._stepped(call, states, "none" if self.is_guessed else self.batch)
        n = round(call.start / (call.dt or 1.0)) % len(states)
        if caller().is_slow:
            caller().expect([call], [states[n]])
        with suppress(FunctionError):
            together = self._stepped(call, states, self.batch)
            if _agree(together[n], self._stepped(call, states[[n]], "none")[0]):
                return together
        alone = self._stepped(call, states, "none")
        self.batch = "none"
        return alone

    def _one_by_one(
        self, known: Floats, whose: Floats, first: int | None, states: Floats, wanted: Mask, out: Floats
    ) -> None:
        calls, places = [], np.argwhere(wanted).tolist()
        lanes, owners = known[:, :, 0].tolist(), whose[:, :, 0].tolist()
        for lane, state in places:
            own = lanes[lane]
            for n, place in enumerate(self.estimated):
                own[place] = float(states[lane, state, self.dim + n])
            calls.append(self.call_for(own, 0 if first is None else first + state, owners[lane]))
        given = [states[lane, state, : self.dim] for lane, state in places]
        for (lane, state), found in zip(places, make_calls(calls, given) if calls else (), strict=True):
            out[lane, state, : self.dim] = found

    def _advance(self, known: Floats, whose: Floats, first: int | None, states: Floats) -> Floats:
        """Of (lane, state, component), from particle `first`; with None, all get the draws of particle 0.

        A state that is not finite is not stepped.
        """
        out = states.copy()
        lanes = known[:, :, 0].tolist()
        # Spare lanes repeat a run, and members often share their truth.
        repeats = [False, *(states[1:] == states[:-1]).all(axis=(1, 2)).tolist()]
        is_seeded = whose.shape[1] > 2
        settings = np.hstack([known, whose]).tolist() if is_seeded else lanes
        repeats = [same and settings[n] == settings[n - 1] for n, same in enumerate(repeats)]
        wanted = np.asarray(np.isfinite(states).all(axis=2))
        out[~wanted], wanted[repeats] = np.nan, False
        if self.estimated or self.batch == "none":
            self._one_by_one(known, whose, first, states, wanted, out)
        else:
            for own in dict.fromkeys(map(tuple, lanes)):
                chosen = wanted & np.array([[tuple(each) == own] for each in lanes])
                if len(given := states[chosen]):
                    out[chosen] = self._checked(self.call_for(list(own), 0, (0, whose[0, 1, 0])), given)
        for lane in np.flatnonzero(repeats):
            out[lane] = out[lane - 1]
        return out

    def rate(self, known: Floats, whose: Floats, x: Floats, out: Floats) -> None:
        if len(x) > 1:
            out.mT[:] = self._advance(known, whose, 0, x.mT)
            return
        count = max(_PIECE_VALUES // self.dim, 1)
        if count < x.shape[2] and (self.estimated or self.batch == "none"):
            count = max(count, caller().width)
        for first in range(0, x.shape[2], count):
            piece = slice(first, first + count)
            out.mT[:, piece] = self._advance(known, whose, first, np.ascontiguousarray(x.mT[:, piece]))

    def announce(self, known: Floats, whose: Floats, x: Floats) -> None:
        if not caller().is_quick and self.batch != "auto":
            with only_expecting():
                self.rate(known, whose, x, np.empty_like(x))

    def tangent(self, known: Floats, whose: Floats, x: Floats, v: Floats, out: Floats) -> None:
        out[:] = self.differences.times(partial(self._advance, known, whose, None), x, v)
