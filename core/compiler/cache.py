"""The folder for compiled code. A change to the compiler's sources starts a new one."""

import hashlib
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite
import platformdirs

_COMPILER = Path(__file__).parent


@cache
def sources_digest(folder: Path) -> str:
    digest = hashlib.sha256(llvmlite.__version__.encode())
    for path in sorted(folder.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _temporary_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="twinrun-kernels-")


def cache_folder() -> Path:
    """Under the user's cache folder, or one of this process's own if that cannot be written."""
    root = os.environ.get("TWINRUN_CACHE_DIR") or platformdirs.user_cache_dir("twinrun")
    folder = Path(root, "kernels", sources_digest(_COMPILER))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        with suppress(OSError):
            folder = Path(_temporary_folder().name, "kernels", sources_digest(_COMPILER))
            folder.mkdir(parents=True, exist_ok=True)
    return folder
