"""A job's store, opened once in each process."""

import math

from ..core.caching import LARGE_BYTES, cached
from ..core.errors import NotFoundError
from .store.errors import StoreError
from .store.reading import Store


def _held_bytes(store: Store) -> int:
    """Once its coordinates are read, and the measurements among them."""
    shapes = (each["shape"] for each in store.arrays.values() if "point" not in each["dimension_names"])
    return LARGE_BYTES + 16 * sum(map(math.prod, shapes))


@cached(32, _held_bytes)
def store_of(job: str, location: str) -> Store:
    store = Store(location)
    try:
        store.times  # noqa: B018
    except NotFoundError as error:
        raise StoreError(f"cannot read the store, since {error}; every worker must reach it there") from None
    return store
