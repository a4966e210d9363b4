"""`layout=` overrules the guess about a table, and `xfpl inspect` shows that guess."""

import dataclasses
import re
import warnings
from contextlib import suppress
from pathlib import Path

import made_up
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import assert_values, lines, write

import xfpl
from xfpl.core.errors import InputError, XfplWarning
from xfpl.readers import providers
from xfpl.readers.options import ReadOptions
from xfpl.readers.text.blocks import find_dated_table
from xfpl.readers.text.guess import guess
from xfpl.readers.text.parse import parse
from xfpl.readers.text.split import TableLines
from xfpl.readers.text.unpack import Document

ONE = made_up.observations(["daily"])
SAMPLES = Path(__file__).parents[1] / "providers" / "samples"
NUMBERED = {"time": 1, "tasmin": 2, "tasmax": 3}


def body(separator=";"):
    rows = ([str(r.time.date()), str(r.tasmin), str(r.tasmax)] for r in made_up.rows(ONE))
    return lines(*map(separator.join, rows))


TABLE = "date;tmin;tmax\n" + body()
ODD = lines("Hut 4", "", "date;tmin;tmax", "calibration;0;0") + body()


class TestOverruling:
    @pytest.mark.parametrize(
        "layout",
        [
            {"separator": ";", "header": 3, "first_row": 5},
            {"header": 3, "first_row": 5},
            {"first_row": np.int64(5)},
        ],
    )
    def test_in_whole_or_in_part(self, read, layout):
        with pytest.raises(InputError, match=r"line 4: 'calibration'.*xfpl inspect.*layout="):
            read(ODD)
        assert_values(read(ODD, layout=layout), ONE)

    def test_a_header_alone_hides_no_damaged_row(self, read):
        with pytest.raises(InputError, match="line 4: 'calibration'"):
            read(ODD, layout={"header": 3})

    @pytest.mark.parametrize("separator", ["~", "::", "¦", " | ", "  "])
    def test_any_separator(self, read, separator):
        assert_values(read(TABLE.replace(";", separator), layout={"separator": separator}), ONE)

    def test_the_header_that_is_named_wins(self, read):
        text = lines("date;tmin;tmax", "date;tmax;tmin") + body()
        with pytest.raises(InputError, match="swapped"):
            read(text)
        assert_values(read(text, layout={"header": 1}), ONE)

    @pytest.mark.parametrize("more", [{}, {"first_row": 2}])
    def test_no_header(self, read, more):
        text = "date;tmax (K);tmin (K)\n" + body()
        assert_values(read(text, layout={"header": None} | more, variables=NUMBERED), ONE)

    def test_rows_that_are_valid_are_left_out_too(self, read):
        found = read(TABLE, layout={"first_row": 4, "last_row": 6})
        assert_values(found, ONE.isel(time=[2, 3, 4]))
        bare = read(body(), layout={"first_row": 4, "last_row": 4}, variables=NUMBERED)
        assert_values(bare, ONE.isel(time=[3]))

    def test_a_row_of_units_stays_part_of_the_header(self, read):
        text = lines("date;tmin;tmax", ";°C;°C", "test;0;0") + body()
        assert_values(read(text, units=None, layout={"header": 1, "first_row": 4}), ONE)

    def test_the_last_row_ends_a_table_above_another(self, read):
        text = TABLE + lines("date;tmax;tmin", '2021-01-01;"9;1')
        assert_values(read(text, layout={"last_row": TABLE.count("\n")}), ONE)

    def test_no_row_up_to_the_last_is_taken_for_a_note(self, read):
        with pytest.raises(InputError, match="'Mean' is not a date"):
            read(TABLE + "Mean;1.5;8.5\n", layout={"last_row": 999})

    def test_a_header_beyond_the_lines_that_are_searched(self, read):
        text = "A long preface\n" * 2500 + TABLE
        with pytest.raises(InputError, match="found no rows with dates"):
            read(text)
        assert_values(read(text, layout={"header": 2501}), ONE)

    @pytest.mark.parametrize(
        ("mark", "cell"), [("k.A.", "k.A."), (-7, "-7.0"), ([1, "-7,5"], "-7.50"), (0, "0")]
    )
    def test_missing_marks(self, read, mark, cell):
        found = read(TABLE + f"2020-03-03;{cell};9.5\n", layout={"missing": mark})
        assert np.isnan(found["tasmin"][0, -1])
        assert found["tasmax"][0, -1] == 9.5

    def test_a_wide_table_and_its_station_table(self, tmp_path):
        known = made_up.observations()
        for role in known:
            header, rows = made_up.wide_table(known, role).split("\n", 1)
            write(tmp_path, f"{role}.csv", f"{header}\nsince,1950,1961\n{rows}")
        write(tmp_path, "sites.csv", made_up.station_table(known))
        layout = {"header": 1, "first_row": 3}
        listed = {"paths": tmp_path / "tas*", "stations": tmp_path / "sites.csv"}
        for files in (listed, {"paths": tmp_path / "*"}):
            found = xfpl.open_observations(**files, units="degC", layout=layout)
            assert_values(found, known)
            made_up.assert_places(found, known)


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ("header=3", "layout must map parts to values"),
        ({"skiprows": 3}, "'skiprows'; use one of 'separator', 'header', 'first_row'"),
        ({"separator": ""}, "separator.*use a sign"),
        ({"separator": "tab"}, "separator.*for tabs"),
        ({"separator": "."}, "no part of a number"),
        ({"separator": None}, "separator.*use a sign"),
        ({"header": 0}, "header.* is 0; use a whole number of at least 1"),
        ({"header": True}, "header.* is True"),
        ({"first_row": None}, "first_row.* is None"),
        ({"header": 3, "first_row": 3}, "first_row.* is 3; .*at least 4"),
        ({"first_row": 5, "last_row": 4}, "last_row.* is 4; .*at least 5"),
        ({"missing": [None]}, "missing.*use numbers or words"),
        ({"header": 99}, "found no rows with dates where layout= puts them"),
        ({"first_row": 10**30}, "found no rows with dates where layout= puts them"),
        ({"header": 2}, "found no rows with dates where layout= puts them"),
        ({"separator": "|"}, "found no rows with dates where layout= puts them"),
    ],
)
def test_a_bad_layout_is_named(read, layout, cause):
    with pytest.raises(InputError, match=cause):
        read(ODD, layout=layout)


LINES = st.integers(1, 20)
LAYOUTS = st.fixed_dictionaries(
    {},
    optional={
        "separator": st.sampled_from(",; \t:"),
        "header": st.none() | LINES,
        "first_row": LINES,
        "last_row": LINES,
    },
)


@settings(max_examples=150)
@given(st.sampled_from(sorted(SAMPLES.glob("*/*"))), LAYOUTS)
def test_any_layout_gives_data_or_a_clear_error(path, layout):
    with warnings.catch_warnings(action="ignore", category=XfplWarning), suppress(InputError):
        assert "tasmin" in xfpl.open_observations(path, units="degC", layout=layout)


def test_parse_follows_the_layout_and_not_the_headings():
    options = ReadOptions(units="degC")
    table = find_dated_table(Document("a", f"Title\n{TABLE}The end\n"), options)
    layout = guess(table, providers.PLAIN, options)
    assert layout.lines == TableLines(";", 2, 3, 24)
    assert layout.reasons["tasmin"] == ("column 2, 'tmin'", "its heading")
    with pytest.raises(dataclasses.FrozenInstanceError):
        layout.form = "another"
    other = dataclasses.replace(layout, variables={"tas": layout.variables["tasmax"]})
    (records,) = parse(table, other, options)
    assert list(records.columns) == ["tas"]
    np.testing.assert_array_equal(records.columns["tas"], ONE["tasmax"][0])


def parts(printed):
    """The value and the reason of each part."""
    found = re.findall(r"(?m)^  (\S.*?)  +(\S.*?)  +\((.*)\)$", printed.out)
    return {part: (value, reason) for part, value, reason in found}


class TestInspect:
    @pytest.fixture(autouse=True)
    def _in_a_new_folder(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)

    def test_each_part_has_its_reason(self, run):
        above = "Station: Nes\nMissing value: -777\nB: highest temperature (°C)\n"
        write(Path(), "a.txt", above + TABLE.replace("tmax", "B") + "Source: made up\n")
        printed = run("inspect a.txt --units degC --variable time=1")
        found = parts(printed)
        where = [found[part][0] for part in ("separator", "header", "first_row", "last_row")]
        assert where == ["';'", "4", "5", "26"]
        assert found["time"] == ("column 1, 'date'", "variables=")
        assert found["tasmin"] == ("column 2, 'tmin'", "its heading")
        assert found["tasmax"] == ("column 3, 'B'", "the lines above the table")
        assert found["unit of tasmin"] == ("degC", "units=")
        assert found["unit of tasmax"] == ("°C", "the legend above the table")
        assert found["station_name"] == ("Nes", "the lines above the table")
        assert found["missing"][0].startswith("-777")
        assert "tasmin, tasmax at 1 station on 22 days" in printed.out

    def test_a_provider_fills_its_parts(self, run):
        write(Path(), "a.txt", made_up.eklima(made_up.observations(["17"])))
        found = parts(run("inspect a.txt"))
        assert found["provider"][0] == "eKlima"
        assert found["date order"] == ("dmy", "known of the provider")

    def test_a_file_that_fails_shows_its_layout_and_the_flag_mends_it(self, run):
        write(Path(), "odd.txt", ODD.replace(";", "\t") + "2020-03-03\tk.A.\t?!\n")
        printed = run("inspect odd.txt --units degC", status=1)
        assert parts(printed)["first_row"][0] == "4"
        assert "line 4: 'calibration'" in printed.err
        assert "inspect" not in printed.err
        layout = ["separator=tab", "first_row=5", "missing=k.A.", "missing=?!"]
        found = parts(run(f"inspect odd.txt --units degC --layout {' --layout '.join(layout)}"))
        assert found["first_row"] == ("5", "layout=")
        assert found["separator"] == ("'\\t'", "layout=")

    def test_unknown_columns_leave_the_other_parts_to_show(self, run):
        write(Path(), "a.txt", TABLE)
        found = parts(run("inspect a.txt --layout header=none", status=1))
        assert found["header"] == ("None", "layout=")
        assert found["time"] == ("column 1", "its cells")

    def test_tenths_that_were_converted_are_shown_as_degrees(self, run):
        write(Path(), "a.txt", f"tmin: 0.1 °C\n{TABLE}")
        assert parts(run("inspect a.txt --units degC"))["unit of tasmin"][0] == "degC"

    def test_netcdf(self, run):
        values = xr.DataArray(ONE["tasmin"].values, dims=("station", "time"), attrs={"units": "K"})
        data = xr.Dataset({"TN": values + 273, "top": values + 283}, {"time": ONE["time"].values})
        data.to_netcdf("a.nc")
        found = parts(run("inspect a.nc --units K --variable tasmax=top"))
        assert found["format"][0] == "NetCDF"
        assert found["tasmin"][1] == "its name"
        assert found["tasmax"][0].startswith("top(station, time)")

    def test_a_bad_flag(self, run):
        assert "not of the form header=3" in run("inspect a.txt --layout 3", status=2).err
