"""The formats of weather services, on made-up values."""

import gzip
from pathlib import Path

import made_up
import numpy as np
import pytest
from made_up import assert_places, assert_values, lines, write, zipped

from xfpl.core.errors import InputError, XfplWarning
from xfpl.readers.open_observations import open_observations
from xfpl.readers.providers import provider_names

NUMBERED = made_up.observations(["17", "420"])
GHCN = made_up.observations(["XXM00000007", "XXM00000420"])
HIGH = GHCN["tasmax"].item(0)


def assert_first_maximum_is_flagged(paths, expected, **options):
    found = open_observations(paths, **options)
    assert_values(found, expected.assign(tasmax=without_first(expected["tasmax"])))
    assert "values dropped for their quality flags: 1" in found.attrs["history"]
    assert_values(open_observations(paths, keep_flagged=True, **options), expected)


def without_first(values):
    values = values.copy()
    values[0, 0] = np.nan
    return values


class TestEklima:
    expected = NUMBERED.assign_coords(station=[17, 420])

    @pytest.mark.parametrize("flag", ["OK", "LU", "SU"])
    def test_uncertain_values_are_kept(self, tmp_path, flag):
        text = made_up.eklima(NUMBERED).replace(";OK", f";{flag}")
        found = open_observations(write(tmp_path, "export", text))
        assert_values(found, self.expected)
        assert_places(found, NUMBERED)
        assert found["station_name"].values.tolist() == ["Blåfjell", "Peña Alta"]

    @pytest.mark.parametrize("flag", ["FE", "SU-M"])
    def test_erroneous_and_modelled_values_are_dropped(self, tmp_path, flag):
        text = made_up.eklima(NUMBERED).replace(";OK\n", f";{flag}\n", 1)
        assert_first_maximum_is_flagged(write(tmp_path, "export", text), self.expected)

    def test_the_day_comes_first(self, tmp_path):
        text = made_up.eklima(NUMBERED.isel(time=[0, 1]))
        assert_values(
            open_observations(write(tmp_path, "a", text)), self.expected.isel(time=[0, 1])
        )

    def test_in_norwegian(self, tmp_path):
        text = made_up.eklima(NUMBERED).replace("St.no;Date", "St.no;Dato").replace("Name", "Navn")
        text = text.replace("Altitude;Latitude;Longitude", "Hoh;Breddegrad;Lengdegrad")
        assert_places(open_observations(write(tmp_path, "a", text.encode("latin-1"))), NUMBERED)


class TestGhcn:
    def test_dly(self, tmp_path):
        text = made_up.ghcn_dly(GHCN).replace(f"{10 * HIGH:5.0f}  E", f"{10 * HIGH:5.0f} XE", 1)
        stripped = lines(*map(str.rstrip, text.splitlines()))
        assert_first_maximum_is_flagged(write(tmp_path, "a.txt", stripped), GHCN)

    @pytest.mark.parametrize("above", ["", made_up.GHCN_HEADER, "My stations\n\n"])
    def test_by_station(self, tmp_path, above):
        text = above + made_up.ghcn_csv(GHCN).replace(",,,E", ",,I,E", 1)
        path = write(tmp_path, "a.csv.gz", gzip.compress(text.encode()))
        assert_first_maximum_is_flagged(path, GHCN)

    @pytest.mark.parametrize("form", [made_up.ghcn_dly, made_up.ghcn_csv])
    def test_stations_with_only_precipitation_are_skipped(self, tmp_path, form):
        rows = form(made_up.observations(["XXM00000999"], "1900-01-01")).splitlines()
        rain = lines(*(row for row in rows if "PRCP" in row))
        both = [write(tmp_path, "rain", rain), write(tmp_path, "all", rain + form(GHCN))]
        with pytest.warns(XfplWarning, match="skipped, holding no observations: rain"):
            found = open_observations(both)
        assert_values(found, GHCN)
        assert "skipped, holding no observations: rain" in found.attrs["history"]
        with pytest.raises(InputError, match="rain: found no daily temperatures"):
            open_observations(both[0])

    def test_a_damaged_first_row_is_no_title(self, tmp_path):
        text = made_up.ghcn_csv(GHCN).replace("20200210", "?", 1)
        with pytest.raises(InputError, match=r"a\.csv: "):
            open_observations(write(tmp_path, "a.csv", text))

    def test_the_station_list(self, tmp_path):
        series = write(tmp_path, "a.dly", made_up.ghcn_dly(GHCN))
        others = 'XX1AB-CD_01 -10.0000 -100.0000 -999.9 AB SMITH\'S "FARM", 2 NE\n'
        listed = write(tmp_path, "ghcnd-stations.txt", others + made_up.ghcn_stations(GHCN))
        for found in open_observations(series, stations=listed), open_observations(tmp_path / "*"):
            assert_places(found, GHCN)
            assert found["station_name"].values.tolist() == ["Blåfjell", "Peña Alta"]

    def test_the_scale_is_not_overruled(self, tmp_path):
        path = write(tmp_path, "a.dly", made_up.ghcn_dly(GHCN))
        assert_values(open_observations(path, units="degC"), GHCN)
        with pytest.raises(InputError, match=r"is in 0\.1 degC"):
            open_observations(path, units="degF")


class TestNoaa:
    def access(self, data, cell):
        header = "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,TMAX,TMAX_ATTRIBUTES,TMIN"
        rows = (
            f'{r.station},{r.time:%Y-%m-%d},1,2,3,A,"{cell(r.tasmax)}",",,E","{cell(r.tasmin)}"'
            for r in made_up.rows(data)
        )
        return lines(header, *rows)

    def test_climate_data_online(self, tmp_path):
        text = made_up.cdo(GHCN).replace('",,7"', '"H,G,7,0700"', 1).replace('",,7"', '"H,,7"')
        path = write(tmp_path, "123.csv", text)
        assert_first_maximum_is_flagged(path, GHCN, units="degC")
        assert_places(open_observations(path, units="degC"), GHCN)
        with pytest.raises(InputError, match="no units"):
            open_observations(path)

    def test_older_orders_repeat_their_flag_headings(self, tmp_path):
        flags = "Measurement Flag,Quality Flag,Source Flag"
        rows = (
            f"{r.station},{r.time:%Y%m%d},{r.tasmax}, ,{' ' if r.Index else 'I'},7,{r.tasmin},H, ,7"
            for r in made_up.rows(GHCN)
        )
        path = write(tmp_path, "a.csv", lines(f"STATION,DATE,TMAX,{flags},TMIN,{flags}", *rows))
        assert_first_maximum_is_flagged(path, GHCN, units="degC")

    @pytest.mark.parametrize("width", [5, 1])
    def test_bulk_files_are_in_tenths(self, tmp_path, width):
        text = self.access(GHCN, lambda value: f"{10 * value:{width}.0f}")
        assert_values(open_observations(write(tmp_path, "a.csv", text)), GHCN)

    def test_whole_fahrenheit_are_not_taken_for_tenths(self, tmp_path):
        fahrenheit = (GHCN * 1.8 + 32).round()
        path = write(tmp_path, "a.csv", self.access(fahrenheit, int))
        with pytest.raises(InputError, match="no units"):
            open_observations(path)
        assert_values(open_observations(path, units="degF"), fahrenheit)

    def test_a_row_for_each_value(self, tmp_path):
        rows = (
            f'{r.time:%Y-%m-%dT%H:%M:%S},{name},GHCND:{r.station},",,E,",{value}'
            for r in made_up.rows(GHCN)
            for name, value in (("TMAX", r.tasmax), ("TMIN", r.tasmin))
        )
        text = lines("date,datatype,station,attributes,value", *rows).replace(",,E", ",I,E", 1)
        path = write(tmp_path, "a.csv", text)
        expected = GHCN.assign_coords(station=[f"GHCND:{name}" for name in GHCN.station.values])
        assert_first_maximum_is_flagged(path, expected, units="degC")
        listed = write(tmp_path, "list", made_up.ghcn_stations(GHCN))
        assert_places(open_observations(path, units="degC", stations=listed), GHCN)


class TestEcad:
    def members(self, name):
        listed = NUMBERED.assign_coords(station_name=("station", ["HILL, NORTH", "DALE"]))
        return {
            "stations.txt": made_up.ecad_stations(listed),
            "sources.txt": "STAID, SOUID,SOUNAME,CN,LAT,LON,HGHT\n17,1,A, B,XX,+1:00,+1:00,1\n",
            "elements.txt": "ELEID,DESC,UNIT\nTX1,Maximum temperature,0.1 C\n",
        } | {f"{name}_{at}.txt": made_up.ecad(NUMBERED.isel(station=[at]), name) for at in (0, 1)}

    @pytest.mark.parametrize("packed", [True, False])
    def test_a_blended_download(self, tmp_path, packed):
        rain = made_up.ecad(NUMBERED, "tasmin").replace("TN", "RR")
        for name in ("tasmin", "tasmax"):
            members = self.members(name) | {"RR.txt": rain}
            for member, text in ({"all.zip": zipped(members)} if packed else members).items():
                write(tmp_path, f"{name}/{member}", text)
        with pytest.warns(XfplWarning, match=r"no observations: (all.zip/)?RR.txt$"):
            found = open_observations(tmp_path / "*" / "*")
        assert_values(found, NUMBERED)
        assert_places(found, NUMBERED)
        assert found["station_name"].values.tolist() == ["HILL, NORTH", "DALE"]

    @pytest.mark.parametrize("flag", ["1", "9", ""])
    def test_only_valid_values_are_kept(self, tmp_path, flag):
        write(tmp_path, "a", made_up.ecad(NUMBERED, "tasmin"))
        write(tmp_path, "b", made_up.ecad(NUMBERED, "tasmax").replace("    0\n", f"{flag}\n", 1))
        assert_first_maximum_is_flagged(tmp_path / "*", NUMBERED)

    def test_older_series_name_their_station_above_the_table(self, tmp_path):
        one = NUMBERED.isel(station=[0])
        for name in ("tasmin", "tasmax"):
            text = made_up.ecad(one, name).replace("STAID, ", "").replace("    17,", "")
            write(tmp_path, name, text)
        assert_values(open_observations(tmp_path / "*"), one)


class TestDwd:
    def test_an_archive_gives_the_present_site(self, tmp_path):
        members = {
            "Metadaten_Geographie_00017.txt": made_up.dwd_geography(NUMBERED),
            "Metadaten_Geraete_00017.txt": "Stations_ID;Geo. Laenge;Geo. Breite\n17;1;2\n",
            "Metadaten_Parameter_00017.html": "<html>",
            "produkt_klima_tag_00017.txt": made_up.dwd(NUMBERED),
        }
        found = open_observations(write(tmp_path, "tageswerte.zip", zipped(members)))
        assert_values(found, NUMBERED)
        assert_places(found, NUMBERED)

    def test_the_station_list(self, tmp_path):
        text = lines(
            "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Land",
            "----------- --------- --------- ------------- --------- --------- ------------ ----",
            *(
                f"{r.station:0>5} 19500101 20200401 {r.alt:14.0f} {r.lat:11.4f} {r.lon:9.4f} "
                f"{r.station_name:40} Some Land"
                for r in made_up.sites(NUMBERED)
            ),
        )
        listed = write(tmp_path, "list.txt", text.encode("latin-1"))
        found = open_observations(write(tmp_path, "a", made_up.dwd(NUMBERED)), stations=listed)
        assert_places(found, NUMBERED)
        assert found["station_name"].values.tolist() == ["Blåfjell", "Peña Alta"]


def test_extremes_of_several_days_are_dropped_from_australian_files(tmp_path):
    data = made_up.observations(["001234"])
    for name, word in (("tasmin", "Minimum"), ("tasmax", "Maximum")):
        header = (
            f"Product code,Bureau of Meteorology station number,Year,Month,Day,{word} temperature "
            f"(Degree C),Days of accumulation of {word.lower()} temperature,Quality"
        )
        rows = (
            f"ID10,{r.station},{r.time:%Y,%m,%d},{getattr(r, name)},"
            f"{3 if (r.Index, name) == (0, 'tasmax') else 1},Y"
            for r in made_up.rows(data)
        )
        members = {"ID10_Data.csv": lines(header, *rows), "ID10_Note.txt": "Year, Month, Value"}
        write(tmp_path, f"{word}.zip", zipped(members))
    assert_first_maximum_is_flagged(tmp_path / "*.zip", data)


ONE = made_up.observations(["420"])


@pytest.mark.parametrize(
    ("above", "row", "good", "bad"),
    [
        ("NUM_POSTE;AAAAMMJJ;TN;QTN;TX;QTX", "420;{0:%Y%m%d};{1};9;{2};{3}", "1", "2"),
        (
            "Station,Date(NZST),Tmax(C),Period(Hrs),Tmin(C),Period(Hrs),Freq",
            "420,{0:%Y%m%d}:0900,{2},{3},{1},24,D",
            "24",
            "48",
        ),
        (
            "STATION,DATE,DailyMinimumDryBulbTemperature,DailyMaximumDryBulbTemperature",
            "420,{0:%Y-%m-%d}T23:59:00,{1},{2}{3}",
            "",
            "s",
        ),
        (
            "ダウンロードした時刻：2021/01/01 12:00:00\n\n,420,420,420\n"
            "年月日,最低気温(℃),最高気温(℃),最高気温(℃)\n,,,品質情報",
            "{0:%Y/%m/%d},{1},{2},{3}",
            "8",
            "4",
        ),
    ],
    ids=["Météo-France", "NIWA", "LCD", "JMA"],
)
def test_the_flags_of_other_services(tmp_path, above, row, good, bad):
    rows = (
        row.format(r.time, r.tasmin, r.tasmax, good if r.Index else bad) for r in made_up.rows(ONE)
    )
    path = write(tmp_path, "a.csv", lines(above, *rows).encode("cp932"))
    assert_first_maximum_is_flagged(path, ONE, units="degC")


@pytest.mark.parametrize(
    ("above", "row"),
    [
        ("station_abbr;reference_timestamp;tre200dn;tre200dx", "420;{0:%d.%m.%Y} 00:00;{1};{2}"),
        ("time,station,tlmin,tlmax", "{0:%Y-%m-%d}T00:00+00:00,420,{1},{2}"),
        ("Station Name: 420\ndate,ind,maxtp,ind,mintp", "{0:%d-%b-%Y},0,{2},0,{1}"),
        (
            "name,datetime,tempmin (C),tempmax (C),feelslike,stations",
            "420,{0:%F},{1},{2},1,{0.day}",
        ),
    ],
    ids=["MeteoSwiss", "GeoSphere", "Met Éireann", "Visual Crossing"],
)
def test_the_columns_and_units_of_other_services(tmp_path, above, row):
    rows = (row.format(r.time, r.tasmin, r.tasmax) for r in made_up.rows(ONE))
    assert_values(open_observations(write(tmp_path, "a.csv", lines(above, *rows))), ONE)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("STATIONS_ID;MESS_DATUM;TT_TU", "1;20200101{0:02};{0}"),
        ("STATION,DATE,REPORT_TYPE,TMP,DEW", '1,2020-01-01T{0:02}:00:00,FM-12,"+0{0:02}0,1",'),
        (
            "Data;Hora UTC;TEMPERATURA DO AR - BULBO SECO, HORARIA (°C)",
            "2020/01/01;{0:02}00 UTC;{0}",
        ),
    ],
    ids=["DWD", "ISD", "INMET"],
)
def test_hourly_products(tmp_path, header, row):
    path = write(tmp_path, "a.csv", lines(header, *map(row.format, range(24))))
    found = open_observations(path, day_starts=0)
    assert (found["tasmin"].item(), found["tasmax"].item()) == (0, 23)


def test_the_manual_names_every_service():
    manual = (Path(__file__).parents[3] / "docs" / "input-files.md").read_text("utf-8")
    table = manual.partition("## Weather services")[2].partition("\n## ")[0]
    named = {row.split("|")[1].strip() for row in table.splitlines() if row.startswith("| ")}
    assert named - {"Service"} == set(provider_names())
