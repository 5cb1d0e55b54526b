"""What routes take from a request."""

from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Path, Request
from fastapi.concurrency import run_in_threadpool

from ..core.spec.reading import Syntax, decode, parse
from ..service.plan import Plan
from ..service.service import Service
from .access import media_type

_SYNTAXES: dict[str, Syntax] = {
    "application/json": "json",
    "application/toml": "toml",
    **dict.fromkeys(["application/yaml", "application/x-yaml", "text/yaml", "text/x-yaml"], "yaml"),
}


async def _service(request: Request) -> Service:
    return request.app.state.service


Id = Annotated[
    str, Path(description="From the answer that started the experiment.", examples=["5f0c2a9b7d1e4c63"])
]
TheService = Annotated[Service, Depends(_service)]


async def limited_body(request: Request, service: Service, limit: str) -> AsyncIterator[bytes]:
    limits = service.settings.limits
    too_large = HTTPException(413, f"the body {limits.refusal(limit)}")
    if int(request.headers.get("content-length", 0)) > getattr(limits, limit):
        raise too_large
    size = 0
    async for piece in request.stream():
        size += len(piece)
        if size > getattr(limits, limit):
            raise too_large
        yield piece


async def _plan(request: Request, service: TheService) -> Plan:
    syntax = _SYNTAXES.get(media_type(request))
    if syntax is None:
        raise HTTPException(415, "set Content-Type to application/json, application/yaml or application/toml")
    body = b"".join([piece async for piece in limited_body(request, service, "body_bytes")])
    return await run_in_threadpool(lambda: service.plan(parse(decode(body), syntax, service.settings.limits)))


PostedPlan = Annotated[Plan, Depends(_plan)]

_EXAMPLE = {
    "model": {"name": "lorenz96", "dim": 18},
    "observations": {"operator": {"kind": "fourier", "count": 8}},
    "filter": {"name": "tangent_splitting", "gain": 10},
    "ensemble": {"members": 16, "initial_std": 0.1},
    "time": {"dt": 0.01, "end": 100},
}
SPEC_BODY: dict[str, Any] = {
    "requestBody": {
        "required": True,
        "content": {
            kind: {"schema": {"$ref": "#/components/schemas/Spec"}, "example": _EXAMPLE}
            for kind in ("application/json", "application/yaml")
        },
    }
}
