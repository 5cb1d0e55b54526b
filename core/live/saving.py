"""A live filter as one file: NumPy's `.npz`, with its spec as JSON and each field as a named array."""

import json
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from typing import BinaryIO

import numpy as np

from ..errors import InputError, SpecError
from ..spec.limits import Limits
from ..version import VERSION
from .filter import LiveFilter

FORMAT = 1
_KIND = "twinrun filter"
_HEADER = ("kind", "format", "version", "spec")
_DAMAGE = (EOFError, ValueError, KeyError, TypeError, OverflowError, MemoryError, RuntimeError, OSError)


def save(filter: LiveFilter, file: BinaryIO) -> None:
    header = zip(_HEADER, (_KIND, FORMAT, VERSION, json.dumps(filter.document)), strict=True)
    np.savez(file, allow_pickle=False, **dict(header), **filter.fields())  # type: ignore


def load(
    file: BinaryIO, name: str, limits: Limits, adapt: Callable[[object], object] = lambda spec: spec
) -> LiveFilter:
    """`name` stands for the file in messages. The saved spec goes through `adapt`."""
    try:
        with zipfile.ZipFile(file) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        limits.enforce("block_bytes", size, name, "load a smaller filter")
        file.seek(0)
        with np.load(file, allow_pickle=False) as saved:
            if "kind" not in saved or saved["kind"].item() != _KIND:
                raise InputError(f"{name} is no saved filter")
            if (format := int(saved["format"])) > FORMAT:
                raise InputError(f"{name} has format {format}, from a later twinrun; upgrade to read it")
            spec = json.loads(saved["spec"].item())
            fields = {key: saved[key].astype(float) for key in saved.files if key not in _HEADER}
            depth = int(fields.get("depth", 0))
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError) as error:
        raise InputError(f"{name} is no saved filter, or is damaged ({error})") from None
    limits.enforce("dimension", depth, name, "load a smaller filter")
    filter = LiveFilter(adapt(spec), limits, depth)
    try:
        filter.take_over(fields)
    except SpecError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} is damaged ({error})") from None
    return filter
