"""A Zarr store that reads nothing which fails its checksum."""

import json
import zlib
from collections.abc import AsyncIterator, Collection, Iterable, Mapping
from typing import IO, Any

import zarr  # as a whole and first, so that two threads cannot each import a part of it
import zarr.storage
from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.core.sync import sync

from .checksums import COORDINATES, TAIL_BYTES, damaged, growing, list_key, status_key, tail
from .errors import DamageError, StoreError, reaching
from .files import Files

_PIECE = 2**22
_SMALL_BYTES = 2**18


class _Folder(zarr.storage.LocalStore):
    """It reads a small file at once. Handing that to a thread, as Zarr does, takes ten times as long."""

    async def get(
        self, key: str, prototype: BufferPrototype | None = None, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        path = self.root / key
        try:
            if prototype and byte_range is None and path.stat().st_size < _SMALL_BYTES:
                return prototype.buffer.from_bytes(path.read_bytes())
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return None
        return await super().get(key, prototype, byte_range)

    async def exists(self, key: str) -> bool:
        return (self.root / key).is_file()


def _opened(files: Files) -> Store:
    if files.local:
        return _Folder(files.root, read_only=True)
    if not files.can_be_asynchronous:
        return zarr.storage.FsspecStore.from_url(files.url, read_only=True)
    system, root = files.connect(asynchronous=True)
    return zarr.storage.FsspecStore(system, read_only=True, path=root)


def _matches(sums: Mapping[str, Any], key: str, data: Buffer, byte_range: ByteRequest | None) -> bool:
    """As far as the list can tell."""
    if byte_range is None:
        return zlib.crc32(data.to_bytes()) == sums.get(key)
    listed = sums.get("tails", {}).get(key) if isinstance(byte_range, SuffixByteRequest) else None
    return listed in (None, tail(data.to_bytes()))


class CheckedStore(Store):
    """Read-only. A block with no `status` is pending and reads as empty, unless the store is `whole`."""

    supports_writes = supports_deletes = supports_listing = False  # type: ignore

    def __init__(self, files: Files, root: bytes, whole: bool, merged: Collection[str]) -> None:
        """The `merged` arrays have overwritten each other."""
        super().__init__(read_only=True)
        self._inner = _opened(files)
        self._root = root
        self._whole = whole
        self._merged = merged
        document = json.loads(root)
        attributes, arrays = document["attributes"], document["consolidated_metadata"]["metadata"]
        self._spec = zlib.crc32(attributes["spec"].encode())
        self._listed = attributes["format_version"] > 1
        self._of_runs = {
            name for name, array in arrays.items() if array["dimension_names"][1:2] == ["member"]
        }
        self._growing = growing(document)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CheckedStore) and self._inner == other._inner

    def read(self, key: str) -> bytes | None:
        data = sync(self.get(key, default_buffer_prototype()))
        return None if data is None else data.to_bytes()

    def copy(self, key: str, file: IO[bytes]) -> bool:
        return sync(self._copy(key, file))

    def size(self, key: str) -> int | None:
        return sync(self._checked_size(key))

    def copy_part(self, key: str, size: int, span: range, file: IO[bytes]) -> None:
        sync(self._copy_part(key, size, span, file))

    async def _read(self, key: str, byte_range: ByteRequest | None = None) -> Buffer | None:
        with reaching("read"):
            return await self._inner.get(key, default_buffer_prototype(), byte_range)

    async def _sums(self, key: str) -> dict[str, Any] | None:
        if not self._listed or (found := await self._read(key)) is None:
            return None
        try:
            sums = json.loads(found.to_bytes())
            if sums["spec"] == self._spec:
                return sums
        except (ValueError, KeyError, TypeError):
            pass
        raise damaged(key, "altered")

    async def _checked(self, key: str, byte_range: ByteRequest | None, list_name: str) -> Buffer | None:
        name = key.partition("/c/")[0]
        if name in self._merged:
            raise damaged(name, "in one folder with another array, since this disk takes their names for one")
        data = await self._read(key, byte_range)
        if name in self._growing:
            if data is None:
                raise damaged(key, "missing")
            return data
        sums = await self._sums(list_name)
        if self._listed and sums is None:
            raise damaged(list_name, "missing")
        # The first format has no lists, and leaves out a coordinate that is all zeros or all NaN.
        if data is None and (key in sums if sums else list_name != COORDINATES or key.startswith("time/")):
            raise damaged(key, "missing")
        if data is not None and sums and not _matches(sums, key, data, byte_range):
            raise damaged(key, "altered or cut short")
        return data

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if key == "zarr.json":
            return prototype.buffer.from_bytes(self._root)
        if "/c/" not in key:
            return await self._read(key, byte_range)
        block = self._block(key)
        if block and not await self._is_written(status_key(*block)):
            return None
        try:
            return await self._checked(key, byte_range, list_key(*block) if block else COORDINATES)
        except DamageError:
            await self._require_root()
            if block and not await self._is_written(status_key(*block)):  # it is being written again
                return None
            if block and self._growing:  # it may have been given more runs meanwhile
                return await self._checked(key, byte_range, list_key(*block))
            raise

    async def _copy(self, key: str, file: IO[bytes]) -> bool:
        """In pieces, since a file may be large. False if there is none, or if its block is pending."""
        crc = 0
        piece = await self.get(key, default_buffer_prototype(), RangeByteRequest(0, _PIECE))
        if piece is None:
            return False
        size = len(piece) if len(piece) < _PIECE or key == "zarr.json" else await self._size(key)
        while piece is not None and file.write(data := piece.to_bytes()):
            crc = zlib.crc32(data, crc)
            done = file.tell()
            piece = await self._read(key, RangeByteRequest(done, done + _PIECE)) if done < size else None
        if "/c/" in key and key.partition("/c/")[0] not in self._growing:
            block = self._block(key)
            sums = await self._sums(list_key(*block) if block else COORDINATES)
            if sums and crc != sums.get(key):
                raise damaged(key, "altered or cut short")
        return True

    async def _checked_size(self, key: str) -> int | None:
        """None if there is no such file, or if its block is pending."""
        if key == "zarr.json":
            return len(self._root)
        found = await self.get(key, default_buffer_prototype(), SuffixByteRequest(TAIL_BYTES))
        return None if found is None else await self._size(key)

    async def _copy_part(self, key: str, size: int, span: range, file: IO[bytes]) -> None:
        """Of a file of this `size`. A small one is read whole, so that it can be checked."""
        if size <= _SMALL_BYTES:
            if (data := await self.get(key, default_buffer_prototype())) is not None:
                file.write(data.to_bytes()[span.start : span.stop])
        else:
            for start in span[::_PIECE]:
                piece = await self._read(key, RangeByteRequest(start, min(start + _PIECE, span.stop)))
                file.write(b"" if piece is None else piece.to_bytes())
        if file.tell() != len(span):
            raise StoreError(f"{key} changed while it was read; ask again")

    async def _size(self, key: str) -> int:
        with reaching("read"):
            return await self._inner.getsize(key)

    def _block(self, key: str) -> tuple[str, ...]:
        """The row and column of a chunk's block; empty for a coordinate's."""
        name, _, place = key.partition("/c/")
        return tuple(place.split("/")[:2]) if name in self._of_runs and "/" in place else ()

    async def _require_root(self) -> None:
        """A disk that has gone is no damage."""
        if await self._read("zarr.json") is None:
            with reaching("read"):
                raise OSError("it is not there")

    async def _is_written(self, status: str) -> bool:
        if await self.exists(status):
            return True
        await self._require_root()
        if self._whole:
            raise damaged(status, "missing")
        return False

    async def exists(self, key: str) -> bool:
        with reaching("read"):
            return await self._inner.exists(key)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def set(self, key: str, value: Buffer) -> None:
        raise NotImplementedError

    async def delete(self, key: str) -> None:
        raise NotImplementedError

    def list(self) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError

    def list_dir(self, prefix: str) -> AsyncIterator[str]:
        raise NotImplementedError
