"""Long answers, which are written to scratch files and sent from there.

So a slow reader holds neither memory nor a turn, and an early failure still gets its status.
"""

import logging
import re
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import suppress
from typing import IO

from fastapi import HTTPException, Request, Response
from fastapi.concurrency import iterate_in_threadpool, run_in_threadpool
from fastapi.responses import StreamingResponse

from ..core.errors import NotFoundError, TwinrunError
from ..service.scratch import blocks, scratch
from ..worker.store.errors import DamageError
from ..worker.store.reading import Store
from .turns import Lane, turn

_PART = 2**22


def spooled(pieces: Iterable[bytes], media_type: str) -> StreamingResponse:
    file = scratch(2**20)
    try:
        size = sum(map(file.write, pieces))
    except BaseException:
        file.close()
        raise
    return StreamingResponse(blocks(file), 200, {"Content-Length": str(size)}, media_type)


def in_parts(pieces: Iterator[bytes]) -> Iterator[IO[bytes]]:
    """As scratch files of a few MB."""
    file = scratch(2**20)
    for piece in pieces:
        file.write(piece)
        if file.tell() > _PART:
            yield file
            file = scratch(2**20)
    yield file


async def in_turns(
    request: Request, lane: Lane, parts: Iterator[IO[bytes]], if_cut: bytes = b""
) -> AsyncIterator[bytes]:
    """The content of these files, each made in a turn of its own. The first is made before this returns.

    After a later fault the connection is broken off, and `if_cut` ends what was sent.
    """

    async def made() -> IO[bytes] | None:
        async with turn(request, lane):
            return await run_in_threadpool(next, parts, None)

    async def content(part: IO[bytes] | None) -> AsyncIterator[bytes]:
        try:
            while part is not None:
                async for block in iterate_in_threadpool(blocks(part)):
                    yield block
                part = await made()
        except Exception as error:
            logging.getLogger("twinrun").error("%r is cut short: %s", request.url.path, error)
            with suppress(TwinrunError):
                if isinstance(error, DamageError):
                    await run_in_threadpool(request.app.state.service.mend, request.path_params["id"])
            yield if_cut
            raise ConnectionAbortedError("the download is cut short") from None

    return content(await made())


def _asked(range_header: str, size: int) -> range | None:
    """The bytes that a Range header asks for. None unless it is one range, and so is to be ignored."""
    asked = re.fullmatch(r"bytes=(\d{0,18})-(\d{0,18})", range_header, re.ASCII)
    if not asked or not any(asked.groups()):
        return None
    first, last = asked.groups()
    whole = range(size)
    span = whole[int(first) : int(last or size) + 1] if first else whole[max(size - int(last), 0) :]
    if not span:
        raise HTTPException(416, "the range lies outside the file", {"Content-Range": f"bytes */{size}"})
    return span


def file_of(store: Store, key: str, request: Request) -> Response:
    """All of a file, or the range that a reader of shards asks for. No more than that is read."""
    absent = NotFoundError("the store has no such key")
    range_header = request.headers.get("range", "")
    headers = {"Accept-Ranges": "bytes"}
    file = scratch(2**20)
    size, span = 0, None
    if range_header or request.method == "HEAD":
        if (size := store.size(key)) is None:
            raise absent
        span = _asked(range_header, size)
    if span:
        headers["Content-Range"] = f"bytes {span.start}-{span.stop - 1}/{size}"
    if request.method == "HEAD":
        length = len(span) if span else size
    elif span and len(span) < size:
        store.copy_part(key, size, span, file)
        length = len(span)
    elif store.copy(key, file):
        length = file.tell()
    else:
        raise absent
    headers["Content-Length"] = str(length)
    return StreamingResponse(blocks(file), 206 if span else 200, headers, "application/octet-stream")
