"""Routes for live filters."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import nullcontext, suppress
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Header, HTTPException, Path, Query, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic import TypeAdapter

from ..core.errors import NotFoundError
from ..core.spec.reading import parse
from ..service.live import plots, rows
from ..service.live.description import description
from ..service.live.documents import FilterDescription, FilterPage, FilterStatus, Forecast, Measurement
from ..service.live.hosted import Hosted, Reader
from ..service.results.plots import encode, interactive, styled
from ..service.scratch import scratch
from .access import media_type
from .requests import PostedLiveSpec, TheService, limited_body
from .traffic import Traffic
from .turns import turn

router = APIRouter(prefix="/v1/filters", tags=["filters"])

_SMALL_BYTES = 2**16
_LOOK_SECONDS, _KEEP_ALIVE_LOOKS = 0.5, 20
_READERS: dict[str, Reader] = {"application/json": rows.of_json, "text/csv": rows.of_table}

_SPEC = {
    "schema": {"type": "object", "description": "A Spec, which needs no data, interval or end."},
    "example": {
        "model": {"name": "linear_map", "matrix": [[1]]},
        "observations": {"noise_std": 2, "columns": ["level"]},
        "filter": {"name": "kalman", "initial_covariance": 100, "model_covariance": 1},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    },
}
_MEASUREMENT = TypeAdapter(Measurement).json_schema()
_MEASUREMENTS = {
    "application/json": {
        "schema": {"anyOf": [_MEASUREMENT, {"type": "array", "items": _MEASUREMENT}]},
        "example": {"time": 1, "values": [1.2]},
    },
    "text/csv": {"schema": {"type": "string"}, "example": "time,level\n2,1.5\n3,0.9\n"},
}
_STATUS = {
    "contentMediaType": "application/json",
    "contentSchema": {"$ref": "#/components/schemas/FilterStatus"},
}
_EVENT = {"type": "object", "properties": {"data": {"type": "string", **_STATUS}}}
_EVENTS = {"content": {"text/event-stream": {"schema": _EVENT}}}
_BINARY = {"schema": {"type": "string", "format": "binary"}}
_PLOTS = {"image/png": _BINARY, "image/svg+xml": _BINARY, "application/json": {"schema": {"type": "object"}}}


class Bytes(Response):
    media_type = "application/octet-stream"


def _body(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}


async def _filter(
    id: Annotated[str, Path(description="From the answer that started it.", examples=["5f0c2a9b7d1e4c63"])],
    service: TheService,
) -> Hosted:
    return service.filters[id]


async def _traffic(request: Request) -> Traffic:
    return request.app.state.traffic


TheFilter = Annotated[Hosted, Depends(_filter)]
TheTraffic = Annotated[Traffic, Depends(_traffic)]


@router.post(
    "",
    status_code=201,
    response_model=FilterStatus,
    openapi_extra=_body({"application/json": _SPEC, "application/yaml": _SPEC}),
)
async def start_filter(
    spec: PostedLiveSpec,
    service: TheService,
    traffic: TheTraffic,
    request: Request,
    idempotency_key: Annotated[str | None, Header(max_length=255)] = None,
) -> Response:
    """Start a live filter at t = 0. The same `Idempotency-Key` and spec return the first one again."""
    status = await traffic.run(lambda: service.filters.start(spec, idempotency_key).status())
    location = f"{request.scope.get('root_path', '')}/v1/filters/{status['id']}"
    return JSONResponse(status, 201, {"Location": location})


@router.get("")
def filters(
    service: TheService,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> FilterPage:
    """List the live filters, newest first."""
    return service.filters.page(offset, limit)


@router.post("/{id}/measurements", response_model=FilterStatus, openapi_extra=_body(_MEASUREMENTS))
async def measure(hosted: TheFilter, service: TheService, traffic: TheTraffic, request: Request) -> Response:
    """Send a measurement, a list of them or a CSV file. The reply is the status, once they are safe on
    disk."""
    if (read := _READERS.get(media_type(request))) is None:
        raise HTTPException(415, "set Content-Type to application/json or text/csv")
    with scratch(_SMALL_BYTES) as body:
        async for piece in limited_body(request, service, "body_bytes", "send fewer rows at once"):
            body.write(piece)
        async with (
            traffic.turn(hosted.id),
            turn(request, "rows") if body.tell() > _SMALL_BYTES else nullcontext(),
        ):
            status, notes = await traffic.run(partial(hosted.measure, read, body))
            traffic.tell(status)
    return JSONResponse({**status, "warnings": [*status["warnings"], *notes]})


@router.get("/{id}", response_model=FilterStatus)
def filter_status(
    hosted: TheFilter,
    components: Annotated[
        int | None, Query(ge=0, lt=2**31, description="Cut `estimate`, `std` and `innovation` to so many.")
    ] = None,
) -> Response:
    """A filter's time, estimate and warnings."""
    return JSONResponse(hosted.status(components))


@router.get("/{id}/description")
def filter_description(hosted: TheFilter) -> FilterDescription:
    """The names of its components, and of the values and inputs that it takes."""
    with hosted.reading() as folder:
        return description(folder.about)


@router.delete("/{id}", status_code=204)
def delete_filter(hosted: TheFilter, service: TheService) -> None:
    """Remove a filter and its history."""
    service.filters.delete(hosted.id)


@router.get("/{id}/spec")
def filter_spec(hosted: TheFilter) -> dict[str, Any]:
    """The filter's spec, with the defaults filled in."""
    return hosted.folder.about.spec


@router.get("/{id}/events", response_class=StreamingResponse, responses={200: _EVENTS})
async def filter_events(
    hosted: TheFilter,
    traffic: TheTraffic,
    request: Request,
    limit: Annotated[int | None, Query(ge=1, description="End after so many.", examples=[1])] = None,
) -> StreamingResponse:
    """Server-sent events: its status now and after each change, until it is deleted."""
    await traffic.run(hosted.status)

    async def stream() -> AsyncIterator[str]:
        with traffic.listening(hosted.id) as changes, suppress(NotFoundError):
            latest = await traffic.run(hosted.status)
            sent, count, quiet = None, 0, 0
            if not changes.empty():  # which may be older
                latest = changes.get_nowait()
            while count != limit and not request.app.state.closing():
                if latest != sent:
                    yield f"data: {json.dumps(latest)}\n\n"
                    sent, count = latest, count + 1
                    continue
                try:
                    latest = await asyncio.wait_for(changes.get(), _LOOK_SECONDS)
                except TimeoutError:
                    hosted.folder.require()
                    if not (quiet := quiet + 1) % _KEEP_ALIVE_LOOKS:
                        yield ":\n\n"

    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(stream(), headers=headers, media_type="text/event-stream")


@router.get("/{id}/forecast", response_model=Forecast)
async def forecast(
    hosted: TheFilter,
    traffic: TheTraffic,
    until: Annotated[float, Query(allow_inf_nan=False, examples=[10])],
    every: Annotated[
        float | None, Query(gt=0, allow_inf_nan=False, description="The default gives at most 100 times.")
    ] = None,
    inputs: Annotated[
        str, Query(max_length=20_000, description='As JSON, such as {"u": 0.5}. By default they hold.')
    ] = "null",
) -> Response:
    """Forecast up to a later time, with no further measurements. This does not change the filter."""
    async with traffic.turn(hosted.id):
        return await traffic.run(lambda: JSONResponse(hosted.forecast(until, every, parse(inputs, "json"))))


@router.get("/{id}/filter.npz", response_class=Bytes)
async def saved_filter(hosted: TheFilter, traffic: TheTraffic) -> Bytes:
    """The filter as a file that `Filter.load` reads."""
    async with traffic.turn(hosted.id):
        return Bytes(await traffic.run(hosted.saved))


@router.get("/{id}/plots")
def filter_plot_kinds(hosted: TheFilter) -> list[str]:
    """The kinds of plot that this filter allows."""
    return plots.available(hosted.folder.about)


@router.get("/{id}/plots/{kind}.{format}", response_class=Response, responses={200: {"content": _PLOTS}})
async def filter_plot(
    kind: Annotated[str, Path(examples=["estimate"], json_schema_extra={"enum": list(plots.KINDS)})],
    format: Annotated[Literal["png", "svg", "json"], Path(examples=["png"])],
    hosted: TheFilter,
    traffic: TheTraffic,
    request: Request,
    last: Annotated[int, Query(ge=1, le=100_000, description="How many times to show.")] = 1500,
    ahead: Annotated[
        float,
        Query(ge=0, allow_inf_nan=False, description="In `estimate`, add a forecast over so much time."),
    ] = 0,
) -> Response:
    """Plot the latest part of its history. `json` is for Plotly."""
    foreseen = None
    if ahead and kind == "estimate":
        async with traffic.turn(hosted.id):
            foreseen = await traffic.run(partial(hosted.look_ahead, ahead))

    def plot() -> Response:
        with hosted.reading() as folder:
            figure = plots.draw(kind, folder, last, foreseen)
        if format == "json":
            with styled():
                return JSONResponse(interactive(figure))
        return Response(
            encode(figure, format), media_type="image/png" if format == "png" else "image/svg+xml"
        )

    async with turn(request, "results"):
        return await traffic.run(plot)


@router.head("/{id}/results.zarr/{key:path}", include_in_schema=False)
@router.get("/{id}/results.zarr/{key:path}", response_class=Bytes)
def filter_results_zarr(hosted: TheFilter, key: Annotated[str, Path(examples=["zarr.json"])]) -> Bytes:
    """One file of its history, so that `xr.open_zarr` reads `.../results.zarr` lazily."""
    with hosted.reading() as folder:
        return Bytes(folder.history_file(key), headers={"Cache-Control": "no-store"})
