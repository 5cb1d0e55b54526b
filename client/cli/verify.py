from typing import Annotated

import typer
from typer import Argument, Option

from .arguments import Json, Scheduler, Workers
from .output import print_json

_MOST_LISTED = 20


def verify(
    store: Annotated[str, Argument(metavar="STORE", help="A folder, a zip file or a URL.")],
    repair: Annotated[bool, Option("--repair", help="Compute damaged or missing results again.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Check every file of a store. Exit with 1 if any is damaged."""
    from .. import verifying

    report = verifying.verify(store)
    if not as_json:
        print(*report["damage"][:_MOST_LISTED], sep="\n", end="\n" if report["damage"] else "")
    if repair and report["intact"] < report["blocks"] + bool(report["damage"]):
        verifying.repair(store, workers, scheduler)
        report = verifying.verify(store) | {"repaired": report["blocks"] - report["intact"]}
    if as_json:
        print_json(report)
    else:
        counts = (
            f"{report[key]} {key}" for key in ("damaged", "pending", "failed", "repaired") if report.get(key)
        )
        print(", ".join([f"{report['intact']} of {report['blocks']} blocks are intact", *counts]) + ".")
        if report["format_version"] == 1:
            print(
                "This store's format lists no checksums, so a chunk that was replaced whole would not show."
            )
    if report["damage"]:
        if not as_json:
            print("--repair computes what is damaged again.")
        raise typer.Exit(1)
