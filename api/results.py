"""Routes that serve what an experiment found."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, JSONResponse, StreamingResponse

from ..core.errors import SpecError
from ..core.schema.section import suggestion
from ..service.documents import Advice, Answer, Rows, Statistics
from ..service.results import plots
from ..service.results.advice import advice as read_advice
from ..service.results.archive import zipped
from ..service.results.best import best_point, best_spec, run_spec
from ..service.results.report import as_report
from ..service.results.statistics import page
from ..service.results.statistics.encoding import as_json
from .downloads import file_of, in_parts, in_turns, spooled
from .requests import Id, TheResults, TheService, results_and_lane

router = APIRouter(prefix="/v1/experiments/{id}", tags=["results"])

_PAGE = 100
_CUT_SHORT = b"\r\nerror: this file is cut short; download it again\r\n"
_QUERY_KEYS = ("tolerance", "point", "limit", "offset")
_MEDIA = {"png": "image/png", "svg": "image/svg+xml", "gif": "image/gif"}
_IMAGES = {kind: {"schema": {"type": "string", "format": "binary"}} for kind in _MEDIA.values()}

OnePoint = Annotated[int | None, Query(ge=0, description="This point alone.")]


class Csv(StreamingResponse):
    media_type = "text/csv"


class Zip(StreamingResponse):
    media_type = "application/zip"


class Bytes(Response):
    media_type = "application/octet-stream"


async def _query(
    request: Request,
    tolerance: Annotated[list[float], Query(description="Repeatable. The default is the spec's.")] = [],  # noqa: B006
    point: OnePoint = None,
    limit: Annotated[int | None, Query(ge=1, le=1000, description="100 in JSON; all in CSV.")] = None,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> page.Query:
    for key in request.query_params.keys() - _QUERY_KEYS:
        raise SpecError((key[:100], f"unknown query key; {suggestion(key, _QUERY_KEYS)}"))
    return page.Query(tolerance, point, offset, limit)


TheQuery = Annotated[page.Query, Depends(_query)]


def _attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


@router.get("/statistics", response_model=Statistics)
def statistics(query: TheQuery, results: TheResults) -> Response:
    """The statistics, a page of points at a time. While the experiment runs, they cover the finished runs."""
    query = page.Query(query.tolerances, query.point, query.offset, query.limit or _PAGE)
    return spooled(results.statistics(query), "application/json")


@router.get("/statistics.csv", response_class=Csv)
async def statistics_csv(id: Id, service: TheService, query: TheQuery, request: Request) -> Csv:
    """One row for each point and tolerance, without the time series."""
    results, lane = await run_in_threadpool(results_and_lane, service, id)
    content = await in_turns(request, lane, results.table(query), _CUT_SHORT)
    return Csv(content, headers=_attachment(f"{id}.csv"))


@router.get("/answer")
def answer(results: TheResults) -> Answer:
    """The answer in one sentence, and the plots that show it."""
    return results.answer()


@router.get("/table")
def table(
    results: TheResults,
    sort: Annotated[str | None, Query(max_length=300, description="A column. The default is `rank`.")] = None,
    descending: bool = False,
    tolerance: Annotated[float | None, Query(description="The default is the spec's first.")] = None,
    limit: Annotated[int, Query(ge=1, le=200)] = 20,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> Rows:
    """A page of points, sorted, with one flat row for each."""
    return results.rows(
        page.Query(None if tolerance is None else [tolerance], None, offset, limit), sort, descending
    )


@router.get("/report.html", response_class=HTMLResponse)
def report(id: Id, results: TheResults) -> HTMLResponse:
    """One file for a colleague: the answer, plots, warnings, spec, versions and citations."""
    results.demand.check_statistics(results.limits)
    return HTMLResponse(as_report(results), headers=_attachment(f"{id}.html"))


@router.get("/run")
def run(
    results: TheResults,
    point: Annotated[int | None, Query(ge=0, description="The default is the best.")] = None,
    member: Annotated[int, Query(ge=0)] = 0,
) -> dict[str, Any]:
    """The spec that repeats one run on its own, and saves its estimate and its truth."""
    point = best_point(results.store, results.comparison()) if point is None else point
    return run_spec(results.store, point, member)


@router.get("/advice", response_model=Advice)
def advice(results: TheResults, point: OnePoint = None) -> Response:
    """The advice from an experiment that `POST /v1/advice` started, or that stores the same variables."""
    results.demand.check_advice(results.limits)
    found = read_advice(results.store, page.Query(point=point).indices(results.store.experiment.count))
    return spooled(as_json({**found, "points": iter(found["points"])}), "application/json")


@router.get("/best")
def best(
    results: TheResults,
    case: Annotated[str | None, Query(description="The default is the best of all.")] = None,
) -> dict[str, Any]:
    """The spec of the winner of a search or a sweep, with its values filled in."""
    return best_spec(results.store, results.comparison(), case)


@router.get("/plots")
def plot_kinds(results: TheResults) -> list[str]:
    """The kinds of plot that this experiment's variables allow."""
    return plots.available(results.store)


@router.get(
    "/plots/{kind}.{format}",
    response_class=Response,
    responses={200: {"content": _IMAGES | {"application/json": {"schema": {"type": "object"}}}}},
)
def plot(
    kind: Annotated[str, Path(examples=["error"], json_schema_extra={"enum": list(plots.KINDS)})],
    format: Annotated[Literal["png", "svg", "gif", "json"], Path(examples=["png"])],
    results: TheResults,
    point: OnePoint = None,
    member: Annotated[int, Query(ge=0, description="For a plot of one run.")] = 0,
    tolerance: float | None = None,
    quantity: Annotated[str | None, Query(description="For `sweep`: what to show.")] = None,
    time: Annotated[float | None, Query(description="For a field. The default is the run's last.")] = None,
    field: Annotated[str | None, Query(max_length=200, description="The default is the first.")] = None,
    z: Annotated[float | None, Query(description="For a map on three axes: where to slice.")] = None,
    series: Annotated[str | None, Query(max_length=200, description="The label of one series.")] = None,
    column: Annotated[
        str | None, Query(max_length=200, description="For `fit`: one measured column.")
    ] = None,
) -> Response:
    """Plot the runs that are done. With no `point`, it shows the best few. `json` is for Plotly."""
    results.demand.check_plot(kind, results.limits)
    figure = plots.draw(
        plots.kind_for(kind, format),
        plots.Request(
            results.store,
            results.unranked,
            point,
            member,
            tolerance,
            quantity,
            results.comparison,
            time,
            field,
            z,
            series,
            column,
        ),
    )
    if format == "json":
        with plots.styled():
            return JSONResponse(plots.interactive(figure))
    return Response(plots.encode(figure, format), media_type=_MEDIA[format])


@router.get("/results.zip", response_class=Zip)
async def results_zip(id: Id, service: TheService, request: Request) -> Zip:
    """The whole store. `xr.open_zarr("zip::FILE")` opens it."""
    parts = in_parts(zipped(await run_in_threadpool(service.store, id)))
    return Zip(await in_turns(request, "files", parts), headers=_attachment(f"{id}.zarr.zip"))


@router.head("/results.zarr/{key:path}", include_in_schema=False)
@router.get("/results.zarr/{key:path}", response_class=Bytes)
def results_zarr(
    id: Id, key: Annotated[str, Path(examples=["zarr.json"])], service: TheService, request: Request
) -> Response:
    """One file of the store, so that `xr.open_zarr` reads `.../results.zarr` lazily."""
    return file_of(service.store(id), key, request)
