"""Advice on what to observe.

An ordinary experiment follows the truth and stores its Lyapunov exponents and vectors, and the criterion of
Frank & Zhuk (2018) is read from that store. A linear system is judged exactly, from its matrices.
"""

import numpy as np

from ....core.diagnostics.lyapunov.observability import LINEAR
from ....core.errors import ConflictError
from ....worker.store.reading import Store
from ...documents import Advice, PointAdvice
from ..advice_runs import NEEDS
from ..statistics.intervals import listed
from . import criterion, driven, exact, fields, measured, proposal
from .findings import findings
from .own_filter import UNRECORDED, own_filter, sampled_observer
from .request import MOST_POINTS, advice_spec, forgets_filter, is_sampled

__all__ = ["advice", "advice_spec"]

NOTE = (
    "All of this assumes exact observations and a perfect model. Unless the system is linear it is also "
    "local: it holds for estimates that start near the truth, with observations at every step. Only "
    "the answer for luenberger or tangent_splitting as the spec's filter allows for an interval."
)


def _advise(store: Store, index: int) -> PointAdvice:
    point = store.experiment.point(index)
    is_exact = bool(LINEAR.holds(point.context))
    runs = None if is_exact else measured.FreeRuns(store, index)
    directions = runs.directions() if runs else exact.directions(point)
    splitting = criterion.judge(point, directions)
    if is_sampled(point):
        own = sampled_observer(point, directions, runs or measured.FreeRuns(store, index))
        splitting = splitting._replace(decay_rate=None if splitting.gain is None else own["decay_rate"])
    else:
        own = own_filter(point, directions, splitting, runs)
    if forgets_filter(store.experiment, point):
        own = UNRECORDED
        splitting = splitting._replace(gain=None, decay_rate=None)
    rest_time = runs.rest_time if runs else None
    found: PointAdvice = {
        "point": index,
        "parameters": store.experiment.parameters(index),
        "verdict": exact.verdict(point) if is_exact else splitting.verdict,
        "verdict_for": "the best filter" if is_exact else "tangent_splitting",
        "own_filter": own,
        "findings": [],
        "rest_time": rest_time,
        "lyapunov_exponents": listed(directions.spectrum.exponents),
        "uncertainty": listed(directions.spectrum.errors),
        "least_observations": directions.spectrum.lasting,
        "least_observations_any_filter": exact.least_observations(point) if is_exact else None,
        "rank": point.observations.operator.rank(point.dim),
        "detectability": listed(directions.seen),
        "detectable": directions.detectable.tolist(),
        "gain": splitting.gain,
        "least_gain": splitting.least_gain,
        "decay_rate": splitting.decay_rate,
        "proposal": proposal.proposal(point, directions, rest_time is not None),
        "warnings": runs.warnings + driven.warnings(point) if runs else exact.warnings(point),
    }
    for doubts in (proposal.warnings, fields.warnings):
        found["warnings"] += doubts(point, directions.spectrum)
    found["findings"] = findings(found, point.model.is_map)
    return found


@np.errstate(all="ignore")
def advice(store: Store, indices: range) -> Advice:
    if not all(name in store.arrays for name in NEEDS):
        raise ConflictError(
            f"advice needs {', '.join(NEEDS)} in the store; ask for advice on the spec instead"
        )
    return {"note": NOTE, "points": [_advise(store, index) for index in indices[:MOST_POINTS]]}
