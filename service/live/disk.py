"""Writing that outlasts a kill or a power cut."""

import os
from pathlib import Path

from ...core.errors import ConflictError


class DamagedError(ConflictError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is missing or damaged; restore it from a copy, or delete the filter")


def sync_folder(folder: Path) -> None:
    """So that the names in it last. Windows cannot open a folder."""
    if os.name != "nt":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def write_whole(path: Path, content: bytes) -> None:
    """Whatever happens, the file has either its old content or this. It must have one writer at a time."""
    draft = path.with_name(f".{path.name}.draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError:
        draft.unlink(missing_ok=True)
        raise
    sync_folder(path.parent)
