from typing import Annotated, Any

from typer import Option

from .arguments import Json, Sets, Spec, Workers
from .loading import loading
from .output import print_json


def advise(
    spec: Spec,
    sets: Sets = None,
    workers: Workers = None,
    check: Annotated[bool, Option(help="Test the proposed observations in a twin experiment.")] = True,
    as_json: Json = False,
) -> None:
    """Say whether the observations are enough to find the truth, and what to observe."""
    with loading():
        from .. import advice_table, local, sources

    options: Any = {"workers": workers, "check": check, "progress": True}
    (print_json if as_json else advice_table.advice)(
        local.advise(spec, overrides=sources.assignments(sets), **options)
    )
