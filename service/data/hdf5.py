"""What an HDF5 file must be for the service to open it."""

import math

import h5py

from ...core.errors import SpecError
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits
from .room import check_memory

_TEXT_BYTES = 100  # the memory for a value that is a text
_DEEPEST = 8


def _memory(item: h5py.Dataset) -> int:
    """A chunk is unpacked whole. So is a coordinate."""
    each = _TEXT_BYTES if item.dtype.hasobject else item.dtype.itemsize
    whole = (item.size or 0) * (each + 16) if item.ndim == 1 or item.dtype.kind not in "fiu" else 0
    return max(whole, 4 * each * math.prod(item.chunks or [0]))


def _size(group: h5py.Group, depth: int, limits: Limits) -> int:
    total = 0
    for name in map(str, group):
        item = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
        is_dataset = isinstance(item, h5py.Dataset)
        if item is None or depth > _DEEPEST or (is_dataset and (item.external or item.is_virtual)):
            raise SpecError((FIELD, f"has a link at {name[:40]!r}; save a file that holds all its values"))
        if is_dataset:
            check_memory(_memory(item), limits, "save fewer times, in smaller chunks")
            total += 8 * (item.size or 0)
        elif isinstance(item, h5py.Group):
            total += _size(item, depth + 1, limits)
    return total


def check(file: h5py.File, limits: Limits) -> None:
    """HDF5 can point to other files, which an upload must not make the service read."""
    limits.enforce("dataset_bytes", _size(file, 0, limits), FIELD)
