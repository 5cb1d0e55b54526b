import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from ...core import errors
from .arguments import Sets, Spec, check_folder


def filter(
    spec: Spec,
    sets: Sets = None,
    state: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Continue from the filter saved in this file, and save it after each row."
        ),
    ] = None,
) -> None:
    """Run a live filter: read rows of CSV from standard input, and print an estimate after each."""
    from .. import piping, sources

    if state:
        check_folder(state)
    live = piping.resumed(spec, sources.assignments(sets), state)
    if refused := piping.pipe(live, sys.stdin.buffer, state):
        raise errors.InputError(f"{refused} of the rows could not be taken")
