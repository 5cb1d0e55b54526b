"""Sending files: part of one, or a long one that may fail on its way."""

import logging
import re
from collections.abc import Iterator
from contextlib import suppress

from fastapi import HTTPException, Request

from ..core.errors import TwinrunError
from ..worker.errors import DamageError

_HELD_BACK = 2**22


def surely(pieces: Iterator[bytes], request: Request, if_cut: bytes = b"") -> Iterator[bytes]:
    """The start is made now, so that an early fault gets its status.

    After a later one the connection is broken off, and `if_cut` ends what was sent.
    """
    start = bytearray()
    for piece in pieces:
        start += piece
        if len(start) > _HELD_BACK:
            break

    def rest() -> Iterator[bytes]:
        yield bytes(start)
        try:
            yield from pieces
        except Exception as error:
            logging.getLogger("twinrun").error("%r is cut short: %s", request.url.path, error)
            with suppress(TwinrunError):
                if isinstance(error, DamageError):
                    request.app.state.service.mend(request.path_params["id"])
            yield if_cut
            raise ConnectionAbortedError("the download is cut short") from None

    return rest()


def part_of(content: bytes, range_header: str | None) -> tuple[bytes, int, dict[str, str]]:
    """The body, status and headers that answer a Range header, which a reader of shards sends."""
    asked, size = re.fullmatch(r"bytes=(\d{0,18})-(\d{0,18})", range_header or "", re.ASCII), len(content)
    if not asked or not any(asked.groups()):
        return content, 200, {"Accept-Ranges": "bytes"}
    first, last = asked.groups()
    start, stop = (
        (int(first), min(int(last or size) + 1, size)) if first else (max(size - int(last), 0), size)
    )
    if start >= stop:
        raise HTTPException(416, "the range lies outside the file", {"Content-Range": f"bytes */{size}"})
    return content[start:stop], 206, {"Content-Range": f"bytes {start}-{stop - 1}/{size}"}
