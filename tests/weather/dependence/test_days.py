import numpy as np
import pytest
import xarray as xr

from xfpl.weather.dependence.days import Days


def quarters(days):
    found = np.empty(days.size, int)
    for quarter, positions in days.by_quarter():
        found[positions] = quarter
    return found


def test_quarters_are_the_seasons_within_a_day():
    time = xr.date_range("2001-01-01", "2001-12-31")
    time = time[time.day > 1]
    np.testing.assert_array_equal(quarters(Days.from_index(time)), time.month % 12 // 3)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_days_that_are_added_beside_others_get_their_own_quarter(calendar):
    days = Days.from_index(xr.date_range("2002-01-01", "2004-12-30", calendar=calendar))
    expected = quarters(days)
    for last in range(300, days.size - 2):
        found = quarters(days.select([last - 298, last]).with_all_between(margin=2))
        np.testing.assert_array_equal(found[:5], expected[last - 300 : last - 295])
        np.testing.assert_array_equal(found[-5:], expected[last - 2 : last + 3])
