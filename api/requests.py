"""What routes take from a request."""

import io
import os
from collections.abc import AsyncIterator
from dataclasses import replace
from typing import IO, Annotated, Any

from fastapi import Depends, HTTPException, Path, Request
from fastapi.concurrency import run_in_threadpool

from ..core.errors import SpecError
from ..core.live.point import Checked, checked
from ..core.spec.reading import Syntax, decode, has_particle_files, naming_files, parse, plain, screen
from ..service.jobs.memory import check_start, start_bytes
from ..service.jobs.plan import Plan
from ..service.results.results import Results
from ..service.scratch import scratch
from ..service.service import Service
from .access import media_type
from .turns import Lane, turn

_SYNTAXES: dict[str, Syntax] = {
    "application/json": "json",
    "application/toml": "toml",
    **dict.fromkeys(["application/yaml", "application/x-yaml", "text/yaml", "text/x-yaml"], "yaml"),
}
_SMALL_BYTES, _SMALL_START_BYTES = 2**16, 2**23


async def _service(request: Request) -> Service:
    return request.app.state.service


Id = Annotated[
    str, Path(description="From the answer that started the experiment.", examples=["5f0c2a9b7d1e4c63"])
]
TheService = Annotated[Service, Depends(_service)]


async def limited_body(
    request: Request, service: Service, limit: str, remedy: str = "ask for less"
) -> AsyncIterator[bytes]:
    limits = service.settings.limits
    too_large = HTTPException(413, f"the body {limits.refusal(limit, None, remedy)}")
    if int(request.headers.get("content-length", 0)) > getattr(limits, limit):
        raise too_large
    size = 0
    async for piece in request.stream():
        size += len(piece)
        if size > getattr(limits, limit):
            raise too_large
        yield piece


def _text(body: IO[bytes]) -> str:
    body.seek(0)
    return decode(body.read())


def _checked(body: IO[bytes], syntax: Syntax, service: Service) -> Plan:
    plan = service.plan(parse(_text(body), syntax, service.settings.limits))
    check_start(plan, service.settings.limits)
    return plan


def _is_small(body: IO[bytes], syntax: Syntax, service: Service) -> bool:
    """Whether checking it takes little memory. What can be refused without waiting is refused here."""
    limits = service.settings.limits
    if body.seek(0, os.SEEK_END) > _SMALL_BYTES:
        screen(_text(body), syntax, limits)
        return False
    spec = plain(parse(_text(body), syntax, limits), limits)
    if len(str(spec)) > 2 * _SMALL_BYTES:  # by YAML's aliases
        return False
    if has_particle_files(spec):
        return False
    return all(service.datasets.is_small(section["data"]) for section in naming_files(spec))


def _syntax(request: Request) -> Syntax:
    if (syntax := _SYNTAXES.get(media_type(request))) is None:
        raise HTTPException(415, "set Content-Type to application/json, application/yaml or application/toml")
    return syntax


async def _plan(request: Request, service: TheService) -> AsyncIterator[Plan]:
    """Its turn lasts as long as the route, which may create the store."""
    syntax = _syntax(request)
    limits = service.settings.limits
    pieces = limited_body(request, service, "body_bytes")
    if syntax == "toml" and limits.toml_bytes < limits.body_bytes:
        pieces = limited_body(request, service, "toml_bytes", "send it as JSON")
    with scratch(_SMALL_BYTES) as body:
        async for piece in pieces:
            body.write(piece)
        async with turn(request, "screening"):
            small = await run_in_threadpool(_is_small, body, syntax, service)
        plan = None
        if small:
            async with turn(request, "spec"):
                plan = await run_in_threadpool(_checked, body, syntax, service)
                if start_bytes(plan) <= _SMALL_START_BYTES:
                    yield plan
                    return
        async with turn(request, "large"):
            yield plan or await run_in_threadpool(_checked, body, syntax, service)


PostedPlan = Annotated[Plan, Depends(_plan, scope="function")]


async def _unchecked(request: Request, service: TheService) -> dict[str, Any]:
    syntax = _syntax(request)
    body = io.BytesIO()
    limits = service.settings.limits
    async for piece in limited_body(request, service, "body_bytes"):
        if body.tell() + body.write(piece) > _SMALL_BYTES:
            raise HTTPException(413, f"this route takes a spec of at most {_SMALL_BYTES:,} bytes")
    async with turn(request, "screening"):
        spec = await run_in_threadpool(lambda: plain(parse(_text(body), syntax, limits), limits))
    if not isinstance(spec, dict) or len(str(spec)) > 2 * _SMALL_BYTES:  # by YAML's aliases
        raise SpecError(("", "is not a short mapping of keys to values"))
    return spec


PostedText = Annotated[dict[str, Any], Depends(_unchecked)]


async def _live_spec(request: Request, service: TheService) -> Checked:
    syntax, limits = _syntax(request), service.settings.limits
    with scratch(_SMALL_BYTES) as body:
        async for piece in limited_body(request, service, "toml_bytes" if syntax == "toml" else "body_bytes"):
            body.write(piece)
        async with turn(request, "screening"):
            small = await run_in_threadpool(_is_small, body, syntax, service)
        async with turn(request, "spec" if small else "large"):
            spec = await run_in_threadpool(lambda: parse(_text(body), syntax, limits))
            return await run_in_threadpool(lambda: checked(service.datasets.with_states(spec), limits))


PostedLiveSpec = Annotated[Checked, Depends(_live_spec)]


def results_and_lane(service: Service, id: str) -> tuple[Results, Lane]:
    results = replace(service.results(id), limits=service.settings.limits)
    return results, "results" if results.demand.is_small else "large"


async def _results(request: Request, id: Id, service: TheService) -> AsyncIterator[Results]:
    _, lane = await run_in_threadpool(results_and_lane, service, id)
    async with turn(request, lane):
        results, _ = await run_in_threadpool(results_and_lane, service, id)  # as they are after the wait
        yield results


TheResults = Annotated[Results, Depends(_results, scope="function")]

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
