"""The JSON documents that the service hands out."""

from typing import Any, Literal, NotRequired

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

State = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ACTIVE = ("queued", "running")

described = with_config(ConfigDict(use_attribute_docstrings=True))


@described
class ExperimentStatus(TypedDict):
    id: str
    name: str
    state: State
    runs_total: int
    runs_done: int
    """Runs with an outcome, failed ones included."""
    error: str | None
    """Why the experiment failed."""
    warnings: list[str]
    created: str
    """In ISO 8601, UTC."""
    finished: str | None


@described
class ExperimentPage(TypedDict):
    experiments: list[ExperimentStatus]
    """Newest first."""
    total: int
    offset: int
    limit: int


@described
class Validation(TypedDict):
    spec: dict[str, Any]
    """With its defaults filled in."""
    points: int
    members: int
    runs: int
    store_bytes: int
    """Before compression."""
    core_seconds: float
    """A rough estimate of the work, if no run stops early."""
    warnings: list[str]


@described
class Average(TypedDict):
    """Of one number per run."""

    mean: float | None
    median: float | None
    ci95: list[float] | None
    """Student's interval for the mean; null for fewer than two runs."""


@described
class Convergence(TypedDict):
    tolerance: float
    converged: int
    fraction_ci95: list[float] | None
    """The Clopper-Pearson interval for the share of runs that converge."""
    median_time: float | None
    """Null if half of the runs do not converge."""
    count_by_time: list[int]
    """Cumulative, at each saved time."""


@described
class PointStatistics(TypedDict):
    point: int
    parameters: dict[str, Any]
    members: int
    done: int
    """Runs with a result: finished, stopped or diverged."""
    stopped: int
    diverged: int
    failed: int
    mean_error: list[float | None]
    median_error: list[float | None]
    rmse: Average
    mse: Average
    decay_rate: float | None
    tolerances: list[Convergence]
    diagnostics: NotRequired[dict[str, Any]]
    """Summaries of what `save` asked for."""


@described
class Statistics(TypedDict):
    complete: bool
    """Whether every run of the experiment has an outcome."""
    time: list[float]
    points: list[PointStatistics]
    points_total: int
    offset: int
    limit: int
