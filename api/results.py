"""Routes that serve what an experiment found."""

import re
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json

from ..core.errors import NotFoundError
from ..service.archive import zipped
from ..service.documents import Statistics
from ..service.statistics import page
from ..service.statistics.table import as_csv
from .requests import TheService

router = APIRouter(prefix="/v1/experiments/{id}", tags=["results"])

# No part of a key starts with a dot, so none can leave the store's folder.
_KEY = re.compile(r"\w[\w.]{0,200}(/\w[\w.]{0,30}){0,8}", re.ASCII)
_PAGE = 100


class Csv(StreamingResponse):
    media_type = "text/csv"


class Zip(StreamingResponse):
    media_type = "application/zip"


class Bytes(StreamingResponse):
    media_type = "application/octet-stream"


async def _query(
    tolerance: Annotated[list[float], Query(description="Repeatable. The default is the spec's.")] = [],  # noqa: B006
    point: Annotated[int | None, Query(ge=0, description="This point alone.")] = None,
    limit: Annotated[int | None, Query(ge=1, le=1000, description="100 in JSON; all in CSV.")] = None,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
) -> page.Query:
    return page.Query(tolerance, point, offset, limit)


TheQuery = Annotated[page.Query, Depends(_query)]


def _attachment(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


@router.get("/statistics", response_model=Statistics)
def statistics(id: str, service: TheService, query: TheQuery) -> Response:
    """A page of points. While the experiment runs, it covers the runs that are done."""
    query = page.Query(query.tolerances, query.point, query.offset, query.limit or _PAGE)
    return Response(
        to_json(service.statistics(id, query), inf_nan_mode="null"), media_type="application/json"
    )


@router.get("/statistics.csv", response_class=Csv)
def statistics_csv(id: str, service: TheService, query: TheQuery) -> Csv:
    """One row for each point and tolerance, without the time series."""
    return Csv(as_csv(service.points(id, query)), headers=_attachment(f"{id}.csv"))


@router.get("/results.zip", response_class=Zip)
def results_zip(id: str, service: TheService) -> Zip:
    """The whole store. `xr.open_zarr("zip::FILE")` opens it."""
    return Zip(zipped(service.store(id)), headers=_attachment(f"{id}.zarr.zip"))


@router.head("/results.zarr/{key:path}", include_in_schema=False)
@router.get("/results.zarr/{key:path}", response_class=Bytes)
def results_zarr(id: str, key: str, service: TheService, request: Request) -> Bytes:
    """One file of the store, so that `xr.open_zarr` reads `.../results.zarr` lazily."""
    files = service.store(id).files
    try:
        if not _KEY.fullmatch(key):
            raise FileNotFoundError
        size = files.size(key)
    except (FileNotFoundError, NotADirectoryError):
        raise NotFoundError("the store has no such key") from None
    return Bytes(files.read(key) if request.method == "GET" else (), headers={"Content-Length": str(size)})
