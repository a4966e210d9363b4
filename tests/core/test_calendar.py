"""The remedies for a time axis without dates hold for calls that have no options."""

import pytest
import xarray as xr
from networks import make_network

import xfpl
from xfpl.core import calendar

DATA = make_network().isel(station=slice(3))
CALLS = [lambda data: data.fpl.weather(), lambda data: xfpl.Adjustment.train(data, data)]


@pytest.mark.parametrize("call", CALLS)
def test_undated_time_asks_for_dates(call):
    with pytest.raises(xfpl.InputError, match=r"assign_coords\(time=") as raised:
        call(DATA.drop_vars("time"))
    assert "seasons=" not in str(raised.value)


@pytest.mark.parametrize("call", CALLS)
def test_an_unknown_time_dimension_asks_for_its_name(call):
    with pytest.raises(xfpl.InputError, match="rename") as raised:
        call(DATA.drop_vars("time").rename(time="day"))
    assert "dim=" not in str(raised.value)


def test_the_remedies_work():
    renamed = DATA.drop_vars("time").rename(time="day").rename({"day": "time"})
    dated = renamed.assign_coords(time=xr.date_range("2001-01-01", periods=DATA.sizes["time"]))
    assert dated.fpl.weather().fill(dated)["tasmin"].notnull().all()


@pytest.mark.parametrize("use_cftime", [False, True])
def test_gregorian_days_count_from_1970(use_cftime):
    dates = xr.date_range("1969-12-31", periods=3, use_cftime=use_cftime)
    assert calendar.day_numbers(dates).tolist() == [-1, 0, 1]
