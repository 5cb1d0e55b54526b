from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from .arguments import Json, Overwrite, Sets, Spec
from .output import print_json

if TYPE_CHECKING:
    from ..assimilation import Assimilation

_SCORES = ("bias", "innovation_rms", "normalised_innovation_squared")


def _show(summary: "Assimilation", output: Path) -> None:
    from ..tables import show

    left_out = {"on land or outside the grid": summary["outside"], "beyond the gate": summary["gated"]}
    notes = "".join(f" Left out {where}: {count:,}." for where, count in left_out.items() if count)
    print(f"Wrote {len(summary['files'])} files in {output}.{notes}\n")
    rows: list[list[object]] = [["all used", summary["count"], *(summary[key] for key in _SCORES)]]
    for name, group in summary["groups"].items():
        means = [average and average["mean"] for average in (group[key] for key in _SCORES)]
        rows.append([f"{name} (passive)" if group["passive"] else name, group["count"], *means])
    show(["observations", "count", "bias", "innovation rms", "NIS"], rows)
    print()
    changes = ([name, *change.values()] for name, change in summary["variables"].items())
    show(["variable", "forecast spread", "analysis spread", "increment rms"], changes)


def assimilate(
    spec: Spec,
    files: Annotated[list[Path], Argument(metavar="FILE...", help="The restart file of each particle.")],
    output: Annotated[
        Path,
        Option("--output", "-o", metavar="FOLDER", help="The folder for the analysed copies of the files."),
    ],
    time: Annotated[
        str | None,
        Option(
            "--time", metavar="TIME", help="The time whose observations to use, written as in the data file."
        ),
    ] = None,
    sets: Sets = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Make one analysis of restart files, and print the statistics of the innovations."""
    from .. import assimilation, sources

    overrides = sources.assignments(sets)
    summary = assimilation.assimilate(
        spec, files, output, time=time, overrides=overrides, overwrite=overwrite
    )
    if as_json:
        print_json(summary)
    else:
        _show(summary, output)
