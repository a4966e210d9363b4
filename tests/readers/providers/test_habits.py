"""What the files of some services mean without saying so, on made-up values."""

import numpy as np
import pandas as pd
import pytest
from made_up import lines, write

from xfpl.core.errors import InputError
from xfpl.readers.open_observations import open_observations


def every(step, row):
    """Return three days that each warm from 10 to 21.5 degrees."""
    times = pd.date_range("2021-03-04", "2021-03-07", freq=step)
    return lines(*(row.format(t=t, v=10 + t.hour / 2) for t in times))


def extremes(ds, day):
    return [ds[name].sel(time=day).item() for name in ("tasmin", "tasmax")]


@pytest.mark.parametrize("codes", [(111111, 111111), (111111, 222222)])
def test_apsim_codes_of_sources_are_no_stations(read, codes):
    above = lines("[weather.met.weather]", "!station number = 099871", "year day maxt mint code")
    rows = (f"1990 {day} 21.5 9.5 {codes[day // 3]}" for day in range(1, 5))
    assert read(above + lines(*rows))["station"].values.tolist() == ["099871"]


def test_dssat_marks_an_unknown_altitude(read):
    text = lines(
        "@ INSI      LAT     LONG  ELEV",
        "  XXFA   12.500   20.250   -99",
        "@DATE  TMAX  TMIN",
        "90001  21.5   9.5",
    )
    assert np.isnan(read(text)["alt"].item())


def test_nasa_power_altitude_in_lower_case(read):
    above = lines("NASA/POWER", "elevation from MODEL-2: cell of 0.5 degrees = 88.5 meters")
    assert read(above + lines("YEAR,DOY,T2M_MIN,T2M_MAX", "2020,1,1.5,6.5"))["alt"].item() == 88.5


OPEN_METEO = "latitude,longitude,utc_offset_seconds,timezone,timezone_abbreviation\n12.5,90.5,"


@pytest.mark.parametrize(
    ("above", "is_local"),
    [
        ("NASA/POWER\nDates: 2021 in LST\nLatitude 12.5 Longitude 90.5", True),
        ("NASA/POWER\nDates: 2021 in UTC\nLatitude 12.5 Longitude 90.5", False),
        (OPEN_METEO + "21600,Asia/Dhaka,GMT+6", True),
        (OPEN_METEO + "0,GMT,GMT", False),
    ],
)
def test_solar_days_need_a_clock_in_utc(read, above, is_local):
    text = f"{above}\n\ntime,temperature\n" + every("h", "{t},{v}")
    if is_local:
        with pytest.raises(InputError, match="local time; use day_starts=0"):
            read(text, day_starts="solar")
    else:
        assert extremes(read(text, day_starts="solar"), "2021-03-05") == [10, 21.5]


LOGGER = lines(
    '"TOA5","Nes","CR1000","1","OS","CPU:a.CR1","2","Table"',
    '"TIMESTAMP","AirTC_Max","AirTC_Min"',
    '"TS","Deg C","Deg C"',
    '"","Max","Min"',
)


@pytest.mark.parametrize(("stamp", "day"), [("05 00", "04"), ("04 24", "04"), ("05 09", "05")])
def test_campbell_midnight_closes_the_day_before(read, stamp, day):
    found = read(LOGGER + lines(f'"2021-03-{stamp}:00:00",6.5,1.5'), units=None)
    assert extremes(found, f"2021-03-{day}") == [1.5, 6.5]


def test_campbell_hours_keep_their_stamps(read):
    found = read(LOGGER + every("h", '"{t}",{v},{v}'), day_starts=0)
    assert extremes(found, "2021-03-05") == [10, 21.5]


def test_fluxnet_f_means_filled_and_not_fahrenheit(read):
    rows = every("30min", "{t:%Y%m%d%H%M},{t:%Y%m%d%H%M},{v},0").replace(",10.0,0", ",-5,2", 1)
    text = "TIMESTAMP_START,TIMESTAMP_END,TA_F,TA_F_QC\n" + rows
    found = read(text, units=None, day_starts=0)
    assert found["tasmin"].attrs["units"] == "degC"
    assert extremes(found, "2021-03-05") == [10, 21.5]
    assert found["tasmin"].min() == 10


def test_bmkg_marks_and_position(read):
    above = lines("ID WMO,: 99871", "Nama Stasiun,: Pulau", "Lintang,: -2.5", "Bujur,: 110.25")
    rows = lines("13-01-2020,24.5,31.5,80", "14-01-2020,8888,9999,80")
    found = read(f"{above}\nTanggal,Tn,Tx,RH_avg\n{rows}", units=None).sel(station="99871")
    np.testing.assert_equal(found["tasmin"].values, [24.5, np.nan])
    assert [found["lat"].item(), found["lon"].item()] == [-2.5, 110.25]


def test_silo_gives_its_position_in_a_column_of_notes(read):
    notes = ["name=FARWELL", "latitude= -22.5", "longitude= 140.25", "elevation= 88.0 m", ""]
    rows = (f'99871,2020-01-1{n},31.5,0,18.5,0,"{note}"' for n, note in enumerate(notes))
    header = "station,YYYY-MM-DD,max_temp,max_temp_source,min_temp,min_temp_source,metadata"
    found = read(lines(header, *rows), units=None).sel(station="99871")
    places = [found[name].item() for name in ("lon", "lat", "alt", "station_name")]
    assert places == [140.25, -22.5, 88, "FARWELL"]


@pytest.mark.parametrize(
    ("header", "row", "is_local"),
    [
        ("TIMESTAMP_START,TIMESTAMP_END,TA_F", "{t:%Y%m%d%H%M},{t:%Y%m%d%H}59,{v}", True),
        ("name,datetime,temp,feelslike", "site,{t:%FT%X},{v},{v}", True),
        ("NUM_POSTE;LAT;LON;AAAAMMJJHH;T", "98899001;-22;165;{t:%Y%m%d%H};{v}", True),
        ("NUM_POSTE;LAT;LON;AAAAMMJJHH;T", "75999001;48;0;{t:%Y%m%d%H};{v}", False),
    ],
    ids=["FLUXNET", "Visual Crossing", "Météo-France overseas", "Météo-France at home"],
)
def test_solar_days_do_not_take_the_local_clock_of_a_service_for_utc(read, header, row, is_local):
    text = f"{header}\n" + every("h", row)
    if is_local:
        with pytest.raises(InputError, match="local time; use day_starts=0"):
            read(text, day_starts="solar")
    found = read(text, day_starts=0 if is_local else "solar")
    assert extremes(found, "2021-03-05") == [10, 21.5]


@pytest.mark.parametrize("hours", [1, 3])
def test_isd_has_reports_in_tenths_and_in_whole_degrees_for_one_minute(read, hours):
    rows = ["STATION,DATE,REPORT_TYPE,TMP,DEW"]
    for time in pd.date_range("2021-03-04", periods=72, freq="h"):
        tenths = 103 + 4 * time.hour
        reports = [tenths] * (time.hour % hours == 0) + [round(tenths, -1)]
        rows += [f'1,{time:%FT%X},FM-12,"{value:+05},1",' for value in reports]
    found = read(lines(*rows), day_starts=0)
    assert found["tasmin"].values.tolist() == [[10.3] * 3]


@pytest.mark.parametrize(
    ("header", "row", "good", "bad"),
    [
        *(
            (
                "ob_end_time,ob_hour_count,src_id,min_air_temp,max_air_temp,max_air_temp_q",
                "2020-03-{day} 09:00:00,24,9871,1.5,7.5,{flag}",
                good,
                bad,
            )
            for good, bad in [(6, 106), (1006, 20006), (16, "1106.0")]
        ),
        (
            "station,YYYY-MM-DD,min_temp,max_temp,max_temp_source,metadata",
            "99871,2020-03-{day},1.5,7.5,{flag},",
            0,
            25,
        ),
    ],
    ids=["MIDAS suspect", "MIDAS accumulated", "MIDAS estimated and suspect", "SILO"],
)
def test_codes_that_rule_a_value_out(read, header, row, good, bad):
    text = lines(header, row.format(day=13, flag=good), row.format(day=14, flag=bad))
    np.testing.assert_array_equal(read(text)["tasmax"][0], [7.5, np.nan])


def test_the_grid_of_silo_is_interpolated_throughout(read):
    header = "latitude,longitude,YYYY-MM-DD,min_temp,max_temp,max_temp_source,metadata"
    assert read(lines(header, "-27.5,151,2020-03-13,1.5,7.5,25,"))["tasmax"].item() == 7.5


def test_hong_kong_marks_incomplete_days(tmp_path):
    header = "年/Year,月/Month,日/Day,數值/Value,數據完整性/data Completeness"
    for code, word, value in [("MINT", "Minimum", 1.5), ("MAXT", "Maximum", 7.5)]:
        rows = (f"2020,3,{day},{value},{flag}" for day, flag in [(13, "C"), (14, "#")])
        title = f"Daily {word} Temperature (°C) at Nowhere"
        write(tmp_path, f"CLM{code}_XYZ_.csv", lines(title, header, *rows))
    np.testing.assert_array_equal(open_observations(tmp_path / "*")["tasmax"][0], [7.5, np.nan])


@pytest.mark.parametrize("columns", [None, {"year": 1, "month": 2, "day": 3, "hour": 4, "tas": 7}])
@pytest.mark.parametrize("record", ["", ",Period of Record,1991,2020"])
def test_energyplus_days_are_whole_though_their_years_differ(read, columns, record):
    above = [
        "LOCATION,Nowhere,-,XXX,Made up,999999,52.5,-1.25,0.0,96.0",
        f"DESIGN CONDITIONS,1,Handbook 2009,,Heating,2{record}" + ",-4.5,17" * 30,
        "TYPICAL/EXTREME PERIODS,6"
        + ",Summer - Week Nearest Max Temperature,Extreme,8/ 3,8/ 9" * 6,
        "GROUND TEMPERATURES,3" + (",.5,,," + ",3.25" * 12) * 3,
        "HOLIDAYS/DAYLIGHT SAVINGS,No,0,0,0",
        'COMMENTS 1,"Made up in 2001, from nothing"',
        "COMMENTS 2, -- none",
        "DATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31",
    ]
    rows = (
        f"{day},{hour},60,?9?9E0,{hour / 2},0.5,85,99500" + ",0" * 25
        for day in ("1999,1,31", "1998,2,1")
        for hour in range(1, 25)
    )
    found = read(lines(*above, *rows), units=None, day_starts=0, variables=columns)
    assert extremes(found, "1999-01-31") == extremes(found, "1998-02-01") == [0.5, 12]
    assert [found[name].item() for name in ("station", "lon", "alt")] == ["Nowhere", -1.25, 96]
