"""Reading an ensemble of restart files, analysing it, and writing its copies."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from ...core.diagnostics.innovations.gated import Gated
from ...core.diagnostics.innovations.innovation import Innovations
from ...core.engine.given_analysis import GivenAnalysis
from ...core.engine.point import Point
from ...core.errors import DivergenceError, InputError
from ...core.live.readings import Readings
from ...core.restart_files import Template
from ...core.schema.section import Floats
from ...service import settings
from ...service.documents import GroupStatistics
from ...service.results.statistics.parts import of_live_filter
from ..frames import with_named_data
from ..raising import brief
from ..sources import Source, load
from .folder import Folder, check_files
from .geometry import model_and_template
from .point import check_keys, point_of

Location = str | os.PathLike[str]

_PIECE_VALUES = 2**18
_SURPRISING = 10.0  # a normalised innovation squared


class Change(TypedDict):
    """Root mean squares over the cells of one variable."""

    forecast_spread: float
    analysis_spread: float
    increment: float


class Assimilation(TypedDict):
    """The innovations are those that the filter used: each a measurement less the particles' mean of it."""

    files: list[str]
    variables: dict[str, Change]
    count: int
    outside: int
    gated: int
    bias: float | None
    innovation_rms: float | None
    normalised_innovation_squared: float | None
    log_likelihood: float | None
    groups: dict[str, GroupStatistics]
    warnings: list[str]


def _moments(particles: Floats, template: Template) -> dict[str, tuple[Floats, float]]:
    """The mean and the spread of each variable. It works in pieces, so as not to copy the ensemble."""
    found = {}
    ends = np.cumsum([np.count_nonzero(mask) for mask in template.masks.values()])
    for name, rows in zip(template.masks, np.split(particles, ends[:-1]), strict=True):
        pieces = np.array_split(rows, min(rows.size // _PIECE_VALUES + 1, len(rows)))
        variance = sum(piece.var(axis=1, ddof=1).sum() for piece in pieces) / len(rows)
        found[name] = rows.mean(axis=1), math.sqrt(variance)
    return found


def _changes(analysis: GivenAnalysis, template: Template) -> dict[str, Change]:
    """Makes the analysis."""
    particles = analysis.particles
    if all(np.array_equal(particles[:, 0], other) for other in particles.T[1:]):
        cause = (
            f"all files have the same {', '.join(template.variables)}, so no observation could change them"
        )
        raise InputError(f"{cause}; start each particle from a state of its own")
    before = _moments(particles, template)
    analysis.run()
    changes: dict[str, Change] = {}
    for name, (mean, spread) in _moments(particles, template).items():
        if not math.isfinite(spread):
            raise DivergenceError(f"the analysis of {name} is not finite; check the values and their noise")
        earlier, forecast_spread = before[name]
        increment = math.sqrt(np.mean((mean - earlier) ** 2))
        changes[name] = {
            "forecast_spread": forecast_spread,
            "analysis_spread": spread,
            "increment": increment,
        }
    return changes


def _summary(point: Point, analysis: GivenAnalysis, changes: dict[str, Change]) -> Assimilation:
    state, readings = analysis.state, Readings(point, analysis.state)
    count = float(state.of_first(Innovations.count))
    has_each = count > 0 and not point.has_replicates  # only the last of several rows is kept
    likelihood = readings.log_likelihood
    return {
        "files": [],
        "variables": changes,
        "count": round(count),
        "outside": point.records.outside if point.records else 0,
        "gated": round(float(state.of_first(Gated.count))) if point.filter.is_gated else 0,
        "bias": float(np.nanmean(readings.innovation)) if has_each else None,
        "innovation_rms": math.sqrt(state.of_first(Innovations.squares) / count) if count else None,
        "normalised_innovation_squared": float(state.of_first(Innovations.misfit)) / count if count else None,
        "log_likelihood": float(likelihood) if count and likelihood is not None else None,
        "groups": of_live_filter(readings),
        "warnings": [],
    }


def _doubts(summary: Assimilation) -> Iterable[str]:
    if not summary["count"]:
        yield "no observation was used, since all are passive or beyond filter.gate"
    if (normalised := summary["normalised_innovation_squared"] or 0) > _SURPRISING:
        cause = f"the innovations are {math.sqrt(normalised):.3g} times as large as the filter expects"
        yield f"{cause}; check the units, the time and observations.noise_std"


@brief
def assimilate(
    spec: Source,
    files: Iterable[Location],
    output: Location,
    *,
    time: float | str | date | np.datetime64 | None = None,
    overrides: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Assimilation:
    """Correct restart `files`, one for each particle, and write the corrected copies to the folder `output`.

    The spec needs `observations` with `data`, and may have a `filter`, `variables` and `periodic`. The spec
    of a whole experiment works too. If the data cover several times, `time` selects one, written as in the
    data. Returns the paths of the copies, in the order of `files`, and the statistics of the innovations.
    """
    if isinstance(files, str | os.PathLike):
        raise InputError("files must be a list with the path of each particle's restart file")
    paths = [Path(each).expanduser() for each in files]
    check_files(paths)
    limits = settings.load().limits
    document = check_keys(with_named_data(load(spec, overrides, limits)))
    others = [
        each for each in (spec, document["observations"]["data"]) if isinstance(each, str | os.PathLike)
    ]
    folder = Folder(Path(output).expanduser(), paths, map(Path, others), overwrite)
    with np.errstate(all="ignore"):
        model, template = model_and_template(document, paths)
        point, doubts = point_of(document, model, len(paths), None if time is None else str(time), limits)
        with folder.drafts() as drafts:
            analysis = GivenAnalysis(point)
            for n, path in enumerate(paths):
                analysis.put(n, template.read(path, same_ensemble=True))
            summary = _summary(point, analysis, _changes(analysis, template))
            for draft, particle, path in zip(drafts, analysis.particles.T, paths, strict=True):
                template.write(draft, particle.copy(), source=path)
    summary["files"] = [*map(str, folder.targets)]
    summary["warnings"] = [*doubts, *_doubts(summary)]
    for message in summary["warnings"]:
        warnings.warn(message, stacklevel=3)
    return summary
