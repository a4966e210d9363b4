"""Tables in no service's layout: the block of data, its header rows and the lines above it."""

import io
import sys

import made_up
import numpy as np
import pandas as pd
import pytest
import xlwt
from made_up import assert_places, assert_values, lines, write

from xfpl.core.errors import InputError, MissingDependencyError, XfplWarning
from xfpl.readers import vocabulary
from xfpl.readers.open_observations import open_observations

ONE = made_up.observations(["daily"])
TWO = made_up.observations(["Nes", "Vik"])


def body(row="{day},{low},{high}", data=ONE):
    return lines(
        *(
            row.format(t=r.time, day=r.time.date(), low=r.tasmin, high=r.tasmax, n=r.Index + 1, r=r)
            for r in made_up.rows(data)
        )
    )


TABLE = "date,tmin,tmax\n" + body()


@pytest.mark.parametrize(
    ("label", "role"),
    [
        ("Temperatura máxima diaria", "tasmax"),
        ("LUFTTEMPERATUR_MINIMUM", "tasmin"),
        ("Ylin lämpötila", "tasmax"),
        ("日平均気温", "tas"),
        ("年/Year", "year"),
        ("Nom de la station", "station_name"),
        ("Elevation above sea level", "alt"),
        ("grass minimum temperature", None),
        ("apparent_temperature_max", None),
        ("Max Temp Flag", None),
        ("Hora temperatura máxima", None),
        ("max", None),
    ],
)
def test_a_label_is_understood_whole_or_not_at_all(label, role):
    assert vocabulary.role_of(label) == role


class TestHeaders:
    @pytest.mark.parametrize(
        ("header", "row"),
        [
            ("Date,Temperature,,Rain\n,Min,Max,\n,°C,°C,mm", "{day},{low},{high},0"),
            (",Humidity (%),,Temperature (°C),\nDate,Min,Max,Min,Max", "{day},1,9,{low},{high}"),
            ("Date,Tmin,Tmin,Tmax\n,oC,oC,oC\n,grass,,", "{day},-20,{low},{high}"),
            ("Date,Min (Grad C),Max (Grad C)", "{day},{low},{high}"),
            ("Temperatures in °C\nDate,Min,Max", "{day},{low},{high}"),
            (
                "A: lowest (C)\nG: lowest over grass (C)\nB: highest (C)\nday,G,A,B",
                "{day},0,{low},{high}",
            ),
            ("When,Min TemperatureC,Max TemperatureC", "{t:%Y. %m. %d.},{low},{high}"),
            ("date,tmin_c,tmax_c", "{t:%Y%j},{low},{high}"),
            ("date,tmin_c,tmax_c", "{t.year}年{t.month}月{t.day}日,{low},{high}"),
            ('"date" "tminC" "tmaxC"', '"{n}" {day} {low} {high}'),
            ("date tmin (°C) tmax (°C)", "{day} {low} {high}"),
            ("Date   Min Temp (C)   Max Temp (C)", "{day} {low} {high}"),
            ("date\t\ttminC\ttmaxC", "{day}\t{low}\t{high}"),
        ],
    )
    def test_rows_words_and_legends(self, read, header, row):
        assert_values(read(f"{header}\n{body(row)}", units=None), ONE)

    def test_a_row_above_the_header_names_stations(self, read):
        low, high = TWO["tasmin"].values, TWO["tasmax"].values
        rows = zip(TWO.indexes["time"].date, low[0], high[0], high[1], low[1], strict=True)
        text = lines(
            ",Nes,,Vik,", "date,tmin,tmax,tmax,tmin", *(",".join(map(str, r)) for r in rows)
        )
        assert_values(read(text), TWO)

    def test_a_lower_row_may_say_that_a_column_is_not_of_the_air(self, read):
        with pytest.raises(InputError, match=r"no tasmin.*among Tmin grass"):
            read("Date,Tmin,Tmax\n,grass,\n" + body())

    def test_a_dated_table_above_the_data_is_passed_over(self, read):
        visits = lines("Visited,By", *(f"2019-0{month}-01,someone" for month in range(1, 6)))
        assert_values(read(f"{visits}\n{TABLE}"), ONE)

    @pytest.mark.parametrize("remark", ["# moved, repainted, checked", "# one, more"])
    def test_a_remark_between_rows_is_no_header(self, read, remark):
        rows = body().splitlines()
        text = lines(*rows[:4], remark, *rows[4:])
        assert_values(read(text, variables={"tasmin": 2, "tasmax": 3}), ONE)

    def test_a_second_table_is_refused_rather_than_dropped(self, read):
        with pytest.raises(InputError, match="line 24"):
            read(TABLE + "date,tmax,tmin\n" + body())


class TestLinesAbove:
    @pytest.mark.parametrize(
        "above",
        [
            "Latitude: 59.25  Longitude: 10.75\nElevation: 94 meters",
            "# Breite = 59,25\n# Länge = 10,75\n# Stationshöhe = 94 m",
            "Lat/Lon: 59.25, 10.75\nSensor height: 2 m\nAltitude (km),0.094",
            "Position:,59°15'N 10°45'E,,\nHeight,308.39895 ft,,",
            "Location: 250E 300N, Lat 59.25 Lon 10.75, 94m amsl",
            "Latitude (WGS 84);591500N\nLongitude (WGS 84);0104500E\nAltitud;94",
            "lon,lat,elevation\n1.5,2.5,3\n10.75,59.25,94",
        ],
    )
    def test_positions(self, read, above):
        found = read(f"{above}\n\n{TABLE}")
        assert_values(found, ONE)
        for name in ("lon", "lat", "alt"):
            assert found[name].item() == pytest.approx(ONE[name].item())

    def test_west_south_and_thousands(self, read):
        found = read(f"Latitude: S 21.5\nLongitude (°W): 102.25\nAltitude: 1,891 m\n{TABLE}")
        assert [found[name].item() for name in ("lon", "lat", "alt")] == [-102.25, -21.5, 1891]

    @pytest.mark.parametrize(
        "above",
        [
            "Latitude: 591500\nLongitude: 10.75",
            "Latitude: unknown\nLongitude: unknown",
            "Latitude: 59.1\nLatitude: 59.9\nLongitude: 10.75",
            "Longitude: 10.75",
        ],
    )
    def test_a_position_that_cannot_be_read_is_named(self, read, above):
        with pytest.warns(XfplWarning, match="positions above a table.*daily.csv"):
            assert np.isnan(read(f"{above}\n{TABLE}")["lat"].item())

    @pytest.mark.parametrize(
        ("above", "station"),
        [
            ("Station name: Hill Farm\nStation number: 0042", "0042"),
            ("Estación;Hill Farm", "Hill Farm"),
            ("Name: Daily export\nID: 5", "daily"),
        ],
    )
    def test_stations(self, read, above, station):
        assert read(f"{above}\n{TABLE}")["station"].item() == station

    def test_one_position_is_not_given_to_several_stations(self, read):
        found = read("Latitude: 1.5\nLongitude: 2.5\n" + made_up.long_table(TWO))
        assert found["lat"].isnull().all()

    @pytest.mark.parametrize(
        ("above", "cell", "value"),
        [
            ("Missing value: -77.7", "-77.7", np.nan),
            ("Fehlwert = 'k.W.'", "k.W.", np.nan),
            ("Missing days: 3", "3", 3),
        ],
    )
    def test_missing_marks(self, read, above, cell, value):
        found = read(f"{above}\n{TABLE}2020-03-03,{cell},9.5\n")
        np.testing.assert_equal(found["tasmin"].values[0, -1], value)

    def test_the_user_outranks_a_title_but_not_a_legend(self, read):
        assert read(f"Temperatures converted from °F\n{TABLE}")["tasmin"].units == "degC"
        with pytest.raises(InputError, match="tmin is in °F"):
            read(f"tmin: in °F\n{TABLE}")
        with pytest.raises(InputError, match="no units"):
            read(f"Temperatures in °C or °F\n{TABLE}", units=None)

    def test_tenths_that_were_converted_are_not_divided_again(self, read):
        assert_values(read(f"tmin: 0.1 °C\ntmax: 0.1 °C\n{TABLE}"), ONE)


class TestUnevenRows:
    def test_fixed_widths_with_empty_cells_and_names(self, read):
        data = ONE.assign_coords(station=["Hill Farm"]).copy(deep=True)
        data["tasmin"][0, 3] = data["tasmax"][0, 15] = np.nan
        rows = body("Hill Farm   {day} {low:6} 8 {high:6}", data).replace("nan", "   ")
        assert_values(read("Station     Date         Tmin     Tmax\n" + rows), data)

    def test_a_header_that_is_not_above_its_columns_places_nothing(self, read):
        rows = body("{day}    0.5 {low:6} {high:6}    1.0")
        with pytest.raises(InputError, match="line 2 has 5 cells where the header has 4"):
            read("date rain tmin tmax\n" + rows)

    def test_rows_may_end_before_a_remark(self, read):
        assert_values(read("date,tmin,tmax,remark\n" + body().replace("\n", ",fog\n", 1)), ONE)

    def test_rows_that_lack_numbers_are_named(self, read):
        header, whole = "date,tmin,tmax,rain\n", body("{day},{low},{high},0.5")
        with pytest.raises(InputError, match="line 2 has 3 cells"):
            read(header + whole.replace(",0.5\n", "\n", 1))
        with pytest.warns(XfplWarning, match="too few cells.*line 2"):
            assert_values(read(header + whole.replace(",0.5\n", "\n", 5)), ONE)

    def test_totals_below_the_table_are_named(self, read):
        with pytest.warns(XfplWarning, match="no date skipped: daily.csv from line 24"):
            assert_values(read(TABLE + "Mean,1.5,8.5\n"), ONE)

    def test_only_an_empty_row_may_have_an_impossible_date(self, read):
        assert_values(read(TABLE + "2020-02-30,-99.9,\n"), ONE)
        with pytest.raises(InputError, match="not in the calendar"):
            read(TABLE + "2020-02-30,,\n2020-02-31,1.5,\n")


class TestSpreadColumns:
    def cells(self, name, month):
        values = ONE[name].squeeze().to_series()
        by_day = values[values.index.month == month].rename(lambda time: time.day).to_dict()
        return [str(by_day.get(day, "")) for day in range(1, 32)]

    def test_a_column_for_each_day(self, read):
        days = [f"{name}_{day:02}" for name in ("tmin", "tmax") for day in range(1, 32)]
        rows = [
            ["2020", str(m), *self.cells("tasmin", m), *self.cells("tasmax", m)] for m in (2, 3)
        ]
        assert_values(read(lines(*map(",".join, [["year", "month", *days], *rows]))), ONE)

    def test_the_row_of_a_month_may_end_on_its_28th_day_but_no_earlier(self, read):
        def text(days):
            names = [f"dtr_{day}" for day in range(1, 32)]
            rows = [["year", "month", *names], ["2021", "2", *["5.5"] * days]]
            return lines(*map(",".join, rows))

        assert read(text(28))["dtr"].count() == 28
        with pytest.raises(InputError, match="line 2 has 29 cells"):
            read(text(27))

    def test_a_column_for_each_month(self, tmp_path):
        header = "Year,Day,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
        for name in ONE:
            days = zip(*(self.cells(name, month) for month in range(1, 13)), strict=True)
            rows = (f"2020,{day},{','.join(row)}" for day, row in enumerate(days, start=1))
            write(tmp_path, f"daily_{name}.csv", lines(header, *rows))
        assert_values(open_observations(tmp_path / "*", units="degC"), ONE)

    def test_a_sheet_of_rain_is_skipped_whatever_its_dates(self, tmp_path):
        months = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()
        with pd.ExcelWriter(tmp_path / "daily.xlsx") as book:
            for sheet, name in {"Tmin": "tasmin", "Tmax": "tasmax", "Rain": "tasmax"}.items():
                cells = {month: self.cells(name, n) for n, month in enumerate(months, start=1)}
                table = pd.DataFrame({"Year": 2020, "Day": range(1, 32), **cells})
                table.to_excel(book, sheet_name=sheet, index=False)
        with pytest.warns(XfplWarning, match="skipped.*Rain$"):
            assert_values(open_observations(tmp_path / "daily.xlsx", units="degC"), ONE)

    @pytest.mark.parametrize("name", ["Mo", "Dag", "Year", "Nome", "Lat", "Time", "Site", "T", "D"])
    def test_a_station_whose_name_resembles_a_role_is_kept(self, tmp_path, name):
        data = made_up.observations([name, "Zed"])
        for role in data:
            write(tmp_path, f"{role}.csv", made_up.wide_table(data, role))
        assert_values(open_observations(tmp_path / "*", units="degC"), data)

    def test_parts_of_the_date_beside_it_are_no_stations(self, tmp_path):
        for role in TWO:
            table = TWO[role].to_pandas().T
            table = table.assign(Year=table.index.year, Mo=table.index.month)
            table.to_csv(tmp_path / f"{role}.csv")
        assert_values(open_observations(tmp_path / "*", units="degC"), TWO)

    def test_a_station_with_one_extreme_is_named(self, tmp_path):
        write(tmp_path, "tmin.csv", made_up.wide_table(TWO, "tasmin"))
        write(tmp_path, "tmax.csv", made_up.wide_table(TWO, "tasmax").replace("Vik", "Wik"))
        with pytest.warns(XfplWarning, match="only one of the two extremes: Vik, Wik"):
            open_observations(tmp_path / "*", units="degC")


class TestWaysIn:
    def test_a_refusal_gives_the_option_to_pass(self, read):
        text = "Nap;Low;High;Eső\n" + body("{day};{low};{high};0")
        with pytest.raises(InputError) as refusal:
            read(text)
        assert "among Nap, Low, High, Eső" in str(refusal.value)
        assert 'variables={"tasmin": "Low", "tasmax": "High"}' in str(refusal.value)
        assert_values(read(text, variables={"tasmin": "Low", "tasmax": "High"}), ONE)

    def test_roles_by_name_and_number(self, read):
        text = "Év,Sorszám,Hely,a,b\n" + body("{t.year},{t:%j},Tó,{low},{high}")
        roles = {"year": "év", "dayofyear": 2, "name": "Hely", "tasmin": 4, "tasmax": "b"}
        assert_values(read(text, variables=roles), ONE.assign_coords(station=["Tó"]))

    def test_a_row_for_each_value_without_a_header(self, read):
        roles = {"element": 2, "value": 3, "tasmin": 19, "tasmax": 20}
        assert_values(read(body("{day},19,{low}\n{day},20,{high}"), variables=roles), ONE)

    def test_a_station_table_without_a_header(self, read, tmp_path):
        sites = write(tmp_path, "sites", "Nes 59.25 10.75 94\nVik 40.5 -3.5 1667\n")
        roles = {"station": 1, "lat": 2, "lon": 3, "alt": 4}
        assert_places(read(made_up.long_table(TWO), stations=sites, variables=roles), TWO)

    def test_days_without_a_month_are_not_guessed_to_be_of_january(self, read):
        with pytest.raises(InputError, match=r'found no month.*"dayofyear"'):
            read("year,hónap,day,tmin,tmax\n" + body("{t:%Y,%m,%d},{low},{high}"))

    @pytest.mark.parametrize(
        ("options", "cause"),
        [
            ({"variables": {"tasmin": "tmax", "tasmax": 3}}, "'tmax' cannot be both"),
            ({"variables": {"tasmin": 9}}, "no table has a column 9"),
            ({"variables": {"tasmin": 0}}, "at least 1"),
            ({"keep": "tmin"}, "'tmin' is tasmin"),
            ({"keep": ["snow"]}, "nothing is called 'snow'"),
            ({"keep": "time"}, "read anyway"),
            ({"keep": 4}, "give names"),
            ({"day_starts": 24}, "day_starts is 24"),
        ],
    )
    def test_bad_options(self, read, options, cause):
        with pytest.raises(InputError, match=cause):
            read(TABLE, **options)

    def test_a_mean_that_cannot_be_read_does_not_stop_the_extremes(self, read):
        with pytest.warns(XfplWarning, match="mean temperature is left out.*'mild'"):
            assert_values(read("date,tmin,tmax,tavg\n" + body("{day},{low},{high},mild")), ONE)


class TestKeep:
    def test_a_column(self, read, tmp_path):
        rows = body("{day},{low},{high},{n}").replace(",2\n", ",T\n").replace(",3\n", ",-999\n")
        with pytest.warns(XfplWarning, match="cells of rain that are not numbers.*: T"):
            found = read("date,tmin,tmax,Rain (mm)\n" + rows, keep="rain")
        np.testing.assert_array_equal(found["rain"][0, :4], [1, np.nan, np.nan, 4])
        assert found["rain"].units == "mm"
        found.to_netcdf(tmp_path / "saved.nc")

    @pytest.mark.parametrize("form", [made_up.ghcn_csv, made_up.ghcn_dly])
    def test_an_element(self, read, form):
        found = read(form(made_up.observations(["XXM00000007"])), keep=["PRCP"])
        assert found["PRCP"].sel(time="2020-02-10").item() == 12

    def test_a_wide_table(self, tmp_path):
        for name, role in {"tmin": "tasmin", "tmax": "tasmax", "rain_2020": "tasmax"}.items():
            write(tmp_path, f"{name}.csv", made_up.wide_table(TWO, role))
        found = open_observations(tmp_path / "*", units="degC", keep="rain")
        np.testing.assert_array_equal(found["rain"], TWO["tasmax"])

    def test_units_must_agree(self, tmp_path):
        for unit in ("mm", "in"):
            write(tmp_path, unit, f"date,tmin,tmax,rain ({unit})\n" + body("{day},{low},{high},1"))
        with pytest.raises(InputError, match="rain is in in, mm"):
            open_observations(tmp_path / "*", units="degC", keep="rain")


def test_a_range_outranks_the_extremes_unless_it_repeats_them(read):
    text = "date,tmin,tmax,dtr\n2020-01-01,1,5,4.1\n"
    assert "dtr" not in read(text)
    with pytest.warns(XfplWarning, match="dtr is used: daily"):
        assert read(text.replace("4.1", "8")).fpl.dtr().item() == 8


@pytest.mark.parametrize("heading", ["Elevation (ft MSL)", "elev_ft_amsl", "Height [feet a.s.l.]"])
def test_feet_are_feet_whatever_follows_them(read, tmp_path, heading):
    sites = write(tmp_path, "sites.csv", f"station,lon,lat,{heading}\ndaily,-105,39.7,1000\n")
    assert read(TABLE, stations=sites)["alt"].item() == pytest.approx(304.8)


def test_an_unknown_unit_of_altitude_is_named(read):
    with pytest.warns(XfplWarning, match="fathoms.*taken as metres"):
        read("date,tmin,tmax,alt (fathoms)\n" + body("{day},{low},{high},9"))


class TestOtherContainers:
    def test_parquet_with_dates_as_its_index(self, read):
        table = made_up.frame(TWO).set_index("time").rename_axis(None)
        found = read(table.astype({"tasmin": "float32"}).to_parquet(), "download")
        assert_values(found, TWO)
        assert_places(found, TWO)

    def test_xls_shows_zeros_dates_and_errors(self, read):
        book = xlwt.Workbook()
        sheet = book.add_sheet("Data")
        for column, heading in enumerate(["station", "date", "tmin", "tmax"]):
            sheet.write(0, column, heading)
        for row in (1, 2):
            sheet.write(row, 0, 7, xlwt.easyxf(num_format_str="000"))
            sheet.write(row, 1, pd.Timestamp(2020, 1, row), xlwt.easyxf(num_format_str="D/M/YY"))
            sheet.write(row, 2, 1.5)
        sheet.write(1, 3, 8)
        sheet.row(2).set_cell_error(3, "#DIV/0!")
        book.save(saved := io.BytesIO())
        found = read(saved.getvalue(), "book.xls").sel(station="007", time="2020-01")
        np.testing.assert_array_equal(found["tasmax"], [8, np.nan])

    @pytest.mark.parametrize(
        ("start", "library"), [(b"PAR1", "pyarrow"), (b"\xd0\xcf\x11\xe0", "xlrd")]
    )
    def test_damage_and_missing_libraries(self, read, monkeypatch, start, library):
        with pytest.raises(InputError, match="cannot be read as"):
            read(start + b"junk" * 200)
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(MissingDependencyError, match="pip install"):
            read(start)


def month_columns(value):
    """1995 with a row for each day and a column for each month; absent dates are empty."""
    months = pd.date_range("1995", periods=12, freq="MS")
    rows = [
        [1995, day, *(value if day <= month.days_in_month else None for month in months)]
        for day in range(1, 32)
    ]
    return pd.DataFrame(rows, columns=["Year", "Day", *months.strftime("%b")])


def read_book(folder, sheets):
    with pd.ExcelWriter(folder / "book.xlsx") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False)
    return open_observations(folder / "book.xlsx", units="degC")


@pytest.mark.parametrize(
    ("low", "high"),
    [
        ("Temperatura minima", "Temperatura maxima"),
        ("Mínima", "Máxima"),
        ("Température minimale 1995", "Température maximale 1995"),
        ("最低気温", "最高気温"),
    ],
)
def test_the_words_of_headings_also_name_sheets(tmp_path, low, high):
    found = read_book(tmp_path, {low: month_columns(5.5), high: month_columns(16.5)})
    assert (found["tasmax"] - found["tasmin"]).values.tolist() == [[11.0] * 365]


@pytest.mark.parametrize(
    "other",
    [
        month_columns(0.4),
        pd.DataFrame({"date": pd.date_range("1995", periods=12, freq="MS"), "tmin": 1, "tmax": 9}),
        pd.DataFrame({"date": ["1995-01", "1995-02"], "tmin": 1, "tmax": 9}),
        pd.DataFrame({"Notes": ["Checked on 1995-03-01", "Moved in 1994, by 20 m"]}),
    ],
    ids=["rain", "monthly", "months", "notes"],
)
def test_other_sheets_are_skipped(tmp_path, other):
    sheets = {"Tmin": month_columns(5.5), "Tmax": month_columns(16.5), "Other": other}
    with pytest.warns(XfplWarning, match="skipped.*Other"):
        found = read_book(tmp_path, sheets)
    assert (found["tasmax"] - found["tasmin"]).values.tolist() == [[11.0] * 365]


def test_a_sheet_of_corrections_is_not_silently_a_station(tmp_path):
    days = pd.DataFrame({"date": pd.date_range("2015-06-01", periods=9)})
    sheets = {"Checked": days.assign(Tmin=8.5, Tmax=24.5), "Changes": days.assign(Tmin=0, Tmax=0)}
    with pytest.warns(XfplWarning, match="equals their maximum: Changes$"):
        read_book(tmp_path, sheets)


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("Soil temperature at 10 cm", "plot.csv"),
        ("Daily water temperature", "plot.csv"),
        ("Sea surface temperatures", "plot.csv"),
        ("Température de l'eau", "plot.csv"),
        ("# Bodentemperatur", "plot.csv"),
        ("Plot 4", "soil_2020.csv"),
    ],
)
def test_another_temperature_is_not_silently_that_of_the_air(read, title, name):
    text = f"{title}\nDate,Min (°C),Max (°C)\n{body()}"
    with pytest.warns(XfplWarning, match="read as air temperatures"):
        read(text, name)
    read(text, name, variables={"tasmin": "Min", "tasmax": "Max"})


@pytest.mark.parametrize(
    "title",
    [
        "Daily temperature at Grass Valley",
        "Clearwater temperatures",
        "Air and soil temperature",
        "ts: soil temperature at 10 cm",
    ],
)
def test_titles_that_leave_the_air_in_no_doubt(read, title):
    assert_values(read(f"{title}\ndate,tmin,tmax,ts\n" + body("{day},{low},{high},4")), ONE)


@pytest.mark.parametrize("title", ["Made by some editor 2021-03-04 09:10:11.121314", "ridge.tmp:"])
def test_numbered_columns_below_a_title_and_a_small_table(read, title):
    site = [
        "nbyr     tstep       lat       lon      elev",
        "   1         0    44.250    12.125   310.0",
    ]
    text = lines(title, *site) + body("{t.year} {t.day_of_year:4} {high:10.5f} {low:10.5f}")
    found = read(text, variables={"year": 1, "dayofyear": 2, "tasmax": 3, "tasmin": 4})
    assert_values(found, ONE)
    assert [found[name].item() for name in ("lon", "lat", "alt")] == [12.125, 44.25, 310]


@pytest.mark.parametrize(
    "note",
    [
        "\n3 stations\n\nIssued by the Office of Examples in 2019, under licence number 12 345 678",
        "Printed in 2019.  See page 3 of the guide, or call the office on 12 345",
    ],
)
def test_a_fixed_width_list_with_numbers_in_its_closing_note(read, tmp_path, note):
    sites = lines(
        "   Site  Dist  Site name                Lat       Lon Height (m)",
        "------- ----- ------------------- -------- --------- ----------",
        " 070001 70    DINGO CREEK         -30.1111  140.2222       85.0",
        " 070002 70    OLD MILL ROAD EAST  -31.3333  141.4444      412.0",
        " 070003 70    TINVALE             -32.5555  142.6666       ..",
        note,
    )
    text = "station,date,tmin,tmax\n070002,2001-05-01,3,12\n"
    found = read(text, stations=write(tmp_path, "sites.txt", sites))
    assert [found[name].item() for name in ("lon", "lat", "alt")] == [141.4444, -31.3333, 412]


def test_an_altitude_above_every_mountain_is_a_mark(read):
    text = "station,lon,lat,altitude,date,tmin,tmax\nA,9.5,47.5,9998,2001-05-01,3,12\n"
    assert np.isnan(read(text)["alt"].item())


FRAME = made_up.frame(TWO)
SIDE_BY_SIDE = FRAME.pivot(index="time", columns="station", values=["tasmin", "tasmax"])


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.sample(frac=1, random_state=0),
        FRAME.set_index(["station", "time"]),
        FRAME.set_index("time", drop=False),
        FRAME.set_index("time").rename_axis(None),
        FRAME.astype({"tasmin": "float32", "tasmax": "Float64", "station": "category"}),
        FRAME.assign(time=FRAME["time"].dt.tz_localize("Asia/Tokyo")),
        FRAME.melt(["station", "time"], ["tasmin", "tasmax"]),
        SIDE_BY_SIDE,
        SIDE_BY_SIDE.swaplevel(axis="columns"),
    ],
)
def test_a_dataframe_is_read_like_a_table(frame):
    before = frame.copy()
    found = open_observations(frame, units="degC", stations=FRAME.drop_duplicates("station"))
    assert_values(found, TWO)
    assert_places(found, TWO)
    pd.testing.assert_frame_equal(frame, before)


def test_a_dataframe_is_held_to_the_rules_of_a_table():
    days = pd.DataFrame({"low": [1.5, -999], "high": 7.5}, pd.date_range("2020", periods=2))
    names = {"tasmin": "low", "tasmax": "high"}
    with pytest.raises(InputError, match=r"DataFrame: .*no units"):
        open_observations(days, variables=names)
    with pytest.raises(InputError, match="DataFrame: "):
        open_observations(pd.DataFrame())
    found = open_observations(days, variables=names, units="degC")
    np.testing.assert_array_equal(found["tasmin"].sel(station="station"), [1.5, np.nan])


def test_a_line_break_in_the_first_cell_makes_no_other_station(read):
    with pytest.raises(InputError, match="line 3"):
        read('station,date,tmin,tmax\n"Oslo\nNord",2020-01-01,1,5\nVik,2020-01-01,2,6\n')
