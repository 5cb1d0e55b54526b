"""Where strategies try settings. It numbers them, remembers their runs, and keeps to the budget."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..errors import SpecError
from ..schema.section import Floats
from ..spec.allowance import is_costly
from ..spec.experiment import Experiment
from ..spec.sizing import Checked
from ..spec.space import Axis, Trial, Value, Values
from ..spec.variants import Variants
from .steps import Steps

_CORNERS = 32


class BudgetError(Exception):
    """A strategy has asked for more runs than are left."""


@dataclass
class Trials:
    """The points of all the searches in an experiment, in the order in which they were first asked for."""

    rows: list[Trial]
    names: list[str]
    """Of the measures."""
    round: int = 0
    measures: dict[int, Floats] = field(default_factory=dict)
    """Of each row, as (name, member). Those of a waiting row's new members are not yet set."""
    waiting: dict[int, int] = field(default_factory=dict)
    """The rows that have been given members in this round, and how many they had before."""

    def give(self, row: int, members: int) -> None:
        trial = self.rows[row]
        measures = np.empty((len(self.names), members))
        if trial.members:
            measures[:, : trial.members] = self.measures[row]
        self.measures[row] = measures
        self.rows[row] = Trial(trial.base, trial.values, members, trial.first_member, trial.round)
        self.waiting.setdefault(row, trial.members)

    def lacking(self) -> Iterator[tuple[int, range]]:
        """The members that each waiting row still needs."""
        return ((row, range(had, self.rows[row].members)) for row, had in self.waiting.items())

    def receive(self, rows: Iterable[int], members: range, measures: Floats) -> None:
        """These are (row, name, member), and may have more members than a row has been given."""
        for row, values in zip(rows, measures, strict=True):
            known = self.measures[row][:, members.start : members.stop]
            known[:] = values[:, : known.shape[1]]


@dataclass
class Answer:
    """A strategy fills it in as it goes, so that it holds what is known if the budget runs out."""

    values: Values | None = None
    found: bool = True
    """False if the values are merely the nearest miss."""
    ci95: dict[str, list[float]] = field(default_factory=dict)
    profiles: dict[str, list[tuple[float, float]]] = field(default_factory=dict)
    indistinguishable: list[int] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def average(losses: Floats) -> Floats:
    """Over the members. Of two settings that diverge, the one that does so less often is better."""
    return np.minimum(losses, 1e100).mean(axis=-1)


class Evaluator:
    """It scores settings for the search of one base. An invalid one scores infinity."""

    def __init__(self, experiment: Experiment, trials: Trials, base: int, loss: str) -> None:
        assert experiment.search and experiment.search.budget
        self.search = experiment.search
        self.space = experiment.spaces[base]
        self.point = experiment.point(base)
        self.is_costly = is_costly(self.point)
        self.loss = loss
        self.answer = Answer()
        self.runs = 0
        self.members = self.point.ensemble.members
        share = experiment.search.budget // experiment.bases
        self.fresh = min(self.members, share // 2)
        """The members that are kept back for the winner."""
        self.allowance = share - self.fresh
        self.random = np.random.default_rng(self.point.ensemble.seed)
        self._experiment = experiment
        self._trials = trials
        self._base = base
        self._rows: dict[object, int] = {}
        self._checks = Variants(experiment.apart, partial(Checked, experiment.apart))
        """Of a pool, the first series stands for all."""

    @np.errstate(all="ignore")
    def _are_valid(self, settings: Sequence[Values]) -> list[bool]:
        valid = [True] * len(settings)
        for checked, indices in self._checks.bound([(self._base, values) for values in settings]):
            if isinstance(checked, SpecError):
                valid[indices[0]] = False
        return valid

    @cached_property
    def _all_valid(self) -> bool:
        """Checking a setting takes longer than a run of a small fit, so there the corners stand for all."""
        corners = np.random.default_rng(0).integers(2, size=(_CORNERS, len(self.space.numbers)))
        return self.space.on_data and all(self._are_valid([*map(self.space.at, np.unique(corners, axis=0))]))

    def ignore_steps(self) -> dict[int, Axis]:
        """Of each range whose step is the user's wish, and no rule of the spec. It returns those, by
        number."""
        axes, centre = self.space.axes, self.space.centre
        stepped = {
            n: axis
            for n, axis in enumerate(axes)
            if axis.step
            and not axis.whole
            and self._are_valid([centre | {axis.path: axis.low + axis.step / np.pi}])[0]
        }
        free = (replace(axis, step=None) if n in stepped else axis for n, axis in enumerate(axes))
        self.space = replace(self.space, axes=tuple(free))
        return stepped

    def _ask(self, values: Values, members: int, first: int) -> int:
        """The row of a valid setting."""
        trials = self._trials
        key = (*sorted(values.items()), first)
        row = self._rows.get(key, len(trials.rows))
        is_new = row == len(trials.rows)
        more = members - (0 if is_new else trials.rows[row].members)
        if self.runs + more > self.allowance or row >= self._experiment.limits.points:
            raise BudgetError
        if is_new:
            self._rows[key] = row
            trials.rows.append(Trial(self._base, values, 0, first, trials.round + 1))
        if more > 0:
            trials.give(row, members)
            self.runs += more
        return row

    def measure(
        self, settings: Sequence[Values], members: int, name: str = "", first: int | None = 0
    ) -> Steps[Floats]:
        """As (setting, member). All have the draws of the members from `first` on; with None, their own."""
        valid = [True] * len(settings) if self._all_valid else self._are_valid(settings)
        rows = [
            self._ask(each, members, self.members + self.runs if first is None else first)
            if is_valid
            else None
            for each, is_valid in zip(settings, valid, strict=True)
        ]
        if not self._trials.waiting.keys().isdisjoint(rows):
            yield
        n = self._trials.names.index(name or self.loss)
        measures = self._trials.measures
        found = [[np.inf] * members if row is None else measures[row][n, :members] for row in rows]
        return np.array(found).reshape(len(rows), members)

    def row(self, values: Values) -> int | None:
        return self._rows.get((*sorted(values.items()), 0))

    def tried(self) -> Iterator[tuple[Values, Floats]]:
        """Each setting whose runs have come back, and their losses."""
        trials = self._trials
        n = self._trials.names.index(self.loss)
        for row in self._rows.values():
            if row not in trials.waiting:
                yield trials.rows[row].values, trials.measures[row][n]

    def leader(self) -> int | None:
        """The row that is best so far, among those with the most members. Rows that diverged come last."""
        trials = self._trials
        n = self._trials.names.index(self.loss)

        def merit(row: int) -> tuple[bool, int, float]:
            losses = trials.measures[row][n]
            mean = float(average(losses) if len(losses) > 1 else losses[0])
            return mean > 1e90, -len(losses), mean

        rows = (row for row in self._rows.values() if row not in trials.waiting)
        return min(rows, key=merit, default=None)

    def setting(self, places: Floats, digits: int = 14) -> dict[str, Value]:
        return {axis.path: axis.value(p, digits) for axis, p in zip(self.space.axes, places, strict=True)}

    def settings(self, places: Floats) -> list[Values]:
        """For a row of places each. Unless a range has steps, the values are not rounded."""
        axes = self.space.axes
        if any(axis.step for axis in axes):
            return [*map(self.setting, places)]
        return [
            {axis.path: axis.exact(p) for axis, p in zip(axes, row, strict=True)} for row in places.tolist()
        ]

    def spread(self, count: int) -> Floats:
        """So many places that fill the ranges evenly, the first of them at the spec's own values."""
        from scipy.stats import qmc  # which takes half a second to import

        axes = self.space.axes
        places = qmc.Sobol(len(axes), rng=self.random).random_base2((count - 1).bit_length())[:count]
        places[0] = [0.5 if axis.given is None else axis.place(axis.given) for axis in axes]
        return places
