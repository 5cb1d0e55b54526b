"""Files as people save them."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
import twinrun
from hypothesis import given
from hypothesis import strategies as st
from twinrun.core.observing.format import Format
from twinrun.core.spec.limits import DEFAULT, Limits
from twinrun.service.data import column, grid, netcdf, parse, read_file
from twinrun.service.data.room import NoRoomError

CLEAN = "time,höhe,y\n0.5,1.25,\n1,,-3\n2.5,1234.5,0.004\n"
FRAME = pd.read_csv(io.StringIO(CLEAN))


def read(content, **format):
    return parse(content.encode() if isinstance(content, str) else bytes(content), Format(**format), DEFAULT)


@pytest.fixture(autouse=True, params=["whole", "in pieces"], scope="module")
def pieces(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "in pieces":
            patch.setattr(grid, "_CHUNK_ROWS", 1)
            patch.setattr(column, "_PIECE_BYTES", 0)
            patch.setattr(netcdf, "_PIECE_VALUES", 1)
        yield


def workbook(**options):
    FRAME.to_excel(file := io.BytesIO(), **options)
    return file.getvalue()


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# time höhe y\n0.5  1.25 nan\n1  nan -3\n2.5 1234.5 4e-3\n",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "title": f"Station 7, time series\n\n{CLEAN}",
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "letter case": CLEAN.replace("time", " TIME "),
    "missing": CLEAN.replace("25,\n", "25,N/A\n").replace(",,", ",NaN,"),
    "units": CLEAN.replace("y\n", "y\ns,m2,-\n"),
    "notes": CLEAN.replace("y\n", "y,note\n").replace("-3\n", '-3,"rain,\nthen snow"\n'),
    "spreadsheet error first": FRAME[["höhe", "y", "time"]].to_csv(index=False, na_rep="#N/A"),
    "unsorted": "time,höhe,y\n2.5,1234.5,0.004\n0.5,1.25,\n1,,-3\n",
    "time last": FRAME[["höhe", "y", "time"]].to_csv(index=False),
    "row numbers": FRAME.to_csv(),
    "gzip": gzip.compress(CLEAN.encode()),
    "xlsx": workbook(index=False),
    "xlsx with margins": workbook(startrow=2, startcol=1, index=False),
    "netcdf 4": FRAME.set_index("time").to_xarray().to_netcdf(engine="h5netcdf"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(form):
    table = read(FORMS[form])
    assert (table.names, table.problems) == (("höhe", "y"), {})
    np.testing.assert_array_equal(np.column_stack([table.times, table.values]), FRAME.values)


@pytest.mark.parametrize(
    ("first", "second", "format"),
    [
        ("2024-01-31", "2024-02-02", {}),
        ("31/01/2024", "02/02/2024", {}),
        ("1/31/2024", "2/2/2024", {}),
        ("01.02.2024", "03.02.2024", {"date_order": "day_first"}),
        ("24-01-15", "24-01-17", {"date_order": "year_first"}),
        ("12/31/99", "1/2/00", {}),
        ("31 Jan 2024", "2 Feb 2024", {}),
        ("2024-01-31T01:00+01:00", "2024-02-02T00:00Z", {}),
    ],
)
def test_dates_count_from_the_first_in_the_given_unit(first, second, format):
    assert read(f"date,x\n{first},1\n{second},2\n", time_unit="6 hours", **format).times.tolist() == [0, 8]


def test_dates_that_a_spreadsheet_saved_as_numbers_are_noticed():
    with pytest.raises(twinrun.SpecError, match="the times are numbers"):
        read("date,x\n45304,1\n", time_unit="day")


def test_classic_netcdf_with_dates():
    dataset = pd.DataFrame({"time": pd.to_datetime(["2024-01-01", "2024-01-03"]), "x": [1, np.nan]})
    table = read(dataset.set_index("time").to_xarray().to_netcdf(engine="scipy"), time_unit="day")
    np.testing.assert_array_equal([table.times, table.values[:, 0]], [[0, 2], [1, np.nan]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,x\n01/02/2024,1\n03/02/2024,2\n", "row 2, column 'date'.*day or the month first"),
        ("date,x\n24-01-15,1\n24-01-16,2\n", "day or the year first"),
        ("date,x\n31/12/68,1\n31/12/69,2\n", "years in full"),
        ('time,x,note\n1,1,"about\n2,2,\n', "row 2: .*unclosed quote"),
        ("depth,x\nkm,m\n1,2\n", "row 1 or row 2 may be the header"),
        ("year,x\nNA,1\n1,2\n", "row 2, column 'year'.*missing"),
        ("date,x\n2024-01-01,1\n", "time_unit: is required"),
        ("time,x\n1,1\n,2\n", "row 3, column 'time'.*missing"),
        ("date,x\n2024-01-01 00:00,1\n2024-01-02 00:00Z,2\n", "row 2, column 'date'.*no time zone"),
        ("date,x\n2024-01-01,1\n2024-01-02,2\nsoon,3\n", "row 4, column 'date'.*not a date"),
        ("time,x\n1,2,5\n", "row 2 has 3 cells"),
        ("time,x\n", "no row with a time"),
        (b"PK\x03\x04 and no more", "not a readable xlsx"),
        (b"\x89HDF and no more", "not a readable NetCDF"),
    ],
)
def test_what_is_ambiguous_gets_a_message(content, message):
    with pytest.raises(twinrun.SpecError, match=message):
        read(content)


def test_a_date_and_a_time_of_day_are_joined():
    table = read("date,time,x\n1/2/2024,06:00,1\n13/2/2024,18:00,2\n", time_unit="day")
    assert table.times.tolist() == [0, 12.5]


@pytest.mark.parametrize("form", ["clean", "spaces", "gzip", "xlsx", "netcdf 4"])
@pytest.mark.parametrize(("limit", "value"), [("table_bytes", 95), ("columns", 2)])
def test_a_table_that_does_not_fit_is_refused_but_not_in_a_local_run(form, limit, value, tmp_path):
    content, limits = FORMS[form], Limits.model_validate({limit: value})
    (path := tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(NoRoomError, match=f"TWINRUN_LIMITS__{limit.upper()}"):
        parse(path.read_bytes(), Format(), limits)
    assert read_file(str(path), Format(), limits).values.shape == (3, 2)


@pytest.mark.parametrize("row", ["1" * 300_000, '"a\n",' * 80_000])
def test_a_row_without_end_is_refused(row):
    with pytest.raises(NoRoomError, match="shorter rows"):
        parse(f"time,x\n1,2\n3,4\n{row}".encode(), Format(), Limits(table_bytes=2**21))


PIECES = ["time", "x", ",", ";", "\t", " ", "\n", "\n", '"', "1", "2.5", "-", "e", "#", "NA", "1/2/2024", ":"]


@given(
    st.one_of(st.binary(max_size=30), st.lists(st.sampled_from(PIECES), max_size=20).map("".join)),
    st.sampled_from([None, "day"]),
)
def test_anything_is_a_table_or_a_message(content, unit):
    try:
        table = read(content, time_unit=unit)
    except twinrun.SpecError:
        return
    assert (np.diff(table.times) >= 0).all()
    assert table.values.shape == (len(table.times), len(table.names))
