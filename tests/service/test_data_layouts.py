"""Weeks, tables that lie on their side, totals, NetCDF's missing values, and rows at one time."""

import datetime
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import twinrun
import xarray as xr
from twinrun.core.observing import columns
from twinrun.core.observing.format import Format
from twinrun.core.observing.overview import assumptions
from twinrun.core.observing.table import Table
from twinrun.core.spec.checks import check
from twinrun.core.spec.experiment import Experiment
from twinrun.core.spec.limits import DEFAULT
from twinrun.service.data import parse

NAN = np.nan
DAY, WEEK, MONTH = ({"time_unit": unit} for unit in ("day", "week", "month"))


def read(content, **format):
    return parse(content.encode() if isinstance(content, str) else bytes(content), Format(**format), DEFAULT)


def series(table, name=None):
    """The times and the values that a model of one variable, x, gets."""
    (column,) = columns.match(table, [name] if name else None, ["x"], ("x",), 1)
    return np.array([table.times, table.values[:, column]])


def said(table):
    return " ".join(message for _, message in assumptions(table))


def workbook(*rows):
    pd.DataFrame(rows).to_excel(file := io.BytesIO(), header=False, index=False)
    return file.getvalue()


RDB = "# A gauge\nagency_cd\tpeak_dt\tx\tpeak_cd\n5s\t10d\t8s\t33s\n"
RDB += "USGS\t2001-03-01\t125\t5\nUSGS\t2002-03-01\t140\t2,5,8\n"
COUNTRIES = "State,Country,Lat,1/22/20,1/23/20,1/25/20\n,Aland,10.5,1,3,7\n,Borduria,30.5,0,2,5\n"
MONTHS = "Anomalies\nYear,Jan,Feb,Mar,J-D\n2001,0.1,0.2,0.3,9\n2002,1.3,1.4,***,***\n"
JANUARY = [datetime.datetime(2020, 1, day) for day in (1, 2, 4)]
READ = {
    "a column of codes": ("time\tx\tcodes\n0\t1.5\t5\n1\t1.7\t2,5\n", {}, [0, 1], [1.5, 1.7], ""),
    "codes between semicolons": ("time;x;codes\n0;1.5;5\n1;1.7;2,5\n", {}, [0, 1], [1.5, 1.7], ""),
    "versions beside commas": ("time;x;v\n0;1,5;1.2\n1;1,7;1.3\n", {}, [0, 1], [1.5, 1.7], ""),
    "thousands": ("t;x\n0;1,120\n1;963\n", {"decimal": "."}, [0, 1], [1120, 963], ""),
    "three decimals": ("t;x\n0;1,120\n1;1,963\n", {}, [0, 1], [1.12, 1.963], "',' is taken as the decimal"),
    "settled elsewhere": ("t;x\n0,5;1,125\n1;2\n", {}, [0.5, 1], [1.125, 2], ""),
    "points between tabs": ("t\tx\n0\t1.120\n1\t963\n", {}, [0, 1], [1.12, 963], "thousands separator"),
    "widths": (RDB, DAY, [0, 365], [125, 140], ""),
    "widths under a given header": (RDB, DAY | {"header": 2}, [0, 365], [125, 140], ""),
    "an error": ("t,x\n0,1\n1,#DIV/0!\n2,3\n", {}, [0, 1, 2], [1, NAN, 3], "#DIV/0!, which is taken as"),
    "a listed error": ("t,x\n0,#REF!\n1,2\n", {"missing": ["#REF!"]}, [0, 1], [NAN, 2], ""),
    "a total": (
        workbook(["t", "x"], [0, 1], [1, 2], ["Total", 3]),
        {},
        [0, 1],
        [1, 2],
        "row 4 is taken as a",
    ),
    "subtotals": ("site,t,x\nA,0,1\nSum,,1\nA,1,2\nMean:,,1.5\n", {}, [0, 1], [1, 2], "as are 1 more"),
    "a total without times": ("who,x\nAl,1\nBo,2\nTotal,3\n", {"every": 1}, [0, 1], [1, 2], "row 4"),
    "total as a label": ("k,t,x\nA,0,1\nTotal,0,5\nTotal,1,6", {"where": {"k": "Total"}}, [0, 1], [5, 6], ""),
    "dates across": (
        COUNTRIES,
        DAY | {"where": {"Country": "Aland"}, "ignore": ["Lat"]},
        [0, 1, 3],
        [1, 3, 7],
        "",
    ),
    "dates across a sheet": (workbook(["name", *JANUARY], ["x", 1, 3, 7]), DAY, [0, 1, 3], [1, 3, 7], ""),
    "years across": (
        "Source,a bank\nname,1960,1961,1962\nx,1,,3\n",
        {"origin": 1960},
        [0, 1, 2],
        [1, NAN, 3],
        "",
    ),
    "times across": ("time,0,0.5,2\ny,4,5,6\nx,1,2,3\n", {}, [0, 0.5, 2], [1, 2, 3], ""),
    "dates in a title": (
        "Span,2020-01-01,2020-12-31\nAt,59.9,10.7\nt,x,y\n0,1,5\n1,2,6",
        {},
        [0, 1],
        [1, 2],
        "",
    ),
    "dates that name runs": ("t,x,2020-01-01,2020-01-02\n0,1,5,5\n1,2,6,6", {}, [0, 1], [1, 2], ""),
    "months across": (
        MONTHS,
        MONTH | {"ignore": ["J-D"]},
        [0, 1, 2, 12, 13, 14],
        [0.1, 0.2, 0.3, 1.3, 1.4, NAN],
        "***",
    ),
    "year and week": ("YEAR,WEEK,x\n2020,52,1\n2020,53,2\n2021,2,3\n", {}, [0, 1, 3], [1, 2, 3], ""),
    "week and year": ("wk,year,x\n51,2021,1\n52,2021,2\n1,2022,3\n", WEEK, [0, 1, 2], [1, 2, 3], ""),
    "a week 53 of the CDC's": (
        "year,week,x\n2014,52,1\n2014,53,2\n2015,1,3\n",
        WEEK,
        [0, 1, 2],
        [1, 2, 3],
        "MMWR",
    ),
    "weeks of either kind": (
        "year,week,x\n2015,52,1\n2016,1,2\n",
        WEEK,
        [0, 2],
        [1, 2],
        "taken as ISO weeks",
    ),
    "weeks named MMWR": ("MMWR_YEAR,MMWR_WEEK,x\n2015,52,1\n2016,1,2\n", WEEK, [0, 1], [1, 2], ""),
    "weeks like months": (
        "year_week,x\n2020-08,1\n2020-11,2\n",
        WEEK | {"origin": "2020-W07"},
        [1, 4],
        [1, 2],
        "",
    ),
    "weeks as digits": ("x,epiweek\n2,202052\n1,202101\n", {}, [0, 2], [2, 1], ""),
    "months in a weekly model": ("date,x\n2021-02,1\n2021-03,2\n", WEEK, [0, 4], [1, 2], "years and months"),
    "a week as a measurement": ("year,week,x\n2020,12,1\n2021,14,2\n", {}, [2020, 2021], [1, 2], ""),
}


@pytest.mark.parametrize("layout", READ)
def test_ordinary_layouts_are_read_and_assumptions_are_said(layout):
    content, format, times, values, warning = READ[layout]
    table = read(content, **format)
    np.testing.assert_array_equal(series(table, "x" if len(table.names) > 1 else None), [times, values])
    assert warning in said(table) if warning else not said(table)


ASKED = [
    (
        "year;x\n1871;1,120\n1873;963\n",
        {},
        "row 2, column 'x': '1,120' may have a decimal mark or a thousands",
    ),
    ('time,x\n1,1\n2,2\n3,"1,234"\n', {}, "row 4, column 'x'.*format.decimal"),
    ("time\tx\n0.5\t5\n1\t2,5\n", {}, "row 3, column 'x'.*format.decimal"),
    ("year,week,x\n2021,0,1\n2021,1,2\n", WEEK, "row 2, column 'week': 2021 has no week 0.*pd.to_datetime"),
    ("year,week,x\n2021,,1\n2021,2,2\n", WEEK, "row 2, column 'week': the time is missing"),
    ("date,x\n2020-12,1\n2020-13,2\n", WEEK, "row 3.*year_week"),
    ("week,x\n2021-W52,1\n2021-W53,2\n", WEEK, "row 3.*'2021-W53' is not a date"),
    ("week,x\n2020-08,1\n2020-09,2\n", WEEK | {"origin": "2020-01"}, "origin: may be a week or a month"),
    (COUNTRIES, DAY, "2 columns of numbers .Aland, Borduria"),
    (COUNTRIES, DAY | {"where": {"Country": "Oz"}}, "use one of Aland, Borduria"),
    (COUNTRIES.replace("3,7", "3,7x"), DAY | {"where": {"Country": "Aland"}}, "column 6, row 'Aland'"),
    (pd.read_csv(io.StringIO(COUNTRIES)).to_parquet(), DAY, "dates across its header.*df.melt"),
    (MONTHS, {}, "time_unit to month.*df.melt"),
    ("Year,Nov,Dec,Jan\n2001,1,2,3\n2002,4,5,6\n", MONTH | {"origin": 2001}, "calendar year"),
    (b"CDF\x05" + bytes(100), {}, "CDF-5.*nccopy"),
]


@pytest.mark.parametrize(("content", "format", "message"), ASKED, ids=range(len(ASKED)))
def test_other_layouts_are_refused_with_their_cause(content, format, message):
    with pytest.raises(twinrun.SpecError, match=message):
        series(read(content, **format))


def test_months_across_are_still_yearly_series_without_a_finer_unit():
    np.testing.assert_array_equal(series(read(MONTHS), "Feb"), [[2001, 2002], [0.2, 1.4]])


@pytest.mark.parametrize(
    ("header", "form"), [("when", "%G-W%V"), ("year week", "%G/%V"), ("iso_year,iso_week", "%G,%V")]
)
def test_weeks_begin_on_the_mondays_of_pythons_calendar(header, form):
    mondays = pd.date_range("1998-01-05", "2027-01-04", freq="7D")
    table = read("\n".join([f"{header},x", *mondays.strftime(f"{form},1")]), **WEEK)
    assert table.times.tolist() == list(range(len(mondays)))
    assert table.file_time.origin == "1998-01-05"


PACKED = {"scale_factor": 0.5, "add_offset": 100.0}
STORED = [
    (np.array([2, -32767, 4], np.int16), PACKED, [101, NAN, 102]),
    (np.array([2, -32767, -1], np.int16), {"_FillValue": np.int16(-1)}, [2, -32767, NAN]),
    (np.array([2, -2147483647, 4], np.int32), {}, [2, NAN, 4]),
    (np.array([2, 9.96921e36, 4], np.float32), PACKED, [101, NAN, 102]),
    (np.array([0.1, 0, 0.5], np.float32), {"valid_range": [0.05, 0.1]}, [np.float32(0.1), NAN, NAN]),
    (np.array([2, 0, 4], np.int16), PACKED | {"valid_range": np.array([1, 3], np.int16)}, [101, NAN, NAN]),
    (
        np.array([2, 0, 4], np.int16),
        PACKED | {"valid_range": np.array([101, 102], np.float32)},
        [101, NAN, 102],
    ),
    (np.array([2, -1, 4], np.float64), {"valid_min": 0.0}, [2, NAN, 4]),
    (np.array([2, -56, -2], np.int8), {"_Unsigned": "true", "valid_max": np.int8(-6)}, [2, 200, NAN]),
]


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize(("stored", "attributes", "values"), STORED)
def test_netcdf_values_that_are_unwritten_or_invalid_are_missing(stored, attributes, values, engine):
    dataset = xr.Dataset({"x": ("time", stored, attributes)}, {"time": [0.0, 1.0, 2.0]})
    table = read(dataset.to_netcdf(engine=engine), missing=["NA"])
    np.testing.assert_array_equal(table.values[:, 0], values)
    assert ("valid range" in said(table)) == any(name.startswith("valid") for name in attributes)


def test_the_order_of_a_grid_is_said():
    values = np.arange(6.0).reshape(1, 2, 3)
    grid = xr.Dataset(
        {"x": (("time", "lat", "lon"), values)}, {"time": [0], "lat": [60, 50], "lon": [0, 5, 10]}
    )
    table = read(grid.transpose("lon", "time", "lat").to_netcdf(engine="h5netcdf"))
    assert table.values.tolist() == [[0, 3, 1, 4, 2, 5]]
    assert "lon from 0 to 10, then lat from 60 to 50, with lat changing fastest" in said(table)
    assert "lat from 60 to 50" in said(read(grid.isel(lon=0).to_netcdf(engine="h5netcdf")))
    assert not said(read(grid.to_netcdf(engine="h5netcdf"), where={"lat": 50}))


PLATES = pd.DataFrame({"time": [1, 1, 1, 2, 2, 2], "plate": list("abcabc"), "x": [0, 0, 0, 4, 5, 6]})
IGNORED = {"ignore": ["plate"]}


@pytest.mark.parametrize(
    ("frame", "format", "warning"),
    [
        (PLATES, IGNORED, ""),
        (PLATES.sort_values("plate"), IGNORED, ""),
        (PLATES.assign(plate=[1, 2, 3] * 2), IGNORED, ""),
        (PLATES.melt(["time", "plate"]), IGNORED | {"pivot": "variable"}, ""),
        (PLATES.drop(columns="plate"), {}, "row 3 is identical to row 2; such rows are kept"),
    ],
)
def test_equal_replicates_are_kept_in_every_layout(frame, format, warning):
    table = read(frame.to_csv(index=False), **format)
    np.testing.assert_array_equal(series(table), PLATES[["time", "x"]].T)
    assert warning in said(table) if warning else not said(table)


def test_labels_keep_replicates_apart_even_if_all_are_equal():
    assert read(PLATES[:3].to_csv(index=False), **IGNORED).values.tolist() == [[0], [0], [0]]


@pytest.mark.parametrize(
    "rows", ["t,x,y\n1,1,2\n2,3,4\n1,1,2", "t,name,value\n1,x,1\n1,y,2\n1,x,1\n2,x,3\n2,y,4"]
)
def test_a_copy_of_a_row_is_dropped_and_that_is_said(rows):
    table = read(rows)
    assert table.values.tolist() == [[1, 2], [3, 4]]
    assert "row 4 is identical to row 2; such duplicates are dropped (1 in all)" in said(table)


def test_equal_counts_all_enter_the_likelihood():
    spec = {
        "model": {"name": "equations", "equations": {"x": 0}},
        "observations": {"data": PLATES, "format": IGNORED, "distribution": {"kind": "poisson"}},
        "filter": {"name": "none"},
        "ensemble": {"initial": [1]},
        "time": {"dt": 1},
    }
    found = twinrun.likelihood(spec, ["ensemble.initial.0"])([2.5])
    assert found == pytest.approx(scipy.stats.poisson.logpmf(PLATES.x, 2.5).sum())


def driven(section):
    spec = {
        "model": {"name": "equations", "equations": {"y": "u"}},
        "inputs": {"columns": ["u"]},
        "observations": {"data": "y.csv", "noise_std": 1, "columns": ["y"]},
        "filter": {"name": "none"},
        "ensemble": {"initial": [0]},
        "time": {"dt": 1},
    }
    spec[section]["data"] = "u.csv"
    return spec


@pytest.mark.parametrize("section", ["observations", "inputs"])
def test_conflicting_inputs_are_refused_with_their_rows(section):
    table = read("time,u,y\n0,1,0\n1,1,1\n1,,2\n1,3,3\n")
    with pytest.raises(
        twinrun.SpecError, match=f"{section}.data: the input 'u' is 1 in row 3 and 3 in row 5"
    ):
        check(Experiment(driven(section), DEFAULT, lambda *_, early=False: replace(table)).point(0))
    agreeing = read("time,u,y\n0,1,0\n1,3,1\n1,3,2\n")
    stored = Table(table.times, table.values, table.names)
    for opens in (agreeing, stored):
        check(Experiment(driven(section), DEFAULT, lambda *_, early=False, table=opens: table).point(0))


@pytest.mark.parametrize(
    ("text", "format"),
    [
        ("lat,field,value\n80,T,11\n55,T,9\n47,T,12\n", {"every": 1}),
        ("time,field,value\nday,-,K\n1,T,11\n2,T,9\n3,T,12\n", {}),
        (",time,field,value\n0,1,T,11\n1,2,T,9\n2,3,T,12\n", {}),
        ("year,field,value\n1990,T,11\n1991,T,9\n1992,T,12\n", {}),
    ],
)
def test_a_label_t_among_the_values_is_no_name_of_the_time(text, format):
    table = read(text, **format)
    assert table.values[:, table.names.index("value")].tolist() == [11, 9, 12]
