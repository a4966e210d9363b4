"""Habits of the exports of services and loggers that the general reader follows."""

import numpy as np
import pandas as pd
import pytest
from made_up import lines

from xfpl.core.errors import InputError, XfplWarning
from xfpl.readers.open_observations import open_observations

TABLE = lines("date,tmin,tmax", "2020-01-13,1.5,6.5", "2020-01-14,2.5,7.5")


def hourly(row):
    """Return three days that each warm from 10 to 21.5 degrees."""
    times = pd.date_range("2021-03-04", periods=73, freq="h")
    return lines(*(row.format(t=t, v=10 + t.hour / 2, n=n) for n, t in enumerate(times)))


def extremes(ds, day):
    return [ds[name].sel(time=day).item() for name in ("tasmin", "tasmax")]


@pytest.mark.parametrize(
    ("above", "lat", "lon"),
    [
        ("LAT: 12deg 30min   LONG: 20deg 15min 36sec", 12.5, 20.26),
        ("Latitude: 12 30 00\nLongitude: -20 15 36", 12.5, -20.26),
        ("LAT: 12-30.00 N    LONG: 120-15.60 W", 12.5, -120.26),
        ("Latitud: 12°30'00'' Sur\nLongitud: 20°15'36'' Oeste", -12.5, -20.26),
        ("Latitude: 12.5 Nord\nLongitude: 20.26 Ouest", 12.5, -20.26),
        ("Широта: 12.5 ю.ш.\nДолгота: 20.26 з.д.", -12.5, -20.26),
        ("Latitud Sur: 12.5\nLongitud Oeste: 20.26", -12.5, -20.26),
        ("Latitude (Sul): 12.5\nLongitude (Oeste): 20.26", -12.5, -20.26),
        ("Latitude: 12.5 30 m above the river\nLongitude: 20.26", 12.5, 20.26),
    ],
)
def test_the_whole_of_an_angle_is_read(read, above, lat, lon):
    found = read(f"{above}\n{TABLE}")
    assert [found["lat"].item(), found["lon"].item()] == pytest.approx([lat, lon])


def test_an_angle_in_a_column_has_the_same_spellings(read):
    found = read(lines("lat,lon (Oeste),date,tmin,tmax", "12.5 Sur,20.25,2020-01-13,1,6"))
    assert [found["lat"].item(), found["lon"].item()] == [-12.5, -20.25]


def test_a_column_that_changes_by_the_hour_is_no_altitude(read):
    text = "station,valid,temp,alti\n" + hourly("ABC,{t},{v},30.{n:02}")
    found = read(text, day_starts=0)
    assert np.isnan(found["alt"].item())
    assert "not used as altitudes" in found.attrs["history"]


def test_a_station_that_moved_keeps_its_last_altitude(read):
    rows = (f"A,2020-01-{day},1,6,{100 + day // 20}" for day in range(10, 30))
    assert read(lines("station,date,tmin,tmax,alt", *rows))["alt"].item() == 101


def test_joined_files_of_two_stations_are_refused(read):
    later = TABLE.replace("2020", "2021")
    first = f"# Station: Nes\n# Latitude: 45.5\n# Longitude: 1.5\n{TABLE}"
    assert read(f"{first}# Station: Nes\n{later}")["tasmin"].count() == 4
    for other in ("# Station: Vik", "# Latitude: 47.5\n# Longitude: 1.5"):
        with pytest.raises(InputError, match="a file for each station"):
            read(f"{first}{other}\n{later}")


def test_a_mean_that_lies_outside_the_extremes_gives_a_warning(read):
    rows = (f"2020-01-{day},1.5,6.5,-2.5" for day in range(10, 20))
    with pytest.warns(XfplWarning, match="tas is mostly outside"):
        read(lines("date,Tn,Tx,Tg", *rows))


class TestDates:
    @pytest.mark.parametrize("spelling", ["%m/%d/%y", "%m-%d-%y 09:00 AM"])
    def test_short_years_need_the_order_and_give_a_warning(self, read, spelling):
        rows = (f"{day:{spelling}},1,6" for day in pd.date_range("1999-12-31", periods=2))
        text = lines("date,tmin,tmax", *rows)
        with pytest.raises(InputError, match="date_order"):
            read(text)
        with pytest.warns(XfplWarning, match="1940 to 2039"):
            found = read(text, date_order="mdy")
        assert found.indexes["time"].year.tolist() == [1999, 2000]

    @pytest.mark.parametrize(("short", "year"), [(39, 2039), (40, 1940), (49, 1949), (0, 2000)])
    def test_the_century_turns_at_40(self, read, short, year):
        with pytest.warns(XfplWarning, match="1940 to 2039"):
            last = read(lines("date,tmin,tmax", f"13/02/{short:02},1,6"), date_order="dmy")
        first = read(lines("@ INSI", "@DATE  TMAX  TMIN", f"{short:02}044  6.0  1.0"))
        for found in (last, first):
            assert found.indexes["time"][0] == pd.Timestamp(year, 2, 13)

    def test_the_year_may_end_a_date_without_gaps(self, read):
        text = lines("FECHA    TMAX  TMIN", "12012020  6.5   1.5", "13012020  7.5   2.5")
        assert extremes(read(text), "2020-01-12") == [1.5, 6.5]

    def test_one_mistyped_date_does_not_change_the_order(self, read):
        with pytest.raises(InputError, match="20121901"):
            read(lines("date,tmin,tmax", "20120831,1,6", "20121901,1,6"))

    @pytest.mark.parametrize(("order", "day"), [("MM/DD/YYYY", "03-04"), ("dd/mm/yyyy", "04-03")])
    def test_a_heading_gives_the_order(self, read, order, day):
        found = read(lines(f"Date ({order}),tmin,tmax", "03/04/2020,1,6"))
        assert extremes(found, f"2020-{day}") == [1, 6]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"#","Date Time, GMT-07:00","Temp, °C (LGR S/N: 1, SEN S/N: 1)"', "{n},{t},{v}"),
        ("Date,Time,Dry-bulb (C),Dew-point (C)", "{t:%Y-%m-%d,%H:%M},{v},3"),
        ("date,Temp Out (C),In Temp (C)", "{t},{v},25"),
        ("date,Variable,Parámetro,Unidad,Valor", "{t},OTRA,Temperatura,°C,{v}"),
    ],
)
def test_headings_of_readings(read, header, row):
    found = read(f"{header}\n{hourly(row)}", units=None, day_starts=0)
    assert extremes(found, "2021-03-05") == [10, 21.5]


def test_headings_of_outdoor_and_indoor_readings_in_two_rows(read):
    header = lines("\t\tTemp\tHi\tLow\tOut\tIn ", "Date\tTime\tOut\tTemp\tTemp\tHum\tTemp")
    found = read(header + hourly("{t:%Y-%m-%d}\t{t:%H:%M}\t15\t{v}\t{v}\t50\t25"), day_starts=0)
    assert extremes(found, "2021-03-05") == [10, 21.5]
    assert found["tas"].max() == 15


def test_headings_in_czech_and_its_code_page(tmp_path):
    above = lines(
        "Stanice ID;Jméno stanice;Zeměpisná délka;Zeměpisná šířka;Nadmořská výška",
        "X9ABCD01;Lhota;14,25;50,5;188,5",
    )
    for word, value in (("Minimální", "-,5"), ("Maximální", "6,5")):
        rest = lines(f"{word} teplota [°C]", "Rok;Měsíc;Den;Hodnota", f"1990;01;2;{value}")
        (tmp_path / f"{word[1]}.csv").write_bytes(f"{above}\n{rest}".encode("cp1250"))
    with pytest.warns(XfplWarning, match="cp1250"):
        found = open_observations(tmp_path / "*.csv").sel(station="X9ABCD01")
    assert extremes(found, "1990-01-02") == [-0.5, 6.5]
    assert [found[name].item() for name in ("lon", "lat", "alt")] == [14.25, 50.5, 188.5]


def test_headings_with_other_words_are_suggested(read):
    text = TABLE.replace("tmin,tmax", "Nes Temperature Minimum (C),Nes Temperature Maximum (C)")
    with pytest.raises(InputError, match='"tasmax": "Nes Temperature Maximum"'):
        read(text)


@pytest.mark.parametrize(
    "rows",
    [
        ['"date;tmin;tmax"', '"2020-01-13;1,5;6,5"', '"2020-01-14;2,5;7,5"'],
        ["date;tmin;tmax", '"2020-01-13;1,5;6,5"', '"2020-01-14;2,5;7,5"', "2020-01-15;2;7"],
        ['"date,""tmin"",""tmax"""', '"2020-01-13,""1.5"",""6.5"""'],
    ],
)
def test_lines_that_a_spreadsheet_saved_as_one_cell(read, rows):
    assert extremes(read(lines(*rows)), "2020-01-13") == [1.5, 6.5]


def test_prose_far_above_bare_rows_is_no_header(read):
    text = lines(
        "* Station name: Nes",
        "* Written by: Some One           a  b",
        "* Latitude: 12.5   Longitude: 20.25",
        "* Year: 1990",
        "* 1   year",
        "* 2   day",
        "  20.25  12.5",
        " 1990   1  2200.   1.5   6.5",
        " 1990   2  1000.   2.5   7.5",
    ).replace("a  b", "a  b")
    found = read(text, variables={"year": 1, "dayofyear": 2, "tasmin": 4, "tasmax": 5})
    assert extremes(found.sel(station="Nes"), "1990-01-01") == [1.5, 6.5]
