"""The FastAPI application, and its OpenAPI document."""

from collections.abc import Callable
from functools import cache
from typing import Any

from fastapi import Depends, FastAPI
from pydantic import TypeAdapter

from ..core.spec.schema import Spec
from ..core.version import VERSION
from ..service.service import Service
from . import datasets, experiments, filters, operations, page, problems, reference, results, views
from .access import admit
from .prefix import Prefixed
from .traffic import Traffic

_SCHEMAS = "#/components/schemas/{model}"
_PROBLEM = {
    "description": "A problem document (RFC 9457) that names the cause",
    "content": {problems.MEDIA_TYPE: {"schema": {"$ref": _SCHEMAS.format(model="Problem")}}},
}


def create_app(service: Service, closing: Callable[[], bool] = lambda: False) -> FastAPI:
    """`closing` tells open event streams that the server wants to stop."""
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(
        title="twinrun",
        version=VERSION,
        servers=[{"url": "."}],  # beside the document, wherever a proxy puts that
        docs_url=None,
        redoc_url=None,
        responses={"4XX": _PROBLEM, 503: _PROBLEM},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service, app.state.closing = service, closing
    app.state.traffic = Traffic()
    app.add_middleware(Prefixed)
    problems.install(app)
    for guarded in (experiments, results, views, filters, datasets, reference):
        app.include_router(guarded.router, dependencies=[Depends(admit)])
    app.include_router(operations.router)
    app.include_router(page.router)
    generate = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        """Specs and problems bypass FastAPI's own models, so it does not know their schemas."""
        document = generate()
        for kind in (Spec, problems.Problem):
            schema = TypeAdapter(kind).json_schema(ref_template=_SCHEMAS)
            document["components"]["schemas"] |= schema.pop("$defs") | {kind.__name__: schema}
        return document

    app.openapi = openapi
    return app
