import sys
from typing import Annotated

from typer import Argument, Option

from .arguments import Json, Point, Tolerances, Url, connect, is_store
from .loading import loading
from .output import print_json


def statistics(
    source: Annotated[
        str,
        Argument(metavar="ID|STORE", help="The id of an experiment on a service, or the path of a store."),
    ],
    tolerances: Tolerances = None,
    point: Point = None,
    url: Url = None,
    as_json: Json = False,
    csv: Annotated[
        bool, Option("--csv", help="Print CSV, with one row for each point and tolerance.")
    ] = False,
) -> None:
    """Print an experiment's statistics, also while it runs."""
    with loading():
        from .. import advice_table, tables

    limit = None if as_json or csv else tables.MOST_POINTS
    if is_store(source):
        with loading():
            from .. import result

        document = result.open(source).statistics(tolerances, point=point, limit=limit)
    else:
        document = connect(url).statistics(source, tolerances, point=point, limit=limit)
    if csv:
        from ...service.results.statistics.table import as_csv

        sys.stdout.writelines(as_csv(document["points"]))
    else:
        (print_json if as_json else advice_table.statistics_or_advice)(document)
