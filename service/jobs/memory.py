"""How much of the API's memory it takes to start an experiment."""

from ...core.spec.limits import Limits
from ..results.memory import parameter_letters
from .plan import Plan

_COORDINATE_BYTES = 24  # for each saved time or member, while the store is created


def _start_parts(plan: Plan) -> dict[str, int]:
    """Creating the store writes every coordinate whole."""
    experiment, table = plan.experiment, plan.experiment.files.table
    return {
        "time.save_every": _COORDINATE_BYTES * plan.sizing.sizes["time"],
        "ensemble.members": _COORDINATE_BYTES * plan.sizing.members,
        "sweep": experiment.count * (400 + 4 * parameter_letters(experiment)),
        "observations.data": table.values.nbytes + 2 * table.times.nbytes if table else 0,
    }


def start_bytes(plan: Plan) -> int:
    return sum(_start_parts(plan).values())


def check_start(plan: Plan, limits: Limits) -> None:
    parts = _start_parts(plan)
    field = max(parts, key=parts.__getitem__)
    remedies = {
        "sweep": "put long values in cases, which have names",
        "observations.data": "set time.save_every, use fewer measurements",
    }
    limits.enforce("request_bytes", sum(parts.values()), field, remedies.get(field, "ask for less"))
