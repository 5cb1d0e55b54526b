"""The folder for generated and compiled code. A change to core's sources starts a new one."""

import hashlib
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import platformdirs


@cache
def _sources_digest() -> str:
    digest = hashlib.sha256(llvmlite.__version__.encode())
    core = Path(__file__).parents[1]
    for path in sorted(core.rglob("*.py")):
        if not path.is_relative_to(core / "spec"):  # which has no kernels
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="twinrun-kernels-")


def cache_folder() -> Path:
    """Under the user's cache folder, or one for this process alone if that cannot be written."""
    root = os.environ.get("TWINRUN_CACHE_DIR") or platformdirs.user_cache_dir("twinrun")
    folder = Path(root, "kernels", _sources_digest())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        with suppress(OSError):
            folder = Path(_temporary_folder().name, "kernels", _sources_digest())
            folder.mkdir(parents=True, exist_ok=True)
    return folder
