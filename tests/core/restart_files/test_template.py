import pickle
from concurrent.futures import ThreadPoolExecutor

import netCDF4
import numpy as np
import pytest
import xarray as xr
from twinrun.core.restart_files import RestartFileError, Template

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4_CLASSIC", "NETCDF4"]
LAT, LON, DEPTH = [30.0, 10.0, -10.0, -35.0], [170.0, 175.0, 180.0, 185.0, 190.0], [5.0, 20.0, 100.0]
TEMP = 10 + np.arange(60.0).reshape(3, 4, 5) / 4
TEMP[:, 0, 0] = TEMP[2, 1] = np.nan
SSH = np.arange(20.0).reshape(4, 5) / 8
SSH[0, :2] = np.nan
STATE = np.concatenate([SSH[~np.isnan(SSH)], TEMP[~np.isnan(TEMP)]])


def put(file, name, dimensions, values, dtype="f8", fill=None, **attributes):
    variable = file.createVariable(name, dtype, dimensions, fill_value=fill)
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    variable[...] = values


def ocean(path, format="NETCDF4", order=("time", "k", "row", "column")):
    """A packed temperature with levels, and a single-precision height without."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.title = "an ocean"
        for name, length in {"time": None, "k": 3, "row": 4, "column": 5}.items():
            file.createDimension(name, length)
        put(file, "time", ["time"], [7.0], units="days since 2000-01-01")
        put(file, "k", ["k"], DEPTH, positive="down")
        put(file, "row", ["row"], LAT, units="degrees_north")
        put(file, "column", ["column"], LON, units="degree_E")
        put(file, "step", [], 12, "i4")
        packed = np.nan_to_num((TEMP - 10) * 4, nan=-999)[None]
        packed = packed.transpose([("time", "k", "row", "column").index(each) for each in order])
        put(file, "temp", order, packed, "i2", -999, scale_factor=0.25, add_offset=10.0)
        put(
            file,
            "ssh",
            ["time", "row", "column"],
            np.nan_to_num(SSH, nan=1e20)[None],
            "f4",
            missing_value=1e20,
        )
        put(file, "salt", ["time", "row", "column"], 35 + SSH[None])
    return path


def saved(path, variables, coordinates=None, **options):
    xr.Dataset(variables, coordinates).to_netcdf(path, engine="h5netcdf", **options)
    return path


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("order", [("time", "k", "row", "column"), ("time", "column", "k", "row")])
def test_a_copy_differs_only_in_the_state(tmp_path, format, order):
    path = ocean(tmp_path / "a.nc", format, order)
    before = path.read_bytes()
    template = pickle.loads(pickle.dumps(Template.open(path, ["ssh", "temp"])))
    assert template.is_spherical
    assert {axis: list(each) for axis, each in template.coordinates.items()} == {
        "z": DEPTH,
        "y": LAT,
        "x": LON,
    }
    np.testing.assert_array_equal(template.read(), STATE)
    template.write(tmp_path / "b.nc", STATE + 0.5)
    assert path.read_bytes() == before
    with netCDF4.Dataset(tmp_path / "b.nc") as file:
        assert file.data_model == format
    raw = {"decode_cf": False, "engine": "netcdf4"}
    expected = xr.load_dataset(path, **raw)
    expected.temp.values[expected.temp.values != -999] += 2
    expected.ssh.values[expected.ssh.values < 1e19] += 0.5
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "b.nc", **raw), expected)
    if format.startswith("NETCDF3"):
        template.write(tmp_path / "c.nc", STATE)
        assert (tmp_path / "c.nc").read_bytes() == before


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("kept", [0, 3, 40, 300, -200, -1])
def test_a_file_that_is_cut_short_is_refused(tmp_path, format, kept):
    template = Template.open(ocean(tmp_path / "a.nc", format), ["ssh", "temp"])
    (tmp_path / "b.nc").write_bytes(template.path.read_bytes()[:kept])
    with pytest.raises(RestartFileError, match=r"b\.nc .*(cut short|empty)"):
        template.read(tmp_path / "b.nc")


@pytest.mark.parametrize("value", [1e4, -1e4, np.nan, np.inf])
def test_a_value_that_a_packed_variable_cannot_hold_is_refused(tmp_path, value):
    template = Template.open(ocean(tmp_path / "a.nc"), ["ssh", "temp"])
    with pytest.raises(RestartFileError, match=r"stores temp as int16, from -8182 to 8201\.75"):
        template.write(tmp_path / "b.nc", np.append(STATE[:-1], value))
    assert not (tmp_path / "b.nc").exists()


def test_a_value_never_becomes_land(tmp_path):
    template = Template.open(ocean(tmp_path / "a.nc"), ["ssh", "temp"])
    at_fill = 10 - 999 / 4
    template.write(tmp_path / "b.nc", np.array([1e20, *STATE[1:-2], at_fill - 0.1, at_fill + 0.1]))
    state = template.read(tmp_path / "b.nc")
    np.testing.assert_allclose(state[[0, -2, -1]], [1e20, at_fill - 0.25, at_fill + 0.25], rtol=2e-7)


def test_unsigned_bytes(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("x", 3)
        put(file, "ice", ["x"], [-56, -1, 3], "i1", -1, _Unsigned="true", scale_factor=0.5)
    template = Template.open(tmp_path / "a.nc")
    assert template.read().tolist() == [100, 1.5]
    template.write(tmp_path / "b.nc", np.array([1.0, 127.0]))
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "b.nc", engine="scipy").ice, [1, np.nan, 127])


def test_a_changed_mask(tmp_path):
    template = Template.open(saved(tmp_path / "a.nc", {"h": (("y", "x"), SSH)}))
    flooded = saved(tmp_path / "b.nc", {"h": (("x", "y"), np.nan_to_num(SSH).T)})
    np.testing.assert_array_equal(template.read(flooded), template.read())
    with pytest.raises(RestartFileError, match=r"values of h where a\.nc has none"):
        template.read(flooded, same_ensemble=True)
    dry = saved(tmp_path / "c.nc", {"h": (("y", "x"), np.where(SSH == 1, np.nan, SSH))})
    with pytest.raises(
        RestartFileError, match=r"not finite in 1 of 18 cells, the first at the index \[1, 3\]"
    ):
        template.read(dry)


def test_an_output_needs_no_coordinates_but_may_not_have_others(tmp_path):
    template = Template.open(ocean(tmp_path / "a.nc"), ["ssh"])
    bare = saved(tmp_path / "b.nc", {"ssh": (("column", "row"), SSH.T)})
    np.testing.assert_array_equal(template.read(bare), template.read())
    flipped = saved(tmp_path / "c.nc", {"ssh": (("row", "column"), SSH)}, {"row": LAT[::-1]})
    with pytest.raises(RestartFileError, match="another grid"):
        template.read(flipped)
    with pytest.raises(RestartFileError, match=r"shape \(3, 5\)"):
        template.read(saved(tmp_path / "d.nc", {"ssh": (("row", "column"), SSH[1:])}))
    with pytest.raises(RestartFileError, match=r"none\.nc does not exist"):
        template.read(tmp_path / "none.nc")


def test_coordinates_in_two_dimensions(tmp_path):
    lon, lat = np.meshgrid(LON, LAT)
    variables = {"t": (("b", "a", "c"), TEMP.transpose(2, 1, 0)), "nav_lon": (("a", "b"), lon)}
    template = Template.open(saved(tmp_path / "a.nc", variables | {"nav_lat": (("a", "b"), lat)}), ["t"])
    assert template.is_spherical
    assert {axis: list(each) for axis, each in template.coordinates.items()} == {"y": LAT, "x": LON}
    np.testing.assert_array_equal(template.read(), TEMP[~np.isnan(TEMP)])
    with pytest.raises(RestartFileError, match="curvilinear"):
        Template.open(saved(tmp_path / "b.nc", variables | {"nav_lat": (("a", "b"), lat + lon / 9)}), ["t"])


def test_the_latest_record_is_the_state(tmp_path):
    content = ({"u": (("time", "x"), [[1.0, 2], [3, 4], [5, 6]])}, {"time": [2, 3, 1]})
    template = Template.open(saved(tmp_path / "a.nc", *content, unlimited_dims=["time"]))
    assert template.read().tolist() == [3, 4]
    template.write(tmp_path / "b.nc", np.zeros(2))
    assert xr.load_dataset(tmp_path / "b.nc").u.values.tolist() == [[1, 2], [0, 0], [5, 6]]
    with pytest.raises(RestartFileError, match="3 times"):
        Template.open(saved(tmp_path / "c.nc", *content))


def test_single_numbers_as_variables(tmp_path):
    template = Template.open(saved(tmp_path / "a.nc", {"x": 1.0, "y": 2.0}), ["y", "x"])
    template.write(tmp_path / "b.nc", template.read() * 2)
    assert template.read(tmp_path / "b.nc").tolist() == [4, 2]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (None, "needs `variables`.*temp, ssh, salt"),
        (["sst"], "no variable 'sst'"),
        (["ssh", "step"], "one grid"),
    ],
)
def test_wrong_variables(tmp_path, variables, message):
    with pytest.raises(RestartFileError, match=message):
        Template.open(ocean(tmp_path / "a.nc"), variables)


@pytest.mark.parametrize("dtype", ["<f8", ">f8", ">f4"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("variables", [None, ["a", "b", "c"]])
def test_npy(tmp_path, dtype, order, variables):
    np.save(tmp_path / "a.npy", TEMP.astype(dtype, order=order))
    np.save(tmp_path / "expected.npy", (TEMP + 1).astype(dtype, order=order))
    template = Template.open(tmp_path / "a.npy", variables)
    assert template.shape == ((4, 5) if variables else (3, 4, 5))
    np.testing.assert_array_equal(template.read(), TEMP[~np.isnan(TEMP)])
    template.write(tmp_path / "b.npy", template.read() + 1)
    assert (tmp_path / "b.npy").read_bytes() == (tmp_path / "expected.npy").read_bytes()
    (tmp_path / "c.npy").write_bytes(template.path.read_bytes()[:-1])
    with pytest.raises(RestartFileError, match="cut short"):
        template.read(tmp_path / "c.npy")


def test_threads_share_a_template(tmp_path):
    template = Template.open(ocean(tmp_path / "a.nc"), ["ssh", "temp"])

    def there_and_back(n):
        template.write(tmp_path / f"{n}.nc", STATE + n)
        return template.read(tmp_path / f"{n}.nc")

    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_array_equal(list(pool.map(there_and_back, range(24))), STATE + np.c_[:24])


@pytest.mark.parametrize("limits", [{"valid_range": [-2.0, 40.0]}, {"valid_min": -2.0}])
def test_land_may_lie_outside_the_valid_range(tmp_path, limits):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("x", 4)
        put(file, "temp", ["x"], [3, -99, 5, 6], **limits)
    template = Template.open(tmp_path / "a.nc")
    assert template.read().tolist() == [3, 5, 6]
    template.write(tmp_path / "b.nc", np.array([-2.5, 1, 2]))
    assert template.read(tmp_path / "b.nc").tolist() == [-2.5, 1, 2]
