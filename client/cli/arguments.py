"""The arguments that several commands take, and what they name."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ...core import errors

if TYPE_CHECKING:
    from ..remote import Client

Spec = Annotated[str, Argument(metavar="SPEC", help="A JSON, YAML or TOML file, or the name of a preset.")]
Id = Annotated[str, Argument(metavar="ID", help="The experiment's id.")]
Sets = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="PATH=VALUE",
        help="Change a key of the spec, as in filter.inflation=1.1. Repeatable.",
    ),
]
Url = Annotated[
    str | None, Option(help="The service's URL. [default: TWINRUN_URL, or http://127.0.0.1:8000]")
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Workers = Annotated[
    int | None, Option(min=1, help="The number of worker processes. [default: one for each core]")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler, and start no workers.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]
Tolerances = Annotated[
    list[float] | None,
    Option(
        "--tolerance",
        help="An error that counts as having found the truth. Repeatable. [default: the spec's]",
    ),
]
Point = Annotated[int | None, Option(min=0, help="Show only the point with this number.")]


def connect(url: str | None) -> "Client":
    from ..remote import Client

    return Client(url)


def is_store(source: str) -> bool:
    if Path(source[:200]).exists():
        return True
    # A downloaded store may lie here under its experiment's id.
    if not re.fullmatch("[0-9a-f]{16}", source) and Path(f"{source[:200]}.zarr").is_dir():
        raise errors.NotFoundError(f"there is no store {source!r}; did you mean {source + '.zarr'!r}?")
    return not source.isalnum()


def check_folder(output: Path) -> None:
    if not output.parent.is_dir():
        raise errors.InputError(f"there is no folder {str(output.parent)!r} to write in; create it")
