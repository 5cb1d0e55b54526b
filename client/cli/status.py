from typing import Annotated, Any

import typer
from typer import Argument

from .arguments import Json, Url, connect
from .output import print_json


def status(
    id: Annotated[
        str | None, Argument(metavar="[ID]", help="The experiment to show. [default: the latest 50]")
    ] = None,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Show how experiments on a service are doing."""
    from .. import tables

    client = connect(url)
    document: Any = client.status(id) if id else client.experiments()
    if as_json:
        print_json(document)
    else:
        tables.experiments([document] if id else document["experiments"])
    if document.get("state") == "failed":
        raise typer.Exit(1)
