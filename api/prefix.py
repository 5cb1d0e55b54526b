"""Serving under a path prefix, behind a proxy that may or may not strip it."""

import re

from starlette.datastructures import Headers
from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from ..service.settings import PATH_PREFIX, Settings


def _prefix(scope: Scope) -> str:
    """The configured one, or else the one that the proxy names."""
    settings: Settings = scope["app"].state.service.settings
    named = settings.root_path or Headers(scope=scope).get("x-forwarded-prefix", "")
    return named.rstrip("/") if re.fullmatch(PATH_PREFIX, named) else ""


class Prefixed:
    """Middleware that gives requests their prefix, as ASGI's `root_path`."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not (prefix := _prefix(scope)):
            return await self._app(scope, receive, send)
        path = scope["path"]
        if path == prefix:  # the page's links are relative, and need the slash
            return await RedirectResponse(f"{prefix}/")(scope, receive, send)
        whole = path if path.startswith(f"{prefix}/") else prefix + path
        return await self._app({**scope, "root_path": prefix, "path": whole}, receive, send)
