"""Who may call: the bearer token, and the checks that keep other sites' pages out."""

import ipaddress
import secrets
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from ..core.errors import InputError
from ..service.settings import Settings

_bearer = HTTPBearer(auto_error=False, description="Needed if the service was started with TWINRUN_TOKEN.")

# What a page on any site can send without the browser asking the service first.
_FORMS = ("application/x-www-form-urlencoded", "multipart/form-data", "text/plain")


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def check_exposure(settings: Settings) -> None:
    address = _address(settings.host)
    loopback = address.is_loopback if address else settings.host == "localhost"
    if not (loopback or settings.token or settings.allow_anonymous):
        raise InputError(
            f"{settings.host} can be reached from other machines; "
            "set TWINRUN_TOKEN, or pass --allow-anonymous to let anyone in"
        )


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def _is_allowed(host: str, settings: Settings) -> bool:
    """Another site can point its own name at this machine, but a bare address is never its name."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    allowed = {"localhost", settings.host, *settings.allowed_hosts.lower().replace(",", " ").split()}
    return name in allowed or bool(_address(name))


def _check_site(request: Request, settings: Settings) -> None:
    headers = request.headers
    host = headers.get("host", "")
    site = headers["origin"].partition("://")[2] if headers.get("origin") else host
    # A proxy may have replaced Host. No page can set these two headers in a request to another site.
    is_own = site in (host, headers.get("x-forwarded-host")) or headers.get("sec-fetch-site") == "same-origin"
    if not is_own:
        detail = "requests from another site's pages are not allowed; a proxy must pass on the Host header"
        raise HTTPException(403, detail)
    if not (_is_allowed(host, settings) and _is_allowed(site, settings)):
        raise HTTPException(403, "this Host is not allowed; add its name to TWINRUN_ALLOWED_HOSTS")


async def admit(
    request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> None:
    settings: Settings = request.app.state.service.settings
    if settings.token:
        given = credentials.credentials.encode("latin-1") if credentials else b""
        if not secrets.compare_digest(given, settings.token.get_secret_value().strip().encode()):
            detail = "the token is wrong or missing; send it as Authorization: Bearer, or set TWINRUN_TOKEN"
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    else:
        _check_site(request, settings)
    if request.method == "POST" and media_type(request) in _FORMS:
        detail = (
            f"{media_type(request)} is not accepted; set Content-Type, such as application/json for a spec"
        )
        raise HTTPException(415, detail)
