"""Each kind of file is read rightly, or refused with the key that settles it."""

import io
import pickle
import zipfile

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import twinrun
import xarray as xr
from twinrun.core.observing import columns
from twinrun.core.observing.format import Format
from twinrun.core.observing.overview import assumptions
from twinrun.core.spec.limits import DEFAULT, Limits
from twinrun.service.data import parse
from twinrun.service.data.datasets import is_small
from twinrun.service.data.room import NoRoomError

NAN = np.nan
T, X, Y = [1.0, 2.0, 3.0, 4.0], [1.5, 1.25, 1.75, 0.5], [20.5, 21.5, 19.5, 22.5]
TABLE, FRAME = np.column_stack([T, X, Y]), pd.DataFrame({"time": T, "x": X, "y": Y})
LONG = FRAME.melt("time")


def read(content, early=False, **format):
    content = content.encode() if isinstance(content, str) else bytes(content)
    return parse(content, Format(**format), DEFAULT, early=early)


def observed(table, names=("x", "y"), asked=None):
    """The times, and the values that a model with the variables x and y gets."""
    found = columns.match(table, asked, list(names), ("x", "y"), len(names))
    return np.column_stack([table.times, table.values[:, found]])


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def mat73(**arrays):
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512) as hdf5:
        for name, array in arrays.items():
            dataset = hdf5.create_dataset(name, data=np.atleast_2d(array).T, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + file.getvalue()[128:]


def netcdf(times, engine="h5netcdf", **attributes):
    values = {"x": ("time", np.arange(len(times), dtype=float))}
    return xr.Dataset(values, {"time": ("time", times, attributes)}).to_netcdf(engine=engine)


def lines(header, *times):
    return "\n".join([header, *(f"{time},{n}.5" for n, time in enumerate(times))])


SWAPPED = TABLE[:, [0, 2, 1]]
SAME = {
    "units in names": FRAME[["time", "y", "x"]].to_csv(index=False, header=["Time [s]", "Y [m/s]", "x(m)"]),
    "padded names": FRAME[["time", "y", "x"]].to_csv(index=False, header=["Year", " Y", " X"]),
    "pandas index beside a year": FRAME.rename(columns={"time": "year"}).to_csv(),
    "pandas index of chosen rows": FRAME.set_axis([3, 7, 8, 20]).to_csv(),
    "pandas index twice": pd.read_csv(io.StringIO(FRAME.to_csv())).to_csv(),
    "pandas times as index": pd.DataFrame(TABLE[:, 1:], index=T).to_csv(),
    "pandas numbered columns": pd.DataFrame(TABLE).to_csv(index=False),
    "R": '"","day","x","y"\n' + "".join(f'"{n}",{t},{x},{y}\n' for n, (t, x, y) in enumerate(TABLE, 1)),
    "R table": '"time" "y" "x"\n' + "".join(f'"{n}" {t} {y} {x}\n' for n, (t, x, y) in enumerate(TABLE, 1)),
    "savetxt, no name for time": saved(np.savetxt, SWAPPED, header="y x"),
    "savetxt": saved(np.savetxt, TABLE),
    "savetxt names": saved(np.savetxt, SWAPPED, header="year y x"),
    "savetxt unknown time": saved(np.savetxt, SWAPPED, header="Made on a Monday\nwhen y x"),
    "savetxt commas in names": saved(np.savetxt, SWAPPED, header="t, y, x"),
    "savetxt spaces in names": saved(np.savetxt, SWAPPED, header="t y x", delimiter=","),
    "savetxt units": saved(np.savetxt, SWAPPED, header="columns: t (s) y (m s-1) x [m]"),
    "savetxt prose": saved(np.savetxt, TABLE, header="the time varies\nmeasured at the pier, by day"),
    "long preamble": saved(np.savetxt, SWAPPED, header="a note, with 1 comma\n" * 600 + "t y x"),
    "percent comments": saved(np.savetxt, SWAPPED, header="run 7\nt y x", comments="% "),
    "fortran": saved(np.savetxt, TABLE).replace(b"e", b"D"),
    "units with digits": FRAME.to_csv(index=False).replace("y\n", "y\ns,1,1e-3\n"),
    "two rows of units": FRAME.to_csv(index=False).replace("y\n", "y\nTS,m,m\n,Avg,Smp\n"),
    "long": LONG.iloc[::-1].to_csv(index=False),
    "long with units": LONG.assign(unit=LONG.variable.map({"x": "m", "y": "s"})).to_csv(),
    "long, label first": LONG[["variable", "time", "value"]].to_csv(index=False, header=["what", "t", "v"]),
    "a row for each sensor": pd.concat([FRAME[["time", n]].assign(sensor=n) for n in "xy"]).to_csv(
        index=False
    ),
    "rows twice": pd.concat([FRAME, FRAME]).to_csv(index=False),
    "flags": FRAME.assign(flag=list("APAP"), weekday=list("MTMT")).to_csv(index=False),
    "npy": saved(np.save, TABLE),
    "npy in Fortran's order": saved(np.save, np.asfortranarray(TABLE, ">f4")),
    "npy along its rows": saved(np.save, TABLE.T),
    "npy of records": saved(np.save, FRAME[["y", "x", "time"]].to_records(index=False)),
    "npz": saved(np.savez, y=Y, x=X, t=T, dt=0.5),
    "npz from a solver": saved(np.savez_compressed, t=T, y=TABLE[:, 1:].T),
    "npz of one table": saved(np.savez, TABLE),
    "mat": saved(scipy.io.savemat, {"t": T, "y": TABLE[:, 1:], "note": "text"}, do_compression=True),
    "mat struct": saved(scipy.io.savemat, {"run": {"y": Y, "time": T, "x": X}}),
    "mat 7.3": mat73(t=T, obs=TABLE[:, 1:]),
    "parquet": FRAME[["y", "time", "x"]].to_parquet(row_group_size=3),
    "parquet with an index": FRAME.set_index("time").rename_axis(None).to_parquet(),
    "parquet with a range": FRAME[["x", "y"]].set_axis(pd.RangeIndex(1, 5, name="step")).to_parquet(),
    "parquet without dictionaries": LONG.to_parquet(
        use_dictionary=False, column_encoding={"variable": "DELTA_BYTE_ARRAY"}
    ),
    "parquet, long": LONG.astype({"variable": "category"}).to_parquet(),
}


@pytest.mark.parametrize("kind", SAME)
def test_every_kind_gives_the_same_measurements(kind):
    np.testing.assert_array_equal(observed(read(SAME[kind])), TABLE)


MONTH, DAY, HOUR = ({"time_unit": unit} for unit in ("month", "day", "hour"))
NOAA = """# Monthly means
#            decimal     monthly    de-season  #days  st.dev  unc. of
#             date       average     alized          of days  mon mean
 1958   11   1958.8740      313.33      315.21     -1   -9.99   -0.99
 1958   12   1958.9562      314.67      315.43     -1   -9.99   -0.99
 1959    2   1959.1260      316.49      315.84     -1   -9.99   -0.99
"""
BUOY = "#YY MM DD hh mm WSPD\n#yr mo dy hr mn m/s\n2023 12 31 23 30 5.1\n2024 01 01 01 00 MM\n"
DATES = pd.to_datetime(["2024-02-28", "2024-03-01"])
TIMES = [
    (lines("date,x", "2000-11", "2000-12", "2001-02"), MONTH, [0, 1, 3], "2001-02-01"),
    (lines("date,x", "2000-01-31", "2000-02-29", "2000-04-30"), MONTH, [0, 1, 3], "2000-04-30"),
    (lines("date,x", "2001-01-30", "2001-02-28", "2001-03-30"), MONTH, [0, 1, 2], "2001-03-30"),
    (lines("date,x", "2000-01-01", "2000-07-01"), {"time_unit": "year"}, [0, 0.5], "2000-07-01"),
    (
        lines("date,x", "2001-01-01", "2002-01-01"),
        {"time_unit": "year", "origin": 2000},
        [1, 2],
        "2002-01-01",
    ),
    (lines("date,x", "2000-01-01", "2000-01-02"), {"time_unit": "year"}, [0, 1 / 365.25], "2000-01-02"),
    (lines("month,x", "Dec 1999", "Feb 2000"), MONTH, [0, 2], "2000-02-01"),
    (lines("month,x", "Dec-99", "Jan-00", "Feb-00"), MONTH, [0, 1, 2], "2000-02-01"),
    (lines("period,x", "1999M12", "2000M02"), MONTH, [0, 2], "2000-02-01"),
    (lines("date,x", "12/1999", "2/2000"), MONTH, [0, 2], "2000-02-01"),
    (lines("date,x", "1999Q4", "2000Q2"), {"time_unit": "3 months"}, [0, 2], "2000-04-01"),
    (lines("date,x", 19580228, 19580329), {}, [0, 29], "1958-03-29"),
    (lines("date,x", 20240131, 20240201), HOUR | {"origin": 20240130}, [24, 48], "2024-02-01"),
    (lines("t,x", 199912, 200001), {}, [0, 1], "2000-01-01"),
    (lines("time,x", 2024013123, 2024020101), {}, [0, 2], "2024-02-01T01:00:00"),
    (lines("time,x", 202401312330, 202402010100), HOUR, [0, 1.5], "2024-02-01T01:00:00"),
    (lines("date,x", 2023365, 2024002), {}, [0, 2], "2024-01-02"),
    (lines("date,x", 31012024, "01022024"), {"date_order": "day_first"}, [0, 1], "2024-02-01"),
    (lines("t,x", 200001, 200002), {"time_counts": "numbers"}, [200001, 200002], "200002"),
    (lines("t,x", 200000, 200001, 200050), {}, [200000, 200001, 200050], "200050"),
    (lines("time,x", 1700000000, 1700003600), HOUR | {"origin": 1699996400}, [1, 2], "2023-11-14T23:13:20"),
    (lines("time,x", 1700000000000, 1700001800000), HOUR, [0, 0.5], "2023-11-14T22:43:20"),
    (lines("time,x", 1700000000, 1700003600), {"origin": 1700000000}, [0, 3600], "1700003600"),
    (
        lines("date,x", 45304, 45305.5),
        DAY | {"time_counts": "days since 1899-12-30"},
        [0, 1.5],
        "2024-01-14T12:00:00",
    ),
    (lines("time (min),x", 30, 90), HOUR, [0.5, 1.5], "90"),
    (lines("year,x", 1700, 1701.1), {"origin": 1700}, [0, 1.1], "1701.1"),
    (lines("year,T", 1700, 1701), {}, [1700, 1701], "1701"),
    (lines("time,x", "12:00:00", "12:00:30"), {"origin": "12:00:00"}, [0, 30], "43230"),
    (lines("year,month,x", "2000,11", "2000,12", "2001,2"), {}, [0, 1, 3], "2001-02-01"),
    (lines("Month,Year,x", "Nov,2000", "Dec,2000", "Feb,2001"), {}, [0, 1, 3], "2001-02-01"),
    (lines("year,month,x", "2000,11", "2000,12"), {"time_column": "year"}, [0, 1], "2000-12-01"),
    (lines("day,month,year,x", "28,2,2024", "1,3,2024"), {}, [0, 2], "2024-03-01"),
    (lines("year,doy,x", "2024,365", "2024,366", "2025,1"), {}, [0, 1, 2], "2025-01-01"),
    (lines("year,quarter,x", "2000,3", "2000,4", "2001,1"), {}, [0, 1, 2], "2001-01-01"),
    (lines("date,hour,x", "2024-01-01,22", "2024-01-01,24"), HOUR, [0, 2], "2024-01-02"),
    (lines("date,time,x", "2024-01-01,11:00 AM", "2024-01-02,1:00 PM"), HOUR, [0, 26], "2024-01-02T13:00:00"),
    ("time x\n2024-01-01 06:00 1\n2024-01-01 08:00 2", HOUR, [0, 2], "2024-01-01T08:00:00"),
    ("time,x\nUTC,1e-3\n2024-01-01T00:00Z,1\n2024-01-02T00:00Z,2", DAY, [0, 1], "2024-01-02"),
    (lines("date,time,x", "20240101,06:00", "20240101,07:30"), HOUR, [0, 1.5], "2024-01-01T07:30:00"),
    (lines("date,time,x", "20240101,0600", "20240101,0730"), HOUR, [0, 1.5], "2024-01-01T07:30:00"),
    (lines("anno,mese,x", "2000,11", "2000,12", "2001,1"), {}, [0, 1, 2], "2001-01-01"),
    (lines("index,t_sec,x", "0,0.5", "1,0.75"), {}, [0.5, 0.75], "0.75"),
    (lines("time,x", 1871, 1872), MONTH | {"origin": 1871}, [0, 12], "1872"),
    ("x,month,year\n3,11,2000\n2,12,2000\n4,1,2001", {}, [0, 1, 2], "2001-01-01"),
    (NOAA, {}, [0, 1, 3], "1959-02-01"),
    (BUOY, HOUR, [0, 1.5], "2024-01-01T01:00:00"),
    (netcdf([0, 1, 3], units="months since 1960-01-01"), {}, [0, 1, 3], "1960-04-01"),
    (netcdf([0.5, 1.5], units="months since 1960-01-01", calendar="360_day"), {}, [0, 1], "1960-02-16"),
    (netcdf([58, 59], "scipy", units="days since 2000-01-01", calendar="noleap"), DAY, [0, 1], "2000-03-01"),
    (
        netcdf([15.5, 45, 74.5], units="days since 1850-1-1", calendar="noleap"),
        MONTH,
        [0, 1, 2],
        "1850-03-16T12:00:00",
    ),
    (
        netcdf([60], units="days since 2000-1-1", calendar="360_day"),
        DAY | {"origin": "2000-02-30"},
        [1],
        "2000-03-01",
    ),
    (netcdf([17522904.0, 17522928], units="hours since 1-1-1 00:00:0.0"), DAY, [0, 1], "2000-01-02"),
    (netcdf(np.float32([0.1, 0.2]), units="seconds"), {}, [0.1, 0.2], "0.2"),
    (
        pd.DataFrame({"x": [1, 2]}, DATES.tz_localize("Etc/GMT-1")).to_parquet(),
        DAY,
        [0, 2],
        "2024-02-29T23:00:00",
    ),
    (pd.DataFrame({"x": [1, 2], "day": DATES.date}).to_parquet(), DAY, [0, 2], "2024-03-01"),
    (pd.DataFrame({"x": [1, 2]}, DATES.to_period("M")).to_parquet(), MONTH, [0, 1], "2024-03-01"),
    (pd.DataFrame({"date": DATES.astype(str), "x": [1, None]}).to_parquet(), DAY, [0, 2], "2024-03-01"),
    (saved(np.savez, time=DATES.values, x=[1, 2]), DAY, [0, 2], "2024-03-01"),
    ("u,y\n3.2,5.2\n3.1,5.3\n3.2,5.1\n", {"every": 4}, [0, 4, 8], "8"),
    ("1.5\n\n2.5\nNA\n3.5\n\n", {"every": 0.1}, [0, 0.1, 0.2, 0.3, 0.4], "0.4"),
    ("x,y\nNA,NA\n1,2\n,\n3,4\n", {"every": 1, "origin": 1871}, [0, 1, 2, 3], "1874"),
    ("x\n1\n2\n3\n", MONTH | {"every": 1, "origin": "2000-01"}, [0, 1, 2], "2000-03-01"),
    (saved(np.save, np.ones(3)), {"every": 2}, [0, 2, 4], "4"),
]


@pytest.mark.parametrize(("content", "format", "times", "last"), TIMES, ids=range(len(TIMES)))
def test_times_are_read_and_lead_back_to_the_files_own(content, format, times, last):
    table = read(content, **format)
    assert table.times.tolist() == pytest.approx(times, rel=1e-15)
    assert table.file_time.text(table.own_times(table.times)[-1]) == last


def test_columns_without_names_keep_their_numbers():
    assert observed(read(NOAA), ["x"], ["column 4"])[:, 1].tolist() == [313.33, 314.67, 316.49]


def test_a_pandas_series_keeps_its_name():
    assert read(pd.Series(Y, T, name="y").to_csv()).names == ("y",)


def test_fortran_drops_the_letter_of_a_long_exponent():
    assert read("t x\n1 1.5-100\n2 -.25d1\n").values.tolist() == [[1.5e-100], [-2.5]]


SUBJECTS = (
    "ID,time,x,y\n1,0.5,1.5,2.5\n1,1,3.5,4.5\n1,2,1.5,1.5\n2,0.6,5.5,6.5\n2,1.1,7.5,8.5\n2,2.2,1.5,1.5\n"
)
ASKED = [
    (SUBJECTS, "format.where.*'ID' tells 2 series apart", {"where": {"id": 2}}),
    (SUBJECTS.replace("ID", "mouse"), "'mouse' seems to tell several", {"where": {"mouse": 2}}),
    ("site,t,x,y\nA,1,1,2\nB,1,3,4\nA,2,5,6\nB,2,7,8", r"long format.*\{site: A\}", {"where": {"site": "B"}}),
    ("g,t,x,y\nA,1,1,2\nB,1,3,4\nA,2,5,6\nB,2,7,8", "long format", {"ignore": ["g"]}),
    ("t,k,v\n1,x,1\n2,y,2\n3,x,3\n4,y,2", "long format.*format.pivot", {"pivot": "k"}),
    ("t,sensor,value\n1,1,5\n2,2,200\n3,1,6\n4,2,210", "'sensor' tells 2 series apart", None),
    ("day,month,x,y\n30,1,1,2\n2,2,3,4", "'day' goes back as 'month' changes", {"time_column": "month"}),
    ("t,land,v\n1,A,1\n1,B,2\n2,A,3\n2,B,4", "long format, with a series for each 'land'", None),
    ("year,step,x,y\n2000,1,1,2\n2000,2,3,4", "differ in 'step'", {"time_column": "step"}),
    (",tid,x,y\n0,0.5,1,2\n1,1.5,3,4", "the time may be 'tid'", {"time_column": "tid"}),
    ("u,x,y\n3.2,1,2\n3.1,3,4\n3.2,5,6", "'u'. repeats.*format.every", {"every": 1}),
    ("0.3,1\n0.1,3\n0.75,5\n0.2,1", "out of order.*format.every", {"every": 1}),
    ("0,1,2\n1,5,6\n2,7,8", "format.header: is required", {"header": 0}),
    ("t,y_obs,x_obs\n1,2,3", "'y_obs' where the operator observes x", None),
    ("t,x (m),x (km),y\n1,2,3,4", "2 columns named 'x'", {"ignore": ["x (km)"]}),
    ("date,x,y\n240131,1,2\n240201,3,4", "looks like a date.*date_order", {"date_order": "year_first"}),
    ("date,x,y\n20230228,1,2\n20230229,3,4", "row 3.*not a date", {"time_counts": "numbers"}),
    ("year,month,day,x,y\n2023,2,28,1,2\n2023,2,29,3,4", "row 3.*not a date", None),
    ("date,x,y\nJan-24,1,2\nJan-25,3,4", "leaves the year open", None),
    ("time,x,y\n23:59:00,1,2\n00:01:00,3,4", "go back", None),
    (saved(np.savez, a=TABLE, b=TABLE), "format.sheet", {"sheet": "b"}),
    (saved(np.save, np.ones(3)), "format.every", None),
    (saved(np.save, np.array([{}, {}])), "pickled", None),
    (saved(np.savez, t=T, x=np.array([{}] * 4)), "'x' as pickled", None),
    (pickle.dumps(FRAME), "is a pickle", None),
    (SAME["mat"][:200], "not a readable mat", None),
    (SAME["parquet"][:200] + SAME["parquet"][-8:], "not a readable Parquet", None),
    (SAME["npy"][:-8], "not a readable npy", None),
]


@pytest.mark.parametrize(("content", "message", "format"), ASKED, ids=range(len(ASKED)))
def test_a_doubt_is_refused_and_its_key_settles_it(content, message, format):
    with pytest.raises(twinrun.SpecError, match=message):
        observed(read(content))
    if format:
        assert observed(read(content, **format)).shape[1] == 3


@pytest.mark.parametrize(("key", "value"), [("header", 2), ("origin", "nan"), ("time_column", "x")])
def test_a_key_that_does_not_fit_a_file_without_times_is_named(key, value):
    with pytest.raises(twinrun.SpecError, match=f"observations.format.{key}: "):
        read("x\n\n1\n2\n", every=1, **{key: value})


def test_one_subject_is_picked():
    assert observed(read(SUBJECTS, where={"ID": 2}))[:2].tolist() == [[0.6, 5.5, 6.5], [1.1, 7.5, 8.5]]
    with pytest.raises(twinrun.SpecError, match="use one of 1, 2"):
        read(SUBJECTS, where={"ID": 3})
    stations = xr.Dataset({"x": (("time", "site"), TABLE[:, 1:])}, {"time": T, "site": ["a", "b"]})
    assert read(stations.to_netcdf(engine="h5netcdf"), where={"site": "b"}).values[:, 0].tolist() == Y


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("t,x,y\n1,1,\n2,5,6\n1,,2", [[1, 1, 2], [2, 5, 6]]),
        ("t,x,y\n1,1,\n2,5,6\n1,3,2", [[1, 1, NAN], [1, 3, 2], [2, 5, 6]]),
        ("t,x,y,sd\n1,1,,0.1\n1,,2,0.2", [[1, 1, NAN], [1, NAN, 2]]),
        ("t,rep,x,y\n1,1,1,2\n1,2,3,4\n2,1,5,6\n2,2,7,8", [[1, 1, 2], [1, 3, 4], [2, 5, 6], [2, 7, 8]]),
        ("t,name,value\n1,x,1\n1,x,3\n1,y,2\n2,y,4", [[1, 1, 2], [1, 3, NAN], [2, NAN, 4]]),
        ("t,sensor,value\n1,x,1\n2,y,2\n3,x,3", [[1, 1, NAN], [2, NAN, 2], [3, 3, NAN]]),
        ("t,sensor,x,y\n1,old,1,2\n2,old,3,4\n3,new,5,6", [[1, 1, 2], [2, 3, 4], [3, 5, 6]]),
    ],
)
def test_rows_at_one_time_are_merged_unless_they_conflict(content, expected):
    np.testing.assert_array_equal(observed(read(content)), expected)


@pytest.mark.parametrize(
    ("above", "values", "format", "missing", "warning"),
    [
        ("# missing values are -99.99\n", [315.7, -99.99, 317.4], {}, 1, None),
        ("", [315.7, -99.99, 317.4], {}, 1, "-99.99 in 1 row, which is taken as missing"),
        ("", [0, 1500, -999, -9999], {}, 2, "taken as missing"),
        ("", [-2, 1e20, 3], {}, 1, "taken as missing"),
        ("", [315.7, -99.99, 317.4], {"missing": [-99.99]}, 1, None),
        ("", [315.7, -99.99, 317.4], {"missing": ["NA"]}, 0, "taken as a measurement"),
        ("", [1.2, 99, 1.3], {}, 0, "99 in 1 row, which is taken as a measurement"),
        ("", [-80, -99, 40], {}, 0, None),
        ("", [3, 60, 99], {}, 0, None),
    ],
)
def test_a_number_that_means_none_is_never_taken_silently(above, values, format, missing, warning):
    table = read(above + pd.Series(values, name="x").rename_axis("t").to_csv(), **format)
    notes = dict(assumptions(table))
    assert table.missing == [missing]
    assert warning in notes["observations.format.missing"] if warning else not notes


def test_a_first_row_that_only_looks_like_numbered_columns_is_kept():
    assert read("0,1\n0.1,0.995\n0.2,0.98\n").values[:, 0].tolist() == [1, 0.995, 0.98]


def test_a_second_file_shares_the_origin_and_may_start_early():
    first = read(lines("date,x", "2024-01-03T06:00", "2024-01-04"), **DAY)
    second = lines("time,u", 1704153600, 1704326400)  # 2 and 4 January
    assert read(second, early=True, origin=first.file_time.origin, **DAY).times.tolist() == [-1.25, 0.75]
    months = read(lines("year,month,x", "2000,11", "2000,12")).file_time.same_axis(Format())
    assert parse(lines("date,u", 20001201, 20010101).encode(), months, DEFAULT).times.tolist() == [1, 2]
    with pytest.raises(twinrun.SpecError, match="before the start"):
        read(second, origin=first.file_time.origin, **DAY)


def test_columns_with_other_uses_are_left_out_of_matching():
    table = read("t,a,Push (N),b,bad\n1,2,3,4,5x\n")
    assert (columns.named(table, "push", "inputs"), columns.find(table, "pull")) == (1, None)
    assert columns.match(table, None, ["x", "y"], ("x", "y"), 2, taken={1, 3}) == (0, 2)
    assert columns.match(table, None, ["B", "A"], ("x", "y"), 2) == (2, 0)
    for name, message in {"bad": "inputs: row 2", "aa": "inputs: .*did you mean a"}.items():
        with pytest.raises(twinrun.SpecError, match=message):
            columns.named(table, name, "inputs")


ZEROS = np.zeros(2**20)


@pytest.mark.parametrize(
    "write",
    [
        lambda: saved(np.savez_compressed, t=ZEROS, x=ZEROS),
        lambda: saved(scipy.io.savemat, {"run": {"t": ZEROS, "x": ZEROS}}, do_compression=True),
        lambda: saved(scipy.io.savemat, {"t": np.zeros(2**23)}, do_compression=True),
        lambda: mat73(t=ZEROS, x=ZEROS),
        lambda: pd.DataFrame({"t": ZEROS, "x": ZEROS}).to_parquet(),
        lambda: saved(
            lambda file: pq.write_table(pa.table({"t": [1], "x": ["a" * 2**23]}), file, compression="zstd")
        ),
    ],
)
def test_a_packed_file_that_holds_too_much_is_refused(write):
    content = write()
    assert len(content) < 2**20
    assert not is_small(io.BytesIO(content))
    with pytest.raises(NoRoomError, match="table_bytes"):
        parse(content, Format(), Limits(table_bytes=2**22))


def test_a_zip_of_other_files_is_not_called_a_workbook():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "t,x\n1,2\n")
    with pytest.raises(twinrun.SpecError, match=r"zip file of a\.csv; unpack it"):
        read(file.getvalue())
