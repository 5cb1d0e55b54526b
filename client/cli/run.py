import signal
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .arguments import Json, Overwrite, Scheduler, Sets, Spec, Workers
from .loading import loading
from .output import print_json


def run(
    spec: Spec,
    output: Annotated[
        str | None, Option("--output", "-o", help="The store to write the results to. [default: SPEC.zarr]")
    ] = None,
    sets: Sets = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Run an experiment on this machine, or resume an interrupted one."""
    with loading():
        from .. import advice_table, local, sources, tables

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    file = Path(spec)
    output = output or f"{file.stem if file.suffix.lower() in sources.SUFFIXES else file.name}.zarr"
    options: Any = {"workers": workers, "scheduler": scheduler, "overwrite": overwrite, "progress": True}
    try:
        result = local.run(spec, output, overrides=sources.assignments(sets), **options)
    except KeyboardInterrupt:
        print("Interrupted. To resume, run the same command without --overwrite.", file=sys.stderr)
        raise
    for data in filter(None, (result.data, result.input_data)):
        print(tables.overview(data), end="\n\n", file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print_json(result.statistics())
    else:
        advice_table.statistics_or_advice(result.statistics(limit=tables.MOST_POINTS))
    print(f"The results are in {output}", file=sys.stderr)
