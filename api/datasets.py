"""Routes for files of measurements."""

import hashlib
from typing import Annotated

from fastapi import APIRouter, Path, Query, Request
from fastapi.concurrency import run_in_threadpool

from ..core.spec.reading import parse
from ..core.spec.schema import section
from ..service.data.datasets import is_small
from ..service.documents import Dataset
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
_BODY = {"requestBody": {"required": True, "content": {"application/octet-stream": _FILE, "text/csv": _FILE}}}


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
    format: Annotated[str, Query(max_length=5000, description="An `observations.format`, as JSON.")] = "{}",
) -> Dataset:
    """How the file is read with this `format`. With none, it is what the upload answered."""
    given = section("observations", {"observations": {"format": parse(format, "json")}}).format
    async with turn(request, "results" if service.datasets.is_small(id) else "large"):
        return await run_in_threadpool(service.datasets.describe, id, given)


@router.delete("/{id}", status_code=204)
def delete_dataset(id: _Id, service: TheService) -> None:
    """Remove an uploaded file. Experiments that used it keep their own copy."""
    service.datasets.delete(id)
