"""Warnings about a pooled point, from the variables that each of its series has on its own."""

from collections.abc import Iterator

import numpy as np

from ....core.diagnostics.errors.divergence import CAUSE
from ....core.engine.batch import Status
from ....core.observing.series import written
from ...documents import PointStatistics
from . import divergence
from .outcomes import Outcomes
from .warnings import OUTLIERS, PARTICLES, of_one_series

_MOST = 5


def _of_point(runs: Outcomes, n: int, document: PointStatistics) -> Iterator[tuple[str, str]]:
    """Each after the label of its series."""
    store, index = runs.store, runs.indices[n]
    experiment = store.experiment
    apart = set(store.variables) - set(store.summarised)
    read = {
        name: store.read(name, index, runs.rows[1])
        for name in (*OUTLIERS, *PARTICLES, CAUSE)
        if name in apart
    }
    ends = store.read("end_time", index, runs.rows[1])
    diverged = runs.status[n] == Status.DIVERGED
    failed = np.zeros((len(ends), len(experiment.series)), bool)
    if diverged.any():
        failed = np.nan_to_num(read.get(CAUSE, failed)) > 0
    base, values = experiment.setting_of(index)
    for k, label in enumerate(experiment.series):
        point = experiment.apart.setting(k * experiment.bases + base, values)
        facts = {name: each[:, k] for name, each in read.items()}
        found = [*of_one_series(document, point, facts)]
        if failed[:, k].any():
            found += divergence.by_cause(
                point, facts[CAUSE][failed[:, k]], np.full(failed[:, k].sum(), point.time.end)
            )
        yield from ((written(label), message) for message in found)


def warnings(runs: Outcomes, documents: list[PointStatistics]) -> Iterator[list[str]]:
    """The points that a search only tried have none."""
    experiment = runs.store.experiment
    for n, document in enumerate(documents):
        is_shown = experiment.pooled and runs.indices[n] < experiment.bases and runs.done[n]
        found = [*_of_point(runs, n, document)] if is_shown else []
        more = [f"the other series have {len(found) - _MOST:,} more warnings"] if found[_MOST:] else []
        yield [f"in the series {label[:60]!r}, {message}" for label, message in found[:_MOST]] + more
