"""Compile a kernel once per machine, and call it on buffers of lanes.

Its machine code is kept in a file that is named after its fingerprint, in a folder named after the compiler's
sources. The file begins with a digest of the rest, so that the cache can only ever save time.
"""

import ctypes
import gc
import hashlib
import threading
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from ..interrupts import check_interrupt, is_interruptible
from . import backend, machine
from .cache import cache_folder
from .callbacks import raise_waiting
from .checking import is_checking
from .entry import data_names, entry
from .errors import KernelFaultError
from .fingerprint import fingerprint
from .layouts import Layout
from .loading import Library

_SMALL = 200  # numbers in a run's record
_LOCK_SECONDS = 20  # its holder may be frozen
_LOOK_SECONDS = 0.1
_LONG_TEXT = 400_000  # characters of LLVM code, which take about a second
_DIGEST_BYTES = 32


class Compiled:
    """A record's `advance`, ready to call."""

    def __init__(self, code: bytes, tables: int) -> None:
        self._library = Library(code)
        self._tables = tables
        array = ctypes.py_object
        signature = ctypes.CFUNCTYPE(ctypes.c_char_p, array, array, ctypes.c_int64, *[array] * (2 + tables))
        self._entry = signature(self._library.entry)

    def __call__(
        self,
        groups: NDArray[np.float64],
        outputs: NDArray[np.float64],
        tick: int,
        stops: NDArray[np.intp],
        positions: NDArray[np.intp],
        data: tuple[NDArray[np.float64], ...],
    ) -> None:
        """Advance each group of runs, without the GIL. `groups` and `outputs` come from `aligned_zeros`."""
        tables = data[: self._tables]
        for array in (groups, outputs, stops, positions, *tables):
            if not (array.flags.c_contiguous and array.itemsize == 8 and array.ndim):
                raise TypeError("a kernel takes contiguous arrays of 8-byte numbers")
        self.unchecked(groups, outputs, tick, stops, positions, *tables)

    def unchecked(self, *arguments: int | NDArray[np.float64] | NDArray[np.intp]) -> None:
        """The same with the tables one by one, for a hurried caller that made every array itself."""
        try:
            fault = self._entry(*arguments)
        finally:
            raise_waiting()
        if fault:
            raise KernelFaultError(fault.decode())


_locks: dict[tuple[Layout, bool], threading.Lock] = defaultdict(threading.Lock)
_loaded: dict[tuple[Layout, bool], Compiled] = {}
_compiling: set[threading.Thread] = set()


@contextmanager
def compiling() -> Iterator[None]:
    """Around loading or compiling a kernel, or waiting for that."""
    _compiling.add(threading.current_thread())
    try:
        yield
    finally:
        _compiling.remove(threading.current_thread())


def is_compiling(thread: threading.Thread | None = None) -> bool:
    """By default, whether any thread of this process is."""
    return thread in _compiling if thread else bool(_compiling)


@contextmanager
def _holding(lock: threading.Lock) -> Iterator[None]:
    while not lock.acquire(timeout=_LOOK_SECONDS):
        check_interrupt()
    try:
        yield
    finally:
        lock.release()


class NotCompiledError(Exception):
    """A kernel is not in the cache, and this thread may not compile it."""


_may_compile = ContextVar("may_compile", default=True)


@contextmanager
def without_compiling() -> Iterator[None]:
    token = _may_compile.set(False)
    try:
        yield
    finally:
        _may_compile.reset(token)


def compiled(layout: Layout) -> Compiled:
    key = layout, is_checking()
    if key not in _loaded:
        if not (_may_compile.get() or is_compiled(layout)):
            raise NotCompiledError
        with compiling(), _holding(_locks[key]):
            if key not in _loaded:
                _loaded[key] = Compiled(_machine_code(*key), len(data_names(layout)))
    return _loaded[key]


def is_compiled(layout: Layout) -> bool:
    key = layout, is_checking()
    return key in _loaded or _kept(_path(*key)) is not None


def _path(layout: Layout, with_checks: bool) -> Path:
    """Machines of several kinds may share a cache."""
    kind = repr(
        (machine.TRIPLE, machine.CPU, machine.FEATURES, machine.WIDTH, llvm.llvm_version_info, with_checks)
    )
    prefix = hashlib.sha256(kind.encode()).hexdigest()[:8]
    return cache_folder() / f"{prefix}_{fingerprint(layout, with_checks)}.kernel"


def _kept(path: Path) -> bytes | None:
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(code := content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
            return code
    return None


def _keep(path: Path, code: bytes) -> None:
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):  # the folder may be full
        try:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _turn(path: Path) -> Iterator[None]:
    """So that workers seldom compile the same kernel twice."""
    with ExitStack() as stack:
        with suppress(OSError):
            for _ in range(round(_LOCK_SECONDS / _LOOK_SECONDS)):
                check_interrupt()
                with suppress(Timeout):
                    stack.enter_context(FileLock(path.with_suffix(".lock"), timeout=_LOOK_SECONDS))
                    break
        yield


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Translation makes many objects that live to its end. Searching them for garbage slows it by a fifth."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _machine_code(layout: Layout, with_checks: bool) -> bytes:
    """More of the optimiser pays only for a small kernel, whose numbers then stay in registers."""
    path = _path(layout, with_checks)
    with _turn(path):
        if (code := _kept(path)) is None:
            level = 0 if with_checks else 2 if layout.size < _SMALL else 1
            with _without_collecting():
                text = entry(layout, with_checks)
            is_apart = is_interruptible() and len(text) > _LONG_TEXT
            code = backend.machine_code(text, machine.CPU, machine.FEATURES, level, is_apart, check_interrupt)
            _keep(path, code)
    return code
