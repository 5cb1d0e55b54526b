"""Files over HTTP, of which only a 404 means absence.

fsspec's own class takes any error for absence when it is asked whether a file exists, and never tries again.
"""

import asyncio
import json
import weakref
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import Any

import aiohttp
from fsspec.implementations.http import HTTPFileSystem

_PASSING = (408, 429, 500, 502, 503, 504)
_PAUSES = (0.1, 0.4, 1.5)
_TIMEOUT = aiohttp.ClientTimeout(sock_connect=10, sock_read=60)


def _refusal(response: aiohttp.ClientResponse, body: bytes) -> str:
    if response.status == HTTPStatus.UNAUTHORIZED:
        return f"{response.url} answered 401; use twinrun.Client's dataset or download, with the token"
    with suppress(ValueError, KeyError, TypeError):
        return f"{response.url} answered {response.status}: {json.loads(body)['detail']}"
    return f"{response.url} answered {response.status} {response.reason}"


class WebFiles(HTTPFileSystem):
    async def set_session(self) -> aiohttp.ClientSession:
        """fsspec leaves an asynchronous one open, and aiohttp complains of that when Python exits."""
        is_new = self._session is None
        session = await super().set_session()
        if is_new and self.asynchronous:
            weakref.finalize(self, self.close_session, asyncio.get_running_loop(), session)
        return session

    async def _ask_once(
        self, method: str, url: str, headers: Mapping[str, str]
    ) -> tuple[aiohttp.ClientResponse, bytes]:
        session = await self.set_session()
        headers = {**self.kwargs.get("headers", {}), **headers}
        async with session.request(method, url, headers=headers, timeout=_TIMEOUT) as response:
            body = await response.read()
        if response.status in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT):
            return response, body
        if response.status == HTTPStatus.NOT_FOUND:
            raise FileNotFoundError(url)
        raise (ConnectionError if response.status in _PASSING else OSError)(_refusal(response, body))

    async def _ask(
        self, method: str, url: str, headers: Mapping[str, str]
    ) -> tuple[aiohttp.ClientResponse, bytes]:
        for pause in _PAUSES:
            with suppress(ConnectionError, aiohttp.ClientConnectionError, aiohttp.ClientPayloadError):
                return await self._ask_once(method, url, headers)
            await asyncio.sleep(pause)
        return await self._ask_once(method, url, headers)

    async def _cat_file(self, url: str, start: int | None = None, end: int | None = None, **_: Any) -> bytes:
        is_whole = start is None and end is None
        headers = {} if is_whole else {"Range": await self._process_limits(url, start, end)}
        response, body = await self._ask("GET", url, headers)
        return body[start:end] if response.status == HTTPStatus.OK else body  # a server may ignore a range

    async def _info(self, url: str, **_: Any) -> dict[str, Any]:
        response, _body = await self._ask("HEAD", url, {"Accept-Encoding": "identity"})
        return {"name": url, "size": response.content_length, "type": "file"}

    async def _exists(self, path: str, strict: bool = True, **_: Any) -> bool:
        with suppress(FileNotFoundError):
            return bool(await self._info(path))
        return False
