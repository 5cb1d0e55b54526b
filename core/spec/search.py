"""The `search` section of a spec."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from ..schema.section import Count, Index, NonNegative, Positive, Section

MOST_PATHS = 24

Criterion = Literal[
    "settled", "converged", "lost_share", "rmse", "analysis_rmse", "forecast_rmse", "smoothed_rmse"
]
SHARES = ("settled", "converged")


class Span(Section):
    """The numbers from `low` to `high`."""

    low: float
    """The least value to try."""
    high: float
    """The greatest."""
    log: bool | None = None
    """Whether to search in equal ratios. The default is to, if `high` is at least 10 times a positive
    `low`."""
    step: Positive | None = None
    """Try only `low` plus multiples of this. Counts have 1, and times such as the interval have `time.dt`."""


class Choice(Section):
    """A list of components, for `observations.operator.indices`."""

    choose: Count
    """How many to observe."""
    among: Annotated[list[Index], Field(min_length=1)] | None = None
    """The components that may be chosen. The default is all."""


def _kind(value: Any) -> str:
    chooses = isinstance(value, Choice) or (isinstance(value, dict) and value.keys() & Choice.model_fields)
    return "<choice>" if chooses else "<span>"


Ranges = Annotated[
    dict[
        str,
        Annotated[Annotated[Span, Tag("<span>")] | Annotated[Choice, Tag("<choice>")], Discriminator(_kind)],
    ],
    Field(max_length=MOST_PATHS),
]


class Search(Section):
    over: Ranges = {}
    """Dotted paths, each with its range or its choice. A path may end in a list index, counted from 0."""
    least: str | None = None
    """The path whose least value that meets `such_that` is wanted. Without it or `most`, the best score
    is."""
    most: str | None = None
    """The same for the greatest value."""
    such_that: dict[Criterion, NonNegative] = {}
    """The least share of runs that are `settled` or `converged`, or the greatest mean of another score."""
    budget: Annotated[Index, Field(ge=2)] | None = None
    """The most runs to use, shared equally by the cases. The default grows with the paths and members."""
