"""A search's points as coordinates of its store, which grow from round to round."""

import json
from collections.abc import Iterator, Mapping, Sequence
from operator import attrgetter
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from ...core.spec.experiment import Experiment
from ...core.spec.space import Trial, Value

CHUNK_POINTS = 8192

_COUNTS = {"search": "base", "round": "round", "members": "members", "first_member": "first_member"}


def _lists(experiment: Experiment) -> set[str]:
    return {space.subset.path for space in experiment.spaces if space.subset}


def coordinates(experiment: Experiment) -> dict[str, NDArray[Any]]:
    """A list of components is JSON text. A number that a case lacks is NaN."""
    trials = experiment.trials
    lists = _lists(experiment)
    found = {name: np.array([*map(attrgetter(field), trials)]) for name, field in _COUNTS.items()}
    for path in experiment.searched:
        values = [trial.values.get(path) for trial in trials]
        found[path] = (
            np.array([*map(json.dumps, values)], object) if path in lists else np.array(values, float)
        )
    return found


def names(experiment: Experiment) -> list[str]:
    return [*_COUNTS, *experiment.searched]


class Stored(Sequence[Trial]):
    """The trials that these coordinates hold, each made when it is asked for."""

    def __init__(self, experiment: Experiment, columns: Mapping[str, NDArray[Any]]) -> None:
        self._spaces, self._columns = experiment.spaces, columns

    def __len__(self) -> int:
        return len(self._columns["search"])

    def _values(self, index: int) -> Iterator[tuple[str, Value]]:
        space = self._spaces[self._columns["search"][index]]
        for axis in space.numbers:
            yield axis.path, (int if axis.whole else float)(self._columns[axis.path][index])
        if space.subset:
            yield space.subset.path, tuple(json.loads(self._columns[space.subset.path][index]))

    @overload
    def __getitem__(self, index: int) -> Trial: ...
    @overload
    def __getitem__(self, index: slice) -> list[Trial]: ...
    def __getitem__(self, index: int | slice) -> Trial | list[Trial]:
        if isinstance(index, slice):
            return [self[n] for n in range(len(self))[index]]
        counts = {field: int(self._columns[name][index]) for name, field in _COUNTS.items()}
        return Trial(values=dict(self._values(index)), **counts)
