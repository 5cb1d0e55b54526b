"""The numbers of each run by which a search goes. Less is better, and a run that diverged has infinity."""

from collections.abc import Sequence

import numpy as np

from ..core.engine.batch import Status
from ..core.engine.simulate import Arrays
from ..core.inference import series
from ..core.inference.measures import LIKELIHOODS
from ..core.schema.section import Floats
from ..core.spec.search import SHARES
from . import control
from .parts import Part, complete
from .store.reading import Store
from .task import attempt, store_of


def _delays(store: Store, part: Part, name: str, errors: Floats) -> Floats:
    """Below 1 if a run has settled, or converged: the share of its time that this took.

    Otherwise it grows with the last error, which shows a search the way to settings that do.
    """
    experiment, times = store.specified, store.times
    ends = np.array([[experiment.setting(*trial[:2]).time.end] for trial in part.trials])
    tolerance, last = experiment.tolerances[0], series.last_value(errors)
    if name == "settled":
        since = series.below_since(errors, tolerance)
        met = (since <= series.settling_deadline(times, ends)) & (last < tolerance)
    else:
        since = series.first_below(errors, tolerance)
        met = since < len(times)
    return np.where(met, since / len(times), 1 + np.log1p(last / tolerance))


@np.errstate(all="ignore")
def measure(store: Store, part: Part, name: str, arrays: Arrays) -> Floats:
    values = _delays(store, part, name, arrays["error"]) if name in SHARES else arrays[name]
    values = -values if name in LIKELIHOODS else values
    counts = (arrays["status"] != Status.DIVERGED) | ((name == "converged") & (values < 1))
    return np.where(counts & np.isfinite(values), values, np.inf)


def run_parts(
    job: str, location: str, parts: Sequence[Part], names: Sequence[str], long: bool, compile_seconds: int
) -> list[Floats] | None:
    """The Dask task. For each part, its measures as (point, name, member)."""
    with attempt(job, long):
        control.check(job)
        store = store_of(job, location)
        return [
            np.stack([measure(store, part, name, arrays) for name in names], axis=1)
            for part, arrays in zip(parts, complete(job, store, parts, compile_seconds), strict=True)
        ]
    return None
