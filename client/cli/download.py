from pathlib import Path
from typing import Annotated

from typer import Option

from ...core import errors
from .arguments import Id, Overwrite, Url, check_folder, connect


def download(
    id: Id,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The file to write. [default: ID.zarr.zip]")
    ] = None,
    overwrite: Overwrite = False,
    url: Url = None,
) -> None:
    """Save an experiment's store as a zip file."""
    client = connect(url)
    output = output or Path(f"{client.status(id)['id']}.zarr.zip")
    check_folder(output)
    if output.exists() and not overwrite:
        raise errors.ConflictError(f"{output} exists; choose another name, or pass --overwrite")
    print(client.download(id, output))
