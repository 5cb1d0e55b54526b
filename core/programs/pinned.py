"""A file that a program needs, known by its digest, so that any process can tell whether it has the same."""

import atexit
import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, lru_cache
from pathlib import Path
from typing import IO, NamedTuple, Self

from ..errors import InputError

Fetch = Callable[[str], AbstractContextManager[IO[bytes]]]
"""Opens a copy of the file with this digest. It is empty if there is none."""

_fetching = threading.Lock()


@lru_cache(maxsize=4096)
def _digest_of_version(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_of(path: Path) -> str:
    """The file is read again only once it has changed."""
    now = path.stat()
    return _digest_of_version(path, (now.st_ino, now.st_size, now.st_mtime_ns, now.st_ctime_ns))


@cache
def _folder_of_copies() -> Path:
    folder = tempfile.mkdtemp(prefix="twinrun-program-")
    atexit.register(lambda pid: pid == os.getpid() and shutil.rmtree(folder, True), os.getpid())
    return Path(folder)


class Pinned(NamedTuple):
    path: str
    """Absolute, on the machine on which it was pinned."""
    name: str
    digest: str
    is_executable: bool

    @classmethod
    def of(cls, path: Path, name: str = "") -> Self:
        try:
            return cls(str(path.absolute()), name or path.name, digest_of(path), os.access(path, os.X_OK))
        except OSError as error:
            raise InputError(f"cannot read {path.absolute()}: {error.strerror}") from None

    def _is_at(self, path: Path) -> bool:
        try:
            return digest_of(path) == self.digest
        except OSError:
            return False

    def found(self, fetch: Fetch | None = None) -> Path:
        """Its own path if that still has these bytes, or else a copy that does."""
        if self._is_at(own := Path(self.path)):
            return own
        if fetch is None:
            change = "has changed" if own.exists() else "has gone"
            raise InputError(f"{own} {change} since twinrun.program was called; call that again")
        copy = _folder_of_copies() / self.digest / Path(self.name).name
        with _fetching:
            if not self._is_at(copy):
                self._download(fetch, copy)
        return copy

    def copy_to(self, folder: Path, fetch: Fetch | None) -> None:
        """The copy is never read-only, since Windows could then not remove it."""
        copy = folder / self.name
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(self.found(fetch), copy)
        if self.is_executable:
            copy.chmod(0o700)

    def _download(self, fetch: Fetch, copy: Path) -> None:
        copy.parent.mkdir(parents=True, exist_ok=True)
        with fetch(self.digest) as source, copy.open("wb") as target:
            shutil.copyfileobj(source, target)
        if not self._is_at(copy):
            copy.unlink()
            cause = f"{self.path} is absent or different here, and so is the store's copy"
            raise InputError(f"{cause}; run the spec again, which renews that copy")
        copy.chmod(0o700 if self.is_executable else 0o600)
