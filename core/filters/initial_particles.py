"""Where a filter's particles start: around the first estimate, at the user's states, or in the climate."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from pydantic import model_validator

from ..compiler import Matrix, Record, Size, Vector, gather, kernel, optional, scatter, splat, where, zeros
from ..compiler.draws import FIRST_PARTICLES, Stream, pair
from ..errors import SpecError, Warnings
from ..models.base import Treatment
from ..models.profiles import Root
from ..observing.names import Names, listed
from ..schema.section import Floats, one_of
from ..tracing import floats
from .assumptions import CarriesCovariance
from .climate import CLIMATE_RUNS, UsesClimate
from .setting import Setting

FIELD = "filter.initial_particles"

_States = Annotated[
    str | list[float] | list[list[float]] | dict[str, list[float]],
    one_of("a list of states, a mapping of names to columns, a file of states, or `climate`"),
]
# Members draw from one set of the climate's states. It has so many for each particle, or more while it is
# small.
_STATES_EACH, _SMALL_VALUES = 4, 2**13
_GROWS = 1e-9  # of the largest entry of a linear model's matrix


class FirstStates(Record):
    @optional
    def add(self, stream: Stream, particles: Matrix) -> None:
        """Add a state to each particle. This base class has none."""


class _Chosen(FirstStates):
    count: Size
    states: Matrix
    """One in each column."""
    chosen: Vector = zeros("count")

    @kernel
    def add(self, stream: Stream, particles: Matrix) -> None:
        """Each state is taken with the chance of (those still wanted) / (those still left).

        That makes every subset equally likely, and keeps the order.
        """
        total = self.states.shape[1]
        taken = splat(0.0)
        for n in range(total):
            chance, _ = pair(stream, FIRST_PARTICLES, 0, n, False)
            is_taken = chance * (total - n) < self.count - taken
            scatter(self.chosen, taken, where(is_taken, n, gather(self.chosen, taken)))
            taken += where(is_taken, 1.0, 0.0)
        for i in range(len(particles)):
            for n in range(self.count):
                particles[i, n] += gather(self.states[i], self.chosen[n])


def _names(setting: Setting) -> tuple[str, ...]:
    """Of the components, if they have any."""
    return setting.model.labels or setting.model.variables


def _places(columns: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """The column for each of the names that has one."""
    lookup = Names(columns)
    try:
        return {name: columns[n] for name in names if (n := lookup.find(name)) is not None}
    except SpecError as error:
        raise SpecError((FIELD, error.problems[0][1])) from None


def _columns(given: Sequence[str], setting: Setting, estimated: Sequence[str]) -> dict[int, str]:
    """By the component or parameter that each gives. The state goes by name or, if none fits, in order."""
    names = _names(setting)
    state = _places(given, names)
    taken = set(state.values())
    parameters = _places([column for column in given if column not in taken], estimated)
    if state and (lacking := [name for name in names if name not in state]):
        raise SpecError((FIELD, f"has no column {listed(lacking)}; it has {listed(given)}"))
    in_order = [*state.values()] or [column for column in given if column not in parameters.values()]
    if len(in_order) != setting.dim:
        counts = (
            f"has {len(in_order)} columns ({listed(in_order)}), but the state has {setting.dim} components"
        )
        raise SpecError((FIELD, f"{counts}; give one for each"))
    further = {
        n: parameters[name]
        for n, name in enumerate(estimated, setting.width - len(estimated))
        if name in parameters
    }
    return dict(enumerate(in_order)) | further


def _require_rectangle(lists: Sequence[Sequence[float]], what: str) -> None:
    if len(lengths := sorted({*map(len, lists)})) > 1:
        raise SpecError((FIELD, f"has {what} of {lengths[0]} and of {lengths[-1]} values; make them alike"))


def _of_rows(rows: list[float] | list[list[float]], setting: Setting) -> dict[int, Floats]:
    _require_rectangle([row if isinstance(row, list) else [row] for row in rows], "rows")
    columns = np.array(rows).reshape(len(rows), -1).T
    if len(columns) not in (setting.dim, setting.width):
        further = f", or {setting.width} with filter.estimate" if setting.width > setting.dim else ""
        remedy = "transpose it" if len(rows) in (setting.dim, setting.width) else "give one state in each row"
        counts = f"has {len(rows)} rows of {len(columns)}, but a state has {setting.dim} values{further}"
        raise SpecError((FIELD, f"{counts}; {remedy}"))
    return dict(enumerate(columns))


def _count(given: list[float] | list[list[float]] | dict[str, list[float]]) -> int:
    return max(map(len, given.values()), default=0) if isinstance(given, dict) else len(given)


class HasParticles(CarriesCovariance, UsesClimate):
    needs_climate_covariance = False

    particles: int
    initial_particles: _States | None = None
    """The particles at t = 0: an array or a file with one state in each row, or `climate` for draws from long
    free runs. The default is Gaussian draws around the first estimate."""

    @model_validator(mode="before")
    @classmethod
    def _take_every_state(cls, options: Any) -> Any:
        """Unless the spec says how many particles there are."""
        if isinstance(options, dict) and isinstance(given := options.get("initial_particles"), list | dict):
            with suppress(TypeError):  # the field's own check says what is wrong
                return {"particles": max(_count(given), 2)} | options
        return options

    @property
    def has_own_start(self) -> bool:
        return self.initial_particles is not None

    def climate_states(self, setting: Setting) -> int:
        if self.initial_particles != "climate":
            return 0
        wanted = max(_STATES_EACH * self.particles, _SMALL_VALUES // setting.dim)
        if setting.model.is_program:  # for which each state is a call
            wanted = 2 * self.particles
        return CLIMATE_RUNS * math.ceil(wanted / CLIMATE_RUNS)

    def climate_steps(self, setting: Setting) -> int:
        if not (states := self.climate_states(setting)):
            return 0
        steps = super().climate_steps(setting)
        return steps if self.climatology_time else max(steps, states // CLIMATE_RUNS)

    def _given(self, setting: Setting) -> dict[int, Floats]:
        """The values in every state, for each component and each parameter that the states have."""
        given = self.initial_particles
        if isinstance(given, str):
            states = self.climate(setting).states
            shape = self.climate_states(setting), setting.dim
            return dict(enumerate((np.broadcast_to(0.0, shape) if states is None else states).T))
        if isinstance(given, dict):
            _require_rectangle([*given.values()], "columns")
            columns = _columns([*given], setting, self.estimated)
            return {n: np.array(given[column]) for n, column in columns.items()}
        return _of_rows(given, setting) if given else {}

    def check(self, setting: Setting) -> None:
        if self.initial_particles == "climate":
            self._check_climate(setting)
        elif isinstance(self.initial_particles, str):
            raise SpecError((FIELD, "names a file or a dataset that cannot be read here; give the states"))
        elif self.initial_particles is not None:
            if (count := _count(self.initial_particles)) < self.particles:
                remedy = f"set filter.particles to {count}, or give more" if count > 1 else "give 2 or more"
                raise SpecError(
                    (FIELD, f"has states for {count} of the {self.particles} particles; {remedy}")
                )
            self._check_bounds(self._given(setting), setting)
        super().check(setting)

    def _check_climate(self, setting: Setting) -> None:
        model = setting.model
        if model.uses_inputs:
            raise SpecError((FIELD, "asks for a climate, which a model with inputs lacks; give the states"))
        if (matrix := model.constant_matrix) is not None:
            values = np.linalg.eigvals(matrix)
            if (np.abs(values) - 1 if model.is_map else values.real).max() > _GROWS * np.abs(matrix).max():
                cause = "asks for a climate, but this linear model grows without bound"
                raise SpecError((FIELD, f"{cause}; give the states"))
        if self.climate_steps(setting) < (least := self.climate_states(setting) // CLIMATE_RUNS):
            cause = f"is too short for {self.particles} particles"
            raise SpecError(("filter.climatology_time", f"{cause}; use {least * setting.dt:.12g} or more"))

    def _check_bounds(self, given: dict[int, Floats], setting: Setting) -> None:
        if (limits := self.limits(setting)) is None:
            return
        names = [*(_names(setting) or [f"component {n}" for n in range(setting.dim)])]
        names += [name for name in self.estimated_fields for _ in range(setting.sites)] + [*self.estimated]
        for n, values in given.items():
            for row in np.flatnonzero((values < limits[0, n]) | (values > limits[1, n]))[:1]:
                cause = (
                    f"state {row + 1} has {values[row]:.15g} for {names[n]}, which is outside model.bounds"
                )
                raise SpecError((FIELD, f"{cause}; change one"))

    def treatment(self, setting: Setting) -> Treatment:
        return Treatment(is_truth=False, draws=True, is_forgiving=True)

    def is_renewed(self, setting: Setting) -> bool:
        """Whether noise or draws part equal particles."""
        return setting.model.has_draws or bool(self.diffusion(setting))

    def start_warnings(self, setting: Setting) -> Warnings:
        yield from super().start_warnings(setting)
        given = self.initial_particles
        if given is not None and self.initial_covariance is not None:
            yield "filter.initial_covariance", f"has no effect, since {FIELD} gives the start"
        if self.climatology_time and given != "climate":
            yield "filter.climatology_time", f"has no effect unless {FIELD} is climate"
        if not isinstance(given, list | dict):
            return
        if (count := _count(given)) > self.particles:
            yield (
                "filter.particles",
                f"is {self.particles}, so each member draws only so many of the {count} states",
            )
        if isinstance(given, dict):
            used = set(_columns([*given], setting, self.estimated).values())
            if unused := [column for column in given if column not in used]:
                yield FIELD, f"has columns that are not used: {listed(unused)}"
        if not any(map(np.ptp, self._given(setting).values())) and not self.is_renewed(setting):
            yield (
                FIELD,
                "has one state in every row, so the filter is sure of it and ignores the observations",
            )

    def first_guess(self, setting: Setting) -> Floats:
        """Zero for a parameter that the states give, since they are added to it."""
        return super().first_guess(setting) * self._is_drawn(setting)

    def _is_drawn(self, setting: Setting) -> Floats:
        """1 for each component or parameter that starts at a Gaussian draw, and otherwise 0."""
        return 1.0 - np.isin(np.arange(setting.width), [*self._given(setting)])

    def initial_root(self, setting: Setting) -> Root:
        if not self.has_own_start:
            return super().initial_root(setting)
        variances = [each.variance for each in self.unknowns(setting)]
        return np.append(np.zeros(setting.dim), np.sqrt(floats(variances))) * self._is_drawn(setting)

    def first_size(self, setting: Setting) -> float:
        return max((np.abs(values).max() for values in self._given(setting).values()), default=0.0)

    def footprint(self, setting: Setting) -> int:
        given = self.initial_particles
        states = _count(given) if isinstance(given, list | dict) else self.climate_states(setting)
        return super().footprint(setting) + states * setting.width

    def economy(self, setting: Setting) -> tuple[str, str]:
        return "particles", "use fewer particles or fewer observed values"

    def first_states(self, setting: Setting) -> FirstStates:
        if not (given := self._given(setting)):
            return FirstStates()
        states = np.zeros((setting.width, len(given[0])))
        states[[*given]] = [*given.values()]
        return _Chosen(count=self.particles, states=states)
