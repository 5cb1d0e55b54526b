"""What a client needs to show a live filter and to feed it. It is small, however large the filter is."""

from ...core.live.columns import Columns
from ...core.live.filter import columns_of
from ...core.live.point import LivePoint, checked
from ...core.live.records import RecordColumns
from ...core.observing.operators import domain_of
from ...core.spec.limits import NONE
from . import plots
from .documents import FilterDescription
from .folder import About

_MOST_NAMED = 12
_PLOTTED_VALUES = 2**20  # of one variable, which are read while updates wait
_FEWEST_TIMES, _MOST_TIMES = 4, 500


def _component_names(point: LivePoint) -> list[str]:
    if point.model.domain:
        return []
    names = point.model.variables or point.model.labels
    return [names[n] if names else f"component {n}" for n in range(min(point.dim, _MOST_NAMED))]


def _value_names(point: LivePoint, columns: Columns) -> list[str]:
    if isinstance(columns, RecordColumns) and (domain := domain_of(point.model)):
        field = ["field"] if domain.fields[1:] else []
        return [*reversed(domain.coordinate_names), *field, "value", "std"]
    return [name for name in columns.names if name not in columns.inputs]


def description(about: About) -> FilterDescription:
    point = checked(about.spec, NONE).point
    columns = columns_of(point)
    values = _value_names(point, columns)
    format = point.observations.format
    times = _PLOTTED_VALUES // max(point.dim, len(columns.names))
    return {
        "components": _component_names(point),
        "components_total": point.dim,
        "values": values[:_MOST_NAMED],
        "values_total": len(values),
        "observed": [*columns.observed[:_MOST_NAMED]],
        "inputs": [*columns.inputs],
        "takes_records": isinstance(columns, RecordColumns),
        "takes_dates": bool(format.origin and format.time_unit),
        "dt": point.time.dt,
        "plots": plots.available(about),
        "plotted_times": min(max(times, _FEWEST_TIMES), _MOST_TIMES),
    }
