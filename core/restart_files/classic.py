"""How long a classic NetCDF file must be. The library reads zeros beyond the end of one that is cut short."""

import math
import os
from typing import BinaryIO

from .contents import RestartFileError

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """Reads the header in order, by the grammar in the NetCDF User's Guide, "File Format Specifications"."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        version = file.read(4)[3]
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def integer(self, size: int) -> int:
        digits = self.file.read(size)
        if len(digits) < size:
            raise RestartFileError("is cut short within its header")
        return int.from_bytes(digits, "big")

    def count(self) -> int:
        return self.integer(self.count_bytes)

    def entries(self) -> range:
        self.integer(4)  # the list's tag
        return range(self.count())

    def skip(self, item_bytes: int = 1) -> None:
        """Passes a name, or an attribute's values."""
        self.file.seek(_padded(self.count() * item_bytes), os.SEEK_CUR)

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip()
            self.skip(_TYPE_BYTES.get(self.integer(4), 1))


def least_length(file: BinaryIO) -> int:
    """In bytes, of a file that the library has opened."""
    header = _Header(file)
    records = header.count()
    lengths = []
    for _ in header.entries():
        header.skip()
        lengths.append(header.count())
    header.skip_attributes()
    ends, in_records = [], []
    for _ in header.entries():
        header.skip()
        shape = [lengths[header.count()] for _ in range(header.count())]
        header.skip_attributes()
        size = _TYPE_BYTES.get(header.integer(4), 1) * math.prod(length or 1 for length in shape)
        header.count()  # the size again, which overflows in a large variable
        end = header.integer(header.offset_bytes) + size
        if 0 in shape:
            in_records.append((end, size))
        else:
            ends.append(end)
    sizes = [size for _, size in in_records]
    stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
    if records:
        ends += [end + (records - 1) * stride for end, _ in in_records]
    return max([file.tell(), *ends])
