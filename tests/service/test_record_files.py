"""Records in each kind of file, and on their way through a store."""

import numpy as np
import pandas as pd
import pytest
import twinrun
import xarray as xr
from twinrun.core.observing.record_rows import FIRST_COMPONENT, POSITION, STD, VALUE
from twinrun.core.spec.limits import DEFAULT
from twinrun.service.data.datasets import Datasets
from twinrun.tests.specs import changed, point_of, refusal

AXIS = {"points": 5, "length": 4, "periodic": False}
SPEC = {
    "model": {"name": "equations", "grid": {"x": AXIS, "y": AXIS}, "stencil": {"u": "-u", "h": "-h"}},
    "ensemble": {"initial": "0"},
    "filter": {"name": "enkf", "particles": 6, "localization_radius": 1},
    "observations": {"operator": {"kind": "points"}, "noise_std": 0.5},
    "time": {"dt": 0.1},
}
GRID = xr.DataArray(
    np.random.default_rng(0).normal(size=(2, 3, 4)),
    {"time": [0.1, 0.3], "y": [0.5, 2, 3], "x": [0, 1, 2.5, 4]},
    name="h",
).where(lambda values: values > -1)
LONG = GRID.to_series().dropna().reset_index()
STATIONS = GRID.stack(station=("y", "x")).reset_index("station")


def on(data, **changes):
    spec = changed(SPEC, **changes)
    return spec | {"observations": spec["observations"] | {"data": data}}


def read(data, **changes):
    """The time, y, x, value and first component of each record, in order."""
    table = point_of(on(data, **changes)).records.table
    rows = np.column_stack(
        [table.times, table.values[:, [POSITION + 1, POSITION + 2, VALUE, FIRST_COMPONENT]]]
    )
    return rows[np.lexsort(rows.T[::-1])]


def ragged(indexed):
    """As the CF conventions store stations that report at different times."""
    ordered = LONG.sort_values(["y", "x"])
    owners = ordered.groupby(["y", "x"]).ngroup().to_numpy()
    places = ordered.drop_duplicates(["y", "x"])
    link = (
        ("obs", owners, {"instance_dimension": "station"})
        if indexed
        else ("station", np.bincount(owners), {"sample_dimension": "obs"})
    )
    own = {"lon": ("station", places.x), "lat": ("station", places.y), "link": link}
    return xr.Dataset(own | {"time": ("obs", ordered.time), "h": ("obs", ordered.h)})


def tracks():
    """Each place of the grid as a track, padded where it has no value."""
    spread = {
        name: STATIONS[name].broadcast_like(STATIONS).where(STATIONS.notnull()) for name in ("time", "x", "y")
    }
    return xr.Dataset(
        {name: (("obs", "track"), each.values) for name, each in (spread | {"h": STATIONS}).items()}
    )


LAYOUTS = {
    "table": lambda: LONG.rename(columns={"h": "value"}).assign(field="h", station="A7")[::-1],
    "column of a field": lambda: LONG,
    "index": lambda: GRID.to_series(),
    "grid": lambda: GRID,
    "grid turned": lambda: GRID.transpose("x", "time", "y")[::-1, :, ::-1].rename(x="lon", y="latitude"),
    "grid with flags": lambda: xr.Dataset({"h": GRID, "h_qc": GRID * 0, "land": GRID[0].drop_vars("time")}),
    "stations": lambda: STATIONS.T,
    "contiguous": lambda: ragged(False),
    "indexed": lambda: ragged(True),
    "tracks": tracks,
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_records_are_placed_by_their_coordinates(layout):
    np.testing.assert_array_equal(read(LAYOUTS[layout]()), LONG.assign(first=25).to_numpy())


def test_a_packed_classic_file_with_dates(tmp_path):
    dated = STATIONS.rename("sst").assign_coords(
        time=pd.to_datetime(["2020-01-01 06:00", "2020-01-01 18:00"])
    )
    dataset = dated.to_dataset().assign(std=("station", np.full(12, 0.25)), group=("station", ["a", "b"] * 6))
    packing = {"sst": {"dtype": "int16", "scale_factor": 1e-3, "_FillValue": -999}}
    dataset.to_netcdf(path := tmp_path / "stations.nc", engine="scipy", encoding=packing)
    format = {"time_unit": "60 hours", "origin": "2020-01-01"}
    changes = {"observations__format": format, "observations__operator__field": "u"}
    np.testing.assert_allclose(read(str(path), **changes), LONG.assign(first=0), atol=1e-3)
    records = point_of(on(str(path), **changes)).records
    assert records.groups == ("a", "b") and (records.table.values[:, STD] == 0.25).all()


def test_several_variables_are_several_fields():
    both = xr.Dataset({"u": 2 * GRID, "h": GRID})
    found = read(both)
    np.testing.assert_array_equal(found[found[:, -1] == 0, 3], 2 * LONG.h)
    assert len(found) == 2 * len(LONG)
    assert "observations.columns" in refusal(on(both.rename(u="a", h="b")))


@pytest.mark.parametrize(
    ("dim", "words"), [("depth", "the model has no axis z"), ("member", "values along member")]
)
def test_a_further_dimension_must_be_settled(dim, words):
    thick = xr.concat([GRID + 1, GRID], pd.Index([5, 10], name=dim))
    assert words in refusal(on(thick))
    np.testing.assert_array_equal(read(thick, observations__format={"where": {dim: 10}}), read(GRID))


@pytest.mark.parametrize("simulate", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_store_keeps_its_records(simulate, tmp_path):
    frame = LONG.assign(group=np.resize(["ships", "buoys"], len(LONG)))
    frame.to_csv(path := tmp_path / "records.csv", index=False)
    spec = on(str(path), observations__simulate=simulate, observations__window=0.2, truth={"initial": "0"})
    twinrun.run(spec, tmp_path / "store.zarr")
    result = twinrun.open(tmp_path / "store.zarr")
    groups = result.statistics()["points"][0]["groups"]
    assert {name: each["count"] for name, each in groups.items()} == frame.group.value_counts().to_dict()
    assert ("analysis_rmse" in result.dataset) == simulate
    frame.replace({"group": {"ships": "tankers"}}).to_csv(path, index=False)
    with pytest.raises(twinrun.ConflictError, match="other measurements"):
        twinrun.run(spec, tmp_path / "store.zarr")


def test_a_service_takes_records_that_would_not_fit_as_a_wide_table(tmp_path):
    datasets = Datasets(tmp_path / "datasets", DEFAULT.model_copy(update={"columns": 8}))
    with datasets.draft() as draft:
        draft.write(GRID.to_netcdf(engine="scipy"))
        assert datasets.keep(draft)["rows"] == len(LONG)
