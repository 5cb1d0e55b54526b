"""Routes for files of measurements."""

import hashlib
from collections.abc import Callable
from functools import partial
from typing import Annotated, TypeVar

from fastapi import APIRouter, Path, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import PlainTextResponse

from ..core.observing.format import Format, RecordFormat, SeriesFormat
from ..core.spec.reading import parse
from ..core.spec.schema import section
from ..service.data.datasets import is_small
from ..service.data.preview import Preview, preview
from ..service.documents import Dataset
from ..service.starter import starting_spec
from .requests import TheService, limited_body
from .turns import turn

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])

_FILE = {"schema": {"type": "string", "format": "binary"}, "example": "time,x\n0.5,1.25\n1.0,-0.5\n"}
_Id = Annotated[
    str,
    Path(
        description="From the upload.", examples=[hashlib.sha256(_FILE["example"].encode()).hexdigest()[:32]]
    ),
]
_Format = Annotated[str, Query(max_length=5000, description="An `observations.format`, as JSON.")]
_Answer = TypeVar("_Answer")
_BODY = {"requestBody": {"required": True, "content": {"application/octet-stream": _FILE, "text/csv": _FILE}}}


def _format(text: str) -> Format:
    return section("observations", {"observations": {"format": parse(text, "json")}}).format


async def _in_turn(request: Request, service: TheService, id: str, work: Callable[[], _Answer]) -> _Answer:
    async with turn(request, "results" if service.datasets.is_small(id) else "large"):
        return await run_in_threadpool(work)


@router.post("", status_code=201, openapi_extra=_BODY)
async def upload(request: Request, service: TheService) -> Dataset:
    """Upload a text, xlsx, NetCDF, Parquet, npy, npz or mat file. `observations.data` takes its `id`."""
    with service.datasets.draft() as file:
        async for piece in limited_body(request, service, "dataset_bytes"):
            file.write(piece)
        async with turn(request, "results" if is_small(file) else "large"):
            return await run_in_threadpool(service.datasets.keep, file)


@router.get("/{id}")
async def dataset(
    id: _Id,
    request: Request,
    service: TheService,
    format: _Format = "{}",
) -> Dataset:
    """How the file is read with this `format`. Without one, the reply is the same as to the upload."""
    given = _format(format)
    return await _in_turn(request, service, id, lambda: service.datasets.describe(id, given))


@router.get("/{id}/preview")
async def dataset_preview(
    id: _Id,
    request: Request,
    service: TheService,
    format: _Format = "{}",
    series: Annotated[str, Query(max_length=200, description="An `observations.series`.")] = "",
    records: Annotated[bool, Query(description="Whether each row has its own place.")] = False,
) -> Preview:
    """The first rows as they were read, and an outline of the first columns to plot."""
    given = _format(format)
    if series:
        given = SeriesFormat(**dict(given), series=series)
    elif records:
        given = RecordFormat(**dict(given))
    read = service.datasets.as_it_may_be_read
    return await _in_turn(request, service, id, lambda: preview(read(id, given)))


@router.get("/{id}/spec", response_class=PlainTextResponse)
async def dataset_spec(
    id: _Id,
    request: Request,
    service: TheService,
    format: _Format = "{}",
    name: Annotated[str, Query(max_length=100, description="The experiment's name.")] = "my measurements",
) -> str:
    """A spec to start from, as YAML with comments, which fits and forecasts the file's columns."""
    given = _format(format)
    read = partial(service.datasets.as_it_may_be_read, id)
    return await _in_turn(request, service, id, lambda: starting_spec(read, given, id, name))


@router.delete("/{id}", status_code=204)
def delete_dataset(id: _Id, service: TheService) -> None:
    """Remove an uploaded file. Experiments that used it keep their own copy."""
    service.datasets.delete(id)
