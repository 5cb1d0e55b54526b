"""The web page, the interactive OpenAPI docs and the spec's schema. They hold no data, so they need no
token."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fastapi import APIRouter
from fastapi.responses import FileResponse

from ..core.errors import NotFoundError
from ..core.spec.catalog import spec_schema

router = APIRouter(include_in_schema=False)


def _installed(package: str, file: str) -> Path:
    """Found without importing the package."""
    found = find_spec(package)
    return Path(found.origin if found and found.origin else package).parent / file


_LIBRARIES = (
    _installed("plotly", "package_data/plotly.min.js"),
    _installed("swagger_ui", "static/swagger-ui-bundle.js"),
    _installed("swagger_ui", "static/swagger-ui.css"),
)
_FILES = {path.name: path for path in (*Path(__file__).with_name("static").iterdir(), *_LIBRARIES)}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# Both libraries set styles in the document. No script may be there.
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src blob: data:; frame-ancestors "
    "'none'; base-uri 'none'"
)


@router.get("/")
def index() -> FileResponse:
    return static("index.html")


@router.get("/docs")
def docs() -> FileResponse:
    return static("docs.html")


@router.get("/schema.json")
def schema() -> dict[str, Any]:
    return spec_schema()


@router.get("/static/{name}")
def static(name: str) -> FileResponse:
    if name not in _FILES or not _FILES[name].is_file():
        raise NotFoundError("the page has no such file")
    caching = "max-age=86400" if _FILES[name] in _LIBRARIES else "no-cache"
    headers = {"Content-Security-Policy": _POLICY, "Cache-Control": caching}
    return FileResponse(_FILES[name], headers=headers, media_type=_TYPES.get(_FILES[name].suffix))
