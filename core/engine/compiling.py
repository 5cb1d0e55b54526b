"""Compile a kernel once per machine, and call it on buffers of lanes.

numba's cache needs a real file, takes no lock, misses changes in other files, and crashes on a damaged entry.
So each kernel gets a generated module, named after its record's layout, in a folder named after core's
sources, and a seal that holds the digest of what numba wrote. The cache only ever saves time.
"""

import hashlib
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from filelock import FileLock
from numba.core import config, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ..observing.sources import Data
from ..simd.buffers import method_on_buffers
from ..simd.cache import cache_folder
from ..simd.layouts import Layout

_MODULE = """\
from numba import njit


@njit(nogil=True, no_cfunc_wrapper=True)
def entry(groups, outputs, first, stops, positions, data):
    for n in range(len(groups)):
        advance((groups[n], outputs[n], first, stops, positions, data))
"""
_BUFFERS, _INTEGERS = types.float64[:, :, ::1], types.intp[::1]
_DATA = types.NamedUniTuple(types.float64[:, ::1], len(Data._fields), Data)
_ARGUMENTS = (_BUFFERS, _BUFFERS, types.intp, _INTEGERS, _INTEGERS, _DATA)
_SMALL = 200  # numbers in a run's record
_LOCK_SECONDS = 20  # its holder may be frozen

_loading = threading.Lock()
_loaded: dict[Layout, Callable[..., None]] = {}


def compiled(layout: Layout) -> Callable[..., None]:
    """Return `entry(groups, outputs, first, stops, positions, data)`, which advances each group of runs."""
    if layout not in _loaded:
        with _loading:
            if layout not in _loaded:
                _loaded[layout] = _load(layout)
    return _loaded[layout]


def is_compiling() -> bool:
    """Whether any thread of this process is loading or compiling a kernel."""
    return _loading.locked()


def is_compiled(layout: Layout) -> bool:
    with suppress(OSError):
        return layout in _loaded or _is_sealed(_path(layout), _cached_entry(layout))
    return False


def _path(layout: Layout) -> Path:
    """Machines of several kinds may share a cache."""
    target: Any = cpu_target.target_context
    machine = hashlib.sha256(repr((target.codegen().magic_tuple(), sys.version)).encode()).hexdigest()[:8]
    return cache_folder() / f"twinrun_{machine}_{layout.name}.py"


def _entry(layout: Layout) -> Any:
    path = _path(layout)
    module = sys.modules[path.stem] = ModuleType(path.stem)
    vars(module).update(advance=method_on_buffers(layout, "advance"))
    exec(compile(_MODULE, path, "exec"), vars(module))
    return module.entry


def _cached_entry(layout: Layout) -> Any:
    """It reads and writes numba's files beside the module, which numba wants to be there."""
    path = _path(layout)
    if not path.exists() or path.read_bytes() != _MODULE.encode():
        path.with_suffix(".seal").unlink(missing_ok=True)
        _write(path, _MODULE.encode())
    entry = _entry(layout)
    try:
        entry.enable_caching()
    except RuntimeError as error:  # numba finds no folder that it can write
        raise OSError(str(error)) from None
    return entry


def _write(path: Path, content: bytes) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _files(path: Path, entry: Any) -> list[Path]:
    return sorted(Path(entry.stats.cache_path).glob(f"{path.stem}.*.nb[ic]"))


def _digest(path: Path, entry: Any) -> bytes:
    return hashlib.sha256(b"".join(file.read_bytes() for file in _files(path, entry))).hexdigest().encode()


def _is_sealed(path: Path, entry: Any) -> bool:
    seal = path.with_suffix(".seal")
    return seal.exists() and seal.read_bytes() == _digest(path, entry)


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    """So that workers seldom compile the same kernel twice."""
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=_LOCK_SECONDS))
        yield


def _compile(entry: Any, layout: Layout) -> None:
    """A kernel is vectorised and tiled already, so more of LLVM's optimiser would only double the wait.

    It pays for a small one, whose numbers then stay in registers.
    """
    settings: Any = config
    with global_compiler_lock:
        before = settings.OPT, settings.LOOP_VECTORIZE
        settings.OPT, settings.LOOP_VECTORIZE = type(settings.OPT)(2 if layout.size < _SMALL else 1), False
        try:
            entry.compile(_ARGUMENTS)
        finally:
            settings.OPT, settings.LOOP_VECTORIZE = before


def _load(layout: Layout) -> Callable[..., None]:
    path, entry = _path(layout), None
    with _turn(path), suppress(OSError):  # the folder may be full
        entry = _cached_entry(layout)
        sealed = _is_sealed(path, entry)
        for file in () if sealed else _files(path, entry):
            file.unlink(missing_ok=True)
        _compile(entry, layout)
        if not (sealed and entry.stats.cache_hits):
            _write(path.with_suffix(".seal"), _digest(path, entry))
    if entry is None or not entry.signatures:
        entry = _entry(layout)
        _compile(entry, layout)
    entry.disable_compile()
    return entry
