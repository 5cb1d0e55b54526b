"""The `search` section of a spec."""

import math
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from ..schema.section import Count, Index, NonNegative, Positive, Section
from .priors import AnyPrior

MOST_PATHS = 24
CHAINS = 4

Criterion = Literal[
    "settled", "converged", "lost_share", "rmse", "analysis_rmse", "forecast_rmse", "smoothed_rmse"
]
SHARES = ("settled", "converged")


class Span(Section):
    """The numbers from `low` to `high`."""

    low: float
    """The least value to try."""
    high: float
    """The greatest value to try."""
    log: bool | None = None
    """Whether to search on a logarithmic scale. The default is true if `low` is positive and `high` is at
    least 10 times as large. With `samples` that default does not apply, and true makes the prior uniform in
    the logarithm."""
    prior: AnyPrior | None = None
    """With `samples`: a prior that is not uniform."""
    step: Positive | None = None
    """Try only `low` plus multiples of this. The default is 1 for counts, and `time.dt` for times such as the
    interval."""


class Choice(Section):
    """A list of components, or of the places of `points`, for `observations.operator.indices`."""

    choose: Count
    """How many components, or places, to observe."""
    among: Annotated[list[Index], Field(min_length=1)] | None = None
    """The components or places that may be chosen. The default is all."""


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
    """The keys to search: a mapping from each dotted path to a range or a choice. A path may end in a list
    index, counted from 0."""
    least: str | None = None
    """The key to make as small as `such_that` allows. Without `least` or `most`, the search looks for the
    best score."""
    most: str | None = None
    """The key to make as large as `such_that` allows."""
    such_that: dict[Criterion, NonNegative] = {}
    """The condition for `least` or `most`. For `settled` or `converged`, give the smallest share of the runs
    that is acceptable. For any other score, give the largest acceptable mean."""
    samples: Annotated[Count, Field(ge=50, le=1_000_000)] | None = None
    """Compute the Bayesian posterior and the evidence, and not only the best values. The number is how many
    effective samples to draw."""
    budget: Annotated[Index, Field(ge=2)] | None = None
    """The largest number of runs to use, shared equally among the cases. The default grows with the number of
    searched keys and of members."""

    @property
    def draws(self) -> int:
        """That a posterior stores. Some are repeats, so it takes more of them than `samples`."""
        return CHAINS * math.ceil(2 * (self.samples or 0) / CHAINS)
