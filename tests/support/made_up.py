"""Made-up observations, and the text of each format that holds them."""

import io
import zipfile

import numpy as np
import pandas as pd
import xarray as xr

PLACES = pd.DataFrame(
    {
        "lon": [10.75, -3.5],
        "lat": [59.25, 40.5],
        "alt": [94.0, 1667.0],
        "station_name": ["Blåfjell", "Peña Alta"],
    }
)


def observations(stations=("007", "0420"), start="2020-02-10", days=22, seed=0):
    """Tenths of °C on (station, time), on both sides of zero and across a leap day."""
    rng = np.random.default_rng(seed)
    low = rng.integers(-120, 120, (len(stations), days))
    high = low + rng.integers(5, 150, low.shape)
    dims, attrs = ("station", "time"), {"units": "degC"}
    places = PLACES.iloc[np.arange(len(stations)) % len(PLACES)]
    return xr.Dataset(
        {"tasmin": (dims, low / 10, attrs), "tasmax": (dims, high / 10, attrs)},
        {"station": list(stations), "time": pd.date_range(start, periods=days, unit="ns")}
        | {name: ("station", np.array(places[name].tolist())) for name in places},
    )


def assert_values(found, expected, atol=1e-9):
    assert found["station"].values.tolist() == expected["station"].values.tolist()
    np.testing.assert_array_equal(found["time"], expected["time"])
    for name in ("tasmin", "tasmax"):
        assert found[name].dims == ("station", "time")
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=atol)


def assert_places(found, expected):
    for name in ("lon", "lat", "alt"):
        np.testing.assert_allclose(found[name], expected[name])


def write(folder, name, content):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def frame(data):
    return data.to_dataframe(["station", "time"]).reset_index()


def rows(data):
    return list(frame(data).itertuples())


def sites(data):
    return rows(data.isel(time=[0]))


def lines(*parts):
    return "".join(f"{line}\n" for line in parts)


def long_table(data):
    body = (f"{r.station},{r.time:%Y-%m-%d},{r.tasmin},{r.tasmax}" for r in rows(data))
    return lines("station,date,tmin,tmax", *body)


def wide_table(data, name):
    return data[name].to_pandas().T.rename_axis("date").to_csv(lineterminator="\n")


def station_table(data):
    body = (f"{r.station},{r.station_name},{r.lon},{r.lat},{r.alt}" for r in sites(data))
    return lines("station,name,lon,lat,alt", *body)


def eklima(data):
    return lines(
        "DAILY VALUES",
        "",
        "Stations",
        "Stnr;Name;Operates from;Operates until;Altitude;Latitude;Longitude;County",
        *(
            f"{r.station};{r.station_name};May 1985;;{r.alt:.0f};{r.lat};{r.lon};Shire"
            for r in sites(data)
        ),
        "",
        "Elements",
        "Code;Name;Unit",
        "TAN;Minimum temperature;degC",
        "TAX;Maximum temperature;degC",
        "",
        "*** NOTE ***",
        "99999 No data for TAN, TAX",
        "",
        "St.no;Date;TAN;fTAN;TAND;fTAND;TAX;fTAX",
        *(f"{r.station};{r.time:%d.%m.%Y};{r.tasmin};OK;1.0;OK;{r.tasmax};OK" for r in rows(data)),
        "",
        "-----------",
        "Data valid for 01.04.2020, made up",
    )


def ghcn_dly(data):
    found = []
    table = frame(data)
    for (station, month), part in table.groupby(["station", table["time"].dt.strftime("%Y%m")]):
        found.append(f"{station}{month}PRCP" + "   12  E" * 28 + "-9999   " * 3)
        for element, name in (("TMAX", "tasmax"), ("TMIN", "tasmin")):
            tenths = dict(zip(part["time"].dt.day, 10 * part[name], strict=True))
            days = (f"{tenths[d]:5.0f}  E" if d in tenths else "-9999   " for d in range(1, 32))
            found.append(f"{station}{month}{element}{''.join(days)}")
    return lines(*found)


GHCN_HEADER = "ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME\n"


def ghcn_csv(data):
    return lines(
        *(
            f"{r.station},{r.time:%Y%m%d},{element},{10 * value:.0f},,,E,0700"
            for r in rows(data)
            for element, value in (("TMAX", r.tasmax), ("TMIN", r.tasmin), ("PRCP", 1.2))
        )
    )


def ghcn_stations(data):
    return lines(
        *(
            f"{r.station} {r.lat:8.4f} {r.lon:9.4f} {r.alt:6.1f}    {r.station_name:30} GSN"
            for r in sites(data)
        )
    )


def ecad(data, name):
    code = {"tasmin": "TN", "tasmax": "TX"}[name]
    return lines(
        "A MADE-UP SERIES, file created on: 01-04-2020",
        "",
        "01-06 STAID: Station identifier",
        "15-22 DATE : Date YYYYMMDD",
        "",
        f"This is the blended series of station NOWHERE, ATLANTIS (STAID: {data.station.item(0)})",
        "",
        f"STAID, SOUID,    DATE,   {code}, Q_{code}",
        *(
            f"{r.station:>6},   123,{r.time:%Y%m%d},{10 * getattr(r, name):5.0f},    0"
            for r in rows(data)
        ),
    )


def ecad_stations(data):
    def spelled(angle):
        return f"{int(angle):+03d}:{round(abs(angle) % 1 * 60):02d}:00"

    return lines(
        "A MADE-UP LIST, file created on: 01-04-2020",
        "",
        "STAID,STANAME                                 ,CN,      LAT,       LON,HGHT",
        "",
        *(
            f"{r.station:>5},{r.station_name:40},XX,{spelled(r.lat)},{spelled(r.lon)},{r.alt:5.0f}"
            for r in sites(data)
        ),
    )


def dwd(data):
    return lines(
        "STATIONS_ID;MESS_DATUM;QN_4; RSK; TXK; TNK; TGK;eor",
        *(
            f"{r.station:>11};{r.time:%Y%m%d};    3;-999;{r.tasmax:7.1f};{r.tasmin:7.1f};  -1.0;eor"
            for r in rows(data)
        ),
    )


def dwd_geography(data):
    return lines(
        "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname",
        *(
            line
            for r in sites(data)
            for line in (
                f"{r.station:>6};    1.00; 50.0000;  8.0000;19500101;19991231;Old site",
                f"{r.station:>6};{r.alt:8.2f};{r.lat:8.4f};{r.lon:8.4f};20000101;        ;New site",
            )
        ),
    )


def cdo(data):
    """Climate Data Online, ordered in metric units with flags and coordinates."""
    return lines(
        '"STATION","NAME","LATITUDE","LONGITUDE","ELEVATION","DATE",'
        '"TMAX","TMAX_ATTRIBUTES","TMIN","TMIN_ATTRIBUTES"',
        *(
            f'"{r.station}","{r.station_name}, XX","{r.lat}","{r.lon}","{r.alt}",'
            f'"{r.time:%Y-%m-%d}","{r.tasmax}",",,7","{r.tasmin}",",,7"'
            for r in rows(data)
        ),
    )
