"""Why runs diverged."""

from ...core.engine.batch import Status
from .outcomes import Outcomes


def warnings(runs: Outcomes) -> list[list[str]]:
    diverged = runs.status == Status.DIVERGED
    if not diverged.any():
        return [[] for _ in runs.points]
    at_start = diverged & (runs.store.dataset["end_time"].variable[runs.rows].values == 0)
    return [
        [f"the truth of {count} runs blew up in the spin-up; set truth.initial, or shorten time.dt"]
        if count and point.spinup_steps
        else ["every run diverged; shorten time.dt"] * bool(row.all())
        for point, row, count in zip(runs.points, diverged, at_start.sum(axis=1), strict=True)
    ]
