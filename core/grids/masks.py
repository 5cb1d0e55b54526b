"""Masks as text, so that a spec can hold them."""

import base64
import binascii
import zlib

import numpy as np
from numpy.typing import NDArray

from ..errors import SpecError


def encoded(mask: NDArray[np.bool_]) -> str:
    return base64.b64encode(zlib.compress(np.packbits(mask, axis=None).tobytes())).decode()


def decoded(text: str, cells: int, where: str) -> NDArray[np.bool_]:
    """It never unpacks more than so many cells need."""
    size, unpacker = (cells + 7) // 8, zlib.decompressobj()
    try:
        packed = unpacker.decompress(base64.b64decode(text, validate=True), size + 1)
    except (binascii.Error, ValueError, zlib.error):
        packed = b""
    if len(packed) != size or not unpacker.eof:
        raise SpecError((where, f"is no mask of {cells:,} cells; make the grid again from its template"))
    return np.unpackbits(np.frombuffer(packed, np.uint8), count=cells).view(bool)
