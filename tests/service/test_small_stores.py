"""A small store is read without Zarr's reader, and gives what that does."""

import numpy as np
import pytest
import twinrun
import xarray as xr
from specs import small
from twinrun.worker.store.reading import Store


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


def test_the_dataset_is_that_of_xarray(store, monkeypatch):
    expected = store.open().load()
    monkeypatch.delattr(xr, "open_zarr")
    found = Store(store.location).dataset.load()
    xr.testing.assert_identical(found, expected)
    assert dict(found.dtypes) == dict(expected.dtypes) and (found["status"] == -1).sum() == 3


@pytest.mark.parametrize(
    "key",
    [
        (2, 6, 0, 0),
        (-1, slice(1, None, 2)),
        (slice(None, None, -1), slice(0, 7, 5), -1),
        (np.array([2, 0, 2]), np.array([6, -3, 1]), np.array([1])),
        (slice(1, 1), np.array([], int)),
    ],
)
def test_any_part_is_that_of_xarray(store, key):
    found, expected = (each["estimate"].variable[key].values for each in (store.dataset, store.open()))
    np.testing.assert_array_equal(found, expected, strict=True)
    assert found.flags.writeable
