"""The JSON documents that the service hands out."""

import math
from typing import Any, Literal, NotRequired

from pydantic import ConfigDict, with_config
from typing_extensions import TypedDict

from ..core.observing.overview import Overview

State = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ACTIVE = ("queued", "running")
Scope = Literal["one truth", "all truths", "data"]
AVERAGES = (
    *("analysis_rmse", "forecast_rmse", "smoothed_rmse", "rmse", "mse", "spread", "spread_ratio", "crps"),
    *("innovation_rms", "forecast_innovation_rms", "normalised_innovation_squared", "log_likelihood"),
    *("passive_innovation_rms", "predicted_coverage", "log_evidence"),
)
"""The keys of a point's statistics that hold an `Average`."""
DATASET_ID = "[0-9a-f]{32}"
EXPERIMENT_ID = "[0-9a-f]{16}"

described = with_config(ConfigDict(use_attribute_docstrings=True))


@described
class ExperimentStatus(TypedDict):
    id: str
    name: str
    state: State
    runs_total: int
    """The number of runs. For a search it is the budget, until the search has succeeded."""
    runs_done: int
    """Runs with an outcome, failed ones included."""
    progress: float
    """The share done, from 0 to 1. While the experiment runs, parts of runs count. If it is `open_ended`,
    this is only the share of its budget that it has used."""
    seconds_left: float | None
    """The time left, at the pace of the last minute. Null until that is known, for a search, and unless the
    experiment is running."""
    error: str | None
    """Why the experiment failed."""
    warnings: list[str]
    created: str
    """In ISO 8601, UTC."""
    finished: str | None
    open_ended: NotRequired[bool]
    """True while a search or a posterior runs. It ends once it has its answer, mostly long before
    `runs_total`."""
    waiting: NotRequired[str]
    """What keeps an unfinished experiment from going on, if anything does."""


def share_done(runs: float, total: int) -> float:
    """It is 1 only when all are done."""
    return min(math.floor(1e4 * runs / max(total, 1)) / 1e4, 1.0)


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
    """The spec, with its defaults filled in."""
    points: int
    members: int
    runs: int
    """The number of runs. For a search it is the budget, which is the most that the search may use."""
    store_bytes: int
    """The size of the store before compression."""
    memory_bytes: int
    """An estimate of what the smallest possible block adds to a worker's memory."""
    core_seconds: float
    """An estimate of the work, without compiling, if no run stops early."""
    warnings: list[str]
    data: NotRequired[Overview]
    """How the measurements were read, and what the first point does with them."""
    input_data: NotRequired[Overview]
    """How the file `inputs.data` was read."""


@described
class Dataset(TypedDict):
    id: str
    bytes: int
    rows: int | None
    """Null if the file cannot be read without `observations.format`."""
    columns: list[str]
    data: Overview | None
    """How it is read with no `observations.format`; null as `rows` is."""
    warnings: list[str]


@described
class Average(TypedDict):
    """A score that has one number for each run, summarised over the members."""

    mean: float | None
    median: float | None
    ci95: list[float] | None
    """The 95% interval of the mean, within the point's `scope`. Null unless two runs differ."""


@described
class LeadAverage(Average):
    lead: float


@described
class Convergence(TypedDict):
    tolerance: float
    """The error that a run must fall below."""
    settled: int
    """Runs that stay below the tolerance from some time to the end, for at least the last tenth."""
    settled_ci95: list[float] | None
    """The 95% Clopper-Pearson interval for the share that settled; null if all runs are the same."""
    median_settling_time: float | None
    """The median time from which a run stays below; null unless over half of the runs settle."""
    settled_by_time: list[int]
    """How many runs have settled by each saved time."""
    converged: int
    """Runs that fall below the tolerance at least once, if only by chance."""
    fraction_ci95: list[float] | None
    """The 95% Clopper-Pearson interval for the share that converged."""
    median_time: float | None
    """The median time at which a run first falls below; null unless over half of the runs do."""
    count_by_time: list[int]
    """How many runs have converged by each saved time."""


@described
class Difference(TypedDict):
    """This point's score minus the best point's, compared member by member."""

    from_point: int
    mean: float
    ci95: list[float] | None


@described
class Summary(TypedDict):
    """A stored variable, summarised over the members. If it changes with time, its last values are used."""

    mean: float | list[float | None] | None
    median: float | list[float | None] | None
    min: float | list[float | None] | None
    max: float | list[float | None] | None
    ci95: list[float | None] | list[list[float | None]]


@described
class GroupStatistics(TypedDict):
    """The scores of one group of observations after the burn-in. A score that the filter cannot give is
    null."""

    passive: bool
    """Whether the group was kept from the filter."""
    count: int | None
    """The values that one run scored. Those that `filter.gate` left out are not among them."""
    bias: Average | None
    """The mean innovation, which is the observation less its forecast."""
    innovation_rms: Average | None
    """The root mean square of the innovations."""
    normalised_innovation_squared: Average | None
    """The mean of each squared innovation over the variance that the filter expects of it; near 1 if well
    tuned."""
    estimated_noise_std: Average | None
    """Desroziers's estimate of the noise's standard deviation, with an interval even from one run; null for a
    passive group."""
    rank_histogram: list[int] | None
    """How often 0, 1, 2, ... forecast particles, with noise added, lay below an observed value. For a
    Gaussian filter, how often the value lay in each decile. It is flat if the spread and the noise are
    right."""
    impact: Average | None
    """The degrees of freedom for signal that the group gives one analysis: its part of the trace of HK."""


@described
class RegionStatistics(TypedDict):
    """As the point's own scores, within one region."""

    analysis_rmse: Average | None
    forecast_rmse: Average | None
    rmse: Average | None
    spread: Average | None


@described
class PointStatistics(TypedDict):
    """The keys from `tolerances` to `crps` need a simulated truth."""

    point: int
    """The point's number, from 0."""
    parameters: dict[str, Any]
    """The point's case and swept values."""
    scope: Scope
    """What the point's intervals describe: `one truth`, `all truths` or `data`."""
    members: int
    """The runs that were asked for."""
    done: int
    """Runs with a result: finished, stopped or diverged."""
    stopped: int
    """Runs that ended early, with an error below `time.stop_below`."""
    diverged: int
    """Runs that blew up."""
    failed: int
    """Runs that could not be computed."""
    tolerances: NotRequired[list[Convergence]]
    """For each tolerance, how many runs `settled` below it, and when."""
    lost: NotRequired[int | None]
    """Runs that lost the truth at some time, without diverging. They stay in the averages."""
    lost_share: NotRequired[float | None]
    """The mean share of the time after the burn-in for which a run was lost."""
    mean_error: NotRequired[list[float | None]]
    """The mean over the members of the error, which is the distance to the truth, at each saved time."""
    median_error: NotRequired[list[float | None]]
    """The median over the members of the error, at each saved time."""
    analysis_rmse: NotRequired[Average | None]
    """The root mean square error over the components, just after an analysis, averaged over all analyses
    after the burn-in. Null for a continuous filter."""
    forecast_rmse: NotRequired[Average | None]
    """The same average as `analysis_rmse`, taken just before each analysis."""
    rmse: NotRequired[Average]
    """The same average as `analysis_rmse`, taken at the saved times. It can therefore depend on
    `time.save_every`."""
    smoothed_rmse: NotRequired[Average | None]
    """The `rmse` of the smoothed estimate, which `filter.lag` asks for."""
    lead_rmse: NotRequired[list[LeadAverage]]
    """For each of `diagnostics.leads`: the `lead`, and the error of forecasts that far ahead."""
    lead_crps: NotRequired[list[LeadAverage]]
    """On data, for each lead: the continuous ranked probability score of the forecasts of measurements."""
    lead_log_score: NotRequired[list[LeadAverage]]
    """On data, for each lead: the mean log density that the forecasts gave the measurements. Higher is
    better."""
    lead_coverage: NotRequired[list[LeadAverage]]
    """On data, for each lead: the share of the measurements that lay in the 95% interval of their
    forecast."""
    lead_origins: NotRequired[list[int]]
    """On data, for each lead: how many forecasts could be scored, because a measurement lies that far
    ahead."""
    persistence_rmse: NotRequired[list[LeadAverage]]
    """The `lead_rmse` of the persistence forecast, a baseline that repeats the latest measurement."""
    persistence_crps: NotRequired[list[LeadAverage]]
    """The `lead_crps` of the persistence forecast, taken as a Gaussian around the latest measurement."""
    persistence_log_score: NotRequired[list[LeadAverage]]
    """The `lead_log_score` of the persistence forecast."""
    persistence_coverage: NotRequired[list[LeadAverage]]
    """The `lead_coverage` of the persistence forecast."""
    predicted_coverage: NotRequired[Average]
    """The share of the measurements that lay in the 95% interval of `predicted`."""
    predicted_times: NotRequired[int]
    """The number of times on which `predicted_coverage` is based."""
    mse: NotRequired[Average]
    """The mean square of the error at the saved times past the burn-in. It is not divided by the
    dimension."""
    decay_rate: NotRequired[float | None]
    """How fast the error falls or rises: the median slope of ln(error) against time. Null if the error has no
    sustained trend."""
    spread: NotRequired[Average]
    """The error that the filter expects, on the scale of `rmse`."""
    spread_ratio: NotRequired[Average]
    """The spread over the actual error, both as root mean squares. It is 1 for an exact filter, and below 1
    for an overconfident one."""
    rank_histogram: NotRequired[list[int] | None]
    """How often 0, 1, 2, ... forecast particles lay below the truth; flat if the spread is right."""
    crps: NotRequired[Average]
    """The continuous ranked probability score, which judges estimate and spread together, if it was saved."""
    innovation_rms: NotRequired[Average]
    """The root mean square of the innovations. In a twin experiment it needs `innovation` in `save`."""
    forecast_innovation_rms: NotRequired[Average]
    """For a continuous filter on data: the root mean square error of the model's forecast from each
    measurement's time to the next."""
    passive_innovation_rms: NotRequired[Average]
    """The root mean square of the innovations of the passive groups."""
    normalised_innovation_squared: NotRequired[Average]
    """The squared innovation over the variance that the filter expects, per observed value; near 1 if well
    tuned."""
    log_likelihood: NotRequired[Average]
    """The log-likelihood of all observations after the burn-in."""
    log_evidence: NotRequired[Average]
    """For a posterior: the logarithm of the evidence. Its interval shows the Monte Carlo error."""
    log_evidence_std: NotRequired[float | None]
    """The standard error of `log_evidence`."""
    effective_samples: NotRequired[int]
    """How many independent draws the posterior is worth."""
    ci95: NotRequired[dict[str, list[float] | None]]
    """For a posterior: the central 95% interval of each searched key. The medians are in `parameters`."""
    gated: NotRequired[Average]
    """The number of values that `filter.gate` left out."""
    censored_log_likelihood: NotRequired[Average]
    """The log-likelihood with each gated value counted as if it lay at the gate's edge."""
    estimated: NotRequired[dict[str, Average]]
    """The last estimate of each parameter in `filter.estimate`. They are listed by name, or by position if
    points estimate different parameters."""
    groups: NotRequired[dict[str, GroupStatistics]]
    """For each group of observations: its bias, innovations, estimated noise, ranks and impact."""
    regions: NotRequired[dict[str, RegionStatistics]]
    """The rmse scores and the spread of each region in `diagnostics.regions`, and of each field if there are
    several."""
    diagnostics: NotRequired[dict[str, Summary]]
    """Summaries over the members of the other stored variables that are not states."""
    warnings: list[str]
    """Why runs diverged, and what in these numbers may mislead."""
    rank: NotRequired[int | None]
    """The point's place among all points of the experiment; 1 is the best."""
    difference: NotRequired[Difference]
    """This point's score minus the best point's, compared member by member, with a 95% interval."""


@described
class Best(TypedDict):
    case: str | None
    point: int
    parameters: dict[str, Any]
    indistinguishable: list[int]
    """The case's other points that the results do not separate from this one."""


@described
class SearchAnswer(TypedDict):
    case: str | None
    """The case that was searched, if there are any."""
    parameters: dict[str, Any]
    """The case and the swept values at which this search ran."""
    question: Literal["tune", "fit", "threshold", "placement", "posterior"]
    """`tune`, `fit`, `threshold`, `placement` or `posterior`."""
    point: int | None
    """The point that has the answer's runs."""
    values: dict[str, Any]
    """The value found for each searched key; for a posterior, its median. Null if no value meets the
    condition, or if a posterior has no draws."""
    ci95: dict[str, list[float] | None]
    """An interval for each searched key. For a fit it is the profile-likelihood interval; for tuning, the
    values that do as well as the winner; for a threshold, the range that holds it; and for a posterior, the
    central 95%."""
    score_name: str
    """The statistic that the search went by."""
    score: float | None
    """The winner's score. On data it is the greatest that was found. In a twin experiment it comes from fresh
    members, which the search did not use. For a posterior it is `log_evidence`."""
    score_ci95: list[float] | None
    """The 95% interval of `score`, over the fresh members. For a posterior it shows the Monte Carlo error."""
    log_evidence: NotRequired[float | None]
    """For a posterior: the logarithm of the evidence, which is the likelihood averaged over the prior. Null
    if there are no draws."""
    log_evidence_std: NotRequired[float | None]
    """The standard error of `log_evidence`."""
    effective_samples: NotRequired[int]
    """How many independent draws the posterior is worth."""
    particles: NotRequired[int]
    """The number of particles that a posterior chose for its particle filter."""
    runs: int
    """The number of runs that the search used."""
    indistinguishable: list[int]
    """The other points that the search could not show to be worse than the winner."""
    warnings: list[str]
    """Why the answer may mislead."""


@described
class Answer(TypedDict):
    answer: str
    """What the experiment found, in one sentence."""
    plots: list[str]
    """The kinds that are worth a look, the one that shows the answer first."""
    best_point: int
    """The best point so far, or 0 if none has a score. A plot or a spec of one run is of it by default."""
    search: list[SearchAnswer]
    advice: NotRequired["Advice"]
    """Only of an advice experiment. It has no points until the runs have finished."""


@described
class Rows(TypedDict):
    rows: list[dict[str, Any]]
    """With the columns of the CSV, for the first tolerance, and `warnings`."""
    parameters: list[str]
    """The columns that hold the case, and the swept or searched values."""
    ranked_by: str | None
    total: int


Verdict = Literal["yes", "marginal", "no"]


@described
class Proposal(TypedDict):
    """A small set of components to observe."""

    summary: str
    """The proposal in one sentence."""
    components: list[int]
    names: list[str] | None
    """The names of the components, if the model has names."""
    places: NotRequired[dict[str, list[float] | list[str]]]
    """On a grid: the `field` of each component, and its coordinate along each axis."""
    gain: float | None
    """A gain for `tangent_splitting`. For a map it is null, as is `decay_rate`."""
    decay_rate: float | None
    check: dict[str, Any] | None
    """A spec that tests the proposal with 100 members, or 2 on a grid, which start 0.01 from the truth. Null
    for a map, or if the inputs or the time would end too soon for the test."""
    converged: NotRequired[int]
    """How many of those members converged, if the check was run."""


@described
class OwnFilter(TypedDict):
    """The answer for the filter that the spec names, with the options that it has there."""

    name: str | None
    """Null if the store does not record it."""
    verdict: Verdict | Literal["unknown"]
    """Whether its error tends to zero; unknown if only a run can tell."""
    decay_rate: float | None
    """Predicted for its error; positive if that grows."""
    reason: str


@described
class PointAdvice(TypedDict):
    point: int
    """The point's number, from 0."""
    parameters: dict[str, Any]
    """Its `case` names the point of your spec that this advice is about."""
    verdict: Verdict
    """Whether the observations are enough to find the truth. It is marginal if the answer depends on the sign
    of an exponent near 0."""
    verdict_for: Literal["tangent_splitting", "the best filter"]
    """The filter that the verdict is about: `tangent_splitting`, or for a linear system `the best filter`."""
    own_filter: OwnFilter
    """The answer for the spec's own filter: its `name`, a `verdict` that may be unknown, a `decay_rate` and
    the `reason`."""
    findings: list[str]
    """The answers in sentences, the verdict first."""
    rest_time: float | None
    """The time by which the model has come to rest, if it does. The advice is then about that final state."""
    lyapunov_exponents: list[float | None]
    """The model's Lyapunov exponents, largest first."""
    uncertainty: list[float | None]
    """The half-width of each exponent's 95% interval; 0 if the exponent is exact."""
    least_observations: int
    """The number of exponents that are not negative, which is the rank that `tangent_splitting` needs."""
    least_observations_any_filter: int | None
    """The rank below which no filter can find the truth; null unless the system is linear."""
    rank: int
    """The rank of H: the number of independent observed values."""
    detectability: list[float | None]
    """How well H sees each Lyapunov vector, apart from the faster ones. With the vectors as the columns of Q,
    it is the time average of the diagonal of R in the QR factorisation of H'HQ."""
    detectable: list[bool]
    """For each Lyapunov vector, whether H sees it. It is also false if the vector's detectability is still
    falling towards 0."""
    gain: float | None
    """The gain of the spec's `tangent_splitting`; null if the spec has another filter."""
    least_gain: float | None
    """The value that the gain of `tangent_splitting` must exceed. Null if no gain is enough, and for a
    map."""
    decay_rate: float | None
    """The predicted slope of ln(error) for `tangent_splitting` with this `gain`. Null if `gain` is null."""
    proposal: Proposal
    """A proposal of what to observe. It has the `components` and their `names`, a `gain` with its
    `decay_rate`, and a `summary` in words. `check` is a spec that tests the proposal, and `converged` counts
    the members that passed."""
    warnings: list[str]
    """Why the advice may mislead: free runs blew up and were left out, the observation interval hides a mode,
    or the advice depends on the inputs."""


@described
class Advice(TypedDict):
    note: str
    points: list[PointAdvice]


@described
class Statistics(TypedDict):
    answer: str
    """What the experiment found, in one sentence."""
    complete: bool
    """Whether every run of the experiment has an outcome."""
    time: list[float]
    points: list[PointStatistics]
    scopes: dict[Scope, str]
    """What the scopes of these points mean."""
    search: NotRequired[list[SearchAnswer]]
    """The answer of each search: one for each case and each combination of swept values."""
    advice: NotRequired[Advice]
    """Only of an advice experiment, whose `points` have no scores."""
    ranked_by: NotRequired[str]
    best: NotRequired[list[Best]]
    """The best point of each case, with the best case first."""
    indistinguishable: NotRequired[list[int]]
    """The points of any case that the results do not separate from the first in rank."""
    points_total: int
    offset: int
    limit: int
