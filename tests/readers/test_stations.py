"""Station tables, and coordinates given inline."""

import made_up
import numpy as np
import pandas as pd
import pytest
from made_up import assert_places, assert_values, write

from xfpl.core.errors import InputError, XfplWarning

KNOWN = made_up.observations()
LONG = made_up.long_table(KNOWN)
STATIONS = made_up.station_table(KNOWN)


@pytest.mark.parametrize(
    "text",
    [
        STATIONS,
        "Station name, lon and lat\n\n" + STATIONS + "Source: made up\n",
        "ID;Latitude;Longitude;Elevation\n7;59,25;10,75;94\n420;40,5;-3,5;1.667\n9;1;1;1\n",
        "id\tlat\tlon\talt (km)\n007\t59°15'N\t10°45'E\t.094\n0420\t40:30:00\t3 30 W\t1.667\n",
        "name lon lat alt\n007 10.75 59.25 94\n0420 -3.5 40.5 1667\n0420 -3.5 40.5 1667\n",
    ],
)
def test_dialects(read, tmp_path, text):
    found = read(LONG, stations=write(tmp_path, "sites.txt", text))
    assert_values(found, KNOWN)
    assert_places(found, KNOWN)


def test_degrees_west_and_south(read, tmp_path):
    text = "id,lon (°W),lat (S)\n007,70.5,33.5\n0420,-71,-34\n"
    found = read(LONG, stations=write(tmp_path, "sites.csv", text))
    assert found["lon"].values.tolist() == [-70.5, -71]
    assert found["lat"].values.tolist() == [-33.5, -34]


@pytest.mark.parametrize(
    ("unit", "cell", "metres"),
    [
        ("m", -430, -430),
        ("m", 8849, 8849),
        ("ft", 10_000, 3048),
        ("m", 9998, np.nan),
        ("ft", 9999, np.nan),
        ("ft", -999, np.nan),
        ("km", -9, np.nan),
    ],
)
def test_only_possible_altitudes_are_kept(read, unit, cell, metres):
    found = read(f"date,tmin,tmax,alt ({unit})\n2020-01-01,1,2,{cell}\n")
    np.testing.assert_allclose(found["alt"].item(), metres)


@pytest.mark.parametrize("indexed", [False, True])
def test_a_data_frame(read, indexed):
    places = made_up.PLACES.set_axis(pd.Index(["007", "0420"], name="station"))
    assert_places(read(LONG, stations=places if indexed else places.reset_index()), KNOWN)


def test_the_table_outranks_inline_coordinates(read):
    text = made_up.frame(KNOWN).to_csv(index=False)
    assert_places(read(text), KNOWN)
    with pytest.warns(XfplWarning, match="lacks these stations: 0420"):
        found = read(text, stations=pd.DataFrame({"id": ["007"], "lon": [1], "lat": [2]}))
    assert found["lon"].values.tolist() == [1, -3.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("station,lon,lat\nA,1,2\n", "none of the stations"),
        ("station,lon,lat\n", "no stations with coordinates"),
        ("station,lon,lat\n007,1,2\n007,1,3\n", "007 is listed with different"),
        ("station,lon,lat\n007,59.2,110.5\n", "'110.5' is not a lat"),
        ("station,x,y\n007,1,2\n", "no station table"),
    ],
)
def test_refusals(read, tmp_path, text, cause):
    with pytest.raises(InputError, match=f"sites.csv.*{cause}"):
        read(LONG, stations=write(tmp_path, "sites.csv", text))
