"""MATLAB's files, as named arrays."""

import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from shutil import copyfileobj
from typing import IO

import h5py
import numpy as np

from ...core.errors import SpecError
from ...core.observing.format import Format
from ...core.observing.table import FIELD
from ...core.spec.limits import Limits
from . import arrays, hdf5
from .arrays import Array
from .frame import Frame
from .room import NoRoomError

_NUMERIC = {
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
_CONVERTER = Path(__file__).with_name("matlab_to_npz.py")
_NO_ROOM = 3  # its exit code


def _read(found: list[Array], format: Format, limits: Limits) -> Frame:
    """A field of a struct goes by its own name, if no other has that."""
    if not found:
        remedy = "save a table with writetable, and a datetime as posixtime"
        raise SpecError((FIELD, f"holds no plain array of numbers; {remedy}"))
    lasts = [array.name.rpartition(".")[2] for array in found]
    if len(set(lasts)) == len(lasts):
        found = [Array(last, a.shape, a.dtype, a.load) for last, a in zip(lasts, found, strict=True)]
    return arrays.read(found, format, limits)


def _walk(group: h5py.Group, prefix: str = "") -> Iterator[Array]:
    for name, item in group.items():
        kind = item.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if isinstance(item, h5py.Group) and kind == "struct":
            yield from _walk(item, f"{prefix}{name}.")
        elif (
            kind in _NUMERIC
            and "MATLAB_empty" not in item.attrs
            and isinstance(item, h5py.Dataset)
            and not item.dtype.names
        ):
            yield Array(prefix + name, item.shape[::-1], item.dtype, lambda item=item: np.transpose(item[()]))


def read_hdf5(content: IO[bytes], format: Format, limits: Limits) -> Frame:
    """Version 7.3."""
    with h5py.File(content) as file:
        hdf5.check(file, limits)
        return _read(list(_walk(file)), format, limits)


def read(content: IO[bytes], format: Format, limits: Limits) -> Frame:
    """SciPy reads the earlier versions in a process of its own, since a damaged file can crash it."""
    with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as converted:
        copyfileobj(content, given)
        given.seek(0)
        command = [sys.executable, "-P", str(_CONVERTER), str(limits.table_bytes)]
        done = subprocess.run(command, stdin=given, stdout=converted, stderr=subprocess.PIPE, check=False)
        if done.returncode == _NO_ROOM:
            raise NoRoomError(
                (FIELD, limits.refusal("table_bytes", None, "save only the arrays that the spec uses"))
            )
        if done.returncode:
            raise ValueError(
                done.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it is damaged"
            )
        return _read(arrays.of_npz(zipfile.ZipFile(converted)), format, limits)
