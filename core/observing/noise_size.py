"""Expressions for the size of the noise: `noise_std`, or the `trials` of a binomial."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..equations.language import parse
from ..equations.trees import System, Tree, depends_on, nodes, value_of
from ..errors import SpecError
from ..models.base import Dynamics, Model
from ..models.generated import generated_dynamics
from ..schema.section import Floats
from ..tracing import through
from .columns import find
from .distributions import Binomial
from .equations import Equations, pointwise_scope
from .formula import Evaluated, Formula
from .observations import Observations, StdExpression
from .operators import Observing
from .table import Table

STD = "observations.noise_std"
TRIALS = "observations.distribution.trials"

_MOST_ROWS = 200
_ARITHMETIC = re.compile(r"[+*/^\[]|\w\(| - |^-")


class _BesideNoise(Equations):
    """The noise tells of the state, so h need not."""

    may_be_constant = True


class _Counted(Equations):
    """The mean of a binomial count: the trials times the probability, which the spec's operator gives."""

    trials: tuple[str, ...]
    headers: tuple[str, ...]

    @property
    def probabilities(self) -> tuple[Tree, ...]:
        return super().trees

    @property
    def trees(self) -> tuple[Tree, ...]:
        trials = [parse(text, self.scope, TRIALS) for text in self.trials]
        return tuple(("*", trials[n % len(trials)], tree) for n, tree in enumerate(self.probabilities))

    def names(self, model: Model) -> list[str]:
        return [*self.headers]


def _beside_noise(operator: Observing, model: Model) -> Observing:
    if not isinstance(operator, Equations):
        return operator
    return _BesideNoise.model_construct(None, **dict(operator)).on(model)


def _counted(observations: Observations, trials: tuple[str, ...], model: Model) -> Equations:
    operator = _beside_noise(observations.operator, model)
    operator.check(model.size, 1.0)
    picked, rows = operator.selection(model.size), operator.size(model.size)
    if len(trials) not in (1, rows):
        raise SpecError((TRIALS, f"has {len(trials)} entries; give one, or {rows}"))
    if isinstance(operator, Equations) and not (operator.stencil and (model.domain or len(trials) > 1)):
        given = dict(operator)
    elif picked is not None and rows <= _MOST_ROWS:
        given = {"equations": {str(n): f"state[{component}]" for n, component in enumerate(picked)}}
    else:
        need = f"equations, or up to {_MOST_ROWS} components"
        raise SpecError(("observations.operator", f"cannot give a binomial's probability; observe {need}"))
    headers = tuple(operator.names(model))
    return _Counted.model_construct(None, **given, trials=trials, headers=headers).on(model)


def _tree(text: str, model: Model, field: str) -> tuple[Tree, bool]:
    """And whether it is a stencil, which has a value at each site of a ring."""
    try:
        return parse(text, pointwise_scope(model, tuple(model.values)), field), False
    except SpecError:
        if not model.is_lattice or re.search(r"\[\s*\d", text):
            raise
    return parse(text, model.scope, field), True


def _resolved_std(given: float | str, model: Model, table: Table | None) -> float | str:
    """Text that is neither a column nor an expression is taken for what it looks like."""
    if not isinstance(given, str) or (table and find(table, given) is not None):
        return given
    try:
        _tree(given, model, STD)
    except SpecError:
        if _ARITHMETIC.search(given):
            raise
        return given
    return StdExpression(given)


def resolved(observations: Observations, model: Model, table: Table | None) -> Observations:
    """With each text in `noise_std` that is no column marked as an expression, and an operator to suit."""
    if isinstance(law := observations.distribution, Binomial):
        trials = tuple(law.trials) if isinstance(law.trials, list) else (law.trials,)
        return observations.model_copy(update={"operator": _counted(observations, trials, model)})
    given = observations.noise_std
    if isinstance(given, str):
        given = _resolved_std(given, model, table)
    elif isinstance(given, list):
        given = [_resolved_std(each, model, table) for each in given]
    elif isinstance(given, dict):
        given = {name: _resolved_std(each, model, table) for name, each in given.items()}
    else:
        return observations
    changes: dict[str, object] = {"noise_std": given}
    if not observations.model_copy(update=changes).has_formula:
        return observations
    if observations.operator.takes_records:
        raise SpecError((STD, "cannot be an expression for records; give a number, or a column"))
    changes["operator"] = _beside_noise(observations.operator, model)
    return observations.model_copy(update=changes)


@dataclass(frozen=True)
class NoiseSize:
    """Of observations that are `resolved`."""

    observations: Observations
    model: Model

    @property
    def is_trials(self) -> bool:
        return isinstance(self.observations.distribution, Binomial)

    @property
    def field(self) -> str:
        return TRIALS if self.is_trials else STD

    @cached_property
    def texts(self) -> list[str | None]:
        """Of each row, if it has an expression."""
        observations, dim = self.observations, self.model.size
        if not observations.has_formula:
            return []
        law = observations.distribution
        given = law.trials if isinstance(law, Binomial) else observations.stds_by_row(dim)
        rows = given if isinstance(given, list) else [given] * observations.operator.size(dim)
        return [str(each) if self.is_trials or isinstance(each, StdExpression) else None for each in rows]

    @cached_property
    def _parsed(self) -> dict[str, tuple[Tree, bool]]:
        return {text: _tree(text, self.model, self.field) for text in dict.fromkeys(self.texts) if text}

    @property
    def trees(self) -> tuple[Tree, ...]:
        return tuple(tree for tree, _ in self._parsed.values())

    @property
    def _is_stencil(self) -> bool:
        return any(is_stencil for _, is_stencil in self._parsed.values())

    def _which(self) -> Floats:
        if not self._is_stencil:
            places = {text: n for n, text in enumerate(self._parsed)}
            return np.array([places[text] if text else -1 for text in self.texts])
        operator = self.observations.operator
        sites = None if operator.moves else operator.sites(self.model)
        if sites is None or len({*self.texts}) > 1 or (sites % 1).any():
            cause = "names a whole field, which needs one expression for rows that each stay at one site"
            raise SpecError((self.field, f"{cause}; name single components, as in x[0]"))
        return sites.astype(np.intp)

    def _function(self, model: Model, estimated: tuple[str, ...] = ()) -> Dynamics:
        places = tuple(map(list(model.values).index, estimated))
        fields = len(model.fields) if self._is_stencil else 0
        trees = NoiseSize(self.observations, model).trees
        return generated_dynamics(System(trees, fields, "output", places), model, model.values)

    def formula(
        self, estimated: tuple[str, ...], true_model: Model | None, is_needed_at_forecast: bool
    ) -> Formula:
        if not self.texts:
            return Formula()
        return Evaluated(
            active=1,
            count=self.model.ring.sites if self._is_stencil else len(self.trees),
            function=self._function(self.model, estimated),
            true_function=self._function(true_model) if true_model else Dynamics(),
            which=self._which(),
            is_trials=self.is_trials,
            is_known_trials=self.is_trials and not (true_model or self.unknowns(self.trees, estimated)),
            is_needed_at_forecast=is_needed_at_forecast,
        )

    def unknowns(self, trees: tuple[Tree, ...], estimated: tuple[str, ...]) -> set[str]:
        """The variables and estimated parameters that these trees name."""
        model, leaves = self.model, {node for tree in trees for node in nodes(tree)}
        found = {name for n, name in enumerate(model.values) if ("parameter", n) in leaves} & {*estimated}
        components = [node[1] for node in leaves if node[0] == "state"]
        return found | {model.variables[n] if model.variables else "the state" for n in components}

    @np.errstate(all="ignore")
    def _known(self, tree: Tree, known: Floats, estimated: tuple[str, ...]) -> Floats | None:
        """Its value for each column of `known`, the time and the inputs; None if only a run can tell."""
        if self.unknowns((tree,), estimated) or (depends_on(tree, "time") and not known.size):
            return None
        own = getattr(self.observations.operator, "parameters", {})
        values = [*(self.model.values | own | self.model.values).values()]
        return value_of(tree, lambda kind, n: known[n] if kind == "time" else values[n]) * np.ones(1)

    def check(self, known: Floats, measured: Floats | None, estimated: tuple[str, ...]) -> None:
        """`measured` has a row for each column of `known`, and a column for each row of the operator."""
        self._which()
        operator = self.observations.operator
        for row, text in enumerate(self.texts):
            if text is None or (measured is None and self.texts.index(text) < row):
                continue
            seen = np.ones(known.shape[1], bool) if measured is None else ~np.isnan(measured[:, row])
            at = known[:, seen]
            if measured is not None and not at.size:
                continue
            if (sizes := self._known(self._parsed[text][0], at, estimated)) is None:
                continue
            if not self.is_trials:
                _require(
                    sizes,
                    np.where(sizes > 0, sizes < np.inf, False),
                    at,
                    STD,
                    "a standard deviation must be positive",
                )
                continue
            counts = through(lambda x: (x >= 0) & (x % 1 == 0), sizes)
            _require(sizes, counts, at, TRIALS, "must be a whole number from zero up")
            if measured is not None:
                need = "the count in the data is larger; correct one"
                _require(sizes, sizes >= measured[seen, row], at, TRIALS, need)
        for tree in operator.probabilities if isinstance(operator, _Counted) else ():
            if (p := self._known(tree, known, estimated)) is not None:
                need = "a binomial's probability must lie from 0 to 1"
                _require(p, np.where(p >= 0, p <= 1, False), known, "observations.operator", need)


def _require(values: Floats, is_right: NDArray[np.bool_], known: Floats, field: str, need: str) -> None:
    if not is_right.all():
        n = int(is_right.argmin())
        when = f" at t = {known[0, n]:.15g}" if len(is_right) > 1 else ""
        raise SpecError((field, f"is {values[n % len(values)]:.15g}{when}, but {need}"))
