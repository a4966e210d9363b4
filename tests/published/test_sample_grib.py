"""A month of hourly ERA5 temperatures over Britain, as GRIB."""

import pytest
import xarray as xr

import xfpl

pytest.importorskip("cfgrib")

SAMPLE = "samples/grids/era5-2mt-2019-03-uk.grib"


def test_era5_gives_its_known_mean_range(data):

    ranges = xfpl.open_observations(data / SAMPLE, day_starts=0).fpl.dtr().compute()
    assert ranges.count() == 1617 * 31
    assert float(ranges.astype(float).mean()) == pytest.approx(3.4905, abs=5e-5)


def test_longer_steps_understate_the_range(data):
    with xr.open_dataset(
        data / SAMPLE, engine="cfgrib", indexpath="", decode_timedelta=True
    ) as file:
        hourly = file.load()
    three_hourly = hourly.isel(time=slice(None, None, 3)).fpl.daily(0).fpl.dtr()
    assert float(three_hourly.mean()) == pytest.approx(3.19, abs=0.005)
    days = hourly["t2m"][::6].resample(time="1D")
    assert float((days.max() - days.min()).mean()) == pytest.approx(2.67, abs=0.005)
