"""The numbers of each run by which a search goes. Less is better, and a run that diverged has infinity."""

from collections.abc import Sequence

import numpy as np

from ..diagnostics.errors.analysis import ANALYSED
from ..diagnostics.groups.innovations import PASSIVE_RMS
from ..engine.batch import Status
from ..engine.point import Point
from ..engine.simulate import Arrays
from ..observing.record_rows import GROUP
from ..schema.section import Floats
from ..spec.experiment import Experiment
from ..spec.search import SHARES
from ..spec.space import Trial
from . import series

LIKELIHOODS = ("log_likelihood", "censored_log_likelihood")
DECISIVE = ("observations", "observations.interval", "observations.columns", "observations.operator")
DECISIVE += ("observations.operator.indices", "filter", "filter.name", "model", "model.discrete")
DECISIVE += ("time.dt", "time.end", "time.burn_in")
DECISIVE += ("observations.noise_std", "observations.distribution", "observations.distribution.kind")
DECISIVE += ("observations.groups", "observations.passive")
"""The paths on which it depends how points can be ranked."""


def _of_fit(point: Point) -> str:
    """What ranks a point on data."""
    if point.context.groups.passive:
        return PASSIVE_RMS
    if point.context.scored:
        return LIKELIHOODS[point.filter.is_gated]
    return "innovation_rms" if point.timing == "discrete" else "forecast_innovation_rms"


def of_twin(experiment: Experiment) -> str:
    """What ranks the points of a twin experiment."""
    points = map(experiment.point, experiment.varying(DECISIVE))
    return "analysis_rmse" if all(ANALYSED.holds(point.context) for point in points) else "rmse"


def losses(experiment: Experiment) -> list[str]:
    """For each base of a search, the measure that it makes small."""
    assert experiment.search
    if experiment.table is not None:
        return [_of_fit(experiment.point(base)) for base in range(experiment.bases)]
    return [next(iter(experiment.search.such_that), None) or of_twin(experiment)] * experiment.bases


def _delays(
    experiment: Experiment, times: Floats, trials: Sequence[Trial], name: str, errors: Floats
) -> Floats:
    """Below 1 if a run has settled, or converged: the share of its time that this took.

    Otherwise it grows with the last error, which shows a search the way to settings that do.
    """
    tolerance = experiment.tolerances[0]
    last = series.last_value(errors)
    if name == "settled":
        ends = np.array([[experiment.setting(trial.base, trial.values).time.end] for trial in trials])
        since = series.below_since(errors, tolerance)
        met = (since <= series.settling_deadline(times, ends)) & (last < tolerance)
    else:
        since = series.first_below(errors, tolerance)
        met = since < len(times)
    return np.where(met, since / len(times), 1 + np.log1p(last / tolerance))


@np.errstate(all="ignore")
def measure(
    experiment: Experiment,
    times: Floats,
    trials: Sequence[Trial],
    name: str,
    arrays: Arrays,
    rows: Sequence[int],
) -> Floats:
    """As (trial, member). These rows of the arrays are the trials'."""
    places = np.array(rows, np.intp)
    if name in SHARES:
        values = _delays(experiment, times, trials, name, arrays["error"][places])
    else:
        values = -arrays[name][places] if name in LIKELIHOODS else arrays[name][places]
    counts = arrays["status"][places] != Status.DIVERGED.value
    if name == "converged":
        counts |= values < 1
    return np.where(counts & np.isfinite(values), values, np.inf)


def measured_values(point: Point) -> int:
    """How many are scored: those after the burn-in, and up to the end."""
    assert point.table is not None
    times, time = point.table.times, point.time
    scored = (times > (time.burn_in or -1)) & (times <= time.end + 1e-6 * time.dt)
    if point.records and point.groups.passive:
        scored &= np.isin(point.table.values[:, GROUP], np.flatnonzero(point.groups.is_passive))
    return sum(int((np.isfinite(point.table.values[:, n]) & scored).sum()) for n in scored_columns(point))


def scored_columns(point: Point) -> frozenset[int]:
    """Those of the data by which the point is ranked: the passive ones, if it has any."""
    columns, groups = point.tables.columns, point.tables.groups
    return frozenset(
        [columns[row] for row in groups.passive_rows] if groups.passive and not point.records else columns
    )
