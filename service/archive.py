"""A store as one zip file, made as it is sent."""

from collections.abc import Iterator

from zipstream import ZipStream

from ..worker.store import Store


def zipped(store: Store) -> Iterator[bytes]:
    """Status goes first, so that the copy of a store that is being written claims no more than it has."""
    store.dataset  # noqa: B018 - fails now, and not in mid-stream, if there is no store
    archive = ZipStream()
    for name in dict.fromkeys(store.files.names("status") + store.files.names()):
        archive.add(store.files.read(name), name)
    return iter(archive)
