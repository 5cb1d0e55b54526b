"""The files of one store, in a folder or under a URL."""

import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import fsspec
import fsspec.core

from ..core.errors import InputError

_PIECE = 2**20


class Files:
    def __init__(self, location: str) -> None:
        self.remote = "://" in location
        self.zarr: Any = location if self.remote else Path(location)
        """What to give xarray. A plain string with `::` in it would be read as a chain of URLs."""
        if location.lower().endswith(".zip"):
            self.zarr = f"zip::{location}"
        self._system: Any
        if not self.remote:
            self._system, self._root = fsspec.filesystem("file"), Path(location).absolute().as_posix()
            return
        try:
            self._system, self._root = fsspec.core.url_to_fs(location, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot use {location}: {error}; S3 needs the extra twinrun[s3]") from None

    def exists(self) -> bool:
        return self._system.exists(self._root)

    def names(self, folder: str = "") -> list[str]:
        """Every whole file below a folder of the store."""
        found = self._system.find(f"{self._root}/{folder}".rstrip("/"))
        return [path[len(self._root) + 1 :] for path in found if not path.endswith(".partial")]

    def size(self, name: str) -> int:
        info = self._system.info(f"{self._root}/{name}")
        if info["type"] != "file":
            raise FileNotFoundError(name)
        return info["size"]

    def read(self, name: str) -> Iterator[bytes]:
        with self._system.open(f"{self._root}/{name}") as file:
            while piece := file.read(_PIECE):
                yield piece

    def remove(self) -> None:
        if not self.exists():
            return
        if self.remote:
            self._system.rm(self._root, recursive=True)
        else:
            shutil.rmtree(self._root)

    def sweep(self) -> None:
        """Remove what a killed writer left. An object store never holds half a file."""
        for path in () if self.remote else Path(self._root).rglob("*.partial"):
            path.unlink(missing_ok=True)
