"""The file to which a filter's entries are appended before they are acknowledged.

A record is a mark, the length and the CRC-32 of its content, and the content: a line of JSON, and then the
arrays that it lists, as little-endian doubles.
"""

import json
import math
import os
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.live.entries import Entry
from .disk import DamagedError, write_whole

_MARK = b"twinrun1"
_HEAD = struct.Struct("<8sQI")


class Record(NamedTuple):
    first_row: int
    """How many rows the filter had taken before."""
    entry: Entry


def _encoded(record: Record) -> bytes:
    entry = record.entry
    arrays = {"rows": entry.rows}
    arrays |= {f"states/{name}": values for name, values in entry.states.items()}
    arrays |= {f"smoothed/{name}": values for name, values in entry.smoothed.items()}
    line = {
        "first_row": record.first_row,
        "measurements": entry.measurements,
        "warnings": entry.warnings,
        "shapes": {name: values.shape for name, values in arrays.items()},
    }
    numbers = (np.asarray(values, "<f8").tobytes() for values in arrays.values())
    content = b"".join([json.dumps(line, separators=(",", ":")).encode(), b"\n", *numbers])
    return _HEAD.pack(_MARK, len(content), zlib.crc32(content)) + content


def _decoded(content: bytes) -> Record:
    offset = content.index(b"\n") + 1
    line = json.loads(content[:offset])
    groups = {"": {}, "states": {}, "smoothed": {}}
    for path, shape in line["shapes"].items():
        group, _, name = path.rpartition("/")
        groups[group][name] = np.frombuffer(content, "<f8", math.prod(shape), offset).reshape(shape)
        offset += groups[group][name].nbytes
    entry = Entry(
        groups[""]["rows"], groups["states"], groups["smoothed"], line["measurements"], line["warnings"]
    )
    return Record(line["first_row"], entry)


def _content_at(data: bytes, offset: int) -> bytes | None:
    """None unless a whole record begins there."""
    start = offset + _HEAD.size
    if start > len(data):
        return None
    mark, length, checksum = _HEAD.unpack_from(data, offset)
    content = data[start : start + length]
    return content if mark == _MARK and len(content) == length and zlib.crc32(content) == checksum else None


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.size = 0
        """Of its whole records, once it has been read or begun."""

    def begin(self, record: Record) -> None:
        """Anew, with this record alone."""
        content = _encoded(record)
        write_whole(self._path, content)
        self.size = len(content)

    def read(self) -> list[Record]:
        """A last record that is not whole was never acknowledged. Any other such record is damage."""
        try:
            data = self._path.read_bytes()
        except FileNotFoundError:
            raise DamagedError(self._path) from None
        records, end = [], 0
        while content := _content_at(data, end):
            records.append(_decoded(content))
            end += _HEAD.size + len(content)
        later = end
        while (later := data.find(_MARK, later + 1)) > 0:
            if _content_at(data, later):
                raise DamagedError(self._path)
        if not records:
            raise DamagedError(self._path)
        self.size = end
        return records

    def append(self, record: Record) -> None:
        content = _encoded(record)
        try:
            with self._path.open("r+b") as file:
                file.seek(self.size)
                file.write(content)
                file.truncate()
                os.fsync(file.fileno())
        except OSError:
            with suppress(OSError):
                os.truncate(self._path, self.size)
            raise
        self.size += len(content)
