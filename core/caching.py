"""Caches of results that may be large. All of them in a process share one limit in bytes."""

import dataclasses
import gc
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_MOST_BYTES = 2**29
LARGE_BYTES = 2**20
"""Smaller results are limited by their number alone."""
_WORTH_COLLECTING = 2**24


@dataclasses.dataclass(eq=False)
class _Entry:
    value: Any
    nbytes: int
    cache: "OrderedDict[Hashable, _Entry]"
    key: Hashable
    user: str | None = None


class _Thread(threading.local):
    user: str | None = None


_thread = _Thread()
_lock = threading.RLock()
_large: OrderedDict[_Entry, None] = OrderedDict()
"""The one that was used last comes last, as in each cache."""


def _nbytes(value: Any) -> int:
    """Of the arrays that it holds."""
    if isinstance(value, bytes):
        return len(value)
    if isinstance(value, dict):
        return _nbytes(tuple(value.values()))
    if isinstance(value, tuple):
        return sum(map(_nbytes, value))
    if dataclasses.is_dataclass(type(value)):
        return sum(_nbytes(getattr(value, field.name)) for field in dataclasses.fields(value))
    return getattr(value, "nbytes", 0)


def _drop(entry: _Entry) -> None:
    del entry.cache[entry.key]
    _large.pop(entry, None)


def _use(entry: _Entry) -> None:
    entry.user = _thread.user
    entry.cache.move_to_end(entry.key)
    if entry.nbytes >= LARGE_BYTES:
        _large.move_to_end(entry)


def _add(entry: _Entry, count: int) -> int:
    """It gives the bytes that were dropped. Each cache keeps its latest for this user, who needs it yet."""
    entry.cache[entry.key] = entry
    if entry.nbytes >= LARGE_BYTES:
        _large[entry] = None
    _use(entry)
    if len(entry.cache) > count:
        _drop(next(iter(entry.cache.values())))
    before = held = sum(each.nbytes for each in _large)
    for each in list(_large):
        is_latest = each is next(other for other in reversed(each.cache.values()) if other in _large)
        if held > _MOST_BYTES and not (is_latest and each.user == entry.user):
            _drop(each)
            held -= each.nbytes
    return before - held


def _collect(dropped: int) -> None:
    """Cycles of references would keep the arrays until Python happens to look."""
    if dropped >= _WORTH_COLLECTING:
        gc.collect()


def cached(count: int, nbytes: Callable[[Any], int] = _nbytes) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """As `lru_cache(count)`. `nbytes` measures a result; the arguments, which are kept too, are added."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        cache: OrderedDict[Hashable, _Entry] = OrderedDict()

        @wraps(function)
        def remembered(*arguments: P.args, **options: P.kwargs) -> T:
            key = arguments, *options.items()
            with _lock:
                if entry := cache.get(key):
                    _use(entry)
                    return entry.value
            value = function(*arguments, **options)
            entry = _Entry(value, nbytes(value) + _nbytes(key), cache, key)
            with _lock:
                dropped = 0 if key in cache else _add(entry, count)
            _collect(dropped)
            return value

        return remembered

    return decorate


@contextmanager
def used_by(user: str) -> Iterator[None]:
    """What this thread takes from the caches meanwhile is that user's, until another takes it."""
    outer, _thread.user = _thread.user, user
    try:
        yield
    finally:
        _thread.user = outer


def _drop_all_of(user: str | None) -> int:
    with _lock:
        entries = [each for each in _large if each.user == user]
        for each in entries:
            _drop(each)
    return sum(each.nbytes for each in entries)


def forget(user: str | None) -> None:
    """Drop a user's large results, or with None those that are nobody's."""
    _collect(_drop_all_of(user))
