from pathlib import Path
from typing import Annotated

from typer import Option

from .arguments import Scheduler, Workers


def serve(
    host: Annotated[str | None, Option(help="The address to listen on. [default: 127.0.0.1]")] = None,
    port: Annotated[
        int | None, Option(help="The port to listen on; 0 takes a free one. [default: 8000]")
    ] = None,
    data_dir: Annotated[
        Path | None, Option(help="The folder for experiments, uploads and results. [default: twinrun-data]")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    store: Annotated[str | None, Option(metavar="URL", help="A folder or s3:// URL for the stores.")] = None,
    allow_anonymous: Annotated[
        bool, Option("--allow-anonymous", help="Serve other machines without TWINRUN_TOKEN.")
    ] = False,
    root_path: Annotated[
        str | None, Option(metavar="PATH", help="The path under which a proxy publishes the service.")
    ] = None,
) -> None:
    """Start the web page and the HTTP API."""
    from ...api import server
    from ...service import settings

    places = {"host": host, "port": port, "data_dir": data_dir, "store": store, "root_path": root_path}
    anonymous = allow_anonymous or None
    server.serve(settings.load(**places, workers=workers, scheduler=scheduler, allow_anonymous=anonymous))
