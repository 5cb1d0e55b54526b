"""Long answers, which are written to scratch files and sent from there.

So a slow reader holds neither memory nor a turn, and an early failure still gets its status.
"""

import logging
import re
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import suppress
from typing import IO

from fastapi import HTTPException, Request
from fastapi.concurrency import iterate_in_threadpool, run_in_threadpool
from fastapi.responses import StreamingResponse

from ..core.errors import TwinrunError
from ..service.scratch import blocks, scratch
from ..worker.store.errors import DamageError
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


def part_of(file: IO[bytes], range_header: str | None) -> StreamingResponse:
    """All of a file, or what a Range header asks for, as a reader of shards does."""
    asked = re.fullmatch(r"bytes=(\d{0,18})-(\d{0,18})", range_header or "", re.ASCII)
    size = file.tell()
    start = 0
    stop = size
    status = 200
    headers = {"Accept-Ranges": "bytes"}
    if asked and any(asked.groups()):
        first, last = asked.groups()
        start, stop = (
            (int(first), min(int(last or size) + 1, size)) if first else (max(size - int(last), 0), size)
        )
        if start >= stop:
            raise HTTPException(416, "the range lies outside the file", {"Content-Range": f"bytes */{size}"})
        status = 206
        headers = {"Content-Range": f"bytes {start}-{stop - 1}/{size}"}
    headers["Content-Length"] = str(stop - start)
    return StreamingResponse(blocks(file, start, stop), status, headers, "application/octet-stream")
