"""The log-likelihood of a spec's measurements, as a function of some of its numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import VARIABLES
from ..diagnostics.innovations.innovation import log_density
from ..engine.batch import Status, batch_size, run_batch
from ..engine.climate import climate
from ..engine.point import Point
from ..engine.program import Program
from ..errors import InputError, SpecError
from ..filters.setting import Climate
from ..filters.smoothing import Smooths
from ..observing.table import Reader
from ..schema.section import Floats, Integers
from ..spec import ranges
from ..spec.experiment import Experiment
from ..spec.limits import Limits
from ..spec.overrides import override
from ..spec.sizing import check_point, sizing
from ..spec.variants import Variants
from .measures import LIKELIHOODS

_SHORT_SECONDS = 0.01  # of a run; no interrupt can end one that takes the shortcut


def _one_point(spec: Any, keys: Sequence[str], limits: Limits, reader: Reader | None) -> Experiment:
    """Without its search. A key that has no value yet gets the middle of its range there, or else 1."""
    if not isinstance(spec, Mapping):
        return Experiment(spec, limits, reader)  # which says what a spec is
    for name in ("sweep", "cases"):
        if spec.get(name):
            raise SpecError((name, "makes several points, but a likelihood is of one; remove it"))
    if spec.get("search") is not None:
        searched = Experiment(spec, limits, reader)
        centre = searched.spaces[0].centre
        document = {name: value for name, value in spec.items() if name != "search"}
        lacking = {path: centre[path] for path in centre if ranges.given_number(document, path, path) is None}
        spec = override(document, lacking)
        reader = searched.files.again
    lacking = {key: 1.0 for key in keys if ranges.given_number(spec, key, key) is None}
    experiment = Experiment(override(dict(spec), lacking), limits, reader)
    filter = experiment.point(0).filter
    if isinstance(filter, Smooths) and filter.lag and "filter.lag" not in keys:  # it changes no likelihood
        return Experiment(
            override(experiment.document, {"filter.lag": None, "save": []}), limits, experiment.files.again
        )
    return experiment


def scoring_program(point: Point, keys: Sequence[str], experiment: Experiment) -> Program:
    """It records the log-likelihood at the end alone, or nothing if the point gives none."""

    def checked_climate(point: Point) -> Climate | None:
        check_point(point, experiment)
        return climate(point)

    variables = (LIKELIHOODS[point.filter.is_gated],) if point.context.scored else ()
    return Program(point, variables, np.unique([0.0, point.time.end]), keys, checked_climate)


def of_runs(program: Program, members: Integers, rows: Integers) -> Floats:
    """The log-likelihood of a run for each member, with the numbers of its row. NaN if it diverges."""
    variable = VARIABLES[LIKELIHOODS[program.point.filter.is_gated]]
    found = np.empty(len(rows))
    size = batch_size(program)
    for first in range(0, len(rows), size):
        runs = slice(first, first + size)
        batch = run_batch(program, program.start(members[runs], rows[runs]))
        values = variable.compute(batch.history(program, program.point))
        found[runs] = np.where(batch.status == Status.DIVERGED.value, np.nan, values)
    return found


class _Shortcut(NamedTuple):
    """For one short run at a time, as most samplers ask. It skips the sorting of rows among programs."""

    program: Program
    low: list[float]
    high: list[float]
    """Between these the schema is known to accept each value."""

    @staticmethod
    def serves(program: Program, keys: Sequence[str]) -> bool:
        point = program.point
        is_real = len(program.keys) == len(keys) and all(
            type(point.sections.number(k)) is float for k in program.keys
        )
        is_short = program.step_seconds * program.saves[-1] < _SHORT_SECONDS
        return is_real and is_short and point.ensemble.members == 1 and not point.filter.is_gated

    def widened(self, program: Program, row: list[float]) -> "_Shortcut":
        return _Shortcut(program, [*map(min, self.low, row)], [*map(max, self.high, row)])

    def value(self, numbers: list[float]) -> float | None:
        """None if the long way must be taken."""
        for low, number, high in zip(self.low, numbers, self.high, strict=True):
            if not low <= number <= high:
                return None
        if (state := self.program.start_with(numbers)) is None:
            return None
        (recorded,) = self.program.advance(state, int(self.program.saves[-1]))
        _, misfit, log_det, count = recorded[-1].tolist()
        found = log_density(misfit, log_det, count)
        has_diverged = math.isnan(found + np.add.reduce(recorded[:, 0]))
        return -math.inf if has_diverged else found


class Likelihood:
    """Call it with a value for each of its `keys`, or with a row of such values for each of many settings."""

    def __init__(self, spec: Any, keys: Sequence[str], limits: Limits, reader: Reader | None) -> None:
        if isinstance(keys, str) or not keys or not all(isinstance(key, str) for key in keys):
            raise InputError('keys must be a list of dotted paths, such as ["observations.noise_std"]')
        if len(set(keys)) < len(keys):
            raise InputError(f"keys names {max(keys, key=list(keys).count)} twice; keep one")
        self.keys = tuple(keys)
        self._experiment = _one_point(spec, keys, limits, reader)
        self._experiment.has_one_point = False  # each row of values is a point
        if self._experiment.table is None:
            raise SpecError(("observations.data", "is required for a likelihood; name the measurements"))
        if self._experiment.by_series and len(self._experiment.series) > 1:
            remedy = "set observations.pooled, or keep one with observations.format.where"
            raise SpecError(
                ("observations.series", f"makes several points, but a likelihood is of one; {remedy}")
            )
        found = sizing(self._experiment)
        self.warnings = list(found.warnings.values())
        apart = self._experiment.apart
        point = apart.point(0)
        if not point.context.scored:
            needs = VARIABLES["log_likelihood"].needs.description
            raise SpecError(
                ("filter.name", f"{point.filter.name} gives no likelihood here; that needs {needs}")
            )
        self._programs = Variants(apart, self._program)
        self._shortcuts: list[_Shortcut | None] = [None] * apart.bases
        """One for each series of a pool."""

    def __reduce__(self) -> tuple[Callable[..., "Likelihood"], tuple[object, ...]]:
        """For a pool of processes. It takes its measurements along, and finds its kernels again."""
        experiment = self._experiment
        return Likelihood, (experiment.document, self.keys, experiment.limits, experiment.files.again)

    def _program(self, point: Point, keys: Sequence[str]) -> Program:
        check_point(point, self._experiment)
        return scoring_program(point, keys, self._experiment)

    def _of_rows(self, program: Program) -> Floats:
        """The mean over the members."""
        count = len(program.numbers)
        members = program.point.ensemble.members
        rows, member = np.divmod(np.arange(count * members), members)
        found = of_runs(program, member, rows)
        return found if members == 1 else found.reshape(count, members).mean(axis=1)

    @overload
    def __call__(self, values: Sequence[float]) -> float: ...
    @overload
    def __call__(self, values: ArrayLike) -> Any: ...
    def __call__(self, values: ArrayLike) -> float | Floats:
        """It is minus infinity for values that the spec does not allow, and where the filter diverges."""
        try:
            rows = np.asarray(values, float)
        except (TypeError, ValueError) as error:
            raise InputError(f"the values must be numbers ({error})") from None
        if (rows.shape[-1] if rows.ndim else 1) != len(self.keys):
            message = (
                f"the values have the shape {rows.shape}, but their last axis must have one entry for each"
            )
            raise InputError(f"{message} of {', '.join(self.keys)}")
        if rows.ndim == 1 and (value := self._by_shortcuts(rows.tolist())) is not None:
            return value
        found = self._of_settings(rows.reshape(-1, len(self.keys)))
        return float(found[0]) if rows.ndim < 2 else found.reshape(rows.shape[:-1])

    def _by_shortcuts(self, row: list[float]) -> float | None:
        total = 0.0
        for shortcut in self._shortcuts:
            if shortcut is None or (value := shortcut.value(row)) is None:
                return None
            total += value
        return total

    def _of_settings(self, rows: Floats) -> Floats:
        return sum((self._of_series(base, rows) for base in range(len(self._shortcuts))), np.zeros(len(rows)))

    @np.errstate(all="ignore")
    def _of_series(self, base: int, rows: Floats) -> Floats:
        found = np.full(len(rows), -np.inf)
        for program, indices in self._programs.bound_rows(base, {}, self.keys, rows):
            if isinstance(program, Program) and program.recording.variables:
                found[indices] = np.fmax(self._of_rows(program), -np.inf)
                if len(rows) == 1 and _Shortcut.serves(program, self.keys):
                    (row,) = rows.tolist()
                    known = self._shortcuts[base] or _Shortcut(program, row, row)
                    self._shortcuts[base] = known.widened(program, row)
        return found
