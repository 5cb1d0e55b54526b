"""Routes for what the page shows beside the plots, and for the frames of a map."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Path, Query, Response
from fastapi.responses import JSONResponse

from ..service.results import plots
from ..service.results.views import forecasts, parts, posteriors
from ..service.results.views.documents import Details, MapFrame, MapLayout
from ..service.results.views.maps import map_frame, map_layout
from ..worker.store.reading import decoding
from .requests import TheResults

router = APIRouter(prefix="/v1/experiments/{id}", tags=["results"])

_DETAILS: dict[str, Callable[[plots.Request], Details]] = {
    "fit": forecasts.details,
    "posterior": posteriors.details,
    "groups": partial(parts.details, kind="groups"),
    "regions": partial(parts.details, kind="regions"),
}

Field = Annotated[str | None, Query(max_length=200, description="The default is the first.")]
Level = Annotated[float | None, Query(description="On three axes: where to slice.")]


def _run(
    results: TheResults,
    point: Annotated[int | None, Query(ge=0, description="The default is the best.")] = None,
    member: Annotated[int, Query(ge=0)] = 0,
    series: Annotated[str | None, Query(max_length=200, description="The label of one series.")] = None,
) -> plots.Request:
    return plots.Request(
        results.store, results.unranked, point, member, ranking=results.comparison, series=series
    )


TheRun = Annotated[plots.Request, Depends(_run, scope="function")]


@router.get("/details/{kind}")
def details(
    kind: Annotated[Literal["fit", "posterior", "groups", "regions"], Path(examples=["regions"])],
    run: TheRun,
    column: Annotated[
        str | None, Query(max_length=200, description="For `fit`: one measured column.")
    ] = None,
) -> Details:
    """The numbers behind one kind of plot, as tables, with notes on reading them and the plot's options."""
    plots.check(kind, run.store)
    with decoding():
        return _DETAILS[kind](replace(run, column=column))


@router.get("/map")
def map_of_field(run: TheRun, field: Field = None, z: Level = None) -> MapLayout:
    """What a field's maps share at all times: the times, the axes and the colour ranges."""
    plots.check("map", run.store)
    with decoding():
        return map_layout(replace(run, field=field, z=z))


@router.get("/map/frame", response_model=MapFrame)
def frame_of_map(
    run: TheRun,
    field: Field = None,
    z: Level = None,
    time: Annotated[float | None, Query(description="The default is the run's last.")] = None,
) -> Response:
    """The truth, estimate, error and spread of a field at one time, as far as they were saved."""
    plots.check("map", run.store)
    with decoding():
        return JSONResponse(map_frame(replace(run, field=field, z=z, time=time)))
