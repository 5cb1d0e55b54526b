import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...core import errors
from .arguments import Json, Workers
from .output import print_json


def reproduce(
    papers: Annotated[
        list[str] | None, Argument(metavar="[PAPER]...", help="The papers or presets to run. [default: all]")
    ] = None,
    output: Annotated[Path, Option("--output", "-o", help="The folder for the figures.")] = Path("figures"),
    seed: Annotated[int, Option(min=0, help="The seed of the random draws.")] = 0,
    workers: Workers = None,
    as_json: Json = False,
) -> None:
    """Run the papers' experiments, draw their figures, and compare the numbers."""
    from .. import tables
    from ..papers import reproduce
    from ..papers.claims import OUT_OF_BAND

    rows = list(reproduce(papers or [], output, seed, workers))
    if as_json:
        print_json(rows)
    else:
        tables.show(list(rows[0]), (list(row.values()) for row in rows))
    print(f"The figures are in {output}", file=sys.stderr)
    if outside := sum(row["verdict"] == OUT_OF_BAND for row in rows):
        raise errors.ExperimentError(f"{outside} of {len(rows)} results are out of their bands")
