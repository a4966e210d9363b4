"""A month of hourly ERA5 temperatures over Britain, as GRIB."""

import pytest

import xfpl

pytest.importorskip("cfgrib")


def test_era5_gives_its_known_mean_range(data):
    path = data / "samples" / "grids" / "era5-2mt-2019-03-uk.grib"
    ranges = xfpl.open_observations(path, day_starts=0).fpl.dtr().compute()
    assert ranges.count() == 1617 * 31
    assert float(ranges.astype(float).mean()) == pytest.approx(3.4905, abs=5e-5)
