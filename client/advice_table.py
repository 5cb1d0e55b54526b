"""Advice for a terminal."""

import json

from ..service.documents import Advice, PointAdvice, Statistics
from .progress import printable
from .tables import show, statistics


def _point(point: PointAdvice) -> None:
    from ..service.results.advice.findings import leading_directions  # and so the engine

    columns = leading_directions(point)
    show(list(columns), zip(*columns.values(), strict=True))
    print("", *point["findings"], sep="\n")
    proposal = point["proposal"]
    print(printable(proposal["summary"]))
    if places := proposal.get("places"):
        show(["component", *places], zip(proposal["components"], *places.values(), strict=True))
    if "converged" in proposal and proposal["check"]:
        members, start = (proposal["check"]["ensemble"][key] for key in ("members", "initial_std"))
        print(
            f"With that, {proposal['converged']} of {members} members that started {start:g} away converged."
        )
        if proposal["converged"] < 0.9 * members:
            print("So the proposal failed its check: do not rely on it.")
    for warning in point["warnings"]:
        print(f"Warning: {warning}.")


def advice(document: Advice) -> None:
    firsts: dict[str, int] = {}
    for point in document["points"]:
        if case := point["parameters"].get("case"):
            print(printable(case))
        found = json.dumps({**point, "point": None, "parameters": None})
        if (first := firsts.setdefault(found, point["point"])) == point["point"]:
            _point(point)
        else:
            print(f"The same as for point {first}.")
        print()
    print(document["note"])


def statistics_or_advice(document: Statistics) -> None:
    """An advice experiment has its advice in place of scores."""
    if "advice" not in document:
        return statistics(document)
    print(printable(document["answer"]), end="\n\n")
    return advice(document["advice"])
