"""Creating a store, and writing its blocks."""

import json
from collections.abc import Mapping
from typing import Any

from ...core.engine.simulate import Arrays
from ...core.inference.search import Search
from ...core.spec.experiment import Experiment
from ...core.spec.sizing import Sizing
from . import checksums, chunks, names
from .coordinates import along_points, coordinates_of
from .errors import StoreError
from .metadata import Block
from .reading import Store
from .template import UNFINISHED, coordinate_files, template

_ABSENT = "cannot write the store, since it is not there; check its disk or its server"


def _described(arrays: Mapping[str, Any]) -> dict[str, bytes]:
    return {f"{name}/zarr.json": json.dumps(array).encode() for name, array in arrays.items()}


def create(store: Store, experiment: Experiment, sizing: Sizing, block: tuple[int, int]) -> None:
    """Write the metadata and coordinates, the root last. Every run is pending."""
    coordinates = coordinates_of(experiment, sizing)
    root = template(experiment, sizing, block, coordinates)
    arrays = root["consolidated_metadata"]["metadata"]
    files = coordinate_files(arrays, experiment.files.table, coordinates)
    listed = checksums.listing(files, root["attributes"]["spec"])
    store.files.write(_described(arrays) | files | {checksums.COORDINATES: listed})
    store.files.write({"zarr.json": json.dumps(root).encode()})


def grow(store: Store, experiment: Experiment, progress: str) -> None:
    """Record a search's points and its answers so far. A reader with the earlier root can go on."""
    root = json.loads(store.root)
    root["attributes"]["search"], arrays = progress, root["consolidated_metadata"]["metadata"]
    longer = {name: array for name, array in arrays.items() if array["dimension_names"][:1] == ["point"]}
    for array in longer.values():
        array["shape"][0] = experiment.count
    require_same(store)
    points = {name: (("point",), values) for name, values in along_points(experiment).items()}
    store.files.write(coordinate_files(arrays, None, points) | _described(longer))
    store.files.write({"zarr.json": json.dumps(root).encode()})


def record_search(location: str, search: Search) -> None:
    """Unless the store has got further, as it has if this is a second start or a worker that was frozen."""
    store = Store(location)
    if not store.attributes():
        raise StoreError(_ABSENT)
    rows = search.trials.rows
    if search.finished or (len(rows) >= store.sizes["point"] and not store.is_finished):
        grow(store, search.experiment.trying(rows), json.dumps(search.progress()))


def _with_distinct_names(store: Store) -> Store:
    """An earlier release gave arrays names that some disks take for one. Their values are left to `mend`."""
    alike = {name for pair in names.alike(store.arrays) for name in pair}
    if not alike:
        return store
    root = json.loads(store.root)
    arrays = root["consolidated_metadata"]["metadata"]
    stored_as = names.portable(arrays)
    for name in alike:
        store.files.discard(*store.keys(name), f"{name}/zarr.json")
        if stored_as[name] != name:
            names.rename(arrays, name, stored_as[name])
    store.files.prune()
    store.files.write(_described(arrays))
    store.files.write({"zarr.json": json.dumps(root).encode()})
    return Store(store.location)


def mend(store: Store, experiment: Experiment, sizing: Sizing) -> None:
    """Write the coordinates again, which no block would. A search finds its points anew."""
    store = _with_distinct_names(store)
    if experiment.search:
        grow(store, experiment, json.dumps(UNFINISHED))
    fixed = {
        name: store.arrays[name] for name in store.arrays.keys() - checksums.growing(json.loads(store.root))
    }
    files = coordinate_files(fixed, experiment.files.table, coordinates_of(experiment, sizing, fixed))
    store.files.write(files | {checksums.COORDINATES: checksums.listing(files, store.attributes()["spec"])})


def encode(store: Store, block: Block, arrays: Arrays) -> dict[str, bytes]:
    """The block's files."""
    # Two writers that share a chunk would silently lose each other's rows.
    for indices, chunk, size in zip(block, store.block_shape, store.arrays["status"]["shape"], strict=True):
        if indices.start % chunk or indices.stop != min(indices.start + chunk, size):
            raise ValueError(f"{block} is not a whole chunk")
    return _encoded(store, block, arrays)


def _encoded(store: Store, block: Block, arrays: Arrays) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    arrays = {name: store.as_stored(name, values) for name, values in arrays.items()}
    for name, values in arrays.items():
        if chunks.is_plain(store.arrays[name]):
            files |= chunks.encoded(name, store.arrays[name], block.corner, values)
    if sharded := {name: store.arrays[name] for name in arrays if not chunks.is_plain(store.arrays[name])}:
        from . import shards  # whose libraries are slow to import

        metadata = _described(sharded) | {"zarr.json": store.root}
        files |= shards.encoded(store, block, {name: arrays[name] for name in sharded}, metadata)
    return files


def require_same(store: Store) -> None:
    """A worker that was frozen may come to write long after the store was deleted or replaced."""
    now = Store(store.location)
    if store.files.read("zarr.json") != store.root and not (
        store.is_search
        and now.attributes().get("spec") == store.attributes()["spec"]
        and now.block_shape == store.block_shape
    ):
        raise StoreError(_ABSENT)


def reopen(store: Store, block: Block) -> None:
    """Make a block that has failed or is damaged pending, before it streams."""
    require_same(store)
    place = store.place(block)
    store.files.discard(checksums.status_key(*place), checksums.list_key(*place))


def write_early(store: Store, block: Block, key: str, data: bytes) -> None:
    """A streamed chunk, unless another try has finished the block. Nobody reads it before its `status`."""
    require_same(store)
    if not store.files.exists(checksums.status_key(*store.place(block))):
        store.files.write({key: data})
        _require_root(store, key)


def write(store: Store, block: Block, files: dict[str, bytes], streamed: Mapping[str, int] = {}) -> None:
    """Unless the block has results. `streamed` has the checksums of the files that were written early."""
    require_same(store)
    if not store.holds(block):
        # What an earlier try streamed past this one's end would pass for damage.
        folders = ("/".join([name, "c", *store.place(block)]) for name in store.streamed)
        early = {key for folder in folders for key in store.files.names(folder)}
        store.files.discard(*early.difference(streamed))
        if not early.issuperset(streamed):
            raise StoreError("cannot finish a block, since the store has lost files of it; check its disk")
        sharded = {name for name, array in store.arrays.items() if not chunks.is_plain(array)}
        shards = [key for key in files if key.partition("/c/")[0] in sharded]
        _replace(store, block, files, tails={key: checksums.tail(files[key]) for key in shards}, **streamed)


def _replace(store: Store, block: Block, files: dict[str, bytes], /, **notes: object) -> None:
    """`status` goes first and comes back last, so a block that has it has everything."""
    place = store.place(block)
    status = checksums.status_key(*place)
    listed = checksums.list_key(*place)
    store.files.discard(status, listed)
    store.files.write({name: data for name, data in files.items() if name != status})
    store.files.write({listed: checksums.listing(files, store.attributes()["spec"], **notes)})
    store.files.write({status: files[status]})
    _require_root(store, *files, listed)


def _require_root(store: Store, *written: str) -> None:
    if not store.files.exists("zarr.json"):
        store.files.discard(*written)
        store.files.prune()
        raise StoreError("cannot write the store, since it has gone; check its disk or its server")


def rewrite(store: Store, block: Block, listed: bytes | None, arrays: Arrays, marks: list[int]) -> None:
    """A search's block, with more runs; unless another task has done so since it had this list."""
    files = _encoded(store, block, arrays)
    require_same(store)
    if store.listed(block) in (listed, None):
        _replace(store, block, files, trials=marks)
