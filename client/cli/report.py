from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...core import errors
from .arguments import Overwrite, Url, check_folder, connect, is_store
from .loading import loading


def report(
    source: Annotated[
        str,
        Argument(metavar="ID|STORE", help="The id of an experiment on a service, or the path of a store."),
    ],
    output: Annotated[Path, Option("--output", "-o", help="The HTML file.")] = Path("report.html"),
    overwrite: Overwrite = False,
    url: Url = None,
) -> None:
    """Write one HTML file with the answer, plots, warnings, spec, versions and citations."""
    check_folder(output)
    if output.exists() and not overwrite:
        raise errors.ConflictError(f"{output} exists; choose another name, or pass --overwrite")
    if is_store(source):
        with loading():
            from .. import result

        print(result.open(source).report(output))
    else:
        print(connect(url).report(source, output))
