"""The checksums of a store's files.

Zarr's own checksums show that a chunk is whole, but not that it is the right one, and a missing chunk reads
as NaN. So each block has a list of its files' CRC-32s, and the coordinates have another. A shard is read in
parts, so the list also has its *tail*: the checksum of its index, with which it ends.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any

from .errors import DamageError

FOLDER = "status/checksums"  # Zarr ignores a file inside an array's folder
COORDINATES = f"{FOLDER}/coordinates"
TAIL_BYTES = 4


def list_key(row: int | str, column: int | str) -> str:
    return f"{FOLDER}/{row}.{column}"


def status_key(row: int | str, column: int | str) -> str:
    return f"status/c/{row}/{column}"


def listing(files: Mapping[str, bytes], spec: str, /, **notes: object) -> bytes:
    """The spec is in it too, so that another experiment's block cannot pass for one of this. The sums of
    files that were streamed come as `notes`."""
    sums = {key: zlib.crc32(data) for key, data in {"spec": spec.encode(), **files}.items()}
    return json.dumps(sums | notes).encode()


def tail(shard: bytes) -> str:
    return shard[-TAIL_BYTES:].hex()


def growing(root: Mapping[str, Any]) -> set[str]:
    """The coordinates to which a search adds points. They are in no list, and have Zarr's checksums alone."""
    arrays = root["consolidated_metadata"]["metadata"] if "search" in root["attributes"] else {}
    return {name for name, array in arrays.items() if array["dimension_names"] == ["point"]}


def damaged(key: str, fault: str) -> DamageError:
    return DamageError(f"the store is damaged: {key} is {fault}")


def matches(listed: bytes, spec: str, key: str, data: bytes) -> bool:
    """Whether this list, of this experiment, has this file as it is."""
    try:
        sums = json.loads(listed)
        return sums["spec"] == zlib.crc32(spec.encode()) and sums[key] == zlib.crc32(data)
    except (ValueError, KeyError, TypeError):
        return False
