"""An answer that is written to a scratch file and sent from there.

So a slow reader holds neither memory nor a turn, and a failure on the way still gets its status.
"""

from collections.abc import AsyncIterator, Iterable, Iterator
from typing import IO

from fastapi import Request
from fastapi.concurrency import iterate_in_threadpool, run_in_threadpool
from fastapi.responses import StreamingResponse

from ..service.scratch import scratch
from .turns import Lane, turn

_BLOCK = 2**18


def _blocks(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while block := file.read(_BLOCK):
            yield block


def spooled(pieces: Iterable[bytes], media_type: str) -> StreamingResponse:
    file = scratch(2**20)
    try:
        size = sum(map(file.write, pieces))
    except BaseException:
        file.close()
        raise
    return StreamingResponse(_blocks(file), 200, {"Content-Length": str(size)}, media_type)


async def in_turns(request: Request, lane: Lane, parts: Iterator[IO[bytes]]) -> AsyncIterator[bytes]:
    """The content of these files, each made in a turn of its own. The first is made before this returns."""

    async def made() -> IO[bytes] | None:
        async with turn(request, lane):
            return await run_in_threadpool(next, parts, None)

    async def content(part: IO[bytes] | None) -> AsyncIterator[bytes]:
        while part is not None:
            async for block in iterate_in_threadpool(_blocks(part)):
                yield block
            part = await made()

    return content(await made())
