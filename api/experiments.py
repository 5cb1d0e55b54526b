"""Routes that start, follow and end experiments."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from ..core.errors import NotFoundError
from ..service.documents import ACTIVE, ExperimentPage, ExperimentStatus, Validation
from ..service.results.advice import advice_spec
from .requests import SPEC_BODY, Id, PostedPlan, PostedText, TheService

router = APIRouter(prefix="/v1", tags=["experiments"])

_POLL_SECONDS = 0.1
_KEEP_ALIVE_POLLS = 100
_STATUS = {
    "contentMediaType": "application/json",
    "contentSchema": {"$ref": "#/components/schemas/ExperimentStatus"},
}
_EVENT = {"type": "object", "properties": {"data": {"type": "string", **_STATUS}}}
_EVENTS = {"content": {"text/event-stream": {"schema": _EVENT}}}  # OpenAPI 3.1 has no word for a stream


@router.post("/experiments", status_code=202, openapi_extra=SPEC_BODY)
def submit(
    plan: PostedPlan,
    service: TheService,
    request: Request,
    response: Response,
    idempotency_key: Annotated[str | None, Header(max_length=255)] = None,
) -> ExperimentStatus:
    """Start an experiment. The same `Idempotency-Key` and spec return the first one again."""
    status = service.submit(plan, key=idempotency_key)
    response.headers["Location"] = f"{request.scope.get('root_path', '')}/v1/experiments/{status['id']}"
    return status


@router.post("/advice", status_code=202, openapi_extra=SPEC_BODY)
def advise(plan: PostedPlan, service: TheService, request: Request, response: Response) -> ExperimentStatus:
    """Start an experiment that finds out whether this spec's observations are enough to find the truth."""
    return submit(service.plan(advice_spec(plan.experiment)), service, request, response)


@router.post("/validate", openapi_extra=SPEC_BODY)
def validate(plan: PostedPlan) -> Validation:
    """Check a spec and estimate its size, without running it."""
    return plan.validation()


@router.post("/parse", openapi_extra=SPEC_BODY)
def parse(spec: PostedText) -> dict[str, Any]:
    """Convert a spec to JSON, without checking it."""
    return spec


@router.get("/experiments")
def experiments(
    service: TheService,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    offset: Annotated[int, Query(ge=0, lt=2**31)] = 0,
    text: Annotated[
        str, Query(max_length=200, description="Only those with this in their name, id or state.")
    ] = "",
) -> ExperimentPage:
    """List the experiments, newest first."""
    return service.experiments(offset, limit, text)


@router.get("/experiments/{id}")
def status(id: Id, service: TheService) -> ExperimentStatus:
    """An experiment's state and progress."""
    return service.status(id)


@router.get("/experiments/{id}/spec")
def spec(id: Id, service: TheService) -> dict[str, Any]:
    """The spec with its defaults filled in."""
    return service.ledger.spec(id)


@router.get("/experiments/{id}/events", response_class=StreamingResponse, responses={200: _EVENTS})
def events(id: Id, service: TheService, request: Request) -> StreamingResponse:
    """Server-sent events: the status whenever it changes, until the experiment ends."""
    service.status(id)

    async def stream() -> AsyncIterator[str]:
        sent, quiet = None, 0
        with suppress(NotFoundError):
            while (not sent or sent["state"] in ACTIVE) and not request.app.state.closing():
                latest = await run_in_threadpool(service.status, id)
                if latest != sent or quiet > _KEEP_ALIVE_POLLS:
                    yield ":\n\n" if latest == sent else f"data: {json.dumps(latest)}\n\n"
                    sent, quiet = latest, 0
                else:
                    quiet += 1
                    await asyncio.sleep(_POLL_SECONDS)

    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(stream(), headers=headers, media_type="text/event-stream")


@router.post("/experiments/{id}/cancel")
def cancel(id: Id, service: TheService) -> ExperimentStatus:
    """Stop the work and keep what is done. An experiment that has ended stays as it is."""
    return service.cancel(id)


@router.post("/experiments/{id}/resume", status_code=202)
def resume(id: Id, service: TheService) -> ExperimentStatus:
    """Continue an experiment that has ended: compute the runs that are missing, failed or damaged."""
    return service.resume(id)


@router.delete("/experiments/{id}", status_code=204)
def delete(id: Id, service: TheService) -> None:
    """Stop the work, and remove the experiment and its store."""
    service.delete(id)
