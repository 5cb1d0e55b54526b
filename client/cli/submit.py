import sys
from typing import Annotated

from typer import Option

from ...core import errors
from .arguments import Json, Sets, Spec, Url, connect
from .output import print_json, warn
from .statistics import statistics


def submit(
    spec: Spec,
    sets: Sets = None,
    wait: Annotated[
        bool, Option("--wait", help="Wait for the experiment to end, and print its statistics.")
    ] = False,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Send an experiment to a service, and print its id."""
    from .. import progress, sources

    client = connect(url)
    accepted = client.submit(spec, overrides=sources.assignments(sets))
    warn([*accepted["warnings"], *filter(None, [accepted.get("waiting")])])
    if as_json and not wait:
        print_json(accepted)
    else:
        print(accepted["id"], file=sys.stderr if wait else sys.stdout)
    if wait:
        with progress.progress_bar(True) as show:
            client.wait(accepted, on_progress=show)
        statistics(accepted["id"], url=url, as_json=as_json)
    elif accepted["error"]:
        raise errors.ExperimentError(accepted["error"])
