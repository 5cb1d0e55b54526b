"""A model whose Jacobian may follow its inputs. Advice on it holds for those inputs, while they last."""

from typing import Any

from ....core.engine.point import Point
from ....core.observing import survey
from ....core.observing.format import Format


def is_driven(point: Point) -> bool:
    """Inputs that only add to a linear model cancel in the error."""
    return point.model.uses_inputs and point.model.constant_matrix is None


def span(point: Point) -> float:
    """From t = 0 to the last value of any input; or to `time.end` if that is later, as the spec then says."""
    table = point.tables.input_table
    assert table is not None
    return max(point.time.end, *(survey.last_time(table, (n,)) for n in point.tables.input_columns))


def inputs_alone(point: Point) -> dict[str, Any]:
    """The section that gives a spec without measurements these inputs, at the same times."""
    inputs, table = point.inputs, point.table
    assert inputs is not None
    if table is None:
        return inputs.model_dump()
    if inputs.data:
        return inputs.model_dump() | {
            "format": table.file_time.same_axis(inputs.format or Format()).model_dump()
        }
    format = point.observations.format
    measured = [table.names[n] for n in table.suspects if n not in point.tables.input_columns]
    options = format.model_dump() | {"ignore": [*format.ignore, *measured]}
    return inputs.model_dump() | {"data": point.observations.data, "format": options}


def warnings(point: Point) -> list[str]:
    if not is_driven(point):
        return []
    return [f"this holds for these inputs, from t = 0 to {point.time.end:g}; others may give another answer"]
