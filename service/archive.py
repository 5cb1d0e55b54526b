"""A store as one zip file, made as it is sent."""

from collections.abc import Iterator

from zipstream import ZipStream

from ..worker.store import Store


def zipped(store: Store) -> Iterator[bytes]:
    """Every file is checked. A block that is pending when its turn comes is left out whole."""
    archive, pending = ZipStream(), False
    for key in store.all_keys():
        if key.startswith("status/c/") or not pending:
            content = store.read(key)
            pending = content is None and key.startswith("status/c/")
            if content is not None:
                archive.add(content, key)
                yield from archive.all_files()
    yield from archive.footer()
