"""Run the papers' experiments, draw their figures, and compare the numbers."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from ...core.errors import InputError, NotFoundError
from ...core.schema.section import suggestion
from ...core.spec.presets import preset
from ...service.results import plots
from .. import local
from ..result import Result
from . import benchmarks, flows, frank2018, gurumoorthy2017, law2014, sakov, zhuk

FIGURES = frank2018.FIGURES | law2014.FIGURES | gurumoorthy2017.FIGURES | zhuk.FIGURES | sakov.FIGURES
FIGURES |= benchmarks.FIGURES | flows.FIGURES


def _chosen(papers: Sequence[str]) -> list[str]:
    """Each is the name of a preset, or the start of some."""
    names = []
    for paper in papers or [""]:
        found = [paper] if paper in FIGURES else [name for name in FIGURES if name.startswith(paper.lower())]
        if not found:
            known = dict.fromkeys(name.partition("-")[0] for name in FIGURES)
            raise NotFoundError(f"there is no paper {paper!r}; {suggestion(paper, known)}")
        names += found
    return list(dict.fromkeys(names))


def _judged(name: str, result: Result, folder: Path) -> Iterator[dict[str, Any]]:
    claims, plot = FIGURES[name]
    with plots.styled():
        figure = result.plot(plot) if isinstance(plot, str) else plot(result)
    (folder / f"{name}.png").write_bytes(plots.encode(figure, "png"))
    for claim in claims(result):
        measured = math.nan if claim.measured is None else float(claim.measured)
        yield {
            "preset": name,
            "quantity": claim.quantity,
            "paper": claim.says,
            "measured": measured if math.isfinite(measured) else None,
            "band": claim.band,
            "verdict": claim.verdict,
        }


def reproduce(
    papers: Sequence[str], folder: Path, seed: int, workers: int | None
) -> Iterator[dict[str, Any]]:
    """One row for each claim. Each preset's figure is left in `folder`."""
    names = _chosen(papers)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}") from None
    with closing(local.run_together([preset(name, seed=seed) for name in names], workers)) as results:
        for name, result in zip(names, results, strict=True):
            yield from _judged(name, result, folder)
