"""The files of one store, in a folder, in a zip file or under a URL."""

import io
import os
import secrets
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from http import HTTPStatus
from operator import methodcaller
from pathlib import Path
from typing import IO, Any
from zipfile import BadZipFile

import fsspec
import fsspec.core

from ...core.errors import InputError, NotFoundError
from ..open_files import when_closed
from .errors import reaching

# botocore tries again after a 500 or a 503, which s3fs does not. A service keeps trying after that.
_S3_RETRIES = {"mode": "standard", "total_max_attempts": 3}
_S3 = {"config_kwargs": {"retries": _S3_RETRIES, "connect_timeout": 3, "read_timeout": 10}}
_S3_PARTS = {"chunksize": 2**23}  # bytes; ten parts of a large file are in memory at once
_S3_ROUNDS = 2  # s3fs repeats all of botocore's attempts after a timeout
_WEB = ("http://", "https://")


def _write_whole(path: str, write: Callable[[IO[bytes]], object]) -> None:
    """Without pathlib, which would take as long as the writing of a small file."""
    draft = f"{path}.{secrets.token_hex(4)}.partial"
    try:
        try:
            file = io.FileIO(draft, "w")
        except FileNotFoundError:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            file = io.FileIO(draft, "w")
        with io.BufferedWriter(file) as buffered:
            write(buffered)
        when_closed(os.replace, draft, path)
    except BaseException:
        with suppress(OSError):
            Path(draft).unlink()
        raise


def _remove_folder(path: str) -> None:
    """A worker may still be writing a block there, or taking it back."""
    for pause in (0, 0.1, 0.5, 2):
        time.sleep(pause)
        shutil.rmtree(path, ignore_errors=True)
        if not os.path.lexists(path):
            return
    shutil.rmtree(path)


class Files:
    def __init__(self, location: str, headers: Mapping[str, str] | None = None) -> None:
        """The `headers` go with each request over HTTP."""
        self.url = f"zip::{location}" if location.lower().endswith(".zip") else location
        self.local = self.url == location and "://" not in location
        self._headers = dict(headers or {})
        self._parts = _S3_PARTS if location.startswith("s3://") else {}
        self._system: Any
        if self.local:  # a name with `::` in it must not be read as a chain of URLs
            self._system = fsspec.filesystem("file")
            self.root = Path(location).absolute().as_posix()
            return
        try:
            self._system, self.root = self.connect(asynchronous=False)
        except (ImportError, ValueError) as error:
            raise InputError(f"cannot use {location}: {error}; S3 needs the extra twinrun[s3]") from None
        except (FileNotFoundError, BadZipFile) as error:
            # fsspec calls a zip file absent whatever kept it from an answer over HTTP.
            cause = error.__cause__ if location.startswith(_WEB) else None
            if cause and getattr(cause, "status", None) != HTTPStatus.NOT_FOUND:
                with reaching("read"):
                    raise cause from None
            raise NotFoundError(f"there is no twinrun store at {location}: {error}") from None

    def connect(self, asynchronous: bool) -> tuple[Any, str]:
        """The file system, and the store's path in it."""
        if self.url.startswith(_WEB):
            from .web import WebFiles  # aiohttp is slow to import

            return WebFiles(asynchronous=asynchronous, headers=self._headers), self.url.rstrip("/")
        is_s3 = self.url.startswith("s3://")
        options: dict[str, Any] = _S3 if is_s3 else {}
        system, root = fsspec.core.url_to_fs(
            self.url, asynchronous=asynchronous, use_listings_cache=False, **options
        )
        if is_s3:
            system.retries = _S3_ROUNDS
        return system, root

    @property
    def can_be_asynchronous(self) -> bool:
        return self._system.async_impl

    def _path(self, name: str) -> str:
        return f"{self.root}/{name}" if self.root and name else self.root or name

    def exists(self, name: str = "") -> bool:
        with reaching("read"):
            try:
                return bool(self._system.info(self._path(name)))  # `exists` would hide an outage
            except (FileNotFoundError, NotADirectoryError):
                return False

    def are_one(self, first: str, second: str) -> bool:
        """Whether the disk takes these two names for one folder."""
        with suppress(OSError):
            return self.local and Path(self._path(first)).samefile(self._path(second))
        return False

    def names(self, folder: str = "") -> list[str]:
        """Every whole file below a folder of the store."""
        with reaching("read"):
            found = self._system.find(self._path(folder))
        return [path.removeprefix(self.root).lstrip("/") for path in found if not path.endswith(".partial")]

    def read(self, name: str) -> bytes | None:
        with reaching("read"), suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError, KeyError):
            return self._system.cat_file(self._path(name))
        return None

    def read_many(self, names: Sequence[str]) -> list[bytes | None]:
        """As `read`, with an object store's requests side by side."""
        if self.local:
            return [*map(self.read, names)]
        options = {"max_concurrency": 1} if self._parts else {}  # or s3fs first asks for each file's size
        with reaching("read"):
            found = self._system.cat_ranges(
                [*map(self._path, names)], None, None, on_error="return", **options
            )
            for each in found:
                if isinstance(each, Exception) and not isinstance(each, FileNotFoundError):
                    raise each
        return [None if isinstance(each, Exception) else each for each in found]

    def write(self, files: Mapping[str, bytes]) -> None:
        """Each appears whole or not at all."""
        with reaching("write"):
            if not self.local:
                return self._system.pipe({self._path(name): data for name, data in files.items()})
            for name, data in files.items():
                _write_whole(f"{self.root}/{name}", methodcaller("write", data))
        return None

    def write_large(self, name: str, write: Callable[[IO[bytes]], object]) -> None:
        """As `write`, for a file that a function fills. It is never whole in memory."""
        with reaching("write"):
            if self.local:
                return _write_whole(f"{self.root}/{name}", write)
            with tempfile.TemporaryDirectory() as folder:
                _write_whole(draft := f"{folder}/draft", write)
                return self._system.put_file(draft, self._path(name), **self._parts)

    @contextmanager
    def opened(self, name: str) -> Iterator[IO[bytes]]:
        """As `read`, for a large file. An absent one is empty."""
        with ExitStack() as stack:
            file: IO[bytes] = io.BytesIO()
            with (
                reaching("read"),
                suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError, KeyError),
            ):
                path = self._path(name)
                if not self.local:
                    path = f"{stack.enter_context(tempfile.TemporaryDirectory())}/copy"
                    self._system.get_file(self._path(name), path, **self._parts)
                file = stack.enter_context(Path(path).open("rb"))
            yield file

    def discard(self, *names: str) -> None:
        for name in names:
            with reaching("write"), suppress(FileNotFoundError):
                when_closed(self._system.rm_file, self._path(name))

    def remove(self, folder: str = "") -> None:
        """By default the whole store."""
        if not self.exists(folder):
            return
        path = self._path(folder)
        with reaching("remove"), suppress(FileNotFoundError):
            _remove_folder(path) if self.local else self._system.rm(path, recursive=True)
        # s3fs hides the refusals within a bulk delete. A single delete raises, and gives the reason.
        for name in () if self.local else self.names(folder):
            with reaching("remove"), suppress(FileNotFoundError):
                self._system.rm_file(self._path(name))

    def sweep(self) -> None:
        """Remove what a killed writer left. An object store never holds half a file."""
        with suppress(OSError):
            for path in Path(self.root).rglob("*.partial") if self.local else ():
                path.unlink(missing_ok=True)

    def prune(self) -> None:
        """Remove empty folders, the store's own among them."""
        for folder, _, _ in os.walk(self.root, topdown=False) if self.local else ():
            with suppress(OSError):
                Path(folder).rmdir()
