"""The one number for each run by which points are ranked."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....core.diagnostics.groups.innovations import PASSIVE_RMS
from ....core.inference import series
from ....core.inference.measures import DECISIVE, of_twin, scored_columns
from ....core.schema.section import Floats
from ....worker.store.reading import Store

_CENSORED = "censored_log_likelihood"


class Score(NamedTuple):
    store: Store
    name: str
    comparable: bool = True
    """Whether all points are scored on the same measurements."""

    def values(self, rows: slice | NDArray[np.intp]) -> Floats:
        """As (point, member), with the sign that makes less better."""
        store = self.store
        if self.name not in store.arrays:  # an older store, which cannot rank continuous filters on data
            return np.full(store.read("status", rows).shape, np.nan)
        values = store.read(self.name, rows)
        if self.name == "log_likelihood" and _CENSORED in store.arrays:  # or leaving values out would pay
            censored = store.read(_CENSORED, rows)
            values = np.where(np.isnan(censored), values, censored)
        if self.name == "forecast_innovation_rms":  # a discrete filter's innovation is already a forecast's
            discrete = [
                store.experiment.point(n).timing == "discrete"
                for n in np.arange(store.sizes["point"])[rows].tolist()
            ]
            values = np.where(np.array(discrete)[:, None], store.read("innovation_rms", rows), values)
        return self.sign * values

    @property
    def sign(self) -> int:
        return -1 if self.name == "log_likelihood" else 1


def score(store: Store) -> Score:
    experiment = store.experiment
    if experiment.table is None:
        return Score(store, of_twin(experiment) if "analysis_rmse" in store.variables else "rmse")
    points = map(experiment.point, experiment.varying(DECISIVE))
    has_curves = store.attributes()["format_version"] > 1  # the first format has no likelihood of a free run
    kinds = {
        (
            p.timing,
            p.context.scored and (has_curves or p.filter.needs_observations),
            (p.time.end, p.time.burn_in, scored_columns(p), p.context.groups.passive),
            bool(p.context.groups.passive),
        )
        for p in points
    }
    timings, scored, data, has_passive = map(set, zip(*kinds, strict=True))
    if has_passive == {True}:
        return Score(store, PASSIVE_RMS, len(data) == 1)
    if scored == {True} and len(data) == 1:
        return Score(store, "log_likelihood")
    return Score(
        store, "innovation_rms" if timings == {"discrete"} else "forecast_innovation_rms", len(data) == 1
    )


def trial_order(store: Store) -> list[int | None]:
    """For each point that a search only tried: its place among those by mean score, or None if it has
    none."""
    first = store.experiment.bases
    count = store.experiment.count
    by = score(store)
    step = max(2**20 // store.sizes["member"], 1)
    means = np.concatenate(
        [[], *(series.mean(by.values(slice(n, min(n + step, count)))) for n in range(first, count, step))]
    )
    places = means.argsort(kind="stable").argsort().tolist()
    return [None if np.isnan(mean) else place for mean, place in zip(means, places, strict=True)]
