"""Pooled series: the runs of each series on its own, made into one run."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..diagnostics.series import COUNT, MEAN_SQUARES, MEANS, OF_FORECASTS, SUMS
from ..engine.batch import Status
from ..engine.simulate import Arrays


def needed(variables: Iterable[str]) -> list[str]:
    """Of each series, to give these of the pool."""
    return list(dict.fromkeys([*variables, COUNT]))


@np.errstate(all="ignore")
def pooled(apart: Arrays, variables: Iterable[str], series: int) -> Arrays:
    """The points of `apart` are all those of the first series, then those of the second, and so on."""
    # With the series last but for a variable's own axes, the order of a sum does not depend on the runs.
    each: Mapping[str, np.ndarray] = {
        name: np.ascontiguousarray(np.moveaxis(values.reshape(series, -1, *values.shape[1:]), 0, 2))
        for name, values in apart.items()
    }

    def mean(name: str, values: np.ndarray) -> np.ndarray:
        counts = each[OF_FORECASTS.get(name, COUNT)]
        return np.where(counts == 0, 0.0, counts * values).sum(axis=2) / counts.sum(axis=2)

    diverged = each["status"] == Status.DIVERGED.value
    first_failure = np.where(diverged, each["end_time"], np.inf).min(axis=2)
    arrays: Arrays = {
        "status": each["status"].max(axis=2),
        "end_time": np.where(diverged.any(axis=2), first_failure, each["end_time"].max(axis=2)),
    }
    for name in variables:
        if name in SUMS:
            arrays[name] = each[name].sum(axis=2)
        elif name in MEAN_SQUARES:
            arrays[name] = np.sqrt(mean(name, each[name] ** 2))
        elif name in MEANS or name in OF_FORECASTS:
            arrays[name] = mean(name, each[name])
        else:
            arrays[name] = each[name]
    return arrays
