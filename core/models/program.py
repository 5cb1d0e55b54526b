"""A model that is a program, which is run once for each state and forecast."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Annotated, Literal, cast

import numpy as np
from pydantic import Field, model_validator

from .. import plugins
from ..compiler import Lanes, kernel
from ..errors import InputError, SpecError
from ..programs.executable import Executable
from ..schema.section import Floats, suggestion
from .base import Dynamics
from .calls import Call, caller, make_calls, only_expecting
from .clock import Clock
from .differences import Differences
from .initial import Initial
from .stepper import Called, Stepper

log = logging.getLogger("twinrun")


class ProgramModel(Stepper):
    """Your own program, which reads one restart file and writes the next.

    `twinrun.program` makes this section. One call of the program makes a whole forecast, so measurements need
    not lie at multiples of `time.dt`. Filters that need its Jacobian use central differences. It starts from
    the state in its template file.
    """

    name: Literal["program"] = "program"  # type: ignore
    function: Annotated[str, Field(max_length=300)]
    """The name that `twinrun.program` gave the program, or that of an installed plug-in. A plug-in fills in
    the keys that are left out."""
    parameters: Annotated[dict[str, float], Field(max_length=1000)] = {}
    """The values for the placeholders in the program's command."""
    digest: Annotated[str, Field(max_length=64)] | None = None
    """A hash of the program's command and files, by which twinrun notices a changed program. twinrun fills it
    in."""
    batch: Literal["none"] = "none"  # type: ignore
    """Always `none`, since a program takes one state at a time."""
    rng: Literal[False] = False  # type: ignore
    """Always false. A program seeds its own random numbers, from the placeholders in its command."""

    @model_validator(mode="before")
    @classmethod
    def _completed(cls, given: object) -> object:
        """With what a plug-in says of itself. A store's spec is complete, and loads nothing."""
        if not isinstance(given, dict) or given.get("digest") or not isinstance(given.get("function"), str):
            return given
        try:
            own = plugins.section_of(given["function"])
        except Exception:  # whose text may quote the operator's command
            log.exception("the plug-in %s cannot be loaded", given["function"])
            raise ValueError(f"the plug-in {given['function']} cannot be loaded; the log says why") from None
        if own.get("name") != "program":
            return given
        values = given.get("parameters", {})
        merged = {"parameters": own.get("parameters", {}) | values} if isinstance(values, dict) else {}
        return own | given | merged | {"digest": own["digest"]}

    @property
    def is_program(self) -> bool:
        return True

    def _executable(self, field: str) -> Executable:
        key = f"{field}.function"
        plugins.require(self.function, key)
        found = plugins.loaded(self.function)
        if not isinstance(found, Executable):
            raise SpecError((key, f"{self.function} is a Python function; set {field}.name to stepper"))
        if self.digest not in (None, found.digest):
            cause = f"{self.function} has another command or other files than when this spec was made"
            raise SpecError((key, f"{cause}; put those back, or start afresh without {field}.digest"))
        return found

    def check(self, dt: float, field: str) -> None:
        executable = self._executable(field)
        super().check(dt, field)
        for name in self.parameters.keys() - set(executable.parameters):
            remedy = suggestion(name, executable.parameters) if executable.parameters else "it has none"
            raise SpecError((f"{field}.parameters.{name[:100]}", f"is no parameter of the program; {remedy}"))
        for name in set(executable.parameters) - self.parameters.keys():
            raise SpecError((f"{field}.parameters.{name}", "is required by the program; give a number"))
        try:
            for file in () if executable.fetch else executable.pinned:
                file.found()
            size = executable.layout.size
        except InputError as error:
            raise SpecError((f"{field}.function", str(error))) from None
        if self.size != size:
            key = f"{field}.grid" if self.grid else f"{field}.dim"
            raise SpecError((key, f"makes {self.size} components, but the template has {size}; correct it"))

    @property
    def template_time(self) -> str | None:
        """As the template states it, if it does. A store's reader may lack the program, and loads nothing."""
        found = plugins.GIVEN.get(self.function)
        with suppress(InputError):
            return found.layout.meanings.get("its time") if isinstance(found, Executable) else None
        return None

    def default_initial(self) -> Initial:
        return cast(list[float], self._executable("model").state)  # a list would take four times the memory

    def call(self, known: list[float], whose: list[float]) -> Call:
        return _call(self.function, self.parameters, known, whose)

    def dynamics(self, dt: float, estimated: tuple[str, ...] = (), skew: bool = False) -> Dynamics:
        self._executable("model")
        made = _Forecasts, self.function, tuple(self.parameters), self.size, estimated
        return _Spanning(
            stepping=plugins.handler(_Forecasts.rate, *made),
            announcing=plugins.handler(_Forecasts.announce, *made),
            differencing=plugins.handler(_Forecasts.tangent, *made),
            known=np.array([0.0, 0.0, *self.parameters.values()]),
            whose=np.zeros(2),
        )


def _call(function: str, parameters: Iterable[str], known: list[float], whose: list[float]) -> Call:
    start, end, *values = known
    given = tuple(zip(parameters, values, strict=True))
    return Call(function, start, end, None, given, 0, int(whose[0]), bool(whose[1]))


class _Spanning(Called):
    """It knows the forecast's end, in place of the step."""

    @kernel
    def set_time(self, time: Lanes, clock: Clock) -> None:
        self.known[0] = time
        self.known[1] = clock.end


class _Forecasts(plugins.Function):
    """Arrays from the kernel are (lane, component, state). There is one lane; see `engine/layout.py`."""

    def __init__(self, name: str, parameters: tuple[str, ...], dim: int, estimated: tuple[str, ...]) -> None:
        super().__init__(name, parameters)
        self.dim, self.estimated = dim, estimated
        self.differences = Differences()

    def _advance(
        self, known: Floats, whose: Floats, states: Floats, out: Floats, are_particles: bool
    ) -> None:
        """States are rows, and `out` may be the same array. One that is not finite gets no call."""
        first = _call(self.name, self.parameters, known.ravel().tolist(), whose.ravel().tolist())
        calls: dict[int, Call] = {}
        for n, state in enumerate(states):
            if not np.isfinite(state).all():
                out[n] = np.nan
                continue
            own = dict(first.parameters)
            own |= zip(self.estimated, state[self.dim :].tolist(), strict=True)
            calls[n] = first._replace(parameters=tuple(own.items()), particle=n if are_particles else 0)
            out[n, self.dim :] = state[self.dim :]
        found = make_calls([*calls.values()], [states[n, : self.dim] for n in calls]) if calls else ()
        for n, state in zip(calls, found, strict=True):
            out[n, : self.dim] = state

    def rate(self, known: Floats, whose: Floats, x: Floats, out: Floats) -> None:
        self._advance(known, whose, x[0].T, out[0].T, True)

    def announce(self, known: Floats, whose: Floats, x: Floats) -> None:
        if not caller().is_quick:
            with only_expecting():
                self.rate(known, whose, x, np.empty_like(x))

    def _neighbours(self, known: Floats, whose: Floats, states: Floats) -> Floats:
        """All have one number, so that a program which draws noise by that number draws the same."""
        out = np.empty(states.shape)
        self._advance(known, whose, states[0], out[0], False)
        return out

    def tangent(self, known: Floats, whose: Floats, x: Floats, v: Floats, out: Floats) -> None:
        out[:] = self.differences.times(partial(self._neighbours, known, whose), x, v)
