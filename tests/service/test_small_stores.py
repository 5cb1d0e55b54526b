"""A small store is described and read without xarray, and is as xarray would have it."""

import json

import numpy as np
import pytest
import twinrun
import xarray as xr
from specs import small
from twinrun.worker.store import template
from twinrun.worker.store.chunks import ZSTD
from twinrun.worker.store.reading import Store
from zarr.codecs import ZstdCodec


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """It has several blocks along the points and the members, and one of them is pending."""
    place = tmp_path_factory.mktemp("small") / "results.zarr"
    spec = small(ensemble__members=7) | {"sweep": {"filter.gain": [1, 2, 3]}, "save": ["estimate"]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TWINRUN_BLOCK_RUNS", "3")
        twinrun.run(spec, place)
    (place / "status/c/1/1").unlink()
    return Store(str(place))


def test_every_array_is_that_of_xarray(store, monkeypatch):
    expected = store.open().load()
    monkeypatch.delattr(xr, "open_zarr")
    fresh = Store(store.location)
    for name, variable in expected.variables.items():
        np.testing.assert_array_equal(fresh.read(name), variable.values, strict=True)
    assert (fresh.read("status") == -1).sum() == 3


@pytest.mark.parametrize(
    "key",
    [
        (2, 6, 0, 0),
        (np.intp(1), [4, 0], -1, slice(2)),
        (-1, slice(1, None, 2)),
        (slice(None, None, -1), slice(0, 7, 5), -1),
        (np.array([2, 0, 2]), np.array([6, -3, 1]), np.array([1])),
        (slice(1, 1), np.array([], int)),
    ],
)
def test_any_part_is_that_of_xarray(store, key):
    found, expected = store.read("estimate", *key), store.dataset["estimate"].variable[key].values
    np.testing.assert_array_equal(found, expected, strict=True)
    assert found.flags.writeable


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_root_is_that_which_xarray_writes(tmp_path):
    def array(name, sizes, kind, shards=None):
        attributes = (("long_name", name),)
        return template._Array(
            name, (*sizes,), (*sizes.values(),), np.dtype(kind), (1,) * len(sizes), attributes, shards
        )

    def variable(array):
        encoding = {"chunks": array.chunks, "shards": array.shards, "compressors": ZstdCodec(**ZSTD)}
        encoding["fill_value"] = {"status": -1}.get(array.name, np.nan if array.dtype == float else None)
        values = np.full(array.shape, "" if array.dtype == object else 0, array.dtype)
        return xr.Variable(array.dims, values, dict(array.attributes), encoding)

    runs = {"point": 2, "member": 3}
    variables = [array("status", runs, "int8"), array("error", runs | {"time": 5}, float, (1, 1, 5))]
    coordinates = [
        array(name, {"point": 2}, kind) for name, kind in [("point", int), ("b", bool), ("Case", object)]
    ]
    coordinates += [
        array("data_time", {"time": 5}, int),
        array("inputs", {"input_time": 4, "input": 2}, float),
    ]
    parts = ({each.name: variable(each) for each in arrays} for arrays in (variables, coordinates))
    xr.Dataset(*parts).to_zarr(tmp_path, mode="w", zarr_format=3, consolidated=True)
    found = json.loads(json.dumps(template._consolidated(variables, coordinates)))
    assert found == json.loads((tmp_path / "zarr.json").read_text())
