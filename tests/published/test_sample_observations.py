"""Real files, each against a plain reading with pandas or xarray."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xfpl.core.errors import InputError
from xfpl.observations.settled import daily_range
from xfpl.readers.open_observations import open_observations


@pytest.fixture
def stations(data):
    return data / "samples" / "stations"


def assert_series(found, ranges):
    expected, ours = ranges[ranges > 0], daily_range(found).squeeze("station").to_series().dropna()
    np.testing.assert_array_equal(ours.index, expected.index)
    np.testing.assert_allclose(ours, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("pattern", "low", "high"),
    [
        ("grids/{}_day_HadGEM2*", "tasmin", "tasmax"),
        ("grids/{}_day_MIROC6*", "tasmin", "tasmax"),
        ("grids/{}_0.25deg*", "tn", "tx"),
        ("stations/daily_surface*", "tasmin", "tasmax"),
        ("stations/Salmon*", "tmin", "tmax"),
    ],
)
def test_netcdf(data, pattern, low, high):
    def plain(name):
        (path,) = (data / "samples").glob(pattern.format(name))
        with xr.open_dataset(path, decode_timedelta=False) as file:
            return file[name].load()

    expected = plain(high) - plain(low)
    with open_observations(data / "samples" / pattern.format("*")) as found:
        ours = daily_range(found).squeeze().load()
    assert list(ours.indexes["time"]) == list(expected.indexes["time"].floor("D"))
    np.testing.assert_allclose(ours, expected.where(expected > 0), atol=1e-4)


def test_ghcn(stations):
    values = {"TMIN": {}, "TMAX": {}}
    for line in (stations / "RSM00030710.dly").read_text().splitlines():
        for day in range(31):
            cell = line[21 + 8 * day : 29 + 8 * day]
            if line[17:21] in values and cell[:5] != "-9999" and cell[6] == " ":
                values[line[17:21]][f"{line[11:17]}{day + 1:02}"] = int(cell[:5]) / 10
    table = pd.DataFrame(values).sort_index()
    table.index = pd.to_datetime(table.index, format="%Y%m%d")
    assert_series(open_observations(stations / "RSM00030710.dly"), table["TMAX"] - table["TMIN"])


def test_ecad(stations):
    def plain(code):
        path = stations / f"{code}_STAID000002.txt"
        table = pd.read_csv(path, skiprows=20, skipinitialspace=True, parse_dates=["DATE"])
        return table[table[f"Q_{code}"] == 0].set_index("DATE")[code] / 10

    found = open_observations(stations / "T?_STAID*", stations=stations / "ecad_stations.txt")
    assert_series(found, plain("TX") - plain("TN"))
    listed = pd.read_csv(stations / "ecad_stations.txt", skipinitialspace=True).iloc[-1]
    for name in ("lon", "lat"):
        degrees, minutes, _ = map(int, listed[name.upper()].split(":"))
        assert found[name].item() == pytest.approx(degrees + minutes / 60)
    assert found["alt"].item() == listed["HGHT"]


def test_dwd(stations):
    (path,) = stations.glob("produkt_potsdam*")

    def plain(start, **options):
        with zipfile.ZipFile(path) as archive:
            (name,) = (name for name in archive.namelist() if name.startswith(start))
            with archive.open(name) as member:
                return pd.read_csv(member, sep=";", skipinitialspace=True, **options)

    table = plain("produkt", na_values=[-999], parse_dates=["MESS_DATUM"], index_col="MESS_DATUM")
    found = open_observations(path)
    assert_series(found, table["TXK"] - table["TNK"])
    assert found["lat"].item() == plain("Metadaten_Geographie")["Geogr.Breite"].iloc[-1]


def test_climate_data_online(stations):
    path = stations / "death_valley_2021_full.csv"
    table = pd.read_csv(path, parse_dates=["DATE"], index_col="DATE")
    assert_series(open_observations(path, units="degF"), (table["TMAX"] - table["TMIN"]) / 1.8)


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("grids/CentralNorway.nc", "no tasmin or tasmax"),
        ("grids/tg_*", "no tasmin or tasmax"),
        ("grids/tasmax_EUR-44*", "monthly"),
        ("stations/USW00094728_monthly.csv", "monthly data"),
        ("stations/death_valley*", "no units"),
        ("stations/ecad_stations.txt", "no daily temperatures"),
    ],
)
def test_refusals(data, pattern, cause):
    with pytest.raises(InputError, match=cause):
        open_observations(data / "samples" / pattern)


def test_eklima_gives_the_stations_of_the_paper(data):
    found = open_observations(data / "norway" / "eklima" / "*.txt")
    xr.testing.assert_allclose(found, xr.load_dataset(data / "norway" / "stations.nc"), atol=1e-5)
