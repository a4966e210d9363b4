"""What the files of some services mean without saying so, on made-up values."""

import numpy as np
import pandas as pd
import pytest
from made_up import lines

from xfpl.core.errors import InputError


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
