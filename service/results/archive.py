"""A store as one zip file, made as it is sent."""

from collections.abc import Iterator

from zipstream import ZipStream

from ...worker.store.reading import Store
from ..scratch import blocks, scratch


def zipped(store: Store) -> Iterator[bytes]:
    """Every file is checked. A block that is pending when its turn comes is left out whole."""
    archive = ZipStream()
    pending = False
    for key in store.all_keys():
        if key.startswith("status/c/") or not pending:
            with scratch(2**20) as file:
                found = store.copy(key, file)
                pending = not found and key.startswith("status/c/")
                if found:
                    archive.add(blocks(file), key, size=file.tell())
                    yield from archive.all_files()
    yield from archive.footer()
