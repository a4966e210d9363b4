"""Long and wide tables, as text and in workbooks."""

import bz2
import gzip
import io
import lzma

import made_up
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from made_up import assert_places, assert_values, lines, write, zipped
from openpyxl.utils.datetime import CALENDAR_MAC_1904, CALENDAR_WINDOWS_1900

from xfpl.core.errors import InputError, XfplWarning
from xfpl.observations.settled import daily_range
from xfpl.readers.open_observations import open_observations

KNOWN = made_up.observations()
ONE = made_up.observations(["daily"])
LONG = made_up.long_table(KNOWN)
HEADER, _, BODY = LONG.partition("\n")
STATIONS = made_up.station_table(KNOWN)


def table(header, row, data=KNOWN):
    return lines(header, *map(row, made_up.rows(data)))


def workbook(sheets, epoch=CALENDAR_WINDOWS_1900):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def long_rows(stamp=lambda time: time):
    body = ([r.station, stamp(r.time), r.tasmin, r.tasmax] for r in made_up.rows(KNOWN))
    return [HEADER.split(","), *body]


def test_the_result_describes_itself_and_saves(read, tmp_path):
    found = read(LONG, stations=write(tmp_path, "sites.csv", STATIONS))
    assert_values(found, KNOWN)
    assert found["tasmin"].attrs["units"] == "degC"
    assert "read daily.csv as a table" in found.attrs["history"]
    found.to_netcdf(tmp_path / "saved.nc")
    xr.testing.assert_equal(open_observations(tmp_path / "saved.nc"), found)


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda text: zipped({"a/b.csv": text, "__MACOSX/._b.csv": b"\0", "map.png": b"\0"}),
        lambda text: zipped({"b.csv": text, "README.txt": "Columns: station, date, tmin, tmax"}),
        lambda text: zipped({"b.csv.gz": gzip.compress(text)}),
        lambda text: zipped({"inner.zip": zipped({"b.txt": text})}),
        lambda _: zipped({"b.xlsx": workbook({"Data": long_rows()})}),
        lambda _: workbook({"Data": long_rows()}),
    ],
)
def test_containers_are_recognised_by_content(read, pack):
    assert_values(read(pack(LONG.encode()), "download"), KNOWN)


def test_a_sheet_or_member_that_is_not_used_is_named(read):
    book = workbook({"Rain": [["date", "rain"], ["2020-01-01", 3]], "Data": long_rows()})
    with pytest.warns(XfplWarning, match="skipped.*download/book/Rain, download/b.bin$"):
        assert_values(read(zipped({"book": book, "b.bin": b"\0\1"}), "download"), KNOWN)


@pytest.mark.parametrize(
    "title",
    [
        "Temperature data for Oslo\nPeriod 1990-2020 and later\n",
        "Tmin and Tmax by date\n\n",
        "Date,2021-03-04\nVersion,2\n",
        "Year,2020\nRevision 3,final\n",
        "sep=,\n",
        "# a comment, with a date\n# 2020\n",
    ],
)
def test_titles_are_not_taken_for_the_header(read, title):
    assert_values(read(title + LONG), KNOWN)


def test_joined_files_repeat_their_header(read):
    first, rest = BODY.split("\n", 1)
    assert_values(read(f"{HEADER}\n{first}\n\ufeff{HEADER}\n{rest}Source: made up\n"), KNOWN)


@pytest.mark.parametrize(
    "names",
    [
        "Min Temp (°C),Max Temp (°C)",
        "TN [degC],TX [degC]",
        "tmin_c,tmax_c",
        "Tmin°C,Tmax°C",
        "TminC,TmaxC",
        "Minimum air temperature (Celsius),Maximum air temperature (Celsius)",
        "tmin,tmax\n,,°C,°C",
    ],
)
def test_units_in_the_header(read, names):
    assert_values(read(f"station,date,{names}\n{BODY}", units=None), KNOWN)


@pytest.mark.parametrize(
    ("units", "stored"),
    [
        ("Kelvin", lambda value: value + 273.15),
        ("°F", lambda value: value * 1.8 + 32),
        ("0.1 degC", lambda value: round(value * 10)),
    ],
)
def test_any_unit_gives_the_same_range(read, units, stored):
    def row(r):
        return f"{r.station},{r.time},{stored(r.tasmin)},{stored(r.tasmax)}"

    np.testing.assert_allclose(
        daily_range(read(table(HEADER, row), units=units)), daily_range(KNOWN)
    )


def test_files_in_different_units_are_merged(tmp_path):
    first, second = KNOWN.isel(station=[0]), KNOWN.isel(station=[1])
    write(tmp_path, "a.csv", made_up.long_table(first).replace("tmin,tmax", "tn (C),tx (C)"))
    fahrenheit = made_up.long_table(second * 1.8 + 32)
    write(tmp_path, "b.csv", fahrenheit.replace("tmin,tmax", "tn (F),tx (F)"))
    assert_values(open_observations(tmp_path / "*.csv"), KNOWN)


def test_ranges_in_different_units_are_converted_as_differences(tmp_path):
    write(tmp_path, "a.csv", "date,dtr (K)\n2020-01-01,5\n")
    write(tmp_path, "b.csv", "date,dtr (°F)\n2020-01-01,18\n")
    np.testing.assert_allclose(open_observations(tmp_path / "*")["dtr"], [[5], [10]])


def test_the_hours_of_daily_extremes_on_separate_rows_are_not_read(read):
    rows = ["2020-01-01,05:10,tmin,1", "2020-01-01,14:20,tmax,6", "2020-01-02,various,tmin,2"]
    found = read(lines("date,hour,element,value", *rows, "2020-01-02,13:00,tmax,8"))
    assert (found["tasmax"] - found["tasmin"]).values.tolist() == [[5, 6]]


def test_daily_rows_keep_their_day_when_solar_days_are_asked_for(read):
    rows = (f"2020-01-0{day}T00:00+10:00,1,{5 + day}" for day in (1, 2, 3))
    found = read(lines("date,tmin,tmax", *rows), day_starts="solar")
    assert found["tasmax"].sel(time="2020-01-01").item() == 6


def test_a_row_for_each_value_with_its_unit(read):
    def row(r):
        low = f"{r.tasmin},degC" if r.Index % 2 else f"{r.tasmin + 273.15},K"
        start = f"{r.station},{r.time:%Y-%m-%d}"
        name = "TMAX" if r.Index else "tmax"
        return f"{start},tmin,{low}\n{start},{name},{r.tasmax},C\nother,1900-01-01,rain,T,mm"

    assert_values(read(table("station,date,variable,value,unit", row), units=None), KNOWN)


def test_units_are_never_guessed_or_overruled(read):
    with pytest.raises(InputError, match=r"daily.csv: tmin has no units.*--units"):
        read(LONG, units=None)
    with pytest.raises(InputError, match=r"is in °C, but units= .* degF"):
        read(LONG.replace("tmin", "tmin (°C)"), units="degF")


def test_undeclared_tenths_and_swapped_extremes_are_named(read):
    with pytest.raises(InputError, match=r"daily.csv.*tenths"):
        read(made_up.long_table((KNOWN * 10).round()))
    with pytest.raises(InputError, match=r"daily.csv.*swapped"):
        read(f"station,date,tmax,tmin\n{BODY}")


@pytest.mark.parametrize(
    "mark", ["", "NA", "n/a", "NaN", "-", "M", "#N/A", "-9999", "-999.0", "-99.9", "1e20", "-inf"]
)
def test_missing_value_marks(read, mark):
    found = read(LONG + f"007,2020-03-03,{mark},5.0\n").sel(station="007", time="2020-03-03")
    assert np.isnan(found["tasmin"])
    assert found["tasmax"] == 5


def test_a_few_bad_days_stay_for_the_fit_to_count(read):
    found = read(LONG + "007,2020-03-03,6.0,5.0\n007,2020-03-04,1.0,150.0\n").sel(station="007")
    assert found["tasmax"][-2:].values.tolist() == [5, 150]
    assert daily_range(found)[-2:].isnull().all()


def test_duplicate_days(read):
    assert_values(read(LONG + BODY), KNOWN)
    with pytest.warns(XfplWarning, match="tasmin.*007 on 2020-02-10"):
        found = read(LONG + "007,2020-02-10,-20.0,\n")
    assert found["tasmin"].isnull().values.nonzero() == ([0], [0])
    assert found["tasmax"].notnull().all()


@pytest.mark.parametrize(
    ("header", "spelling", "step", "cause"),
    [
        ("date", "%Y-%m", "MS", "monthly"),
        ("date", "%Y-%m-%d", "MS", "monthly"),
        ("date", "%Y%m", "MS", "monthly"),
        ("year,month", "%Y,%m", "MS", "monthly"),
        ("time", "%Y-%m-%d %H:%M", "h", "hourly"),
        ("date", "%Y%m%d%H", "6h", "hourly"),
        ("date,time", "%Y-%m-%d,%H:%M", "h", "sub-daily"),
    ],
)
def test_other_steps_than_days_are_refused(read, header, spelling, step, cause):
    times = pd.date_range("2020-01-01", periods=96, freq=step).strftime(spelling)
    with pytest.raises(InputError, match=cause):
        read(lines(f"{header},tmin,tmax", *(f"{t},{i % 7},20" for i, t in enumerate(times))))


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Year,Month,Day", "%Y,%m,%d"),
        ("YEAR,MO,DY", "%Y,%b,%d"),
        ("year,yday", "%Y,%j"),
        ("year,month,day,time", "%Y,%m,%d,09:00"),
        ("day", "%Y-%m-%d"),
        ("", "%Y-%m-%d"),
        ("date", "%Y-%m-%d 24:00"),
        ("date", "%Y-%m-%dT23:00:00-08:00"),
    ],
)
def test_date_columns(read, header, spelling):
    text = table(f"{header},tmin,tmax", lambda r: f"{r.time:{spelling}},{r.tasmin},{r.tasmax}", ONE)
    assert_values(read(text), ONE)


def test_the_order_of_day_and_month_is_never_guessed(read):
    text = "date,tmin,tmax\n01/02/2020,1,2\n02/02/2020,1,2\n"
    with pytest.raises(InputError, match=r"line 2: '01/02/2020'.*--date-order"):
        read(text)
    assert read(text, date_order="dmy").indexes["time"][0] == pd.Timestamp("2020-02-01")
    assert read(text, date_order="mdy").indexes["time"][0] == pd.Timestamp("2020-01-02")
    with pytest.raises(InputError, match="not in the order"):
        read(text + "13/02/2020,1,2\n02/14/2020,1,2\n")


@pytest.mark.parametrize("epoch", [CALENDAR_WINDOWS_1900, CALENDAR_MAC_1904])
def test_day_numbers_count_from_the_origin_of_their_workbook(read, epoch):
    rows = long_rows(lambda time: (time - epoch).days + 0.5)
    assert_values(read(workbook({"Data": rows}, epoch), "book.xlsx"), KNOWN)


def test_a_workbook_keeps_the_zeros_that_it_shows(read):
    book = openpyxl.Workbook()
    book.active.append(["station", "date", "tmin", "tmax"])
    book.active.append([7, "2020-01-01", 1, 2])
    book.active["A2"].number_format = "00000"
    book.save(saved := io.BytesIO())
    assert read(saved.getvalue(), "book.xlsx")["station"].item() == "00007"


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("007,2020-02-30,1.0,2.0", "line 2: '2020-02-30' is not in the calendar"),
        ("007,0220-02-03,1.0,2.0", "line 2.*correct the year"),
        ("007,13/2/20,1.0,2.0", "line 2.*four-digit year"),
        ("007,43871,1.0,2.0", "line 2: '43871' is a day number"),
        ("007,2020-02-2 7,1.0,2.0", "line 2: '2020-02-2 7' is not a date"),
        ("007,,1.0,2.0", "line 2: '' is not a date"),
        (",2020-01-01,1.0,2.0", "line 2.*no station identifier"),
        ("007,2020-01-01,about 1,2.0", "line 2: 'about 1' in tmin"),
        ('007,2020-01-01,"1,5",2.0', "line 2.*decimal mark"),
        ("007,2020-01-01,1,5,2,5", "line 2 has 6 cells"),
        ("007,2020-01-01,1.0", "line 2 has 3 cells"),
        ('007,2020-01-01,"1.0,2.0', "unclosed quote"),
    ],
)
def test_a_bad_row_is_named(read, row, cause):
    with pytest.raises(InputError, match=f"daily.csv: .*{cause}"):
        read(lines(HEADER, row) + BODY)


def test_ditto_marks_swallow_no_rows(read):
    def text(remark):
        rows = BODY.splitlines()
        return lines(f"{HEADER},remark", *(f"{row},{remark}" for row in rows))

    assert_values(read(text('"two\nlines"')), KNOWN)
    with pytest.raises(InputError, match="encloses whole rows"):
        read(text('"'))


@pytest.mark.parametrize(
    "text",
    [
        "date,tmin,tmax\n2020-01-01,1.5,12.5\n2020-01-02,1.5,1",
        "Title\ndate,tmin,tmax\n2020-01-02,1.5,12.",
        "tmin,tmax,date\n1,2,2020-01-14\n1,2,2020-01-1",
        "date,tmin,tmax,station\n2020-01-01,1,2,0420\n2020-01-02,1,2,04",
    ],
)
def test_a_last_cell_that_is_cut_short(read, text):
    with pytest.raises(InputError, match="line 3 seems cut short"):
        read(text)


def test_the_end_of_a_broken_row_is_no_footer(read):
    with pytest.raises(InputError, match="line 4 has 1 cells"):
        read("date,tmin,tmax\n2020-01-01,1.5,12.5\n2020-01-02,1.5,9\n.9\n")


def test_columns_are_named_where_they_are_unusual_or_ambiguous(read):
    text = f"Post,When,Low,High\n{BODY}"
    names = {"station": "post", "time": "when", "tasmin": "low", "tasmax": "HIGH"}
    assert_values(read(text, variables=names), KNOWN)
    with pytest.raises(InputError, match=r"among station, date, low, high.*--variable"):
        read(f"station,date,low,high\n{BODY}")
    with pytest.raises(InputError, match="could be tasmin: tmin, tn"):
        read("date,tmin,tn,tmax\n2020-01-01,1,2,3\n")
    with pytest.raises(InputError, match="nothing is called 'mean'"):
        read(LONG, variables={"tas": "mean"})


def test_row_numbers_and_codes_are_no_stations(read):
    def text(header, cell):
        return table(
            f"{header},date,tmin,tmax", lambda r: f"{cell(r)},{r.time},{r.tasmin},{r.tasmax}", ONE
        )

    assert_values(read(text("id", lambda r: r.Index)), ONE)
    assert_values(read(LONG.replace("station", "id")), KNOWN)
    with pytest.raises(InputError, match="'code' may not name stations"):
        read(text("code", lambda r: r.Index % 2))


def test_observations_are_never_taken_for_a_station_list(tmp_path):
    write(tmp_path, "a.csv", LONG)
    write(tmp_path, "b.csv", "station,lon,lat,when,tmin,tmax\n9,1.0,2.0,2020-02-10,1,2\n")
    found = open_observations(tmp_path / "*.csv", units="degC")
    assert found["tasmax"].sel(station="9", time="2020-02-10") == 2


def test_one_site_in_files_by_variable_and_period(tmp_path):
    data = made_up.observations(["Oslo"], "2018-12-20", 400)
    for name in ("min", "max"):
        for first, last in (("2018", "2019"), ("2020", "2020")):
            values = data[f"tas{name}"].sel(station="Oslo", time=slice(first, last)).to_series()
            values.rename("temperature").to_csv(tmp_path / f"Oslo_{name}_{first}-{last}.csv")
    assert_values(open_observations(tmp_path / "*.csv", units="degC"), data)


def test_a_range_alone_is_enough(read):
    found = read("date,dtr\n2020-01-01,9\n", units="degF")
    np.testing.assert_allclose(daily_range(found), [[5]])


class TestWide:
    def read(self, folder, change=lambda text: text, names=("tmin.csv", "tmax.csv"), **options):
        paths = [
            write(folder, name, change(made_up.wide_table(KNOWN, role)))
            for name, role in zip(names, ("tasmin", "tasmax"), strict=True)
        ]
        return open_observations(paths, **{"units": "degC"} | options)

    @pytest.mark.parametrize("names", [("TN_2020.txt", "TX_2020.txt"), ("t2m_min", "t2m_max")])
    def test_the_file_name_tells_the_variable(self, tmp_path, names):
        assert_values(self.read(tmp_path, names=names), KNOWN)

    def test_the_user_names_the_files(self, tmp_path):
        names, variables = ("a.csv", "b.csv"), {"tasmin": "a", "tasmax": "b.csv"}
        assert_values(self.read(tmp_path, names=names, variables=variables), KNOWN)

    def test_sheets_and_folders_tell_the_variable(self, read):
        texts = {name: made_up.wide_table(KNOWN, f"tas{name}") for name in ("min", "max")}
        sheets = {name: [row.split(",") for row in texts[name].split()] for name in texts}
        assert_values(read(workbook(sheets), "book.xlsx"), KNOWN)
        assert_values(read(zipped({f"t{name}/2020.csv": texts[name] for name in texts})), KNOWN)

    def test_units_in_the_headings(self, tmp_path):
        def change(text):
            return text.replace("007,0420", "007 (°C),0420 (°C)")

        assert_values(self.read(tmp_path, change, units=None), KNOWN)
        with pytest.raises(InputError, match="different units"):
            self.read(tmp_path, lambda text: text.replace("007,0420", "007 (°C),0420 (°F)"))

    def test_a_column_of_remarks_is_no_station(self, tmp_path):
        with pytest.warns(XfplWarning, match="columns of text skipped: checked"):
            found = self.read(tmp_path, lambda text: text.replace("\n", ",checked\n"))
        assert_values(found, KNOWN)

    def test_coordinates_below_the_header(self, tmp_path):
        places = "0420\nlon,10.75,-3.5\nLatitude,59.25,40.5\nalt (km),0.094,1.667\n"
        found = self.read(tmp_path, lambda text: text.replace("0420\n", places))
        assert_values(found, KNOWN)
        assert_places(found, KNOWN)


@pytest.mark.parametrize("name", ["=1+1", "$x_$", "<b>", "NA", "1e3", "__import__('os')"])
def test_station_names_stay_text(read, name):
    found = read(f"station,name,date,tmin,tmax\n{name},{name},2020-01-01,1,2\n")
    assert found["station"].item() == found["station_name"].item() == name


def test_encodings(read):
    def text(name):
        return f"station,date,tmin,tmax\n{name},2020-01-01,1,2\n"

    assert read(text("Łódź").encode("cp1250"), encoding="cp1250")["station"].item() == "Łódź"
    with pytest.warns(XfplWarning, match="cp1252 is guessed.*encoding=.*Peña"):
        mixed = read(text("Blåfjell").encode() + b"Pe\xf1a,2020-01-01,1,2\n")
    assert mixed["station"].values.tolist() == ["Blåfjell", "Peña"]
    assert "cp1252" in mixed.attrs["history"]
    with pytest.raises(InputError, match="not valid utf-8"):
        read(text("Peña").encode("latin-1"), encoding="utf-8")


@pytest.mark.parametrize("separator", ["\t", "   "])
def test_a_title_above_columns_with_spaces_between(read, separator):
    texts = {
        name: "Daily data 2020 edition\n" + made_up.wide_table(KNOWN, name).replace(",", separator)
        for name in KNOWN
    }
    assert_values(read(zipped(texts)), KNOWN)
