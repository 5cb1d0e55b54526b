"""The coordinates of a new store: what its points, times and components are, and its copy of the data."""

import json
from collections.abc import Container
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.diagnostics.variable import QUANTILES
from ...core.spec.experiment import Experiment
from ...core.spec.sizing import Sizing
from . import dimensions, trials

Coordinate = tuple[tuple[str, ...], NDArray[Any]]
"""Its dimensions and its values."""

_NUMBERED = 100_000  # entries at most of a dimension within a run, which has their numbers as a coordinate


def _coordinate(values: list[Any]) -> Any:
    """Numbers and text as they are; anything else, or a mixture, as JSON text."""
    kinds = set(map(type, values))
    if kinds in ({bool}, {float}, {int, float}) or (kinds == {int} and max(map(abs, values)) < 2**63):
        return np.array(values, dtype=float if float in kinds else None)
    return np.array(values if kinds == {str} else [json.dumps(value) for value in values], dtype=object)


def dimension_sizes(experiment: Experiment, sizing: Sizing) -> dict[str, int]:
    return {"point": experiment.count, "member": sizing.members, **sizing.sizes}


def along_points(experiment: Experiment) -> dict[str, NDArray[Any]]:
    """The coordinates that say what each point is."""
    rows = [experiment.swept(base) for base in range(experiment.bases)]
    swept = {path: _coordinate([row[path] for row in rows]) for path in rows[0]}
    if experiment.search:
        tried = trials.coordinates(experiment)
        swept = {path: values[tried["search"]] for path, values in swept.items()} | tried
    return {"point": np.arange(experiment.count), **swept}


def coordinates_of(
    experiment: Experiment, sizing: Sizing, also: Container[str] = ()
) -> dict[str, Coordinate]:
    """Without those of `own_time`. The dimensions in `also` are numbered however long they are."""
    sizes = dimension_sizes(experiment, sizing)
    indices: dict[str, NDArray[Any]] = {}
    for dim, size in sizes.items():
        if sizing.domain and dim in dimensions.STATES:
            indices |= dimensions.along(dim, sizing.domain)
        elif size <= _NUMBERED or dim in ("point", "member") or dim in also:
            indices[dim] = np.arange(size)
    indices["time"], tables = sizing.times, {}
    if "lead" in sizes:
        indices["lead"] = np.array(sizing.leads)
    if "quantile" in sizes:
        indices["quantile"] = np.array(QUANTILES)
    for dim, labels in (sizing.labels | {"component2": sizing.labels["component"]}).items():
        named = labels - {()} if dim == "parameter" else labels
        if dim in indices and len(named) == 1 and () not in named:
            indices[dim] = np.array(*named, dtype=object)
    if table := experiment.files.table:
        indices |= {"measurement_time": table.times, "column": np.array(table.names, dtype=object)}
        tables["measurements"] = ("measurement_time", "column"), table.values
    if table := experiment.input_table:
        indices |= {"input_time": table.times, "input": np.array(table.names, dtype=object)}
        tables["inputs"] = ("input_time", "input"), table.values
    for name, table in {"measurement": experiment.files.table, "input": experiment.input_table}.items():
        if table and table.series:
            tables[f"{name}_series"] = (
                (f"{name}_time",),
                _coordinate([*table.series.labels])[table.series.codes],
            )
    if experiment.pooled:
        indices["series"] = _coordinate([*experiment.series])
    if restart := experiment.restart:
        tables["earlier_runs"] = (
            ("earlier_run", "earlier_value"),
            restart.rows.reshape(-1, restart.rows.shape[2]),
        )
    points = {name: (("point",), values) for name, values in along_points(experiment).items()}
    return {dim: ((dim,), values) for dim, values in indices.items()} | tables | points
