"""Copies of a program's files, for workers that share nothing but the store. They go with the checkpoints."""

import shutil
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import IO

from ...core.programs.executable import Executable
from .files import Files
from .metadata import CHECKPOINTS

_FOLDER = f"{CHECKPOINTS}/program"


def _opened(location: str, digest: str) -> AbstractContextManager[IO[bytes]]:
    return Files(location).opened(f"{_FOLDER}/{digest}")


def fetching_from(location: str, executable: Executable) -> Executable:
    """For a worker, which takes from this store any file that it lacks."""
    return replace(executable, fetch=partial(_opened, location))


def keep_files(files: Files, executable: Executable) -> None:
    for each in executable.pinned:
        with each.found().open("rb") as source:
            files.write_large(f"{_FOLDER}/{each.digest}", partial(shutil.copyfileobj, source))
