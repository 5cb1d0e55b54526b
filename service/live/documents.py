"""The JSON documents about live filters."""

from typing import Annotated, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from ...core.errors import DivergenceError, LateError, TwinrunError
from ..documents import described

PROBLEM_TYPES: dict[type[TwinrunError], str] = {
    LateError: "urn:twinrun:late",
    DivergenceError: "urn:twinrun:divergence",
}

_Numbers = list[float | None] | dict[str, float | None] | float | None
_Cell = float | str | None
_Records = dict[str, list[_Cell] | _Cell] | list[dict[str, _Cell]]


@described
class Measurement(TypedDict):
    time: float | str
    """The model's time; or a date, if `observations.format` has an `origin` and a `time_unit`."""
    values: NotRequired[_Numbers | _Records]
    """In the operator's order, or by name. Null is a missing value. Records come by column, or as a list."""
    inputs: NotRequired[_Numbers]
    replicate: NotRequired[Annotated[int, Field(ge=0, lt=2**53)]]
    """Tells apart measurements that are equal in all else, which would otherwise count as one sent twice."""


@described
class FilterSummary(TypedDict):
    id: str
    """The filter's id, as in its URL."""
    name: str
    """The spec's `name`."""
    created: str
    """When the filter was created, in ISO 8601 and UTC."""
    time: float | None
    """The time of the estimate. It is null only in a list, for a filter whose files cannot be read."""
    measurements: int | None
    """How many measurements the filter has taken. A row with no value does not count."""
    warnings: list[str]
    """Warnings about the spec, and about the innovations for as long as they are too large."""


@described
class FilterStatus(FilterSummary):
    estimate: list[float | None]
    """The estimate of the model's state."""
    std: list[float | None] | None
    """The standard deviation of each component. Null if this kind of filter gives none."""
    log_likelihood: float | None
    """The log-likelihood of the measurements after `time.burn_in`. Null if this kind of filter gives none."""
    innovation: list[float | None]
    """y - h(x) before the latest update, with null where nothing was measured. For records it is their
    mean."""
    parameters: dict[str, float | None]
    """The estimate of each parameter in `filter.estimate`."""
    parameters_std: dict[str, float | None]
    """The standard deviation of each estimated parameter."""


@described
class FilterDescription(TypedDict):
    components: list[str]
    """The names of the first 12; none on a grid."""
    components_total: int
    values: list[str]
    """The first 12 names that a measurement's `values` may have."""
    values_total: int
    observed: list[str]
    """The names of the first 12 entries of `innovation`."""
    inputs: list[str]
    takes_records: bool
    takes_dates: bool
    dt: float
    plots: list[str]
    """The kinds that it allows."""
    plotted_times: int
    """A `last` with which a plot is quick, and so hardly delays an update."""


@described
class FilterPage(TypedDict):
    filters: list[FilterSummary]
    """Newest first."""
    total: int
    offset: int
    limit: int


@described
class Forecast(TypedDict):
    time: list[float]
    estimate: list[list[float | None]]
    """A state for each time."""
    estimate_std: NotRequired[list[list[float | None]]]
    parameters: NotRequired[list[list[float | None]]]
    """In the order of `filter.estimate`."""
    parameters_std: NotRequired[list[list[float | None]]]
    predicted: NotRequired[list[list[list[float | None]]]]
    """For each time and observed value: what will be measured, at the quantiles 0.025, 0.25, 0.5, 0.75 and
    0.975."""
    predicted_mean: NotRequired[list[list[float | None]]]
    predicted_std: NotRequired[list[list[float | None]]]
