"""What a point's sensor reads at one time, and what its filter is given at one analysis."""

import numpy as np

from ..errors import SpecError
from ..models.base import Model
from ..observing import covariances
from ..observing.observations import Observations
from ..observing.operators import domain_of
from ..observing.points import AtRecords, Points
from ..observing.records import Choices, Records, std_column, usable
from ..observing.table import Table
from ..observing.windows import Layered

BATCH = 64
"""The records that a window reads at once, so that a time with few costs little."""


def _refuse_for_records(observations: Observations, operator: Points) -> None:
    by_row = "goes by the operator's rows, which records do not have"
    refusals = {
        "noise_std": isinstance(observations.noise_std, list | dict)
        and f"{by_row}; give one, or a column std",
        "noise_covariance": isinstance(observations.noise_covariance, list) and f"{by_row}; use a column std",
        "groups": observations.groups and f"{by_row}; give them a column group",
        "periods": observations.periods and f"{by_row}; remove it",
        "columns": len(observations.columns or ()) > 1
        and "names the one column of the records' values; keep one",
        "operator.indices": operator.indices and f"{by_row}; remove it",
        "operator.moving": operator.moving and "is for random places, but records have their own; remove it",
        "operator.seed": operator.seed and "is for random places, but records have their own; remove it",
        "operator.expression": len(operator.texts) > 1 and "must be one for all records; keep one",
    }
    for key, message in refusals.items():
        if message:
            raise SpecError((f"observations.{key}", str(message)))


def choices_of(table: Table, observations: Observations) -> Choices:
    operator = observations.operator
    assert isinstance(operator, Points)
    given = observations.noise_std
    column = std_column(table, given)
    has_gaps = column is not None and table.missing[table.names.index(column)] > 0
    if column and observations.noise_covariance is not None:
        raise SpecError(("observations.noise_covariance", f"cannot go with the records' {column}; remove it"))
    return Choices(
        field=operator.field,
        has_expression=bool(operator.texts),
        value_column=observations.columns[0] if observations.columns else None,
        std_column=column,
        missing_std=given if has_gaps and not isinstance(given, str | list | dict) else None,
        needs_values=not observations.simulate,
    )


def records_of(table: Table, observations: Observations, model: Model, dt: float) -> Records:
    operator = observations.operator
    assert isinstance(operator, Points)
    _refuse_for_records(observations, operator)
    if model.domain:
        model.check_section(dt, "model")
    operator.check_domain("observations.operator")
    domain = domain_of(model)
    assert domain
    return usable(table, domain, choices_of(table, observations))


def at_records(observations: Observations, model: Model, table: Table, rows: int) -> Observations:
    """With a sensor of so many rows, and with the records' own standard deviations if they have any."""
    own = observations.operator
    assert isinstance(own, Points)
    operator = AtRecords.model_construct(field=own.field, expression=own.expression, count=rows).on(model)
    noise_std = std_column(table, observations.noise_std) or observations.noise_std
    return observations.model_copy(update={"operator": operator, "noise_std": noise_std})


def in_layers(observations: Observations, dim: int, layers: int) -> Observations:
    """With all rows so many times over."""
    if layers == 1:
        return observations
    changes: dict[str, object] = {
        "operator": Layered.model_construct(operator=observations.operator, layers=layers)
    }
    if isinstance(by_row := observations.stds_by_row(dim), list):
        changes["noise_std"] = by_row * layers
    if isinstance(observations.noise_covariance, list):
        stds = np.tile(covariances.stds(observations.noise_root(dim)), layers)
        changes |= {"noise_std": stds.tolist(), "noise_covariance": None}
    return observations.model_copy(update=changes)
