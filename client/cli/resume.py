from typing import Annotated

from typer import Option

from .arguments import Id, Url, connect


def resume(
    id: Id,
    wait: Annotated[
        bool, Option("--wait", help="Wait for the experiment to end, and show its progress.")
    ] = False,
    url: Url = None,
) -> None:
    """Continue a failed or cancelled experiment on a service."""
    from .. import progress

    client = connect(url)
    status = client.resume(id)
    if wait:
        with progress.progress_bar(True) as show:
            status = client.wait(status, on_progress=show)
    print(status["state"])
