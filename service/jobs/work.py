"""The pieces of work that a job is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...worker.store.metadata import Block


@dataclass(frozen=True, eq=False)
class LocalTask:
    """Work that the service does itself, in a thread."""

    function: Callable[[], object]


@dataclass(frozen=True, eq=False)
class SearchTask:
    """A Dask task whose result a search needs. Its arguments follow the job's name and location."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    receive: Callable[[Any], None]


Work = Block | range | SearchTask | LocalTask
"""A range is of points to summarise."""
